"""What is known and what is remembered of each gyro. A set of axes is a bit mask, and a time is TAI in ns."""

from typing import Any

import numpy as np

Record = Any
Records = Any

MAX_AXES = 16
INSTANT, MEAN, INCREMENT, COUNT = range(4)
SAMPLES = ("instant", "mean", "increment", "count")

# What happened at a sample, for events.
NOTHING, AXIS_MISSING, AXIS_FROZEN, AXIS_WRONG, AXES_DISAGREE, AXIS_RESTORED = range(6)
SILENT, FROZEN, CONTRADICTED, RETURNED = range(6, 10)


def _record(integers: str, floats: str, **shapes: int | tuple[int, int]) -> np.dtype:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype([*fields, *((name, "f8", shape) for name, shape in shapes.items())])


SETUP = _record(
    "axis_count sample",
    "modulus range resolution angle_random_walk rate_random_walk bias_sigma scale_sigma",
    axes=(MAX_AXES, 3),  # unit vectors
    from_body=(3, 3),  # a body rate, as this gyro would read it
    to_first=(3, 3),  # a rate that this gyro read, as the first would have
)

TRACK = _record(
    # rates.py
    "heard time odd_spans "
    # axes.py
    "left_out left_out_at times_left_out baselines "
    # parity.py and isolation.py
    "parity_samples doubt_since in_doubt reported doubt_ended_at "
    # witness.py
    "window_samples windows doubted_windows favoured votes contradictions "
    # failover.py
    "good_at good_since sound_since failures",
    "period span odd_span covered quantum noise strikes largest_jump scatter noise_factor",
    stored=MAX_AXES,  # the last sample
    reading=MAX_AXES,  # its rates
    raw=MAX_AXES,  # the rates again, or the increments of a gyro that integrates
    change=MAX_AXES,  # of `raw`, when it last changed
    repeats=MAX_AXES,
    reversals=MAX_AXES,  # of `change`, of late: noise makes them, and motion does not
    absences=MAX_AXES,
    agrees_since=MAX_AXES,  # s, for an axis that is left out
    corrected=MAX_AXES,  # `reading`, less what `errors` predicts
    errors=(MAX_AXES, 4),  # each axis's bias and cross-coupling, as far as the other axes reveal them
    covariance=(4, 4),  # of a row of `errors`
    residual=MAX_AXES,
    mean_residual=MAX_AXES,
    before=MAX_AXES,  # `corrected` at the sample before
    misfit=MAX_AXES,  # during a doubt, the parity that would remain without each axis
    roughness=MAX_AXES,  # and the squared changes of the rate that would
    window_sum=MAX_AXES,
    witness_bias=MAX_AXES,
    witness_error=MAX_AXES,
    costs=MAX_AXES,  # scratch
    rate=3,
    trend=3,  # the change of rate from one sample to the next, smoothed
    last_rate=3,
)

# What all gyros share: which is in use, and the last attitude that they are checked against.
SHARED = _record(
    "active configuration has_output output_at output_gyro output_axes output_baselines witness witness_at",
    "",
    witness_attitude=4,
    witness_rate=3,
)
