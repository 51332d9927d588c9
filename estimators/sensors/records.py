"""What the engine and a kind of sensor pass to each other."""

from typing import Annotated

from boresight.estimators.jit.records import Floats, Floats3, Floats3x3, Floats4, Record, layout

# What a reading measures, whatever the hardware. Those that see the attitude come last.
NOTHING, RATE, MOMENTUM, TORQUE, ATTITUDE, DIRECTION, PHASE = range(7)
# Where a direction's reference comes from.
FIXED, TELEMETERED, MODELLED = range(3)


class SensorSetup(Record):
    quantity: int
    is_compared: int
    read: int  # the addresses of the kind's hooks
    linearise: int
    constants_at: int  # where the kind's own constants are in the setup, and how many
    constants_size: int
    mounting: Floats4
    axes: Floats3x3  # rows: the sensor's axes in body axes
    to_body: Floats3x3  # mounting and scale
    offset: Floats3
    variance: Floats3
    reference_from: int
    reference_scale: float  # turns the reference into the sensor's unit
    direction: Floats3  # a fixed reference in the reference frame, or a GPS baseline in body axes
    # Where its calibration states are; 0 for none.
    mounting_at: int
    time_at: int
    correlated_at: int
    correlated_sigma: Floats3
    own_at: int  # those that only its kind understands
    own_size: int
    offset_share: float  # the sigma of the first three of those, over the reference's length, if none is stated


class Reading(Record):
    """One sample, from when it is read to the gate's verdict."""

    quantity: int
    sensor: int
    channel: int
    interval: float  # since this sensor's last epoch; 0 for its first
    usable: int
    # As `read` leaves them:
    raw: Floats4  # `q` or `body` as the stated calibration gives it. A fix corrects those two by the learnt one
    q: Floats4  # ATTITUDE: the body's
    body: Floats3  # in body axes: a rate, momentum, torque, unit direction, or GPS baseline
    length: float  # DIRECTION: of the reading and of its reference, in the sensor's unit
    reference_length: float
    reference: Floats3  # DIRECTION and PHASE: a unit vector in the reference frame
    reference_rate: Floats3  # PHASE; zero if absent
    phase: float
    doppler: float  # NaN if absent
    has_offset: int  # DIRECTION: its first three own states are an offset
    saturated: int  # RATE
    configuration: float  # RATE: it changes when the rate comes from other hardware
    variance: Floats3  # along each of `axes`. PHASE: of phase, of Doppler (NaN if the sensor has none), unused
    kept: Annotated[Floats, 72]  # whatever else the kind's `linearise` needs
    # From the sensor's setup:
    axes: Floats3x3
    linearise: int
    mounting_at: int
    time_at: int
    correlated_at: int
    correlated_sigma: Floats3
    own_at: int
    own_size: int
    steady_vector: Floats3  # where `linearise` takes a vector's derivative by its scale; kept from reading to reading
    # `linearise` is given the first two, and leaves the others:
    slow_offset: Floats3  # the correlated error of a sensor that `has_offset`, in body axes
    predicted_q: Floats4  # the body's attitude, turned by this sensor's errors of mounting and time
    residual: Floats3
    by_angles: Floats3x3  # the derivative of the prediction by the error angles
    noise: Floats3x3
    components: int
    calibration_variance: float  # of an angle, for a fix
    # The gate:
    withheld: int  # its sensor is left out
    accepted: int  # it has been used, by a fix or by an update
    dof: int  # 0 until it has been gated
    nis: float
    sigma: Floats3  # of each component of the residual


SENSOR_SETUP, READING = layout(SensorSetup), layout(Reading)
