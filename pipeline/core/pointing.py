"""Where an instrument points, and the attitude against a frame that turns. Attitudes are taken to be against GCRF."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from boresight.estimators import references
from boresight.schemas.mission.delivery import Instrument

Floats = NDArray[np.float64]
Rows: TypeAlias = pa.RecordBatch | pa.Table
ANGLES = ("roll", "pitch", "yaw")
POINTING = (
    *("ra", "dec", "sun_angle", "latitude", "longitude"),
    *("sigma_ra", "sigma_dec", "sigma_sun_angle", "sigma_north", "sigma_east"),
)
_QUATERNION, _RATE, _SIGMA = ("qx", "qy", "qz", "qw"), ("wx", "wy", "wz"), ("sigma_ax", "sigma_ay", "sigma_az")


class OrbitStates(NamedTuple):
    """For each row, in GCRF. NaN where the orbit is not known."""

    position: Floats
    velocity: Floats


def matrix(rows: Rows, names: Iterable[str]) -> Floats:
    return np.stack([rows[name].to_numpy(zero_copy_only=False) for name in names], axis=1)


def relative_attitude(rows: Rows, frame: str, orbit: OrbitStates | None) -> dict[str, Floats]:
    """The quaternion, the rate and ANGLES against "itrf", or against "lvlh", which needs the orbit."""
    if frame == "lvlh":
        assert orbit
        axes, turning = references.lvlh_frame(*orbit), references.lvlh_rate(*orbit)
    else:
        gcrf_from_itrf = references.gcrf_from_itrf(rows["tai_ns"].to_numpy())
        axes, turning = Rotation.from_matrix(gcrf_from_itrf).as_quat(), references.earth_rate(gcrf_from_itrf)
    known, found = np.isfinite(axes).all(axis=1), np.full((len(rows), 10), np.nan)
    if known.any():
        body = Rotation.from_quat(matrix(rows, _QUATERNION)[known])
        attitude = Rotation.from_quat(axes[known]).inv() * body
        rate = matrix(rows, _RATE)[known] - body.inv().apply(turning[known])
        found[known] = np.hstack([attitude.as_quat(), rate, _roll_pitch_yaw(attitude)])
    return dict(zip((*_QUATERNION, *_RATE, *ANGLES), found.T, strict=True))


def _roll_pitch_yaw(attitude: Rotation) -> Floats:
    """From half sums and differences, which still give the attitude at a pitch of 90 deg, where scipy warns."""
    x, y, z, w = attitude.as_quat().T
    half_sum, half_difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    pitch = 2 * np.arctan2(np.hypot(w + y, z - x), np.hypot(w - y, z + x)) - np.pi / 2
    angles = np.stack([half_sum - half_difference, pitch, half_sum + half_difference], axis=1)
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def pointing(rows: Rows, instrument: Instrument, orbit: OrbitStates) -> dict[str, Floats]:
    """The columns POINTING, in rad but for the ground point's sigmas, in m. NaN where there is no ground point."""
    tai_ns, body = rows["tai_ns"].to_numpy(), Rotation.from_quat(matrix(rows, _QUATERNION))
    axis, variances = body.apply(_unit(np.array(instrument.axis))), matrix(rows, _SIGMA) ** 2

    def sigma(gradient: Floats) -> Floats:
        """Of a quantity that changes by `gradient . d` when the axis moves by d."""
        by_turn = body.inv().apply(np.cross(axis, gradient))
        return np.sqrt(np.vecdot(by_turn**2, variances + instrument.sigma**2))

    ra, dec = np.arctan2(axis[:, 1], axis[:, 0]), np.arctan2(axis[:, 2], np.hypot(axis[:, 0], axis[:, 1]))
    sky_north, sky_east, _ = _local_axes(dec, ra)
    sun = _unit(references.sun_position(tai_ns) - np.nan_to_num(orbit.position))
    across = np.cross(axis, sun)

    gcrf_from_itrf = references.gcrf_from_itrf(tai_ns)
    position_itrf, axis_itrf = (np.einsum("nji,nj->ni", gcrf_from_itrf, v) for v in (orbit.position, axis))
    ground = references.ground_point(position_itrf, axis_itrf)
    latitude, longitude, _ = references.geodetic(ground)
    north, east, up = (np.einsum("nij,nj->ni", gcrf_from_itrf, v) for v in _local_axes(latitude, longitude))
    slant_range = np.linalg.norm(ground - position_itrf, axis=1)

    def ground_sigma(along: Floats) -> Floats:
        """The point slides along the line of sight to stay on the ground."""
        return slant_range * sigma(along - up * (np.vecdot(along, axis) / np.vecdot(up, axis))[:, None])

    return {
        "ra": ra % (2 * np.pi),
        "dec": dec,
        "sun_angle": np.arctan2(np.linalg.norm(across, axis=1), np.vecdot(axis, sun)),
        "latitude": latitude,
        "longitude": longitude,
        "sigma_ra": np.minimum(sigma(sky_east) / np.cos(dec), np.pi),
        "sigma_dec": sigma(sky_north),
        "sigma_sun_angle": sigma(_unit(np.cross(across, axis))),
        "sigma_north": ground_sigma(north),
        "sigma_east": ground_sigma(east),
    }


def _local_axes(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats, Floats]:
    """North, east and up."""
    up = np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], 1)
    east = np.stack([-np.sin(longitude), np.cos(longitude), 0 * longitude], 1)
    return np.cross(up, east), east, up


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
