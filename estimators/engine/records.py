"""The records that the loop and an estimator's hooks pass to each other. Compiled code gets each as one pointer."""

from typing import Any

import numpy as np

Record = Any  # one element of a structured array, with its fields as attributes
Records = Any  # a structured array

MAX_STATES = 20
MAX_OWN = 96
MAX_EPOCH = 256  # readings at one instant
MAX_NOTES = 8  # events at one instant

# Kinds of reading. A sensor that the estimator does not use is UNUSED. Those that see the attitude come last.
UNUSED, GYRO, MOMENTUM, TORQUE, QUATERNION, VECTOR, GPS = range(7)
# What the covariance's first rows hold: error angles about body axes, all four of dq, or dq less its largest part.
BODY, FULL, TRUNCATED = range(3)
# Where a vector's reference direction comes from.
FIXED, TELEMETERED, MODELLED = range(3)
HOOKS = ("propagate", "fix", "start", "measure", "update", "finish")


def record(**fields: type | int | tuple[int, ...]) -> np.dtype:
    """A record of 8-byte fields, each `int` (also for flags), `float`, or the shape of an array of floats."""
    scalars: dict[object, str] = {int: "i8", float: "f8"}
    return np.dtype([(name, scalars.get(kind) or ("f8", kind)) for name, kind in fields.items()], align=True)


_SQUARE = (MAX_STATES, MAX_STATES)

STATE = record(  # `back_up` copies q, x and P as one
    q=4,
    x=MAX_STATES,  # additive states, indexed as P is; the attitude's places stay zero
    P=_SQUARE,
    process_noise=float,  # published where the model adapts
    own=MAX_OWN,  # the estimator's; zero at first, and kept through resets
)

SETTINGS = record(
    size=int,  # rows of P
    form=int,
    rate_at=int,  # where the body rate is in x; 0 where a gyro drives the filter
    bias_at=int,  # where the gyro bias is in x, in body axes; 0 for none
    own_size=int,
    adapts=int,
    rate_sigma=float,  # at a start
    angle_random_walk=float,
    rate_random_walk=float,
    bias_sigma=float,
    gyro_gives_mean=int,
    gyro_sensor=int,
    unseen_rate_walk=float,
    max_gap=float,
    gate=4,  # the highest NIS that is accepted, by degrees of freedom
    parameters=MAX_OWN,  # the estimator's
    spare=int,  # a stored state's signature covers these bytes, so their layout must not change
    **dict.fromkeys(HOOKS, int),  # addresses of compiled code, or 0
)

SENSOR = record(
    kind=int,
    mounting=4,
    axes=(3, 3),  # rows: the sensor's axes in body axes
    to_body=(3, 3),  # mounting and scale
    offset=3,
    variance=3,
    reference_from=int,
    direction=3,  # a fixed reference in the reference frame, or a GPS baseline in body axes
)

READING = record(
    kind=int,
    sensor=int,
    channel=int,
    interval=float,  # since this sensor's last epoch; 0 for its first
    q=4,  # QUATERNION: the body's attitude
    body=3,  # in body axes: a rate, momentum, torque, unit direction, or GPS baseline
    reference=3,  # VECTOR and GPS: a unit direction in the reference frame
    reference_rate=3,  # GPS; zero if absent
    phase=float,
    doppler=float,  # NaN if absent
    axes=(3, 3),  # QUATERNION and VECTOR
    variance=3,  # for each sensor axis. GPS: of phase, of Doppler (NaN if the sensor has none), unused
    withheld=int,  # it repeats a stale value, and must not be used
    accepted=int,  # it has been used, by the fix or by an update
    dof=int,  # this and the next three: as `measure` left them; dof is 0 before that
    nis=float,
    residual=3,
    sigma=3,
)

# Scratch. Nothing in it outlives an epoch.
WORK = record(
    now=int,
    dt=float,
    taping=int,  # `propagate` must leave the step's transition in F
    reopened=int,  # P was changed other than by propagation and update, so a smoother must stop here
    # Where a gyro drives the filter:
    turn=3,  # over dt, with the bias still in it
    turn_variance=float,  # for each axis, beyond the angle random walk
    bias_walk=float,  # variance per second
    blind=int,  # the gyro is silent, and the bias states stand for the unknown change of rate
    gyro_rate=3,
    # Doubt that lasts for this epoch alone, such as that of an extrapolated gyro:
    slack=float,  # attitude variance, added to the readings' and to what is published
    gyro_variance=float,  # rate variance, added to what is published
    F=_SQUARE,
    Q=_SQUARE,
    product=_SQUARE,
    # A measurement of up to three components:
    dof=int,
    residual=3,
    R=(3, 3),
    H=(MAX_STATES, 3),  # transposed: a row for each state
    reach=int,  # H is zero from this row on, whatever it holds
    PH=(MAX_STATES, 3),
    K=(MAX_STATES, 3),
    S=(3, 3),
    inverse_cholesky=(3, 3),
    nis=float,
    dx=MAX_STATES,
    # An attitude from one epoch:
    fixed=int,
    fix_q=4,
    fix_covariance=(3, 3),
    backup=4 + MAX_STATES + MAX_STATES**2,
    note_count=int,
    notes=(MAX_NOTES, 3),  # this epoch's events: code, sensor, value
)

# The rest is the loop's own, and lives in the stored state. Times are tai_ns.
WATCH = record(
    time=int,
    heard=int,  # `time` is set
    started=int,  # there has been a fix, so rows are published
    lost=int,  # why the attitude must come from a fresh fix; 0 if it need not
    aligning=int,  # the turn about some axis is unknown
    given_variance=float,  # of an attitude that the user gave, until the filter has converged from it
    confirmations=int,  # epochs accepted since the last fix, or rejection if diverged
    trusted=int,  # it has been nominal since it started
    diverged=int,
    resets=int,  # recent ones
    reset_at=int,
    coast_at=int,
    gap_at=int,  # when silence of the attitude sensors becomes a gap; 0 once reported
    measured_at=int,
    suspect_until=int,
    last_q=4,  # as published
)

GYRO_TRACK = record(
    time=int,
    count=int,  # samples since the start or a gap, up to 2
    period=float,
    span=float,  # the last interval
    sample=3,
    rate=3,  # at `time`
    change=3,  # between the last two samples
    jitter=float,  # the variance of one sample, as seen
    slope=3,
    slope_share=float,  # of the last change that `slope` keeps
    miss=float,  # recent squared error of the extrapolated rate, for each axis, beyond noise
    applied=3,  # the turn extrapolated since `time`
    blind=int,
    reported=int,  # its gap
    repeats=int,  # of a sample that differed from the one before, counting itself
    stuck=int,
    bias=3,  # set aside while blind
    bias_covariance=(3, 3),
)

TRACK = record(
    time=int,
    heard=int,
    period=float,
    value=4,
    changed_at=int,
    repeats=int,
    lively=int,  # noisy readings since the last repeat
    stuck=int,
    strikes=int,
    agreements=int,  # rejections that point the same way as the last, less those that do not
    blamed=int,  # accepted epochs still needed to clear it
    struck_at=int,
    first_residual=3,
    last_miss=3,  # the direction of the last rejected residual, in sigmas
    lean=3,  # the fading mean of accepted residuals, in sigmas
    leaning=int,
)

EVENT = record(time=int, code=int, sensor=int, value=float)
