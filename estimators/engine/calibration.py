"""What time does to the sensors' states, ahead of the estimator's own step."""

import math
from collections.abc import Sequence

from boresight.estimators.engine.attitude import reopen
from boresight.estimators.engine.rate import calibration_variance
from boresight.estimators.engine.readings import is_angular
from boresight.estimators.engine.records import Epoch, GyroTrack, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import ZERO, Vec3, put3, vec3
from boresight.estimators.sensors.base import AGEING
from boresight.estimators.sensors.records import Reading, SensorSetup

_SHOWN = 1.5  # an offset's sigma, over the part of it that a reading's length shows


@routine
def decay(settings: Settings, index: int, dt: float) -> float:
    return math.exp(-settings.decay_rate[index] * dt)


@routine
def age(gyro: GyroTrack, state: State, settings: Settings, dt: float) -> None:
    """Random walks, Gauss-Markov decay, and whatever the bias gains beyond its stated walk."""
    for i in range(settings.moving, state.size):
        state.P[i, i] += settings.walk[i] * dt
        if settings.decay_rate[i] > 0.0:
            kept = decay(settings, i, dt)
            variance = state.P[i, i] * kept * kept + settings.prior[i] * (1.0 - kept * kept)
            for j in range(state.size):
                state.P[i, j] = state.P[j, i] = state.P[i, j] * kept
            state.x[i], state.P[i, i] = state.x[i] * kept, variance
    if settings.bias_at:
        for axis in range(3):
            at = settings.bias_at + axis
            state.P[at, at] += gyro.learnt_walk[axis] * dt + gyro.bias_jump[axis]
        put3(gyro.bias_jump, 0, ZERO)


@routine
def open_offsets(sensors: Sequence[SensorSetup], state: State, epoch: Epoch) -> None:
    """An offset with no stated sigma takes one from its reference's length, which only a reading can tell."""
    for i in range(len(epoch)):
        reading, share = epoch[i], sensors[epoch[i].sensor].offset_share
        if is_angular(reading.quantity) and reading.own_size and share:
            # A length that is far off shows at once that the offset is larger than usual.
            prior = max(share * reading.reference_length, _SHOWN * abs(reading.length - reading.reference_length)) ** 2
            for at in range(reading.own_at, reading.own_at + 3):
                ageing = (share * reading.reference_length * AGEING) ** 2 * reading.interval
                gained = ageing if state.P[at, at] else min(prior, reading.reference_length**2)
                state.P[at, at] += gained if math.isfinite(gained) else 0.0


@routine
def allow_for_resolution(gyro: GyroTrack, state: State, settings: Settings, before: Vec3, after: Vec3) -> None:
    """At a steady rate a coarse gyro's rounding is one more bias, and at another rate it is another."""
    known, rounding = calibration_variance(state, settings, after), settings.resolution**2 / 12.0
    for axis in range(3):
        if abs(after[axis] - before[axis]) > 0.5 * settings.resolution:
            gyro.bias_jump[axis] += max(2.0 * rounding - known[axis], 0.0)


@routine
def follow_configuration(gyro: GyroTrack, state: State, settings: Settings, work: Work, reading: Reading) -> None:
    """A rate that comes from other hardware has another bias and scale."""
    if reading.configuration == gyro.configuration:
        return
    x, y, z = vec3(state.x, settings.bias_at)
    reopen(state, settings, settings.bias_at, 3, settings.bias_sigma**2 + max(x * x, y * y, z * z))
    if settings.scale_at:
        reopen(state, settings, settings.scale_at, 9, settings.prior[settings.scale_at])
        for i in range(settings.scale_at, settings.scale_at + 9):
            state.x[i] = 0.0
    gyro.configuration, gyro.count, gyro.jitter = reading.configuration, min(gyro.count, 1), 0.0
    gyro.disturbed_at, work.reopened = work.now, True
