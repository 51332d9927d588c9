"""`late = "project"`: holds one spacecraft's late quaternions until its next step, and carries them forward to it."""

import numpy as np

from boresight.estimators import TIME, Filter, Projector, Samples
from boresight.pipeline.core.ordering import distinct
from boresight.pipeline.runtime.checkpoints import NEVER, State
from boresight.pipeline.stages.estimate.cursors import LiveCursor

# Projection feeds the bias estimate back into its own measurement, so the filter must first have settled on it:
# it replays until it has been nominal for this many times the delay.
_STEADY_DELAYS = 10


class DelayCompensator:
    def __init__(self, projector: Projector, marks: LiveCursor) -> None:
        self._projector, self._marks = projector, marks
        self._waiting: list[Samples] = []

    def take(self, sample: Samples, alone: bool, known: Samples, chosen: Filter, state: State) -> None:
        """Keep a late sample, or mark it for replay. `alone` says that no other of its instant came with it."""
        marks, time = self._marks, int(sample[0, TIME])
        if marks["rewound"]:
            marks["rewound"], self._waiting = False, []
            self._projector.forget()
        steady = int(marks["head"]) - int(marks["steady_since"]) >= _STEADY_DELAYS * (int(marks["head"]) - time)
        if alone and steady and self._projector.can_carry(sample, known, chosen, state):
            self._waiting.append(sample)
            marks["carrying"] = True
            if time <= marks["anchor"]:
                marks["anchor"] = NEVER - 1
        else:
            marks["stale_from"] = min(marks["stale_from"], time)

    def add_to(self, samples: Samples, known: Samples, chosen: Filter, state: State) -> Samples:
        """The head's next samples, with those that waited as they would read at the first of them."""
        late, self._waiting, self._marks["carrying"] = np.concatenate(self._waiting), [], False
        return distinct(samples, self._projector.carry(late, int(samples[0, TIME]), known, chosen, state))
