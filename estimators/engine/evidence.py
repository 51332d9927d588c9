"""The evidence in a dispute: gathering each party's mean, and weighing the explanations of them."""

import math
from collections.abc import Sequence

from boresight.estimators.engine import gyro_only
from boresight.estimators.engine.explanations import (
    NOBODY,
    THE_GYRO,
    add_evidence,
    clear_evidence,
    explain,
    fade_evidence,
    has_evidence,
    offset_of,
)
from boresight.estimators.engine.readings import is_angular
from boresight.estimators.engine.records import LONG, SHORT, Dispute, Epoch, SensorTrack, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Vec3,
    apply,
    block,
    dot,
    minus,
    norm,
    plus_times,
    put3,
    put_row3,
    row3,
    vec3,
)

_MARGIN, _MARGIN_SHARE = 11.0, 0.5  # by which the best explanation must beat the next: in chi-square, and of its own
_SHORT_PERIODS, _LONG_PERIODS, LONG_TIME = 3.0, 30.0, 300.0  # the windows: in the accuser's periods, and at least in s
_GROWTH, _MOST_GROWTH = 0.06, 0.6  # of a separation that is no jump: for each reading, and in all


@routine
def start_afresh(dispute: Dispute, tracks: Sequence[SensorTrack]) -> None:
    """Drop the evidence, as when the estimate that it was measured from has jumped."""
    for i in range(len(tracks)):
        clear_evidence(tracks[i])
    dispute.weight[SHORT] = dispute.weight[LONG] = 0.0


@routine
def gather(
    dispute: Dispute,
    tracks: Sequence[SensorTrack],
    state: State,
    settings: Settings,
    work: Work,
    epoch: Epoch,
    dt: float,
) -> None:
    offset, variance = gyro_only.position(dispute, state, settings, work)
    period = max(tracks[dispute.accuser].period, dt)
    for window in range(2):
        memory = _SHORT_PERIODS * period if window == SHORT else max(_LONG_PERIODS * period, LONG_TIME)
        # Offsets are in body axes, so a turn makes the older ones stale.
        kept = math.exp(-dt * (1.0 / memory + norm(vec3(work.steady_rate, 0))))
        for i in range(len(tracks)):
            fade_evidence(tracks[i], window, kept)
        weight = dispute.weight[window] = kept * dispute.weight[window] + 1.0
        mean = row3(dispute.offset, window, 0)
        put_row3(dispute.offset, window, 0, plus_times(mean, minus(offset, mean), 1.0 / weight))
        mean = row3(dispute.offset_variance, window, 0)
        put_row3(dispute.offset_variance, window, 0, plus_times(mean, minus(variance, mean), 1.0 / weight))
    for i in range(len(epoch)):
        reading, track = epoch[i], tracks[epoch[i].sensor]
        is_stray = track.strikes > 0 and not track.agreements and reading.nis > 3.0 * settings.gate[reading.dof]
        if reading.dof and is_angular(reading.quantity) and not is_stray:
            add_evidence(track, reading)
            if reading.sensor == dispute.accuser:
                dispute.readings += 1
                if dispute.readings == 1:
                    put3(dispute.first_separation, 0, _separation(dispute, tracks))


@routine
def _separation(dispute: Dispute, tracks: Sequence[SensorTrack]) -> Vec3:
    return minus(offset_of(tracks[dispute.accuser], SHORT), row3(dispute.offset, SHORT, 0))


@routine
def settle_as_jump(dispute: Dispute, tracks: Sequence[SensorTrack], work: Work) -> bool:
    """If the accuser and the gyro parted at once and no further, hold their separation as it is, and say so.

    For when the estimate has gone over to the accuser. The gyro alone would soon stray further than the jump.
    """
    if dispute.is_jump or not dispute.abrupt:
        return dispute.is_jump != 0
    first, now = vec3(dispute.first_separation, 0), _separation(dispute, tracks)
    weighted = apply(block(tracks[dispute.accuser].information, 0, 0), first)
    turn = norm(vec3(work.steady_rate, 0)) * (work.now - dispute.since) * 1e-9
    allowed = 1.0 + min(_GROWTH * dispute.readings, _MOST_GROWTH) + min(turn, 1.0)
    dispute.is_jump = dot(weighted, now) < allowed * dot(weighted, first)
    put3(dispute.jump, 0, now)
    return dispute.is_jump != 0


@routine
def weigh(dispute: Dispute, tracks: Sequence[SensorTrack]) -> tuple[int, bool, int]:
    """Set the cover.

    Return the likeliest culprit, whether it is the only likely one, and the number of sensors heard.
    """
    best, least, likely, parties = THE_GYRO, math.inf, 0, 0
    cover = ZERO
    for covering in range(2):
        for culprit in range(THE_GYRO, len(tracks)):
            if culprit == NOBODY or (culprit >= 0 and (tracks[culprit].excluded or not has_evidence(tracks[culprit]))):
                continue
            cost, (x, y, z), _ = explain(dispute, tracks, culprit, SHORT)
            if not covering:
                parties += culprit >= 0
                best, least = (culprit, cost) if cost < least else (best, least)
            elif cost < least + _MARGIN + _MARGIN_SHARE * max(least, 0.0):
                likely, cover = likely + 1, (max(cover[0], x * x), max(cover[1], y * y), max(cover[2], z * z))
    put3(dispute.cover, 0, cover)
    return best, likely == 1, parties
