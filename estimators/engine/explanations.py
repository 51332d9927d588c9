"""Weighing who is at fault, when the gyro and the attitude sensors disagree.

Each party puts the attitude at some offset from the estimate: a sensor by the mean of its residuals, and the gyro by
where it alone would have carried the attitude. An explanation leaves one party out. Its cost is the chi-square of the
best attitude for all the others, as in a GNSS receiver's fault exclusion. Coarse sensors count, because their means are
taken over minutes.
"""

import math
from collections.abc import Sequence

from boresight.estimators.engine.attitude import UNKNOWN
from boresight.estimators.engine.records import LONG, SHORT, WINDOWS, Dispute, SensorTrack
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    diagonal,
    dot,
    inverse,
    isotropic,
    mat_plus,
    mat_times,
    norm,
    plus,
    plus_isotropic,
    product,
    put_block,
    put_row3,
    row3,
    times,
    trace,
    transpose,
    vec3,
)
from boresight.estimators.sensors.records import Reading

NOBODY, THE_GYRO = -1, -2  # culprits, beside each sensor's index

_WINDOW_COUNT = len(WINDOWS)
_LEAST_LASTING = 0.005  # no sensor's errors are so white that averaging more than some hundreds would help
_LEAST_WEIGHT = 0.05
# A sensor may creep away too slowly for the gyro to notice, but that is taken as unlikely.
_UNNOTICED_COST = 30.0
_FOLLOWED = 2.0  # its offset from the estimate, over that of the others
# One fault that also explains a sensor which is left out already is likelier than two.
_ONE_FAULT_GAIN = 50.0

# A cost, the offset of the best attitude, and that offset's covariance.
Fit = tuple[float, Vec3, Mat3]


@routine
def fade_evidence(track: SensorTrack, window: int, kept: float) -> None:
    track.weight[window] *= kept
    track.weight_squared[window] *= kept * kept
    for axis in range(3):
        track.pull[window, axis] *= kept
        put_row3(track.information, 3 * window + axis, 0, times(row3(track.information, 3 * window + axis, 0), kept))


@routine
def clear_evidence(track: SensorTrack) -> None:
    for window in range(_WINDOW_COUNT):
        fade_evidence(track, window, 0.0)


@routine
def add_evidence(track: SensorTrack, reading: Reading) -> None:
    by_angles = block(reading.by_angles, 0, 0)
    x, y, z = vec3(reading.sigma, 0)
    weighted = product(diagonal((1.0 / (x * x), 1.0 / (y * y), 1.0 / (z * z))), by_angles)
    pull, information = apply_transposed(weighted, vec3(reading.residual, 0)), product(transpose(by_angles), weighted)
    if not math.isfinite(dot(pull, pull) + trace(information)):
        return
    track.lasting_share = max(1.0 - min(reading.noise[0, 0] / (x * x), reading.noise[1, 1] / (y * y)), _LEAST_LASTING)
    for window in range(_WINDOW_COUNT):
        track.weight[window] += 1.0
        track.weight_squared[window] += 1.0
        put_row3(track.pull, window, 0, plus(row3(track.pull, window, 0), pull))
        put_block(track.information, 3 * window, 0, mat_plus(block(track.information, 3 * window, 0), information))


@routine
def has_evidence(track: SensorTrack) -> bool:
    return track.weight[LONG] > _LEAST_WEIGHT


@routine
def _solved(information: Mat3, pull: Vec3) -> tuple[Vec3, Mat3]:
    """A turn that nothing observes comes out as zero."""
    covariance = inverse(plus_isotropic(information, 1.0 / UNKNOWN + 1e-10 * trace(information)))
    return apply(covariance, pull), covariance


@routine
def offset_of(track: SensorTrack, window: int) -> Vec3:
    return _solved(block(track.information, 3 * window, 0), row3(track.pull, window, 0))[0]


@routine
def _fit(dispute: Dispute, tracks: Sequence[SensorTrack], window: int, culprit: int, gyro: bool, all_in: bool) -> Fit:
    """`gyro` says whether the gyro has a say, and `all_in` whether sensors that are left out have."""
    information, pull, own_fits = isotropic(0.0), ZERO, 0.0
    if gyro:
        x, y, z = row3(dispute.offset_variance, window, 0)
        information = diagonal((1.0 / x, 1.0 / y, 1.0 / z))
        pull = apply(information, row3(dispute.offset, window, 0))
        own_fits = dot(pull, row3(dispute.offset, window, 0))
    for i in range(len(tracks)):
        track = tracks[i]
        if i != culprit and track.weight[window] > _LEAST_WEIGHT and (all_in or not track.excluded):
            # From weighted sums to the information in their mean.
            noise_share = (1.0 - track.lasting_share) * track.weight_squared[window] / track.weight[window]
            scale = 1.0 / (noise_share + track.lasting_share * track.weight[window])
            own_pull = times(row3(track.pull, window, 0), scale)
            information = mat_plus(information, mat_times(block(track.information, 3 * window, 0), scale))
            pull, own_fits = plus(pull, own_pull), own_fits + dot(own_pull, offset_of(track, window))
    offset, covariance = _solved(information, pull)
    return max(own_fits - dot(pull, offset), 0.0), offset, covariance


@routine
def explain(dispute: Dispute, tracks: Sequence[SensorTrack], culprit: int, window: int) -> Fit:
    """The cost of blaming `culprit`, from the long window; and where the attitude then is, from `window`."""
    others = excluded = False
    for i in range(len(tracks)):
        others |= i != culprit and has_evidence(tracks[i])
        excluded |= tracks[i].excluded != 0 and has_evidence(tracks[i])
    may_be_unnoticed = culprit >= 0 and others and not dispute.abrupt
    best, best_gyro, best_all_in = math.inf, True, False
    for variant in range(4):
        gyro, all_in = variant % 2 == 0, variant >= 2
        allowed = culprit != THE_GYRO if gyro else culprit == THE_GYRO or may_be_unnoticed
        if allowed and (not all_in or (excluded and not dispute.abrupt and culprit != NOBODY)):
            cost, offset, _ = _fit(dispute, tracks, LONG, culprit, gyro, all_in)
            cost -= _ONE_FAULT_GAIN * all_in
            if culprit >= 0 and not gyro:
                # Only a sensor that the estimate has followed can have drawn the gyro's bias along.
                was_followed = norm(offset_of(tracks[culprit], LONG)) < _FOLLOWED * norm(offset)
                cost += _UNNOTICED_COST if was_followed else math.inf
            if cost < best:
                best, best_gyro, best_all_in = cost, gyro, all_in
    _, offset, covariance = _fit(dispute, tracks, window, culprit, best_gyro, best_all_in)
    return best, offset, covariance


@routine
def present_discord(dispute: Dispute, tracks: Sequence[SensorTrack]) -> float:
    """The cost of blaming nobody, from the short window. The long one's means lag behind a drift."""
    return _fit(dispute, tracks, SHORT, NOBODY, True, False)[0]
