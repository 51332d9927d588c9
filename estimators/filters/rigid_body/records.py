"""The settings and the memory of these estimators.

The error state is the attitude, the rate, and then whichever of these are in use, three states each: gyro bias,
unknown angular acceleration, wheel momentum, and the tracker's coloured noise.
"""

from boresight.estimators.engine.pointers import as_records
from boresight.estimators.engine.records import Record, record
from boresight.estimators.jit import routine

SCALES = 3  # of time, over which corrections are summed to find the process noise

# In `settings.parameters`. A place in the state is 0 for a part that is not in use.
PARAMETERS = record(
    disturbance_at=int,
    wheels_at=int,
    colour_at=int,
    inertia=(3, 3),
    inverse_inertia=(3, 3),
    gyroscopic=int,  # Euler's equations apply; otherwise only the inputs change the rate
    pseudo_linear=int,
    decay_rate=float,  # of the body rate
    inertia_error=float,
    first_noise=3,  # rad^2/s^3; it stays so unless the model adapts
    imbalance_noise=3,  # on top of that
    disturbance_noise=3,  # rad^2/s^5; negative to follow the process noise
    first_gain=float,  # how far the logarithm of the noise moves in one time constant of the filter
    least_gain=float,
    differenced=int,
    noise_cancels=int,  # allow for the correlation of successive differences
    colour_ratio=float,
    colour_decay_rate=float,
)

# In `state.own`.
MEMORY = record(
    # Adaptation, for each axis:
    noise=3,
    experience=3,  # the filter's time constants since it began
    sums=(SCALES, 3),
    sum_variances=(SCALES, 3),
    predicted=3,  # the rate before this epoch's measurements
    predicted_variance=3,
    predicted_spread=float,  # the total variance of the attitude then
    # Manoeuvres:
    quiet_time=float,  # since a reading last showed the filter to be on course
    walked=3,  # the variance that process noise has added to the rate since then
    missed=int,  # a reading has been rejected since then
    miss=3,  # the direction of the last such residual, in sigmas
    least_miss=float,  # the smallest of their squares
    doubt=float,  # the process noise that would explain the last
    usual_step=float,
    # Inputs:
    acceleration=3,  # as modelled, over the last step
    driven=3,  # the modelled change of rate that measurements have not yet checked
    torque=3,
    wheel_readings=int,
    wheel_age=float,
    wheel_period=float,
    wheel_reading=3,
    wheel_slope=3,
    slope_unknown_for=float,
    wheel_miss=3,  # the last reading, less the line through the two before it
    wheel_walk=3,  # the recent mean square of that
    wheel_variance=3,  # of a reading
    # Differencing:
    fix_covariance=(3, 3),  # of the last quaternion, in the reference frame
)


@routine
def parameters_of(settings: Record) -> Record:
    return as_records(settings.parameters, PARAMETERS)[0]


@routine
def memory_of(state: Record) -> Record:
    return as_records(state.own, MEMORY)[0]
