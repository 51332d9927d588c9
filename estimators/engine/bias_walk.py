"""Learning how fast the gyro's bias walks, where that is faster than stated.

With the right walk, the corrections to the bias are white, and their variance is what they take off its covariance.
With too little they keep one sign. So fading sums of them are set against their expected variance, over the filter's
own memory and two shorter times. The stated walk stands until a sum is plainly too large.
"""

import math

from boresight.estimators.engine import events
from boresight.estimators.engine.events import NO_SENSOR, note
from boresight.estimators.engine.records import GyroTrack, Settings, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Vec3, vec3

_SHORTER = 5.0  # each sum's memory, than the one before
_FASTEST_FADING = 0.15
_SURPRISES = (22.0, 26.0, 28.0)  # sigmas, squared. A shorter sum has more chances to be large by luck
_GROWTH = 4.0  # of the walk's variance, at a surprise
_LASTING_SHARE = 0.03  # of the walk that would explain a surprise outright
_GAIN, _LARGEST_RATIO = 0.25, 9.0
_AIM = 0.8  # of the ratio. It errs towards too fast a walk, which costs less than too slow a one
_NEAR_STATED, _AIM_NEAR_STATED = 4.0, 1.5  # so near the stated variance, the walk goes back to that
_WHITE_FOR, _ORBIT = 7.0, 5700.0  # s: until a bias has walked as far as the noise of its mean, and by its own sigma
_AMBIGUOUS = 1e-4  # rad/s^1.5, which makes a low orbit's rate in two minutes
_ALIKE = 0.3  # the least share of the fastest axis's walk that the others have: the sensors may not see them all


@routine
def _learn_axis(
    gyro: GyroTrack, settings: Settings, axis: int, correction: float, before: float, after: float, interval: float
) -> bool:
    stated, learnt = settings.rate_random_walk**2, before - after
    share, walk, surprised = learnt / before, stated + gyro.learnt_walk[axis], False
    fading = share
    for scale in range(3):
        kept = 1.0 - fading
        total = gyro.sums[scale, axis] = kept * gyro.sums[scale, axis] + correction
        spread = gyro.sum_variances[scale, axis] = kept * kept * gyro.sum_variances[scale, axis] + learnt
        ratio = total * total / spread
        # Only in the steady state does a small sum show that the walk is too large.
        if scale == 0 and walk > stated:
            aim = _AIM if walk > _NEAR_STATED * stated else _AIM_NEAR_STATED
            weight = min(share, 2.0 * walk * interval / before)
            walk *= math.exp(_GAIN * weight * (min(ratio, _LARGEST_RATIO) - aim))
        if ratio > _SURPRISES[scale] and not surprised:
            error = total * fading / share  # the lasting error of the bias that would give this sum
            gyro.bias_jump[axis] += error * error
            walk, surprised = max(_GROWTH * walk, _LASTING_SHARE * error * error * fading / interval), True
        fading = max(min(_SHORTER * fading, _FASTEST_FADING), share)
    if surprised:
        for scale in range(3):
            gyro.sums[scale, axis] = gyro.sum_variances[scale, axis] = 0.0
    gyro.learnt_walk[axis] = max(walk - stated, 0.0)
    return surprised


@routine
def learn_bias_walk(
    gyro: GyroTrack, settings: Settings, correction: Vec3, before: Vec3, after: Vec3, interval: float
) -> bool:
    """Take in what an epoch did to the gyro's calibrated rate and its variance, and say if it was a surprise."""
    surprised = False
    for axis in range(3):
        if 0.0 < after[axis] < before[axis] * (1.0 - 1e-9) and interval > 0.0:
            surprised |= _learn_axis(gyro, settings, axis, correction[axis], before[axis], after[axis], interval)
    least = _ALIKE * max(vec3(gyro.learnt_walk, 0))
    for axis in range(3):
        gyro.learnt_walk[axis] = max(gyro.learnt_walk[axis], least)
    return surprised


@routine
def doubt_bias_walk(gyro: GyroTrack, settings: Settings) -> None:
    """Begin with the walk that is usual in flight for a gyro of this noise, and let the data take it down."""
    usual = min(settings.angle_random_walk / _WHITE_FOR, settings.bias_sigma / math.sqrt(_ORBIT), 0.2 * _AMBIGUOUS)
    for axis in range(3):
        gyro.learnt_walk[axis] = max(gyro.learnt_walk[axis], usual * usual - settings.rate_random_walk**2)


@routine
def is_ambiguous(gyro: GyroTrack, settings: Settings, work: Work) -> bool:
    """Whether the walk that was learnt from a lone direction is fast enough to hide a wrong attitude.

    One direction gives the attitude only by turning, at about the orbit's rate. A bias that can change by as much in
    minutes can stand in for that turn, and the filter may then follow a mirror image with small residuals.
    """
    learnt = math.sqrt(max(vec3(gyro.learnt_walk, 0))) if settings.has_lone_direction else 0.0
    # One surprise raises a noisy gyro's walk that far by itself.
    limit = max(_AMBIGUOUS, settings.angle_random_walk / _WHITE_FOR)
    if learnt > limit and not gyro.is_ambiguous:
        note(work, events.AMBIGUOUS, NO_SENSOR, learnt)
    gyro.is_ambiguous = learnt > (0.5 * _AMBIGUOUS if gyro.is_ambiguous else limit)
    return gyro.is_ambiguous != 0
