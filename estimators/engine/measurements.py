"""A reading, linearised about the estimate: its own kind's model, and the errors that all attitude sensors share."""

from boresight.estimators.engine.attitude import attitude_covariance
from boresight.estimators.engine.kalman import (
    innovation_covariance,
    observe,
    observe_attitude,
    observe_nothing,
    skip_to,
)
from boresight.estimators.engine.rate import calibrated, estimated_rate, gyro_gain
from boresight.estimators.engine.records import Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import call
from boresight.estimators.math.algebra import (
    IDENTITY,
    ZERO,
    Mat3,
    Vec3,
    apply,
    apply_transposed,
    block,
    diagonal,
    dot,
    mat_plus,
    mat_times,
    minus,
    plus,
    product,
    put3,
    put_row3,
    row3,
    sandwich,
    times,
    trace,
    transpose,
    vec3,
)
from boresight.estimators.math.quaternions import (
    Quat,
    attitude_matrix,
    conjugate,
    from_rotation_vector,
    multiply,
    put4,
    quat,
    right_jacobian,
)
from boresight.estimators.sensors.records import ATTITUDE, DIRECTION, RATE, Reading

# The error of linearising a calibration lasts from reading to reading, so it counts as this many times as much noise.
_PERSISTENCE = 10.0
# A residual, its noise covariance, and its degrees of freedom.
Linearised = tuple[Vec3, Mat3, int]


@routine
def _misalignment(state: State, reading: Reading) -> Vec3:
    """The sensor's error of mounting and its correlated error, as one turn about body axes.

    Where a vector's length is read too, its correlated error is no turn, but adds to its offset.
    """
    turn, slow = vec3(state.x, reading.mounting_at) if reading.mounting_at else ZERO, ZERO
    if reading.correlated_at:
        slow = apply(diagonal(vec3(reading.correlated_sigma, 0)), vec3(state.x, reading.correlated_at))
        slow = apply_transposed(block(reading.axes, 0, 0), slow)
    put3(reading.slow_offset, 0, slow)
    return turn if reading.has_offset else plus(turn, slow)


@routine
def _predict(state: State, settings: Settings, work: Work, reading: Reading) -> tuple[Quat, Vec3]:
    """Run the kind's model at the attitude that this sensor should see.

    Return the turn to that, and its misalignment.
    """
    misalignment = _misalignment(state, reading)
    turn = from_rotation_vector(misalignment)
    if reading.time_at:
        delay = times(estimated_rate(state, settings, work), state.x[reading.time_at])
        turn = multiply(from_rotation_vector(delay), turn)
    put4(reading.predicted_q, multiply(quat(state.q), turn))
    first, end = reading.own_at, reading.own_at + reading.own_size
    call(reading.linearise, (reading, state.x[first:end], work.H[first:end]))
    return turn, misalignment


@routine
def _own_variance(state: State, work: Work, reading: Reading) -> float:
    """The variance of the kind's own states as an angle, whether or not their errors cancel in this reading."""
    variance = 0.0
    for i in range(reading.own_at, reading.own_at + reading.own_size):
        variance += state.P[i, i] * dot(row3(work.H, i, 0), row3(work.H, i, 0))
    return variance / 3.0


@routine
def _second_order(state: State, settings: Settings, work: Work, reading: Reading) -> Vec3:
    """The variance that linearising a direction leaves out.

    Without it a large error makes the filter sure and wrong.
    """
    covariance, own = attitude_covariance(state, settings), _own_variance(state, work, reading)
    across, whole = max(trace(sandwich(block(reading.by_angles, 0, 0), covariance)), 0.0), min(trace(covariance), 1.0)
    lasting = _PERSISTENCE * own * (whole + own)
    return 0.25 * across * whole + lasting, 0.25 * across * whole + lasting, lasting


@routine
def linearise_attitude(state: State, settings: Settings, work: Work, reading: Reading) -> Linearised:
    """A sensor's blocks are in this order in the state: mounting, time, correlated error, and its kind's own."""
    turn, misalignment = _predict(state, settings, work, reading)
    by_angles, extra = block(reading.by_angles, 0, 0), work.extra_variance
    observe_attitude(state, settings, work, product(by_angles, attitude_matrix(turn)))
    by_turn = product(by_angles, right_jacobian(misalignment))
    if reading.mounting_at:
        observe(work, reading.mounting_at, by_turn)
    if reading.time_at:
        skip_to(work, reading.time_at, 1)
        rate = apply(attitude_matrix(quat(reading.predicted_q)), vec3(work.inertial_rate, 0))
        put_row3(work.H, reading.time_at, 0, apply(by_angles, rate))
    if reading.correlated_at:
        to_body = product(transpose(block(reading.axes, 0, 0)), diagonal(vec3(reading.correlated_sigma, 0)))
        if reading.has_offset:
            by_turn = mat_times(transpose(block(work.H, reading.own_at, 0)), reading.reference_length)
        observe(work, reading.correlated_at, product(by_turn, to_body))
    if reading.own_size:
        skip_to(work, reading.own_at, reading.own_size)
        work.has_length = reading.has_offset
    more = extra, extra, extra
    if reading.quantity == DIRECTION:
        more = plus((extra, extra, 0.0), _second_order(state, settings, work, reading))
    return vec3(reading.residual, 0), mat_plus(block(reading.noise, 0, 0), diagonal(more)), reading.components


@routine
def linearise_gyro(state: State, settings: Settings, work: Work, reading: Reading) -> Linearised:
    """For a filter that has the rate among its states (Lee et al. 2008, eq. 65 and 68).

    The residual is in body axes. The bias is added to the rate, where that paper subtracts it.
    """
    observe_nothing(work)
    observe(work, settings.rate_at, IDENTITY)
    observe(work, settings.bias_at, gyro_gain(state, settings))
    if settings.scale_at:
        skip_to(work, settings.scale_at, 9)
        for k in range(9):
            put_row3(work.H, settings.scale_at + k, 0, times(IDENTITY[k // 3], -work.steady_rate[k % 3]))
    residual = minus(calibrated(state, settings, vec3(reading.body, 0)), vec3(state.x, settings.rate_at))
    return residual, diagonal(vec3(reading.variance, 0)), 3


@routine
def linearise(state: State, settings: Settings, work: Work, reading: Reading) -> Linearised:
    if reading.quantity == RATE:
        return linearise_gyro(state, settings, work, reading)
    return linearise_attitude(state, settings, work, reading)


@routine
def measure(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    """The standard `measure` hook."""
    residual, noise, dof = linearise_attitude(state, settings, work, reading)
    innovation_covariance(state, work, residual, noise, dof)


@routine
def correct_for_fix(state: State, settings: Settings, work: Work, reading: Reading) -> float:
    """Apply the learnt calibration to a reading's `q` or `body`, and return the largest variance that it leaves."""
    if not (reading.mounting_at or reading.time_at or reading.correlated_at or reading.own_size):
        return 0.0
    residual = vec3(reading.residual, 0)  # after a lockout it is still to be published
    turn, _ = _predict(state, settings, work, reading)
    put3(reading.residual, 0, residual)
    if reading.quantity == ATTITUDE:
        put4(reading.q, multiply(quat(reading.raw), conjugate(turn)))
    else:
        put3(reading.body, 0, apply_transposed(attitude_matrix(turn), vec3(reading.body, 0)))
    variance = _own_variance(state, work, reading)
    if reading.mounting_at:
        variance += trace(block(state.P, reading.mounting_at, reading.mounting_at)) / 3.0
    if reading.correlated_at:
        variance += max(reading.correlated_sigma[0], reading.correlated_sigma[1], reading.correlated_sigma[2]) ** 2
    if reading.time_at:
        rate = estimated_rate(state, settings, work)
        variance += state.P[reading.time_at, reading.time_at] * dot(rate, rate)
    return variance
