"""A spacecraft's filter through dated changes of its settings."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from boresight.estimators.carry import carry_over, settings_differ
from boresight.estimators.description import Description, signature_of, split
from boresight.estimators.engine.records import STATUS
from boresight.estimators.filter import Filter
from boresight.estimators.jit.records import Floats, as_records
from boresight.estimators.output import Event, Output, joined
from boresight.estimators.samples import TIME, Samples

_ALWAYS = -(2**63)


class Timeline:
    """Its state is that of the filter in force, padded to one size, and then that filter's index."""

    def __init__(self, versions: Sequence[tuple[int, Filter]]) -> None:
        """Each filter is in force from its time until the next one's, and the first from the beginning."""
        self.filters, self._starts = [versions[0][1]], [_ALWAYS]
        for start, version in versions[1:]:
            if version.signature != self.filters[-1].signature:
                self.filters.append(version)
                self._starts.append(int(start))
        self.name = self.filters[0].name
        self.descriptions = [each.description for each in self.filters]
        self.signature = signature_of([self._starts, [each.signature.hex() for each in self.filters]])
        self.needs_python = len(self.filters) > 1 or self.filters[0].needs_python
        self._size = max(each.state_size for each in self.filters) + 1

    def start(self) -> Floats:
        return self._padded(self.filters[0].start(), 0)

    def current(self, state: Floats) -> tuple[Filter, Floats]:
        """The filter that a state belongs to, and a view of its own part."""
        chosen = self.filters[int(state[-1])]
        return chosen, state[: chosen.state_size]

    def carry_over(self, descriptions: Sequence[Description], stored: Floats) -> tuple[Floats, bool]:
        """The state of another timeline as one of this, and whether the user has changed the settings in force.

        Raises ValueError if it is not what is described.
        """
        old = descriptions[int(stored[-1]) if len(descriptions) > 1 else 0]
        heard, time = (int(split(old, stored)["status", "", name].view(np.int64)[0]) for name in ("heard", "time"))
        index = bisect_right(self._starts, time) - 1 if heard else 0
        state = self._padded(carry_over(old, stored, self.filters[index]), index)
        return state, settings_differ(old, self.descriptions[index])

    def stretches(self, samples: Samples) -> Iterator[Samples]:
        """Cut sorted samples where the settings change."""
        cuts = samples[:, TIME].searchsorted(self._starts[1:]).tolist()
        return (samples[first:end] for first, end in pairwise([0, *cuts, len(samples)]) if first < end)

    def move_to(self, state: Floats, tai_ns: int) -> list[Event]:
        """Carry a state over, in place, to the filter that is in force at a time."""
        index = bisect_right(self._starts, tai_ns) - 1
        if index == state[-1]:
            return []
        (old, stored), new = self.current(state), self.filters[index]
        is_news = as_records(stored, STATUS)[0].started and settings_differ(old.description, new.description)
        state[:] = self._padded(carry_over(old.description, stored, new), index)
        detail = "Dated settings apply from here on. The filter keeps what it has learnt, where that still holds."
        return [Event(tai_ns, "reconfigured", "info", None, detail)] if is_news else []

    def run(self, state: Floats, samples: Samples) -> Output:
        """As `Filter.run`."""
        outputs = []
        for stretch in self.stretches(samples) if len(self.filters) > 1 and len(samples) else [samples]:
            events = self.move_to(state, int(stretch[0, TIME])) if len(stretch) else []
            chosen, own = self.current(state)
            outputs.append(chosen.run(own, stretch))
            outputs[-1].events[:0] = events
        return outputs[0] if len(outputs) == 1 else joined(outputs)

    def _padded(self, state: Floats, index: int) -> Floats:
        return np.concatenate([state, np.zeros(self._size - 1 - len(state)), [index]])
