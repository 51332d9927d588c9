"""One gyro against one attitude sensor: what the motion rules out, and the verdicts that follow."""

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
from boresight.pipeline.tools.setup.checking.search import DECISIVE, Hypothesis, Search
from boresight.pipeline.tools.setup.checking.timing import Timing
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.schemas.mission import spelling
from boresight.schemas.mission.sensors import Gyro, Quaternion, Vector

_CLEAR_MOTION = math.radians(0.01)  # rad/s
_ABSURD_BIAS = math.radians(2)
_SCALE_ERROR = 0.01
_PERSISTENT = 0.4
_ODD_BIAS_SIGMAS = 6.0


class UntestableError(Exception):
    """Why the data does not let two sensors be compared."""


class Comparison:
    """Raises UntestableError."""

    def __init__(
        self, excerpt: Excerpt, gyro: int, observer: int, trust_gyro: bool = False, unknown: Collection[str] = ()
    ) -> None:
        own, other = excerpt.spacecraft.sensors[gyro], excerpt.spacecraft.sensors[observer]
        assert isinstance(own, Gyro) and isinstance(other, Quaternion | Vector)
        self._gyro, self._sensor = own, other
        rates, seen = excerpt.signals[gyro], excerpt.signals[observer]
        if min(len(rates.times), len(excerpt.of(observer))) <= FEWEST_STEPS:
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
        *self._likely, self._written = self.search.hypotheses
        self.best = self._likely[0]
        timing = Timing(self.search, own, other, int(excerpt.of(observer)[0, TIME]))
        self._advice = Advice(
            self._pair, own, other, trust_gyro, self.search, timing, self._written, self.best, self.rivals
        )

    @cached_property
    def rivals(self) -> list[Hypothesis]:
        """The best hypothesis, and those that the data leaves open and that are at most one mistake less simple."""
        best = self.best
        return [
            hypothesis
            for hypothesis in self._likely
            if hypothesis.mistakes <= best.mistakes + 1
            and hypothesis.keeps_axes >= best.keeps_axes
            and hypothesis.fitted_axes <= best.fitted_axes
            and hypothesis.fitted_scale <= best.fitted_scale
        ]

    @property
    def is_explained(self) -> bool:
        return self.explains(self.best)

    @property
    def best_in_written_convention(self) -> Hypothesis | None:
        """The best that takes the quaternion's order and direction as written."""
        return next((hypothesis for hypothesis in self._likely if not hypothesis.convention), None)

    def explains(self, hypothesis: Hypothesis) -> bool:
        """Whether it accounts for some motion, and is not merely the least bad."""
        return min(self.search.at(hypothesis.offset).misfit_of(hypothesis.convention, hypothesis.matrix)[:2]) < POOR_FIT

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
                detail = "other settings fit better, though not beyond doubt"
                yield Finding("warning", self._pair, detail, alternatives=(self._advice.edits(self.best),))
            yield self._advice.offset_finding()
            yield from self._bias_findings()

    def disagreement(self, hypothesis: Hypothesis) -> Finding | None:
        """Motion that is plain to see, and that this hypothesis leaves unexplained."""
        found = self.search.at(hypothesis.offset)
        by_gyro, seen = found.rates(hypothesis.convention, hypothesis.matrix)
        varying, steady, bias = found.misfit_of(hypothesis.convention, hypothesis.matrix)
        floor = max(_CLEAR_MOTION, 3 * found.reference_rate)
        noise = self._gyro.angle_random_walk * hypothesis.scale / math.sqrt(found.spans.mean())
        turning = found.steady_rate(hypothesis.convention)
        is_plain = _rms(by_gyro - seen) > max(floor, 10 * noise, POOR_FIT * turning)
        # A steady difference could be a bias, unless no gyro has one so large or it leaves the speed as it is.
        is_no_bias = bias > _ABSURD_BIAS or math.isclose(
            found.steady_gyro_rate(hypothesis.matrix), turning, rel_tol=0.1
        )
        is_no_bias &= bias > _ODD_BIAS_SIGMAS * self._gyro.bias_sigma and turning > floor
        if varying > POOR_FIT and is_plain and persistence(by_gyro - seen) > _PERSISTENT:
            detail = f"their rates differ by {wording.rate(_rms(by_gyro - seen))} rms, beyond any bias"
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
        swaps = [r for r in self._likely if not (r.convention or r.offset or r.fitted_axes) and r.scale == 1]
        changes = [self._advice.changes(hypothesis) for hypothesis in self.rivals]
        is_open = {name: not self.is_explained or any(change[name] for change in changes) for name in changes[0]}
        is_open["axes"] |= not all(hypothesis.keeps_axes for hypothesis in swaps)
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
    by_gyro = (steps.lever[fast] @ Rotation.from_rotvec(turns[fast]).as_rotvec()[..., None])[..., 0]
    seen = steps.seen[fast, :, 0]
    return bool(np.median(np.linalg.norm(by_gyro - seen, axis=1) / np.linalg.norm(seen, axis=1)) < 0.3)


def _rms(vectors: Floats) -> float:
    return float(np.linalg.norm(vectors) / math.sqrt(len(vectors)))
