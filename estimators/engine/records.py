"""The records that the loop and an estimator's hooks pass to each other. Times are tai_ns."""

from collections.abc import Sequence
from typing import Annotated

from boresight.estimators.blocks import WIDEST
from boresight.estimators.jit.records import STATES, Floats, Floats3, Floats3x3, Floats4, Record, layout
from boresight.estimators.sensors.records import Reading

MAX_OWN = 96  # words of an estimator's parameters, and of its memory
MAX_EPOCH = 256  # readings at one instant
MAX_NOTES = 8  # events at one instant
_USUAL_ROOM = 48

# What the covariance's first rows hold: error angles about body axes, all four of dq, or dq less its largest part.
BODY, FULL, TRUNCATED = range(3)
HOOKS = ("propagate", "fix", "start", "measure", "update", "finish")
SHORT, LONG = WINDOWS = range(2)  # rows of the fields that are averaged over two lengths of time

Epoch = Sequence[Reading]  # the usable readings of one instant
ForEachState = Annotated[Floats, STATES]
Square = Annotated[Floats, STATES, STATES]
ThreeForEachState = Annotated[Floats, STATES, 3]
ThreeForEachWindow = Annotated[Floats, len(WINDOWS), 3]
ForEachWindow = Annotated[Floats, len(WINDOWS)]


def room_for(size: int) -> int:
    """Records with a row for each state come in few sizes, because the loop is compiled for each."""
    return _USUAL_ROOM << ((size - 1) // _USUAL_ROOM).bit_length()


class State(Record):
    size: int  # the states in use. The last block, for a gyro outage, is used only during one
    process_noise: float  # published where the model adapts
    q: Floats4
    own: Annotated[Floats, MAX_OWN]  # the estimator's memory; zero at first, and kept through resets
    x: ForEachState  # additive states, indexed as P is; the attitude's places stay zero
    P: Square


class Settings(Record):
    size: int  # rows of P
    moving: int  # the estimator's own states, which come first. The rest are constant, or decay
    form: int
    # Where blocks are in x; 0 for one that is absent.
    rate_at: int  # absent where a gyro drives the filter
    bias_at: int  # in body axes
    scale_at: int
    outage_at: int  # the body rate while a driving gyro is silent
    own_size: int
    adapts: int  # `state.process_noise` is published
    learns_gyro: int  # its bias walk and noise, where they are more than stated
    has_lone_direction: int  # the only attitude sensor gives one direction
    rate_sigma: float  # at a start
    time_variance: float  # of the time tags that define the time, where no gyro can show their error
    gyro_sensor: int  # -1 for none
    angle_random_walk: float
    rate_random_walk: float
    bias_sigma: float
    resolution: float
    gyro_gives_mean: int
    unseen_rate_walk: float
    max_gap: float
    doubt_time: float
    gate: Floats4  # the highest NIS that is accepted, by degrees of freedom
    sensor_count: int
    parameter_count: int
    # The addresses of the estimator's hooks, or 0.
    propagate: int
    fix: int
    start: int
    measure: int
    update: int
    finish: int
    parameters: Annotated[Floats, MAX_OWN]  # the estimator's
    # From the blocks:
    prior: ForEachState  # variance
    walk: ForEachState  # variance for each second
    decay_rate: ForEachState
    reopens: ForEachState
    is_witness: ForEachState  # a constant of an attitude sensor


class PublishedParameter(Record):
    """A `blocks.Parameter`, and where its block is."""

    at: int
    size: int
    stated: float
    shrink: float
    gains: int
    weights: Annotated[Floats, WIDEST]


class Work(Record):
    """Scratch. Nothing in it outlives an epoch."""

    now: int
    dt: float
    recording: int  # `propagate` must leave the step's transition in F, for a smoother
    reopened: int  # P was changed other than by propagation and update, so a smoother must stop here
    steady_rate: Floats3  # see `rate.follow_rate`
    inertial_rate: Floats3  # see `rate.hold_in_space`
    gyro_period: float
    holds_calibration: int  # the attitude sensors' constants are considered, but only a length corrects them
    # Where a gyro drives the filter:
    outage: int
    turn: Floats3  # over dt, with the bias still in it
    steady_turn: Floats3  # the same without bias or noise, for the derivative by the scale
    angle_walk: float  # variance for each second
    turn_variance: float  # for each axis, beyond the angle random walk
    rate_walk: float  # variance for each second, in an outage
    gyro_rate: Floats3
    # Variance that lasts for this epoch alone, such as that of an extrapolated gyro:
    extra_variance: float  # of the attitude; added to the readings' and to what is published
    extra_rate_variance: float  # added to what is published
    # A measurement of up to three components:
    dof: int
    reach: int  # H is zero from this row on, whatever it holds
    has_length: int  # the third component is a vector's length, which does not depend on the attitude
    residual: Floats3
    R: Floats3x3
    S: Floats3x3
    inverse_cholesky: Floats3x3
    nis: float
    # An attitude from one epoch:
    fixed: int
    fix_q: Floats4
    fix_covariance: Floats3x3
    note_count: int
    notes: Annotated[Floats, MAX_NOTES, 3]  # this epoch's events: code, sensor, value
    # From here on nothing is cleared at the start of a run.
    F: Square
    Q: Square
    product: Square
    H: ThreeForEachState  # transposed
    PH: ThreeForEachState
    K: ThreeForEachState
    dx: ForEachState
    backup_q: Floats4
    backup_x: ForEachState
    backup_P: Square
    own: Annotated[Floats, 2048]  # for the estimator's hooks


# The records below are stored, and are restored by the names of their fields: rename one only with a migration.


class Status(Record):
    """Where the filter as a whole stands."""

    time: int
    heard: int  # `time` is set
    started: int  # there has been a fix, so rows are published
    lost: int  # why the attitude must come from a fresh fix; 0 if it need not
    aligning: int  # the turn about some axis is unknown
    given_variance: float  # of an attitude that the user gave, until the filter has converged from it
    confirmations: int  # epochs accepted since the last fix, or rejection if diverged
    trusted: int  # it has been nominal since it started
    diverged: int
    resets: int  # those that have not cured the fault
    reset_at: int
    coast_at: int
    gap_at: int  # when silence of the attitude sensors becomes a gap; 0 once reported
    measured_at: int
    suspect_until: int
    left_out_until: int  # until then a sensor that is left out makes coasting suspect
    steady_rate: Floats3
    mean_rate: Floats3  # of the gyro's samples since the rate last jumped
    mean_count: float
    inertial_rate: Floats3
    minute: int  # of the last calibration rows
    # The last row, as published:
    health: int
    last_q: Floats4
    rate: Floats3
    variance: Floats3
    rate_variance: Floats3


class GyroTrack(Record):
    time: int  # of the last sample that was used
    count: int  # samples since the start or a gap, up to 2
    period: float
    span: float  # the last interval
    density: float  # of its white noise, as stated for the last sample
    configuration: float
    sample: Floats3
    rate: Floats3  # at `time`
    change: Floats3  # between the last two samples
    jitter: float  # the variance of one sample, as seen
    slope: Floats3
    slope_share: float  # of the last change that `slope` keeps
    miss: float  # recent squared error of the extrapolated rate, for each axis, beyond noise
    applied: Floats3  # the turn extrapolated since `time`
    outage: int
    reported: int  # its gap
    saturated_at: int
    wild: float  # the squared miss of a sample that is held back until the next one judges it
    wild_reported_at: int
    disturbed_at: int  # when its own samples last gave cause to doubt it
    # See bias_walk.py.
    learnt_walk: Floats3  # variance for each second, beyond the stated
    bias_jump: Floats3  # variance that the bias gains in the next step
    surprised_at: int
    is_ambiguous: int
    sums: Floats3x3
    sum_variances: Floats3x3


class SensorTrack(Record):
    time: int
    heard: int
    period: float
    steady_vector: Floats3  # see `Reading`
    # See held.py.
    value: Floats4
    change: Floats3
    changed_at: int
    repeats: int
    holds: int  # successive values that were each repeated, and then replaced outright
    held_for: float  # the last of those
    has_changed: int
    lively: int  # evidence of noise in its readings
    stuck: int
    # See verdicts.py.
    strikes: int
    agreements: int  # rejections that point the same way as the last, less those that do not
    struck_at: int
    first_residual: Floats3
    last_miss: Floats3  # the direction of the last rejected residual, in sigmas
    residual_mean: ThreeForEachWindow  # in sigmas
    startling: int  # readings left to confirm a large residual that came out of calm
    startled_at: int  # when one of them was large too
    nis_mean: float  # for each degree of freedom
    leaning: int  # a mean residual is too far from zero
    noisy: int  # the mean NIS is too high
    uncalibrated: int  # readings for which a vector is still doubted, after its length or offset was far off
    excluded: int  # agreeing epochs still needed before it is used again
    excluded_by: float  # how far off it was
    crept_until: int  # if it crept away, then until this time only precise agreement brings it back
    mounting_walk: float  # variance for each second, since it crept
    # See explanations.py.
    lasting_share: float  # of its residuals' variance, that is not noise and so does not average out
    weight: ForEachWindow
    weight_squared: ForEachWindow
    pull: ThreeForEachWindow
    information: Annotated[Floats, 3 * len(WINDOWS), 3]


class Dispute(Record):
    """See dispute.py. Offsets are turns from the estimate."""

    time: int
    # Fading sums of what attitude sensors have done to the attitude, in the reference frame, and to the rate.
    corrections: ThreeForEachWindow
    rate_corrections: ThreeForEachWindow
    rate_variance: float  # after the last of them
    is_open: int
    since: int
    accuser: int
    readings: int  # of the accuser, since it opened
    abrupt: int
    is_news: int  # the bias had been steady for long before it
    reported: int
    culprit: int  # as last decided
    # The attitude that the gyro alone would have given:
    drift: Floats3  # the estimate less that, in the reference frame
    rate_drift: Floats3
    first_variance: Floats3  # of its angle about each axis, when it set out
    variance: Floats3  # gained since, about any axis: of the angle, angle with rate, and rate
    steady_rate: Floats3
    bias_walk: Floats3  # as learnt before the dispute
    offset: ThreeForEachWindow  # its mean
    offset_variance: ThreeForEachWindow
    weight: ForEachWindow
    first_separation: Floats3  # between it and the accuser
    is_jump: int  # the separation stays as it is, in body axes
    jump: Floats3
    cover: Floats3  # variance that is added to the published


class Note(Record):
    """An event, before it is put into words."""

    time: int
    code: int
    sensor: int
    value: float


class CalibrationRow(Record):
    time: int
    parameter: int
    value: float
    sigma: float


STATUS, GYRO_TRACK, SENSOR_TRACK, DISPUTE = layout(Status), layout(GyroTrack), layout(SensorTrack), layout(Dispute)
PUBLISHED_PARAMETER, NOTE, CALIBRATION_ROW = layout(PublishedParameter), layout(Note), layout(CalibrationRow)
