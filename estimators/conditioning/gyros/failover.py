"""Which of several gyros is in use: the first in the list that works."""

import math

from boresight.estimators.conditioning.gyros import records
from boresight.estimators.conditioning.gyros.axes import moving_axes
from boresight.estimators.conditioning.gyros.geometry import sees_every_turn
from boresight.estimators.conditioning.gyros.isolation import CLEARLY, VOTES
from boresight.estimators.conditioning.gyros.rates import seconds
from boresight.estimators.conditioning.gyros.records import Record, Records
from boresight.estimators.conditioning.gyros.witness import squared_error
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array

# A few lost packets are no reason to throw away a well-known bias.
_SILENT_PERIODS, _SILENT_TIME = 5.5, 0.95
_FIRST_WAIT = 1.5  # s, for a gyro whose period is not known
_PROBATION = 60.0  # s for which a gyro must work to be used again; doubled each time that it fails


@routine
def _patience(track: Record) -> float:
    return max(_SILENT_PERIODS * track.period, _SILENT_TIME) if track.period > 0.0 else _FIRST_WAIT


@routine
def _is_frozen(setup: Record, track: Record) -> bool:
    return not sees_every_turn(setup, moving_axes(setup, track))


@routine
def _fault_of(setup: Record, track: Record, other_setup: Record, other: Record) -> int:
    """Why the gyro in use should give way to another, which has just given a rate."""
    now = other.time
    # After a gap in all telemetry, whichever comes first is no better for that.
    silence = min(seconds(now, track.good_at) if track.good_since else math.inf, seconds(now, other.good_since))
    if silence > _patience(track):
        return records.SILENT
    if track.good_at == track.time and track.good_since and _is_frozen(setup, track):
        return records.FROZEN
    is_contradicted = track.contradictions >= VOTES and other.contradictions == 0 and other.windows > 1
    if is_contradicted and squared_error(setup, track) > CLEARLY * squared_error(other_setup, other):
        return records.CONTRADICTED
    return records.NOTHING


@routine
def is_chosen(setups: Records, tracks: Records, shared: Record, place: int, note: Array) -> bool:
    """Whether the rate that a gyro has just given is the one to use. `note` takes an event, and the gyro given up."""
    setup, track = setups[place], tracks[place]
    now, is_frozen = track.time, _is_frozen(setup, track)
    is_steady = track.good_since and seconds(now, track.good_at) <= _patience(track)
    if not is_steady or is_frozen:
        track.good_since = now
    if not is_steady or is_frozen or track.contradictions >= VOTES:
        track.sound_since = now
    track.good_at = now
    if place != shared.active and not is_frozen:
        active = tracks[shared.active]
        why = _fault_of(setups[shared.active], active, setup, track)
        if why != records.NOTHING:
            active.failures += active.good_since != 0
            active.sound_since = now
        elif place < shared.active:
            probation = _PROBATION * 2.0 ** min(track.failures - 1, 10) if track.failures else 0.0
            why = records.RETURNED if seconds(now, track.sound_since) >= probation else why
        if why != records.NOTHING:
            note[0], note[1], shared.active = why, shared.active, place
    return place == shared.active and not (shared.has_output and shared.output_at == now)
