"""Measurements as one matrix, a row for each sample.

A row is the time, a key, and the bits of the sample's float64 values, padded with zeros. All of it is int64, so
that a row sorts, compares and copies as a unit, and equal content means equal bits.

    gyro         rate x y z (rad/s)
    quaternion   x y z w: the sensor's attitude in the reference frame
    vector       x y z as read; then, where it is telemetered, the reference direction x y z
    momentum     x y z (N m s)
    torque       x y z (N m)
    position     x y z (m); then, where it is telemetered, velocity x y z (m/s)
    gps          phase (cycles), Doppler (cycles/s, NaN if absent), sight line x y z, its rate x y z (NaN if absent)

Values are in sensor axes: mounting and calibration are filter settings, which may change after data is stored.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Samples = NDArray[np.int64]

TIME, KEY, VALUES = 0, 1, 2
# The key is the sensor's index above a channel, which tells one sensor's simultaneous samples (GPS satellites) apart.
CHANNEL_BITS = 16
CHANNEL_MASK = (1 << CHANNEL_BITS) - 1


def pack(tai_ns: ArrayLike, sensor: ArrayLike, values: ArrayLike, width: int, channel: ArrayLike = 0) -> Samples:
    """Make rows with room for `width` values. `sensor` and `channel` are one number, or one for each row."""
    values = np.asarray(values, dtype=np.float64)
    samples = np.zeros((len(values), VALUES + width), dtype=np.int64)
    samples[:, TIME] = tai_ns
    samples[:, KEY] = np.asarray(sensor, dtype=np.int64) << CHANNEL_BITS | np.asarray(channel, dtype=np.int64)
    # Adding zero turns -0.0 into 0.0, so that equal numbers have equal bits.
    if values.size:
        row = f"V{values.itemsize * values.shape[1]}"  # numpy copies a short row much faster as one item
        values_of(samples)[:, : values.shape[1]].view(row)[:] = np.add(values, 0.0, order="C").view(row)
    return samples


def values_of(samples: Samples) -> NDArray[np.float64]:
    """A writable view of the values."""
    return samples.view(np.float64)[:, VALUES:]


def sensors_of(samples: Samples) -> NDArray[np.int64]:
    return samples[:, KEY] >> CHANNEL_BITS
