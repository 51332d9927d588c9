"""The settings and the memory of these estimators.

The error state is the attitude, the rate, and then whichever of these are in use, three states each: gyro bias,
wheel momentum, and unknown angular acceleration.
"""

from typing import Annotated

from boresight.estimators.engine.records import Settings, State
from boresight.estimators.jit import routine
from boresight.estimators.jit.records import Floats, Floats3, Floats3x3, Record, as_records, layout

SCALES = 3  # of time, over which corrections are summed to find the process noise


# In `settings.parameters`. A place in the state is 0 for a part that is not in use.
class Parameters(Record):
    disturbance_at: int
    wheels_at: int
    inertia: Floats3x3
    inverse_inertia: Floats3x3
    gyroscopic: int  # Euler's equations apply; otherwise only the inputs change the rate
    pseudo_linear: int
    decay_rate: float  # of the body rate
    inertia_error: float
    first_noise: Floats3  # rad^2/s^3; it stays so unless the model adapts
    imbalance_noise: Floats3  # on top of that
    disturbance_noise: Floats3  # rad^2/s^5; negative to follow the process noise
    first_gain: float  # how far the logarithm of the noise moves in one time constant of the filter
    least_gain: float
    differenced: int
    noise_cancels: int  # allow for the correlation of successive differences


PARAMETERS = layout(Parameters)


# In `state.own`.
class Memory(Record):
    # Adaptation, for each axis:
    noise: Floats3
    experience: Floats3  # the filter's time constants since it began
    sums: Annotated[Floats, SCALES, 3]
    sum_variances: Annotated[Floats, SCALES, 3]
    predicted: Floats3  # the rate before this epoch's measurements
    predicted_variance: Floats3
    predicted_spread: float  # the total variance of the attitude then
    # Manoeuvres:
    quiet_time: float  # since a reading last showed the filter to be on course
    walked: Floats3  # the variance that process noise has added to the rate since then
    missed: int  # a reading has been rejected since then
    miss: Floats3  # the direction of the last such residual, in sigmas
    least_miss: float  # the smallest of their squares
    doubt: float  # the process noise that would explain the last
    usual_step: float
    # Inputs:
    acceleration: Floats3  # as modelled, over the last step
    driven: Floats3  # the modelled change of rate that measurements have not yet checked
    torque: Floats3
    wheel_readings: int
    wheel_age: float
    wheel_period: float
    wheel_reading: Floats3
    wheel_slope: Floats3
    slope_unknown_for: float
    wheel_miss: Floats3  # the last reading, less the line through the two before it
    wheel_walk: Floats3  # the recent mean square of that
    wheel_variance: Floats3  # of a reading
    wheel_held_back: int  # the last reading was wild
    # Differencing:
    fix_covariance: Floats3x3  # of the last quaternion, in the reference frame


MEMORY = layout(Memory)


@routine
def parameters_of(settings: Settings) -> Parameters:
    return as_records(settings.parameters, PARAMETERS)[0]


@routine
def memory_of(state: State) -> Memory:
    return as_records(state.own, MEMORY)[0]
