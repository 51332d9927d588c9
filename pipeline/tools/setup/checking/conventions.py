"""Verdicts on order, direction, unit, sign, axes and time offset, from the gyro against each attitude sensor."""

import math
from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.estimators import TIME
from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.checking.advice import Advice
from boresight.pipeline.tools.setup.checking.findings import Edit, Finding
from boresight.pipeline.tools.setup.checking.misfit import FEWEST_STEPS, POOR_FIT, overlap, persistence
from boresight.pipeline.tools.setup.checking.motion import Floats, GyroIntegral, Steps, steps_of
from boresight.pipeline.tools.setup.checking.search import DECISIVE, Reading, Search
from boresight.pipeline.tools.setup.checking.timing import Timing
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.schemas.mission import spelling
from boresight.schemas.mission.sensors import Gyro, Quaternion, Vector

_CLEAR_MOTION = math.radians(0.01)  # rad/s
_CLEAR_TURN = math.radians(5)
_ABSURD_BIAS = math.radians(2)
_SCALE_ERROR = 0.01
_PERSISTENT = 0.4
_ODD_BIAS_SIGMAS = 6.0


class UntestableError(Exception):
    """Why the data does not let two sensors be compared."""


def check_conventions(excerpt: Excerpt, doubts_times: bool = False) -> Iterator[Finding]:
    sensors = excerpt.spacecraft.sensors
    gyros = [index for index, sensor in enumerate(sensors) if sensor.kind == "gyro"]
    watchers = [i for kind in ("quaternion", "vector") for i, sensor in enumerate(sensors) if sensor.kind == kind]
    watchers.sort(key=lambda index: not excerpt.signals[index].is_fused)
    if not gyros:
        for sensor in (sensors[index] for index in watchers):
            topic = "order, direction and time offset" if sensor.kind == "quaternion" else "axes and time offset"
            yield Finding("cannot tell", f'"{sensor.name}": {topic}', "there is no gyro to test them against")
    for gyro in gyros:
        trusted = False
        for watcher in watchers:
            try:
                findings = list(_frozen(excerpt, gyro, watcher)) or list(
                    Comparison(excerpt, gyro, watcher, trust_gyro=trusted).findings(doubts_times)
                )
            except UntestableError as cause:
                pair = f'"{sensors[gyro].name}" against "{sensors[watcher].name}"'
                findings = [Finding("cannot tell", pair, str(cause))]
            if not excerpt.signals[watcher].is_fused:  # it may truly be wrong, and is there to show it
                findings = [each._replace(verdict="warning") if each.cause == "unknown" else each for each in findings]
            yield from findings
            verdicts = {finding.verdict for finding in findings}
            if "WRONG" in verdicts:  # the next sensor would only repeat it
                break
            trusted |= "ok" in verdicts


def _frozen(excerpt: Excerpt, gyro: int, watcher: int) -> Iterator[Finding]:
    """An attitude that never changes, while the gyro turns further than any bias or noise could make it seem to."""
    rates, (times, values) = excerpt.signals[gyro], excerpt.series(watcher)
    own, other = rates.sensor, excerpt.spacecraft.sensors[watcher]
    if own.kind != "gyro" or other.kind != "quaternion" or other.relative_to:
        return
    if min(len(times), len(rates.times)) <= FEWEST_STEPS or np.ptp(values, axis=0).any():
        return
    turns, heard = GyroIntegral(own, rates.times, rates.values).turns(times[:-1], times[1:])
    if not heard.any():
        return
    turns, spans = turns[heard], np.diff(times)[heard, None]
    swing = float(np.ptp(np.cumsum(turns - np.median(turns / spans, axis=0) * spans, axis=0), axis=0).max())
    drift = own.angle_random_walk * np.ptp(times) ** 0.5 + own.rate_random_walk * np.ptp(times) ** 1.5
    if swing > max(_CLEAR_TURN, 10 * drift):
        detail = f'its value never changes, while "{own.name}" turns by {wording.angle(swing)}'
        advice = "It is frozen, or its fields are not the attitude, or the gyro's unit is far too large"
        yield Finding("WRONG", f'"{other.name}"', f"{detail}. {advice}", cause="unknown")


class Comparison:
    """Raises UntestableError."""

    def __init__(
        self, excerpt: Excerpt, gyro: int, watcher: int, trust_gyro: bool = False, unknown: Collection[str] = ()
    ) -> None:
        own, other = excerpt.spacecraft.sensors[gyro], excerpt.spacecraft.sensors[watcher]
        assert isinstance(own, Gyro) and isinstance(other, Quaternion | Vector)
        self._gyro, self._sensor = own, other
        rates, seen = excerpt.signals[gyro], excerpt.signals[watcher]
        if min(len(rates.times), len(excerpt.of(watcher))) <= FEWEST_STEPS:
            raise UntestableError("there are too few samples")
        values = np.hstack([seen.values, seen.references]) if other.kind == "vector" else seen.values
        if not (steps := steps_of(other, own, seen.times, values)):
            raise UntestableError(f'the readings of "{other.name}" do not change')
        integral = GyroIntegral(own, rates.times, rates.values)
        if not overlap(steps, integral, 1):
            raise UntestableError("they are too seldom heard at the same time")
        if _is_aliased(steps, integral):
            raise UntestableError("they agree, but the spacecraft makes over half a turn between samples")
        self.search = Search(steps, integral, own, unknown)
        *self._likely, self._written = self.search.readings
        self.best = self._likely[0]
        timing = Timing(self.search, own, other, int(excerpt.of(watcher)[0, TIME]))
        self._advice = Advice(
            self._pair, own, other, trust_gyro, self.search, timing, self._written, self.best, self.rivals
        )

    @cached_property
    def rivals(self) -> list[Reading]:
        """The best reading, and those that the data leaves open and that are at most one mistake less simple."""
        best = self.best
        return [
            reading
            for reading in self._likely
            if reading.mistakes <= best.mistakes + 1
            and reading.keeps_axes >= best.keeps_axes
            and reading.fitted_axes <= best.fitted_axes
            and reading.fitted_scale <= best.fitted_scale
        ]

    @property
    def is_explained(self) -> bool:
        return self.explains(self.best)

    @property
    def best_as_spelled(self) -> Reading | None:
        """The best that takes the quaternion's order and direction as written."""
        return next((reading for reading in self._likely if not reading.spelling), None)

    def explains(self, reading: Reading) -> bool:
        """Whether it accounts for some motion, and is not merely the least bad."""
        return min(self.search.at(reading.offset).misfit_of(reading.spelling, reading.matrix)[:2]) < POOR_FIT

    def findings(self, doubts_times: bool = False) -> Iterator[Finding]:
        margin = self._written.cost - self.best.cost - max(self.best.mistakes - 1, 0) / 2
        chosen = self.best if margin > DECISIVE else self._written
        # Degrees for radians is the one factor that no unit of time gives.
        is_rescaled = not any(math.isclose(chosen.scale, usual) for usual in (1, math.degrees(1), math.radians(1)))
        if doubts_times and is_rescaled:
            detail = f"their rates differ by a factor of {wording.rounded(chosen.scale):g}, but the times are odd too"
            yield Finding("WRONG", self._pair, f"{detail}. Mend the time's fields, units and epoch before any unit")
        elif disagreement := self.disagreement(chosen):
            yield disagreement
        elif chosen is self.best and chosen.mistakes:
            yield self._advice.correction()
        else:
            yield from self._confirmations()
            if margin > 0.75 * DECISIVE:
                detail = "another reading fits better, though not beyond doubt"
                yield Finding("warning", self._pair, detail, alternatives=(self._advice.edits(self.best),))
            yield self._advice.offset_finding()
            yield from self._bias_findings()

    def disagreement(self, reading: Reading) -> Finding | None:
        """Motion that is plain to see, and that this reading leaves unexplained."""
        found = self.search.at(reading.offset)
        felt, seen = found.rates(reading.spelling, reading.matrix)
        varying, steady, bias = found.misfit_of(reading.spelling, reading.matrix)
        floor = max(_CLEAR_MOTION, 3 * found.reference_rate)
        noise = self._gyro.angle_random_walk * reading.scale / math.sqrt(found.spans.mean())
        turning = found.steady_rate(reading.spelling)
        is_plain = _rms(felt - seen) > max(floor, 10 * noise, POOR_FIT * turning)
        # A steady difference could be a bias, unless no gyro has one so large or it leaves the speed as it is.
        is_no_bias = bias > _ABSURD_BIAS or math.isclose(found.steady_felt(reading.matrix), turning, rel_tol=0.1)
        is_no_bias &= bias > _ODD_BIAS_SIGMAS * self._gyro.bias_sigma and turning > floor
        if varying > POOR_FIT and is_plain and persistence(felt - seen) > _PERSISTENT:
            detail = f"their rates differ by {wording.rate(_rms(felt - seen))} rms, beyond any bias"
        elif min(varying, steady) > POOR_FIT and is_no_bias:
            detail = (
                f"at a steady {wording.rate(turning)} they differ by {wording.rate(bias)}, far more than bias_sigma"
            )
        else:
            return None
        suspects = "calibration" if self._sensor.kind == "vector" else "frame (it must be inertial)"
        advice = "Look at the fields, mountings and times, the gyro's unit and sample, "
        advice += f'and the {suspects} of "{self._sensor.name}"'
        return Finding("WRONG", self._pair, f"{detail}, and no usual mistake explains it. {advice}", cause="unknown")

    @property
    def _pair(self) -> str:
        return f'"{self._gyro.name}" against "{self._sensor.name}"'

    def _confirmations(self) -> Iterator[Finding]:
        swaps = [r for r in self._likely if not (r.spelling or r.offset or r.fitted_axes) and r.scale == 1]
        changes = [self._advice.changes(reading) for reading in self.rivals]
        is_open = {name: not self.is_explained or any(change[name] for change in changes) for name in changes[0]}
        is_open["axes"] |= not all(reading.keeps_axes for reading in swaps)
        if settled := [name for name in is_open if not is_open[name]]:
            yield Finding("ok", self._pair, wording.listed(settled))
        if unsettled := [name for name in is_open if is_open[name]]:
            cause = "the motion does not separate the choices. Check again on data with turns about several axes"
            yield Finding("cannot tell", self._pair, f"{wording.listed(unsettled)}: {cause}")

    def _bias_findings(self) -> Iterator[Finding]:
        found = self.search.at(0.0)
        bias = found.misfit_of(0, self._written.matrix)[2]
        walk = self._gyro.rate_random_walk * math.sqrt(np.ptp(self.search.integral.times))
        if bias > _ODD_BIAS_SIGMAS * math.hypot(self._gyro.bias_sigma, walk) + _SCALE_ERROR * found.steady_rate(0):
            detail = f"the gyro is off by a steady {wording.rate(bias)}, far more than bias_sigma allows"
            edit = Edit(self._gyro.name, spelling.line("bias_sigma", wording.rate(bias)))
            yield Finding("warning", self._pair, f"{detail}. That is its bias, if its unit and axes are right", (edit,))


def _is_aliased(steps: Steps, integral: GyroIntegral) -> bool:
    """Whether the gyro makes over half a turn in many steps, and is right about what is left of it."""
    turns, heard = integral.turns(steps.starts, steps.ends)
    fast = heard & (np.linalg.norm(turns, axis=1) > 0.9 * math.pi)
    if np.count_nonzero(fast) < 0.1 * np.count_nonzero(heard):
        return False
    felt = (steps.lever[fast] @ Rotation.from_rotvec(turns[fast]).as_rotvec()[..., None])[..., 0]
    seen = steps.seen[fast, :, 0]
    return bool(np.median(np.linalg.norm(felt - seen, axis=1) / np.linalg.norm(seen, axis=1)) < 0.3)


def _rms(vectors: Floats) -> float:
    return float(np.linalg.norm(vectors) / math.sqrt(len(vectors)))
