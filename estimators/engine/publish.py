"""The rows of `Output`, and of the tape that a smoother reads."""

import math

from boresight.estimators.engine.attitude import attitude_covariance
from boresight.estimators.engine.records import Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, Vec3, minus, put_row3, vec3
from boresight.estimators.math.quaternions import dot4, put4, quat, times4
from boresight.estimators.output import ESTIMATE_COLUMNS, INNOVATION_COLUMNS

_RATE, _SIGMA, _RATE_SIGMA, _BIAS, _NOISE = map(
    ESTIMATE_COLUMNS.index, ("wx", "sigma_ax", "sigma_wx", "bias_x", "process_noise")
)
_SENSOR, _CHANNEL, _RESIDUAL, _SPREAD, _NIS = map(
    INNOVATION_COLUMNS.index, ("sensor", "channel", "residual_x", "sigma_x", "nis")
)


@routine
def estimated_rate(state: Record, settings: Record, work: Record) -> tuple[Vec3, Vec3]:
    """The body rate and its variances."""
    at = settings.rate_at or settings.bias_at
    rate = vec3(state.x, at) if settings.rate_at else minus(vec3(work.gyro_rate, 0), vec3(state.x, at))
    more = work.gyro_variance
    return rate, (state.P[at, at] + more, state.P[at + 1, at + 1] + more, state.P[at + 2, at + 2] + more)


@routine
def write_estimate(
    watch: Record, gyro: Record, state: Record, settings: Record, work: Record, rows: Array, row: int
) -> None:
    q = quat(state.q)
    q = times4(q, -1.0 if dot4(q, quat(watch.last_q)) < 0.0 else 1.0)
    put4(watch.last_q, q)
    rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = q
    covariance = attitude_covariance(state, settings)
    rate, rate_variance = estimated_rate(state, settings, work)
    put_row3(rows, row, _RATE, rate)
    for i in range(3):
        rows[row, _SIGMA + i] = min(math.sqrt(abs(covariance[i][i]) + work.slack), math.pi)
        rows[row, _RATE_SIGMA + i] = math.sqrt(rate_variance[i])
        bias = gyro.bias[i] if gyro.blind else state.x[settings.bias_at + i]
        rows[row, _BIAS + i] = bias if settings.bias_at else math.nan
    rows[row, _NOISE] = state.process_noise if settings.adapts else math.nan


@routine
def write_innovation(reading: Record, rows: Array, row: int) -> None:
    rows[row, _SENSOR], rows[row, _CHANNEL] = reading.sensor, reading.channel
    for i in range(3):
        rows[row, _RESIDUAL + i] = reading.residual[i] if i < reading.dof else math.nan
        rows[row, _SPREAD + i] = reading.sigma[i] if i < reading.dof else math.nan
    put_row3(rows, row, _NIS, (reading.nis, float(reading.dof), float(reading.accepted)))


@routine
def write_transition(settings: Record, work: Record, into: Array) -> None:
    for i in range(settings.size):
        for j in range(settings.size):
            into[i * settings.size + j] = work.F[i, j]
