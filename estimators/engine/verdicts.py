"""Judging each sensor by its own residuals: whether they are rejected, lean to one side, or are too large."""

import math
from collections.abc import Sequence

from boresight.estimators.engine import events
from boresight.estimators.engine.events import note
from boresight.estimators.engine.explanations import clear_evidence
from boresight.estimators.engine.held import count_lively, judge_repeat
from boresight.estimators.engine.readings import is_angular, sees_attitude
from boresight.estimators.engine.records import LONG, SHORT, SensorTrack, Settings, State, Status, Work
from boresight.estimators.engine.timing import current_until, is_current
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    Vec3,
    dot,
    minus,
    norm,
    plus_times,
    put3,
    put_row3,
    row3,
    times,
    total,
    unit,
    vec3,
)
from boresight.estimators.sensors.records import ATTITUDE, PHASE, RATE, Reading, SensorSetup

# A rejected epoch is one strike, or two if it points the same way as the last. An accepted one clears them.
STRIKES = 12
STEADY = 5  # agreements less disagreements, which show that the sensor is not merely erratic
SAME_WAY = 0.8  # the least cosine between two misses that agree
_FAST_TURN = 0.3  # rad between readings
_WEIGHTS = (1 / 6, 1 / 30)  # of one residual in each window's mean
# The limits of those means, in sigmas, are about 6.5 of their deviations. A direction's errors persist, so its limits
# are higher, and most of all if the attitude does not rest on it.
_TRACKER_LIMITS, _DIRECTION_LIMITS, _OUTCLASSED_LIMITS = (1.9, 0.87), (2.5, 1.2), (3.0, 2.0)
_NOISY = 4.0  # mean NIS for each degree of freedom
_STARTLING, _CALM = 12.0, 1.6  # a NIS, and the short mean before it
_TO_CONFIRM = 2  # readings, since noise can hide a small jump from the very next
_PRECISE = 6.0  # the size of a fault, in sigmas of the attitude, for it to be plain that it has gone
_FAR = 10.0  # sigmas
_REGULAR = 1.9  # periods; after a gap the period doubles
_LARGEST_OFFSET, _DOUBTED_READINGS = 0.5, 600  # over the reference's length; and how long one beyond it is remembered
_NEAR_MISS = 3.0  # times the gate


@routine
def _in_sigmas(reading: Reading) -> Vec3:
    x, y, z = vec3(reading.residual, 0)
    return x / reading.sigma[0], y / reading.sigma[1], z / reading.sigma[2]


@routine
def _is_content(track: SensorTrack, now: int) -> bool:
    return is_current(track, now) and not (track.strikes or track.excluded or track.repeats)


@routine
def votes_against(
    tracks: Sequence[SensorTrack], sensors: Sequence[SensorSetup], now: int, index: int, worst: float
) -> bool:
    """Whether others agree with the filter that are enough to fix the attitude, and have at most `worst` times this
    sensor's variance."""
    votes = 0
    for i in range(len(tracks)):
        sensor = sensors[i]
        counts = i != index and sees_attitude(sensor.quantity) and not sensor.is_compared
        if counts and _is_content(tracks[i], now) and sensor.variance[0] <= worst * sensors[index].variance[0]:
            votes += 2 if sensor.quantity == ATTITUDE else 1
    return votes >= 2 and sensors[index].quantity != RATE


@routine
def forget_residuals(track: SensorTrack) -> None:
    track.strikes = track.leaning = track.noisy = 0
    track.nis_mean = 0.0
    put_row3(track.residual_mean, SHORT, 0, ZERO)
    put_row3(track.residual_mean, LONG, 0, ZERO)


@routine
def _follow_means(track: SensorTrack, reading: Reading, outclassed: bool) -> None:
    """An error that creeps in passes the gate, but leaves the residuals on one side."""
    limits = (
        _TRACKER_LIMITS if reading.quantity == ATTITUDE else _OUTCLASSED_LIMITS if outclassed else _DIRECTION_LIMITS
    )
    leaning = False
    for window in range(len(_WEIGHTS)):
        mean = plus_times(
            times(row3(track.residual_mean, window, 0), 1.0 - _WEIGHTS[window]), _in_sigmas(reading), _WEIGHTS[window]
        )
        put_row3(track.residual_mean, window, 0, mean)
        leaning |= max(abs(mean[0]), abs(mean[1]), abs(mean[2])) > limits[window] * (0.6 if track.leaning else 1.0)
    track.leaning = leaning
    track.nis_mean += _WEIGHTS[LONG] * (reading.nis / reading.dof - track.nis_mean)
    track.noisy = not outclassed and (track.uncalibrated or track.nis_mean > _NOISY * (0.6 if track.noisy else 1.0))


@routine
def _check_offset(track: SensorTrack, state: State, work: Work, reading: Reading) -> None:
    """An offset near the vector's own length is beyond a linearised filter, which may then settle on a wrong one."""
    is_far = norm(vec3(state.x, reading.own_at)) > _LARGEST_OFFSET * reading.reference_length
    is_far |= not 1.0 - _LARGEST_OFFSET < reading.length / reading.reference_length < 1.0 + _LARGEST_OFFSET
    if is_far and track.uncalibrated == 0:
        note(work, events.UNCALIBRATED, reading.sensor, 0.0)
    track.uncalibrated = _DOUBTED_READINGS if is_far else max(track.uncalibrated - 1, 0)


@routine
def _strike(track: SensorTrack, work: Work, reading: Reading, speed: float) -> None:
    if track.strikes == 0:
        track.struck_at, track.agreements = work.now, 0
        put3(track.first_residual, 0, vec3(reading.residual, 0))
        put3(track.last_miss, 0, ZERO)
    miss = unit(_in_sigmas(reading))
    # In a fast spin a steady error points a new way at each reading, and so gets the benefit of the doubt.
    spins_fast = track.strikes > 0 and speed * reading.interval > _FAST_TURN
    agrees = dot(miss, vec3(track.last_miss, 0)) > SAME_WAY or spins_fast
    put3(track.last_miss, 0, miss if math.isfinite(reading.nis) else ZERO)
    track.strikes += 2 if agrees else 1
    track.agreements = min(track.agreements + 1, 2 * STEADY) if agrees else max(track.agreements - 1, 0)


@routine
def exclude(track: SensorTrack, work: Work, code: int, sensor: int, size: float) -> None:
    """Leave a sensor out until it has come well back from being `size` off."""
    note(work, code, sensor, size)
    forget_residuals(track)
    track.crept_until = work.now
    track.excluded, track.excluded_by = STRIKES, size if code != events.ERRATIC else math.inf


@routine
def _judge_excluded(
    track: SensorTrack, state: State, work: Work, reading: Reading, passed: bool, variance: float
) -> None:
    """`variance` is the attitude's.

    Where it is too large to show whether the fault has gone, the mounting is doubted.
    """
    mean = plus_times(
        times(row3(track.residual_mean, SHORT, 0), 1.0 - _WEIGHTS[SHORT]), _in_sigmas(reading), _WEIGHTS[SHORT]
    )
    put_row3(track.residual_mean, SHORT, 0, mean if math.isfinite(total(mean)) else ZERO)
    off = norm((mean[0] * reading.sigma[0], mean[1] * reading.sigma[1], mean[2] * reading.sigma[2]))
    is_precise = _PRECISE**2 * variance < track.excluded_by**2
    is_precise &= variance < _PRECISE**2 * total(vec3(reading.variance, 0))
    is_back = passed and (off < 0.5 * track.excluded_by or variance > track.excluded_by**2)
    is_back &= is_precise or work.now > track.crept_until
    track.excluded = track.excluded - 1 if is_back else STRIKES
    if not track.excluded:
        note(work, events.SENSOR_BACK, reading.sensor, 0.0)
        forget_residuals(track)
        if is_angular(reading.quantity) and reading.mounting_at and not is_precise:
            for at in range(reading.mounting_at, reading.mounting_at + 3):
                # A creep may have gone on, by anything that the attitude's sigma hides.
                state.P[at, at] += track.excluded_by**2 + (_PRECISE**2 * variance if track.mounting_walk else 0.0)
            work.reopened = True


@routine
def judge(
    tracks: Sequence[SensorTrack],
    sensors: Sequence[SensorSetup],
    state: State,
    settings: Settings,
    work: Work,
    reading: Reading,
    passed: bool,
    speed: float,
    variance: float,
) -> None:
    """Take the gate's verdict on one sensor's epoch. `variance` is the attitude's, and `speed` the least rate."""
    track = tracks[reading.sensor]
    if track.startling and reading.nis > _STARTLING:
        track.startled_at = work.now
    was_heard = reading.interval < _REGULAR * track.period
    is_sudden = reading.nis > _STARTLING and not track.strikes and norm(row3(track.residual_mean, SHORT, 0)) < _CALM
    track.startling = 0 if not was_heard else _TO_CONFIRM if is_sudden else max(track.startling - 1, 0)
    if passed:
        if track.strikes and norm(vec3(track.first_residual, 0)) > _FAR * norm(vec3(reading.sigma, 0)):
            clear_evidence(track)  # those were outliers
        track.strikes = 0
        count_lively(track, reading)
    elif track.repeats and reading.quantity != RATE:
        judge_repeat(track, work, reading)
        return
    else:
        _strike(track, work, reading, speed)
    if track.mounting_walk and reading.mounting_at and not track.excluded:
        for at in range(reading.mounting_at, reading.mounting_at + 3):
            state.P[at, at] += track.mounting_walk * reading.interval
    if track.excluded:
        _judge_excluded(track, state, work, reading, passed, variance)
    # Without a gyro any turn leaves the residuals on one side. A far outlier says nothing of the rest.
    elif settings.bias_at and is_angular(reading.quantity) and reading.nis < _NEAR_MISS * settings.gate[reading.dof]:
        if reading.has_offset and reading.accepted:
            put3(track.steady_vector, 0, vec3(reading.steady_vector, 0))
            _check_offset(track, state, work, reading)
        _follow_means(track, reading, votes_against(tracks, sensors, work.now, reading.sensor, 0.1))


@routine
def drift(track: SensorTrack, work: Work, reading: Reading) -> float:
    """How fast the residual has grown since the rejections began, beyond what noise explains."""
    if not track.agreements or reading.quantity == PHASE:
        return 0.0
    if reading.quantity == RATE:
        return norm(vec3(reading.residual, 0))
    growth = minus(vec3(reading.residual, 0), vec3(track.first_residual, 0))
    noise = total(vec3(reading.variance, 0))
    rate = math.sqrt(max(dot(growth, growth) - 2.0 * noise, 0.0)) / ((work.now - track.struck_at) * 1e-9)
    return rate if math.isfinite(rate) else 0.0


@routine
def take_stock(
    status: Status, tracks: Sequence[SensorTrack], sensors: Sequence[SensorSetup], now: int, is_ambiguous: bool
) -> bool:
    """Find until when the attitude is suspect, and say whether a sensor that it rests on is being rejected."""
    status.suspect_until, rejected = -(2**63), False
    for i in range(len(tracks)):
        track = tracks[i]
        if track.excluded:
            status.left_out_until = max(status.left_out_until, current_until(track))
            continue
        matters = track.strikes > 0 and not votes_against(tracks, sensors, now, i, 0.1)
        if matters or track.leaning or track.noisy or is_ambiguous:
            status.suspect_until = max(status.suspect_until, current_until(track))
        rejected |= matters and is_current(track, now)
    return rejected
