"""All of a spacecraft's gyros as one, which gives three-axis rates as the first of them would read them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.conditioning.gyros import records, witness
from boresight.estimators.conditioning.gyros.axes import combine, note_changes
from boresight.estimators.conditioning.gyros.failover import is_chosen
from boresight.estimators.conditioning.gyros.notices import in_words
from boresight.estimators.conditioning.gyros.rates import REGULAR, read_rates, seconds
from boresight.estimators.conditioning.gyros.records import INSTANT, SHARED, TRACK, Record, Records
from boresight.estimators.conditioning.gyros.setup import pack_gyros, unit_mounting
from boresight.estimators.jit import routine, scalar_kernel
from boresight.estimators.math.algebra import Vec3, apply, block, minus, plus_times, put3, vec3
from boresight.estimators.math.quaternions import conjugate, multiply, quat
from boresight.estimators.output import Event
from boresight.estimators.samples import CHANNEL_BITS, KEY, TIME, VALUES, Samples
from boresight.estimators.sensors import Gyro, Quaternion, Sensor

Floats = NDArray[np.float64]

# A sensor's role is its place among the gyros, or one of these.
_OTHER, _WITNESS = -1, -2
_SHARED_SIZE = SHARED.itemsize // 8


class Gyros:
    """`combined` is the gyro that the estimator sees, at `index` among the sensors, with `width` values."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        found = {index: sensor for index, sensor in enumerate(sensors) if isinstance(sensor, Gyro)}
        self._gyros, self.index = list(found.values()), min(found)
        first = self._gyros[0]
        configured = len(found) > 1 or first.axes is not None
        self.combined = replace(
            first,
            sample="instant" if first.sample == "instant" else "mean",
            axes=None,
            axis_names=None,
            modulus=None,
            bias_sigma=max(gyro.bias_sigma for gyro in self._gyros),
            range=None if configured else first.range,
            configured=configured,
        )
        self.width = 5 if configured else 3
        self.state_sizes = {"gyros": _SHARED_SIZE} | {f"gyro {gyro.name}": TRACK.itemsize // 8 for gyro in self._gyros}
        self._setups = pack_gyros(self._gyros, saturates=configured)
        self._roles, self._mountings = np.full(len(sensors), _OTHER), np.zeros((len(sensors), 4))
        self._roles[list(found)] = range(len(found))
        for index, sensor in enumerate(sensors):
            if configured and isinstance(sensor, Quaternion) and sensor.use == "fuse":
                self._roles[index], self._mountings[index] = _WITNESS, unit_mounting(sensor)

    def run(self, state: Floats, samples: Samples) -> list[Event]:
        """Rewrite the gyros' samples in place."""
        notes = np.zeros((len(samples), 5), np.int8)
        shared, tracks = state[:_SHARED_SIZE].view(SHARED), state[_SHARED_SIZE:].view(TRACK)
        settings = self._setups, self._roles, self._mountings, self.index, self.combined.configured
        if not _condition(*settings, shared, tracks, samples, samples.view(np.float64), notes):
            return []
        rows = np.flatnonzero(notes[:, 1] | notes[:, 3])
        return [event for row in rows for event in in_words(int(samples[row, TIME]), notes[row].tolist(), self._gyros)]


@routine
def _as_the_first(first: Record, setup: Record, track: Record, follows: bool) -> Vec3:
    """A mean lags the rate at its end by half of the change since the sample before."""
    rate, lead = vec3(track.rate, 0), int(first.sample == INSTANT) - int(setup.sample == INSTANT)
    if lead and follows:
        rate = plus_times(rate, minus(rate, vec3(track.last_rate, 0)), 0.5 * lead)
    return apply(block(setup.to_first, 0, 0), rate)


@routine
def _configuration(shared: Record, track: Record, place: int) -> int:
    now = place, track.left_out, track.baselines
    if shared.has_output and now != (shared.output_gyro, shared.output_axes, shared.output_baselines):
        shared.configuration += 1
    shared.output_gyro, shared.output_axes, shared.output_baselines = now
    shared.has_output, shared.output_at = True, track.time
    return shared.configuration


@scalar_kernel
def _condition(
    setups: Records,
    roles: NDArray[np.int64],
    mountings: Floats,
    index: int,
    configured: bool,
    shareds: Records,
    tracks: Records,
    samples: Samples,
    floats: Floats,
    notes: NDArray[np.int8],
) -> bool:
    """A row of `notes` takes the gyro's place, an event with its axis, and one with another gyro. Say if any did."""
    shared, noted = shareds[0], False
    for row in range(len(samples)):
        sensor, now, values = samples[row, KEY] >> CHANNEL_BITS, samples[row, TIME], floats[row, VALUES:]
        place = roles[sensor] if 0 <= sensor < len(roles) else _OTHER
        if place == _WITNESS:
            body = multiply(quat(values), conjugate(quat(mountings[sensor])))
            witness.observe(setups, tracks, shared, sensor, now, body)
        if place < 0:
            continue
        setup, track, note = setups[place], tracks[place], notes[row]
        is_used, follows = read_rates(setup, track, now, values), seconds(now, track.good_at) < REGULAR * track.period
        if is_used:
            note_changes(setup, track)
            witness.add_reading(setup, track)
            is_used = combine(setup, track, note[1:]) and is_chosen(setups, tracks, shared, place, note[3:])
        note[0], samples[row, KEY] = place, index << CHANNEL_BITS
        noted |= note[1] != records.NOTHING or note[3] != records.NOTHING
        for i in range(len(values)):
            values[i] = 0.0 if is_used else math.nan
        if is_used:
            put3(values, 0, _as_the_first(setups[0], setup, track, follows))
            configuration = _configuration(shared, track, place)
            if configured:
                values[3] = configuration
                values[4] = track.noise_factor * setup.angle_random_walk / setups[0].angle_random_walk
    return noted
