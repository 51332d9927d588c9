"""One spacecraft's flight: its truth at any time, and the samples that its sensors give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from boresight.estimators import KEY, TIME, Samples, pack
from boresight.estimators import sensors as described
from boresight.pipeline.tools.simulator.downlink import Downlink
from boresight.pipeline.tools.simulator.dynamics import Body
from boresight.pipeline.tools.simulator.faults import AnyFault, SensorFault, UnmodelledTorque
from boresight.pipeline.tools.simulator.motion import Base, Hold, Turn
from boresight.pipeline.tools.simulator.noise import Noise
from boresight.pipeline.tools.simulator.quantities import Array
from boresight.pipeline.tools.simulator.sampling import Installed, Readings, nanoseconds
from boresight.pipeline.tools.simulator.sensors import AnySensor, Gyro, Momentum, Tracker
from boresight.schemas.errors import did_you_mean
from boresight.schemas.time import SECOND

if TYPE_CHECKING:
    from boresight.estimators import Filter

START_NS = (24_837 * 86_400 + 37) * SECOND  # 2026-01-01T00:00:00 UTC
INERTIA = ((16.3, 0.4, -0.2), (0.4, 36.6, 0.7), (-0.2, 0.7, 38.6))


@dataclass(frozen=True, kw_only=True)
class Flight:
    """Every `t`, `start` and `end` is in seconds from `start_ns`. The same flight always gives the same samples."""

    duration: float
    base: Base = field(default_factory=Hold)
    turns: Sequence[Turn] = ()
    instruments: Sequence[AnySensor] = (Gyro(), Tracker())
    faults: Sequence[AnyFault] = ()
    downlink: Downlink = field(default_factory=Downlink)
    inertia: Sequence[Sequence[float]] = INERTIA
    wheel_momentum: Sequence[float] = (0.0, 0.0, 0.0)  # at the start
    torque: Sequence[float] = (0.0, 0.0, 0.0)  # steady, external and known, in body axes
    seed: int = 0
    start_ns: int = START_NS
    name: str = "sat"
    estimator: str | dict[str, Any] | None = None  # for the mission file

    def __post_init__(self) -> None:
        names = [sensor.name.casefold() for sensor in self.instruments]
        if len(set(names)) < len(names):
            raise ValueError(f'two sensors are named "{max(names, key=names.count)}"')
        for fault in self.faults:
            self._victim(fault)

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def with_turns(self, *turns: Turn) -> Self:
        return replace(self, turns=(*self.turns, *turns))

    def with_sensors(self, *sensors: AnySensor) -> Self:
        """These sensors, in place of those it had."""
        return replace(self, instruments=sensors)

    def with_faults(self, *faults: AnyFault) -> Self:
        return replace(self, faults=(*self.faults, *faults))

    @property
    def sensors(self) -> list[described.Sensor]:
        """What a filter should be told. It is told nothing of the faults."""
        return [sensor.describe() for sensor in self.instruments]

    def make_filter(self, estimator: str | None = None, options: Mapping[str, Any] | None = None) -> "Filter":
        """By default with the flight's own estimator, or else the one that suits its sensors."""
        from boresight.estimators import Filter

        settings = {**as_table(estimator or self.estimator), **(options or {})}
        return Filter(settings.pop("name", None), self.sensors, inertia=self.inertia, options=settings)

    def tai_ns(self, t: ArrayLike) -> NDArray[np.int64]:
        return self.start_ns + nanoseconds(np.asarray(t, dtype=np.float64))

    def seconds(self, tai_ns: ArrayLike) -> Array:
        return (np.asarray(tai_ns, dtype=np.int64) - self.start_ns) / SECOND

    def attitude(self, t: ArrayLike) -> Rotation:
        return self.body.kinematics(_times(t)).attitude

    def rate(self, t: ArrayLike) -> Array:
        return self.body.kinematics(_times(t)).rate

    def bias(self, t: ArrayLike) -> Array:
        """The first gyro's, in body axes; NaN without one."""
        for installed in self._installed:
            if isinstance(installed.sensor, Gyro):
                return installed.sensor.true_bias(installed, _times(t))
        return np.full((len(_times(t)), 3), np.nan)

    def calibration(self) -> dict[tuple[str, str], float]:
        """The truth of the `calibration` product, by sensor and parameter. It leaves out faults and slow errors."""
        return {
            (one.sensor.name, key + "".join(f"[{i}]" for i in index)): float(value)
            for one in self._installed
            for key, values in one.sensor.calibration(one).items()
            for index, value in np.ndenumerate(values)
        }

    def readings(self, start: float = 0.0, end: float = np.inf) -> list[Readings]:
        """For each sensor, the samples whose turn is in an interval. Adjoining intervals add up to the whole."""
        return [one.read(one.sensor.rows(start, min(end, self.duration))) for one in self._installed]

    def deliveries(self, start: float = 0.0, end: float = np.inf) -> list[Readings]:
        """The same, as the downlink passes them on."""
        pairs = zip(self.readings(start, end), self._installed, strict=True)
        return [self.downlink.deliver(readings, one.noise) for readings, one in pairs]

    def tags(self, start: float, end: float) -> NDArray[np.int64]:
        """The time tags of those samples, in nanoseconds from the start."""
        end = min(end, self.duration)
        return np.concatenate([one.tags(one.times(one.sensor.rows(start, end))) for one in self._installed])

    def samples(self, start: float = 0.0, end: float = np.inf) -> Samples:
        """Sorted by time and key, as a filter takes them."""
        samples, _ = self._packed(self.readings(start, end))
        return samples[np.lexsort((samples[:, KEY], samples[:, TIME]))]

    def arrivals(self) -> tuple[Samples, NDArray[np.int64]]:
        """All samples in the order in which they arrive, and the `tai_ns` at which each does."""
        samples, received_ns = self._packed(self.deliveries())
        order = np.argsort(received_ns, kind="stable")
        return samples[order], received_ns[order]

    @cached_property
    def body(self) -> Body:
        return Body(
            base=self.base,
            turns=self.turns,
            duration=self.duration,
            inertia=(np.array(self.inertia) + np.transpose(self.inertia)) / 2,
            has_wheels=any(isinstance(sensor, Momentum) for sensor in self.instruments),
            initial_momentum=np.array(self.wheel_momentum, dtype=np.float64),
            steady_torque=np.array(self.torque, dtype=np.float64),
            disturbances=[fault for fault in self.faults if isinstance(fault, UnmodelledTorque)],
        )

    @cached_property
    def noise(self) -> Noise:
        return Noise((self.seed,)).of(self.name)

    @cached_property
    def _installed(self) -> list[Installed]:
        return [
            Installed(
                sensor,
                self.body,
                self.noise.of(sensor.name),
                [fault for fault in self.faults if self._victim(fault) in (None, sensor.name)],
                self.start_ns,
            )
            for sensor in self.instruments
        ]

    def _victim(self, fault: AnyFault) -> str | None:
        if not isinstance(fault, SensorFault):
            return None
        names = [sensor.name for kind in fault.kinds for sensor in self.instruments if sensor.kind == kind]
        if not names:
            raise ValueError(f'the fault "{fault.kind}" needs a sensor of kind {" or ".join(fault.kinds)}')
        if fault.sensor is not None and fault.sensor not in names:
            raise ValueError(
                f'the fault "{fault.kind}" can strike no sensor named "{fault.sensor}".'
                + did_you_mean(fault.sensor, names)
            )
        return fault.sensor or names[0]

    def _packed(self, readings: list[Readings]) -> tuple[Samples, NDArray[np.int64]]:
        width = max(each.values.shape[1] for each in readings)
        rows = [pack(self.start_ns + r.tag_ns, index, r.values, width, r.channel) for index, r in enumerate(readings)]
        return np.concatenate(rows), self.start_ns + np.concatenate([each.received_ns for each in readings])


def as_table(estimator: str | dict[str, Any] | None) -> dict[str, Any]:
    """An estimator is given by name, or as a table of its name and options."""
    return estimator if isinstance(estimator, dict) else {"name": estimator}


def _times(t: ArrayLike) -> Array:
    return np.atleast_1d(np.asarray(t, dtype=np.float64))
