"""From the hypotheses that fit a gyro and an attitude sensor to a verdict, with the lines to write."""

import math
from dataclasses import dataclass, replace

import numpy as np

from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.checking.edits import edits_for
from boresight.pipeline.tools.setup.checking.findings import Cause, Edit, Finding
from boresight.pipeline.tools.setup.checking.sampling import Sampling, as_written, equivalent, sampling_of
from boresight.pipeline.tools.setup.checking.search import DECISIVE, Hypothesis, Search
from boresight.pipeline.tools.setup.checking.timing import Timing
from boresight.schemas.mission.sensors import Gyro, Quaternion, Vector

_SLIGHT_SCALE = 0.2  # a larger error is one of unit, not of calibration
_MOST_ALTERNATIVES = 3
_OFF_AXIS_SHARE = 0.003  # of the variance; with less, the motion is about one axis


@dataclass(frozen=True)
class Advice:
    topic: str
    gyro: Gyro
    sensor: Quaternion | Vector
    trust_gyro: bool  # another sensor has confirmed it
    search: Search
    timing: Timing
    written: Hypothesis
    best: Hypothesis
    rivals: list[Hypothesis]

    def _sampling(self, hypothesis: Hypothesis) -> Sampling:
        scale, period = hypothesis.scale * hypothesis.sign, self.search.integral.period
        if self.trust_gyro:
            return as_written(self.gyro, scale, hypothesis.offset)
        is_timed = bool(hypothesis.offset) or self.timing.bound(hypothesis) < period / 2
        return sampling_of(self.gyro, period, scale, hypothesis.offset, is_timed)

    def edits(self, hypothesis: Hypothesis, sampling: Sampling | None = None) -> tuple[Edit, ...]:
        if not sampling and (sampling := self._sampling(hypothesis)).is_doubtful:
            sampling = as_written(self.gyro, hypothesis.scale * hypothesis.sign, 0.0)
        convention = self.search.convention(hypothesis)
        return tuple(edits_for(hypothesis, convention, sampling, self.gyro, self.sensor, self.trust_gyro))

    def _equivalent_edits(self, hypothesis: Hypothesis) -> tuple[tuple[Edit, ...], ...]:
        sampling, period = self._sampling(hypothesis), self.search.integral.period
        other = equivalent(sampling, period) if sampling.sample != self.gyro.sample else None
        is_in_counts = hypothesis.fitted_scale and abs(math.log(hypothesis.scale)) > _SLIGHT_SCALE
        if is_in_counts and sampling.sample == "instant" and self.timing.bound(hypothesis) > period / 2:
            other = sampling._replace(sample="increment", size=sampling.size * period)
        return (self.edits(hypothesis, other),) if other and not sampling.is_doubtful else ()

    def changes(self, hypothesis: Hypothesis) -> dict[str, bool]:
        (order, direction), written = self.search.convention(hypothesis), self.search.steps.conventions[0]
        quaternion = {"quaternion order": order != written[0], "quaternion direction": direction != written[1]}
        quaternion = dict(
            list(quaternion.items())[2 - len(self.search.steps.conventions) // 2 :]
        )  # those that were tried
        rates = {"rate unit": hypothesis.scale != 1, "rate sign": hypothesis.keeps_axes and hypothesis.sign < 0}
        return quaternion | rates | {"axes": not hypothesis.keeps_axes}

    def correction(self) -> Finding:
        best = replace(self.best, offset=self.timing.offset(self.best))
        best = replace(best, scale=self.search.best_scale(best, best.offset)) if best.fitted_scale else best
        wrong = [name for name, changed in self.changes(best).items() if changed]
        if not wrong and best.offset and not self._alternatives():
            return self.offset_finding()
        sampling = self._sampling(best)
        wrong += ["time offset"] if sampling.offset or not wrong else []
        detail = (
            f"they disagree as written, and agree with another {wording.listed(wrong).replace('axes', 'set of axes')}"
        )
        if sampling.sample == "increment" != self.gyro.sample:
            detail = "they disagree as written, and agree if the gyro gives the angle turned since its last sample"
        is_slight = best.scale == 1 or (best.fitted_scale and abs(math.log(best.scale)) < _SLIGHT_SCALE)
        is_slight &= not best.convention and np.linalg.det(best.axes) > 0 and sampling.sample != "increment"
        cause: Cause = "calibration" if is_slight else "convention"
        if best.fitted_scale and not is_slight and sampling.sample == self.gyro.sample:
            detail += ". Look at the time's fields and units first: a fault there explains as much"
        if best.fitted_axes and self.search.at(best.offset).best_rotations()[1][best.convention, 0] < _OFF_AXIS_SHARE:
            detail = "their axes differ, or the quaternion is misread. The rate varies about one axis only"
            return Finding("WRONG", self.topic, f"{detail}, which cannot give the mounting", cause="unknown")
        if not best.keeps_axes:
            detail += ". The data shows only how the two sensors differ: make sure that this is the one to change"
        return Finding(
            "WRONG", self.topic, detail, self.edits(best), self._equivalent_edits(best) + self._alternatives(), cause
        )

    def _alternatives(self) -> tuple[tuple[Edit, ...], ...]:
        def likeness(hypothesis: Hypothesis) -> object:
            return (
                (hypothesis.convention, hypothesis.sign)
                if hypothesis.fitted_axes
                else self.edits(replace(hypothesis, offset=0.0))
            )

        different = {likeness(self.best): self.best}
        for hypothesis in self.rivals:
            if hypothesis.cost < self.best.cost + DECISIVE / 2 and len(different) <= _MOST_ALTERNATIVES:
                different.setdefault(likeness(hypothesis), hypothesis)
        others = list(different.values())[1:]
        return tuple(self.edits(replace(hypothesis, offset=self.timing.offset(hypothesis))) for hypothesis in others)

    def offset_finding(self) -> Finding:
        if offset := self.timing.offset(replace(self.written, offset=self.best.offset)):
            return self._delay(replace(self.written, offset=offset))
        if (bound := self.timing.bound(self.written)) == math.inf:
            return Finding("cannot tell", self.topic, "time offset: the rate changes too little to show one")
        return Finding("ok", self.topic, f"no time offset of {wording.rounded(bound, 2):g} s or more")

    def _delay(self, hypothesis: Hypothesis) -> Finding:
        late, sampling = (
            f"{abs(hypothesis.offset):.3f} s {'early' if hypothesis.offset > 0 else 'late'}",
            self._sampling(hypothesis),
        )
        detail = f'the time tags of "{self.sensor.name}" are {late} by the gyro\'s clock'
        is_stated = abs(hypothesis.offset) < 3 * self.sensor.time_sigma
        if is_stated and (sampling.offset or sampling.is_doubtful):
            return Finding("ok", self.topic, f"{detail}, which its time_sigma allows")
        if sampling.offset:
            causes = tuple((edit,) for edit in self.timing.causes(hypothesis.offset))
            return Finding("WRONG", self.topic, detail, self.edits(hypothesis), causes, "calibration")
        if sampling.is_doubtful:
            detail += ". If they truly are, boresight calibrate fits that. But the gyro's sampling may explain as much"
            return Finding("WRONG", self.topic, detail, (), (self.edits(hypothesis, sampling),), "calibration")
        detail += ", just as the gyro's sampling would make them seem"
        return Finding(
            "WRONG", self.topic, detail, self.edits(hypothesis), self._equivalent_edits(hypothesis), "sampling"
        )
