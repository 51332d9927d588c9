"""Which data `check`, `calibrate` and `tune` are to look at, and the reading of it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from structlog.testing import capture_logs

from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.tools.export.instants import Instant, one_tai_ns
from boresight.pipeline.tools.setup.excerpt import Excerpt, SourceCounts, read_excerpts
from boresight.pipeline.tools.setup.options import LISTEN_S, SAMPLES_PER_SENSOR
from boresight.schemas.errors import BoresightError, UsageError, did_you_mean
from boresight.schemas.mission import Mission, load_mission
from boresight.schemas.time import EARLIEST, LATEST


class Data(NamedTuple):
    whole: Mission
    mission: Mission  # with only the spacecraft that were asked for
    excerpts: list[Excerpt]
    tallies: list[SourceCounts]
    warnings: list[str]  # that the readers gave


@dataclass(frozen=True)
class Request:
    mission: str | os.PathLike[str]
    spacecraft: str | Sequence[str] | None = None
    samples: int = SAMPLES_PER_SENSOR
    start: Instant | None = None
    end: Instant | None = None
    wait: float = LISTEN_S
    most: int | None = None  # of a fleet, unless `spacecraft` names some

    def load(self) -> tuple[Mission, Mission]:
        """The whole mission, and the part that was asked for."""
        whole = load_mission(os.fspath(self.mission))
        for craft in whole.spacecraft:
            build_filter(whole, craft)
        known = whole.by_name
        names = [self.spacecraft] if isinstance(self.spacecraft, str) else self.spacecraft or list(known)[: self.most]
        for name in names:
            if name not in known:
                raise UsageError(f'{whole.file}: no spacecraft is named "{name}".{did_you_mean(name, known)}')
        return whole, whole.with_spacecraft(tuple(known[name] for name in dict.fromkeys(names)))

    def read(self, loaded: tuple[Mission, Mission] | None = None) -> Data:
        span = _instant("start", self.start, EARLIEST), _instant("end", self.end, LATEST)
        if span[0] > span[1]:
            raise UsageError(f"the end, {self.end}, is before the start, {self.start}")
        if self.samples < 1:
            raise UsageError(f"samples: expected a number above 0, not {self.samples}")
        whole, mission = loaded or self.load()
        with capture_logs() as entries:
            excerpts, tallies = read_excerpts(mission, self.samples, self.wait, span)
        warnings = (_in_words(**entry) for entry in entries if entry["log_level"] in ("warning", "error"))
        is_decoded = any(tally.decoded for tally in tallies)
        if (self.start or self.end) and not any(len(excerpt.samples) for excerpt in excerpts) and is_decoded:
            stretch = f"from {self.start or 'its start'} to {self.end or 'its end'}"
            raise BoresightError(f"{whole.file}: the input has samples, but none {stretch}")
        return Data(whole, mission, excerpts, tallies, list(dict.fromkeys(warnings)))


def _in_words(event: str, log_level: str, **details: object) -> str:
    return "; ".join([event, *(f"{key}: {value}" for key, value in details.items())])


def _instant(name: str, time: Instant | None, otherwise: int) -> int:
    try:
        tai_ns = one_tai_ns(time)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    return otherwise if tai_ns is None else tai_ns
