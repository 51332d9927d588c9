"""Gyro samples that no motion could have given."""

from boresight.estimators.engine import events
from boresight.estimators.engine.events import note
from boresight.estimators.engine.records import GyroTrack, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Vec3, dot, minus, norm, plus, plus_times, put3, squares, vec3

REAL_MISS = 60.0  # in variances of one sample; noise alone gives a squared second difference of 18 on average
_HARDEST_ACCELERATION = 0.05  # rad/s^2
_SUDDEN = 75.0  # times the recent squared miss of one axis: five sigmas in all three
_QUIET_NS = 600 * 10**9  # between reports


@routine
def _report(gyro: GyroTrack, settings: Settings, work: Work, code: int, size: float) -> None:
    if not gyro.wild_reported_at or work.now - gyro.wild_reported_at > _QUIET_NS:
        note(work, code, settings.gyro_sensor, size)
        gyro.wild_reported_at = work.now


@routine
def holds_back(gyro: GyroTrack, state: State, settings: Settings, work: Work, sample: Vec3, noise: float) -> bool:
    """Whether to leave this sample out, until the next shows if the rate really went there.

    If it did, either the spacecraft was jolted or the bias jumped. So the bias is doubted by as much, and the attitude
    sensors settle it.
    """
    span, last, bias = (work.now - gyro.time) * 1e-9, vec3(gyro.sample, 0), vec3(state.x, settings.bias_at)
    miss = plus_times(minus(sample, last), vec3(gyro.slope, 0), -span)
    before, after = minus(last, bias), minus(sample, bias)
    reach = (_HARDEST_ACCELERATION + min(dot(before, before), dot(after, after))) * (0.5 * span if gyro.wild else span)
    is_wild = dot(miss, miss) > REAL_MISS * noise + max(reach * reach, _SUDDEN * gyro.miss)
    if is_wild and not gyro.wild:
        gyro.wild = dot(miss, miss)
        return True
    if is_wild:
        put3(gyro.bias_jump, 0, plus(vec3(gyro.bias_jump, 0), squares(miss)))
        gyro.disturbed_at = work.now
        _report(gyro, settings, work, events.RATE_JUMP, norm(miss))
    elif gyro.wild:
        _report(gyro, settings, work, events.WILD_SAMPLE, gyro.wild**0.5)
    return False
