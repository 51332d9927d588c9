"""Decoding by dated settings. Each version of a sensor is decoded like a sensor of its own, for the rows of its time.

A row's time can be read only by some version's clock and layout. So every version reads it, and the row goes to the
one that finds it within its own dates.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boresight.pipeline.formats.timetags import Ints, Mask
from boresight.pipeline.stages.ingest.convert import converter_for
from boresight.schemas.mission import Tap
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.mission.sources import Source
from boresight.schemas.time import EARLIEST, LATEST, SECOND, count_from_iso

_CORRECTIONS = {"offset": 0.0, "drift": 0.0, "drift_from": None}


class Dates(NamedTuple):
    start: int  # tai_ns
    end: int  # not included


ALWAYS = Dates(EARLIEST, LATEST)


class Version(NamedTuple):
    place: int  # of the sensor, in its spacecraft
    sensor: AnySensor
    source: Source
    dates: Dates


class Claim(NamedTuple):
    """What one version reads as the time of some rows."""

    dates: Dates
    rows: Ints  # any numbers that tell the rows apart, the same in every claim
    tai_ns: Ints
    timed: Mask  # False where this version can read no time


def versions_of(tap: Tap) -> Iterator[Version]:
    """Of each of a tap's sensors. A change that is only the filter's concern makes no version."""
    timeline = tap.timeline() if tap.spacecraft.changes else [(EARLIEST, tap)]
    for place, first in tap.sensors.items():
        version = Version(place, first, timeline[0][1].source, ALWAYS)
        for start, later in timeline[1:]:
            sensor, source = later.spacecraft.sensors[place], later.source
            if source != version.source or converter_for(sensor, 0, 0) is not converter_for(version.sensor, 0, 0):
                end = start + _gap(version.sensor.time, sensor.time, start)
                yield version._replace(dates=Dates(version.dates.start, end))
                version = Version(place, sensor, source, Dates(start, LATEST))
        yield version


def award(claims: Sequence[Claim]) -> list[Mask]:
    """Which of its rows each of one sensor's versions is to decode.

    Where the clock changed, as to another epoch, a row may be within the dates of two. The wrong one puts it years
    away, so it goes to the one that puts it nearest to the change. A row that is within no version's dates goes to
    those that can read no time in it, and so will reject it.
    """
    rows = np.concatenate([claim.rows for claim in claims])
    within = np.concatenate([c.timed & (c.tai_ns >= c.dates.start) & (c.tai_ns < c.dates.end) for c in claims])
    distance = np.concatenate([_from_a_change(claim) for claim in claims])
    order = np.flatnonzero(within)[np.lexsort((distance[within], rows[within]))]
    placed, firsts = np.unique(rows[order], return_index=True)
    won = ~np.concatenate([claim.timed for claim in claims]) & ~np.isin(rows, placed)
    won[order[firsts]] = True
    return np.split(won, np.cumsum([len(claim.rows) for claim in claims])[:-1])


def _from_a_change(claim: Claim) -> Ints:
    return np.min([np.abs(claim.tai_ns - date) for date in claim.dates if date not in ALWAYS], axis=0)


def _gap(old: Clock, new: Clock, at: int) -> int:
    """A smaller correction leaves some tags after the change by the old clock, and before it by the new. In ns."""
    if old.model_copy(update=_CORRECTIONS) != new.model_copy(update=_CORRECTIONS):
        return 0
    return max(0, _correction(old, at) - _correction(new, at))


def _correction(clock: Clock, at: int) -> int:
    since = count_from_iso(clock.drift_from or clock.epoch or "") if clock.drift else at
    return round(clock.offset * SECOND + clock.drift * (at - since))
