"""The rows of `Output`, and of the history that a smoother reads."""

import math
from collections.abc import Sequence

from boresight.estimators.engine.attitude import attitude_covariance
from boresight.estimators.engine.calibration import decay
from boresight.estimators.engine.health import DIVERGED, INITIALIZING, health
from boresight.estimators.engine.rate import estimated_rate, rate_variance
from boresight.estimators.engine.records import (
    CalibrationRow,
    Dispute,
    GyroTrack,
    PublishedParameter,
    Settings,
    State,
    Status,
    Work,
)
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import Array, dot, put3, put_row3, vec3
from boresight.estimators.math.quaternions import dot4, put4, quat, times4
from boresight.estimators.output import ESTIMATE_COLUMNS, INNOVATION_COLUMNS
from boresight.estimators.sensors.records import Reading
from boresight.estimators.sensors.vector import offset_before_gain

CALIBRATION_PERIOD_NS = 60 * 10**9
_WALK_UNCERTAINTY = 0.5  # of a learnt bias walk, which is good to about a factor of two
_RATE, _SIGMA, _RATE_SIGMA, _BIAS, _NOISE = map(
    ESTIMATE_COLUMNS.index, ("wx", "sigma_ax", "sigma_wx", "bias_x", "process_noise")
)
_SENSOR, _CHANNEL, _RESIDUAL, _SPREAD, _NIS = map(
    INNOVATION_COLUMNS.index, ("sensor", "channel", "residual_x", "sigma_x", "nis")
)


@routine
def write_estimate(
    status: Status, dispute: Dispute, state: State, settings: Settings, work: Work, rows: Array, row: int
) -> None:
    q = quat(state.q)
    q = times4(q, -1.0 if dot4(q, quat(status.last_q)) < 0.0 else 1.0)
    rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = q
    covariance, rate = attitude_covariance(state, settings), estimated_rate(state, settings, work)
    put_row3(rows, row, _RATE, rate)
    put4(status.last_q, q)
    put3(status.rate, 0, rate)
    put3(status.rate_variance, 0, rate_variance(state, settings, work))
    for i in range(3):
        variance = abs(covariance[i][i]) + work.extra_variance + dispute.cover[i]
        status.variance[i] = min(variance + settings.time_variance * rate[i] * rate[i], math.pi**2)
        rows[row, _SIGMA + i] = math.sqrt(status.variance[i])
        rows[row, _RATE_SIGMA + i] = math.sqrt(status.rate_variance[i])
        rows[row, _BIAS + i] = state.x[settings.bias_at + i] if settings.bias_at else math.nan
    rows[row, _NOISE] = state.process_noise if settings.adapts else math.nan
    status.health = health(status, work)


@routine
def write_innovation(reading: Reading, rows: Array, row: int) -> None:
    rows[row, _SENSOR], rows[row, _CHANNEL] = reading.sensor, reading.channel
    for i in range(3):
        rows[row, _RESIDUAL + i] = reading.residual[i] if i < reading.dof else math.nan
        rows[row, _SPREAD + i] = reading.sigma[i] if i < reading.dof else math.nan
    put_row3(rows, row, _NIS, (reading.nis, float(reading.dof), float(reading.accepted)))


@routine
def _parameter(state: State, parameter: PublishedParameter) -> tuple[float, float]:
    """Its value and sigma. The sigma is zero if it is not being estimated."""
    change = squared = variance = spread = 0.0
    for i in range(parameter.size):
        x, at = state.x[parameter.at + i], parameter.at + i
        change, squared, spread = change + parameter.weights[i] * x, squared + x * x, spread + state.P[at, at]
        for j in range(parameter.size):
            variance += parameter.weights[i] * state.P[at, parameter.at + j] * parameter.weights[j]
    if parameter.gains:
        change = dot(vec3(parameter.weights, 0), offset_before_gain(state.x[parameter.at :][: 3 + parameter.gains]))
    # The second order counts where the first is nothing, as for the scalar part of no turn.
    variance += (2.0 * parameter.shrink * parameter.stated) ** 2 * spread * (squared + spread)
    return parameter.stated * (1.0 - parameter.shrink * squared) + change, math.sqrt(abs(variance))


@routine
def write_calibration(
    status: Status,
    gyro: GyroTrack,
    state: State,
    settings: Settings,
    parameters: Sequence[PublishedParameter],
    rows: Sequence[CalibrationRow],
    count: int,
) -> int:
    """At the first sound row of each minute, add those parameters that are being estimated. Return the new count."""
    minute = status.time // CALIBRATION_PERIOD_NS * 2 + 1  # never 0, which a new state has
    if minute == status.minute or status.health in (INITIALIZING, DIVERGED):
        return count
    status.minute = minute
    for index in range(min(len(parameters), len(rows) - count)):
        value, sigma = _parameter(state, parameters[index])
        if not parameters[index].size:
            value = math.sqrt(settings.rate_random_walk**2 + max(vec3(gyro.learnt_walk, 0)))
            sigma = _WALK_UNCERTAINTY * value
        if sigma > 0.0:
            row = rows[count]
            row.time, row.parameter, row.value, row.sigma = status.time, index, value, sigma
            count += 1
    return count


@routine
def write_transition(status: Status, settings: Settings, work: Work, into: Array) -> None:
    """That of the sensors' states over the step, and then the estimator's."""
    n, stepped = settings.size, status.started != 0 and work.dt > 0.0
    for j in range(n):
        kept = decay(settings, j, work.dt)
        for i in range(n):
            into[i * n + j] = work.F[i, j] * kept if stepped else 1.0 * (i == j)
