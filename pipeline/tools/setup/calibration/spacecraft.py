"""Calibrating one spacecraft: which sensors take part, and what must be said beside the values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.calibration.fit import Fit, fit
from boresight.pipeline.tools.setup.calibration.model import Model
from boresight.pipeline.tools.setup.calibration.uncertainty import SIGNIFICANT
from boresight.pipeline.tools.setup.calibration.values import Value, values_of
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.pipeline.tools.setup.signals import Signal
from boresight.schemas.errors import BoresightError

NOT_NOISE = "and they persist, so they are not noise. Look for a fault or a change; --start and --end take a part"
_PERSISTENT = 0.6
_FEWEST_SAMPLES = 20
_NOISY, _UNSTEADY, _MANY_OUTLIERS = 2.0, 4.0, 0.1
_NO_FIT = math.radians(10)
# For a gyro's `sample`: the one that it is mistaken for, and the time offset that this gives, in the gyro's periods.
_OTHER_SAMPLE = {"instant": ("mean", 0.5), "mean": ("instant", -0.5)}


class Residuals(NamedTuple):
    """Root mean squares without the outliers: an angle in rad, or for a gyro a rate in rad/s."""

    spacecraft: str
    sensor: str
    before: float
    after: float
    outliers: float  # a share


@dataclass
class Calibrated:
    excerpt: Excerpt
    values: list[Value] = field(default_factory=list)
    residuals: list[Residuals] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sampling_doubt: str | None = None  # one of the warnings: that the gyro's `sample` would explain a fitted delay


def calibrate_excerpt(excerpt: Excerpt) -> Calibrated:
    """Raises BoresightError if the data holds no attitude, or no calibration explains it."""
    result, signals = Calibrated(excerpt), []
    for signal in (each.with_references for each in excerpt.signals.values()):
        if len(signal.times) >= _FEWEST_SAMPLES:
            signals.append(signal)
        else:
            result.warnings.append(f'"{signal.sensor.name}" has too few usable samples, and is left as it was')
    gyros = [signal for signal in signals if signal.sensor.kind == "gyro"]
    observers = [signal for signal in signals if signal not in gyros]
    if not (fused := [signal for signal in observers if signal.is_fused]):
        raise BoresightError("no quaternion or vector sensor gave enough samples")

    # A spare gyro, or a sensor that is only compared, has a fit of its own, so that it changes no other value.
    first = gyros[0] if gyros and _meeting(gyros[0], fused) else None
    fits: list[tuple[Signal | None, list[Signal]]] = [(first, fused)]
    fits += [(gyro, fused) for gyro in gyros[1:] if _meeting(gyro, fused)]
    fits += [(first, observers)] * (len(observers) > len(fused))
    done: set[Signal] = set()
    for gyro, members in fits:
        members = _meeting(gyro or Model(None, members).tracker, members)
        if not members or not (model := Model(gyro, members)).size:
            continue
        found = _checked_fit(excerpt, gyro, members)
        result.notes += [] if done else _definitions(model)
        for signal in sorted({*model.signals} - done, key=lambda signal: signal.index):
            _add(result, found, signal)
        done |= {*model.signals}
    for name in (signal.sensor.name for signal in signals if signal not in done):
        result.notes.append(f'"{name}" is never heard with another sensor, so nothing can be calibrated against it')
    return result


def as_keys(values: Sequence[Value], sensor: Any) -> dict[str, Any]:
    """Those of one sensor, for `model_copy`."""
    keys = {value.key: _tuples(value.value.tolist()) for value in values if value.sensor == sensor.name}
    if "time.offset" in keys:
        keys["time"] = sensor.time.model_copy(update={"offset": keys.pop("time.offset")})
    return keys


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _meeting(carrier: Signal | None, observers: list[Signal]) -> list[Signal]:
    """Those that are heard while the sensor that gives the rate is."""
    if not carrier:
        return observers
    rates = (Model(carrier, observers) if carrier.sensor.kind == "gyro" else Model(None, [carrier])).rates
    assert rates
    return [s for s in observers if np.count_nonzero(rates.covers(s.times, s.times)) >= _FEWEST_SAMPLES]


def _checked_fit(excerpt: Excerpt, gyro: Signal | None, observers: list[Signal]) -> Fit:
    advice = "boresight check may say why"
    try:
        with np.errstate(all="ignore"):
            found = fit(excerpt, gyro, observers)
    except (ValueError, OverflowError) as error:  # LinAlgError is one, and scipy's refusal of NaN
        raise BoresightError(f"the fit does not converge ({error}); {advice}") from None
    for signal in observers:
        if not (left := found.scatter[signal].after) < max(_NO_FIT, 5 * signal.sigma.max()):
            name = signal.sensor.name
            raise BoresightError(f'no calibration explains "{name}", which stays {wording.angle(left)} off; {advice}')
    return found


def _definitions(model: Model) -> list[str]:
    notes = [f'"{model.defines_axes.sensor.name}" defines the body axes']
    if model.defines_time is model.defines_axes:
        return [f"{notes[0]} and time"]
    if model.defines_time:
        return [f'{notes[0]}, and "{model.defines_time.sensor.name}" defines time']
    return [*notes, "With no gyro or tracker, only the vectors' lengths and the angles between them can be used"]


def _add(result: Calibrated, found: Fit, signal: Signal) -> None:
    craft, scatter = result.excerpt.spacecraft.name, found.scatter[signal]
    values = list(values_of(found, craft, signal))
    result.values += values
    result.residuals.append(Residuals(craft, signal.sensor.name, scatter.before, scatter.after, scatter.outliers))
    result.warnings += (f'"{signal.sensor.name}": {warning}' for warning in _warnings(found, signal, values))
    if doubt := _sampling_doubt(found.model, signal, values):
        result.sampling_doubt = doubt
        result.warnings.append(doubt)


def _warnings(found: Fit, signal: Signal, values: list[Value]) -> Iterator[str]:
    model, scatter = found.model, found.scatter[signal]
    if scatter.noise_factor > _NOISY:
        size = f"its residuals are {wording.rounded(scatter.noise_factor, 2):g} times its stated noise"
        # A gyro's residuals are smoothed by the fit, and so always persist.
        is_white = scatter.persistence < _PERSISTENT or signal is model.gyro
        yield f"{size}. If that is no fault, boresight tune fits it" if is_white else f"{size}, {NOT_NOISE}"
    if scatter.outliers > _MANY_OUTLIERS:
        yield f"{scatter.outliers:.0%} of its samples fit no calibration, and were left out. Look for a fault"
    own = [block for block in model.blocks.values() if block.signal is signal]
    functions = np.hstack(
        [np.empty((model.size, 0)), *(np.eye(model.size)[:, b.place] @ found.selection.free[b] for b in own)]
    ).T
    if len(functions) and not signal.slow_sigma.any() and found.covariance.unsteadiness(functions) > _UNSTEADY:
        yield "parts of the data give different values, and the sigmas allow for that. It has slow errors, or a fault"
    if not signal.is_fused and any(value.status != "kept" for value in values):
        yield "it is only compared, and these values take its steady difference out of the comparison"


def _sampling_doubt(model: Model, signal: Signal, values: list[Value]) -> str | None:
    """A mean rate lags by half a period. Moving the attitude sensor's time fits that lag just as well."""
    is_first = signal.is_fused and signal is (model.tracker or model.observers[0])
    if not (model.gyro and model.rates and is_first and (other := _OTHER_SAMPLE.get(model.gyro.sample))):
        return None
    (delay,) = (value for value in values if value.key == "time.offset")
    sample, periods = other
    is_half_a_period = math.isclose(delay.value - delay.was, periods * model.rates.period, rel_tol=0.2)
    if not is_half_a_period or delay.significance < SIGNIFICANT:
        return None
    return (
        f'"{signal.sensor.name}" is half a period of the gyro {"early" if periods > 0 else "late"}, just as it would '
        f'seem if "{model.gyro.sensor.name}" had sample = "{sample}". If it has, write that: a time offset would date '
        "every attitude wrongly"
    )
