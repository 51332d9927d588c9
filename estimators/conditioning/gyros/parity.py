"""Whether redundant axes agree.

What no rate can explain is the parity residual. Sound axes leave one too, from their biases, scale factors and
misalignments. A small Kalman filter learns that part as a linear function of the rate, and the rest is tested.
"""

import math

from boresight.estimators.conditioning.gyros.geometry import dilution, fit, has, size_of
from boresight.estimators.conditioning.gyros.rates import sample_variance
from boresight.estimators.conditioning.gyros.records import Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Mat3, Vec3, dot, minus, plus_times, put3, row3, vec3

THRESHOLD = 8.0**2  # real gyros have heavier tails than a Gaussian
_WARM_UP = 30  # samples in which the noise is measured; meanwhile it may be ten times as stated
_MEAN_GAIN = 1 / 16
# What is neither noise nor linear in the rate: a share of the rate, and of a sample's change, for axes read in turn.
_NONLINEARITY, _TIME_SKEW = 3e-4, 0.05
_SCALE_WALK = 1e-6  # /s^0.5
_BASELINE_TIME = 30.0  # s; a slower drift is left to the estimator's bias
_POWER_CYCLE = 60.0  # s; after a longer silence the biases may be new


@routine
def start_again(setup: Record, track: Record) -> None:
    """Take whatever the axes next read as sound, within their stated sigmas."""
    for i in range(4):
        for j in range(4):
            track.covariance[i, j] = 0.0
        track.covariance[i, i] = setup.scale_sigma**2 if i else setup.bias_sigma**2
    for i in range(setup.axis_count):
        track.mean_residual[i] = 0.0
        for j in range(4):
            track.errors[i, j] = 0.0
    track.parity_samples = 0


@routine
def acquit(setup: Record, track: Record, axes: int) -> None:
    """While an axis was failing, part of its error was put down to these. Leave them no error in common."""
    covariance = dilution(setup, axes)
    for j in range(4):
        common = fit(setup, axes, covariance, track.errors[:, j])
        for i in range(setup.axis_count):
            track.errors[i, j] -= dot(row3(setup.axes, i, 0), common)


@routine
def correct(setup: Record, track: Record, rate: Vec3) -> None:
    """Fill `track.corrected`, from which any three sound axes give the same rate."""
    for i in range(setup.axis_count):
        track.corrected[i] = track.reading[i] - track.errors[i, 0] - dot(row3(track.errors, i, 1), rate)


@routine
def noise_of(setup: Record, track: Record) -> float:
    step = track.quantum / track.covered
    noise = max(sample_variance(setup, track), track.noise, step * step / 6)
    return noise * 100.0 if track.parity_samples < _WARM_UP else noise


@routine
def _predict(setup: Record, track: Record) -> None:
    if track.parity_samples == 0 and track.covariance[0, 0] == 0.0:
        start_again(setup, track)
    elif track.span > max(_POWER_CYCLE, 10 * track.period):
        track.covariance[0, 0] += setup.bias_sigma**2
    elif track.period > 0.0:
        samples = min(max(_BASELINE_TIME / track.period, 30.0), 300.0)
        drift = max(setup.rate_random_walk**2, noise_of(setup, track) / samples**2 / track.period)
        track.covariance[0, 0] += drift * track.span
        for i in range(1, 4):
            track.covariance[i, i] += _SCALE_WALK**2 * track.span


@routine
def _spread(track: Record, row: int, rate: Vec3) -> float:
    """A row of the covariance times the regressors, which are 1 and the rate."""
    return track.covariance[row, 0] + dot(row3(track.covariance, row, 1), rate)


@routine
def _learn(setup: Record, track: Record, rate: Vec3, variance: float) -> None:
    spread = _spread(track, 0, rate), _spread(track, 1, rate), _spread(track, 2, rate), _spread(track, 3, rate)
    for j in range(4):
        for i in range(setup.axis_count):
            track.errors[i, j] += track.residual[i] * spread[j] / variance
        for i in range(4):
            track.covariance[i, j] -= spread[i] * spread[j] / variance
    change = minus(minus(rate, vec3(track.rate, 0)), vec3(track.trend, 0))
    if track.parity_samples > 1:
        put3(track.trend, 0, plus_times(vec3(track.trend, 0), change, 0.3))


@routine
def allowance(track: Record, rate: Vec3) -> float:
    """The variance of a sound residual, apart from noise."""
    unknown = _spread(track, 0, rate) + dot(
        (_spread(track, 1, rate), _spread(track, 2, rate), _spread(track, 3, rate)), rate
    )
    trend = vec3(track.trend, 0)
    return max(unknown, 0.0) + _NONLINEARITY**2 * dot(rate, rate) + _TIME_SKEW**2 * dot(trend, trend)


@routine
def agrees(setup: Record, track: Record, axes: int, covariance: Mat3, rate: Vec3) -> bool:
    """Test `track.corrected`, sample by sample and on average, and learn from it if it passes."""
    _predict(setup, track)
    fitted, spare = fit(setup, axes, covariance, track.corrected), size_of(setup, axes) - 3
    size = jump = 0.0
    for i in range(setup.axis_count):
        residual = track.corrected[i] - dot(row3(setup.axes, i, 0), fitted) if has(axes, i) else 0.0
        size, jump = size + residual**2, jump + (residual - track.residual[i]) ** 2
        track.residual[i] = residual
    track.largest_jump = max(track.largest_jump, jump) if track.strikes > 0.0 else jump

    noise, allowed, threshold = noise_of(setup, track), allowance(track, rate), THRESHOLD + 2 * spare
    limit = threshold * (noise + allowed)
    # One wild sample must not fill the mean, nor what the filter is about to learn.
    weight, mean_size = math.sqrt(noise / (noise + allowed) * min(1.0, limit / max(size, 1e-300))), 0.0
    for i in range(setup.axis_count):
        track.mean_residual[i] += _MEAN_GAIN * (weight * track.residual[i] - track.mean_residual[i])
        mean_size += track.mean_residual[i] ** 2
    mean_share = (noise * _MEAN_GAIN / (2 - _MEAN_GAIN) + allowed) / (noise + allowed)
    is_sound = size <= limit and mean_size <= threshold * noise * mean_share

    if track.parity_samples > 1 and (is_sound or track.parity_samples < _WARM_UP):
        # A long memory, so that a failing axis is not taken for the usual noise.
        track.noise += (jump / (2 * spare) - track.noise) / (track.parity_samples - 1)
    track.parity_samples = min(track.parity_samples + 1, 1000)
    if is_sound:
        _learn(setup, track, rate, noise + allowed)
    return is_sound
