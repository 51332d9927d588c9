"""The thesis's simulation (Stephens 2000, chapter 3): the Lewis spacecraft under a constellation of 21 satellites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from boresight.estimators.samples import KEY, TIME, Samples, pack
from boresight.estimators.sensors import Gps

Array = NDArray[np.float64]

GRAVITY = 3.986004418e14
BASELINES = np.array([[2.75, 1.64, -0.12], [0.0, 6.28, -0.17], [-3.93, 3.93, -1.23]])
PHASE_SIGMA = 0.026
CONE = np.radians(65)
START_NS = 1_250_000_000 * 10**9

# Tables 3.2 and 3.3: radius, inclination, and for each ascending node the arguments of latitude.
LEWIS = 6901.137e3, 97.45, -157.1, 208.8
PLANES = {
    325.73: (190.88, 329.88, 87.13, 224.38),
    25.73: (260.88, 358.88, 129.88),
    85.73: (289.88, 68.88, 172.63, 35.38),
    145.73: (328.13, 86.63, 216.88),
    205.73: (12.13, 108.88, 247.63, 150.88),
    265.73: (42.88, 173.13, 291.63),
}
SATELLITES = [(26609e3, 55.0, node, latitude) for node, latitudes in PLANES.items() for latitude in latitudes]
ORBIT_RATE = np.sqrt(GRAVITY / LEWIS[0] ** 3)
SWINGS_PER_ORBIT = np.array([6, 5, 4])  # yaw, pitch, roll


def _orbit(t: Array, radius: float, inclination: float, node: float, latitude: float) -> tuple[Array, Array]:
    rate = np.sqrt(GRAVITY / radius**3)
    plane = Rotation.from_euler("ZX", [node, inclination], degrees=True)
    turned = plane * Rotation.from_rotvec(np.outer(np.radians(latitude) + rate * t, [0, 0, 1]))
    return turned.apply([radius, 0, 0]), turned.apply([0, radius * rate, 0])


@dataclass(frozen=True)
class Scenario:
    swing_degrees: float = 5.0
    inertial: bool = False
    beta: float = 1 / 100  # Doppler sigma over phase sigma, in 1/s
    step: float = 100.0
    duration: float = 2400.0

    @property
    def t(self) -> Array:
        return np.arange(0, self.duration + self.step / 2, self.step)

    @property
    def sensors(self) -> list[Gps]:
        return [
            Gps(name=f"baseline{i}", baseline=baseline, sigma=PHASE_SIGMA, doppler_sigma=self.beta * PHASE_SIGMA)
            for i, baseline in enumerate(BASELINES.tolist(), 1)
        ]

    def attitude(self, t: Array) -> Rotation:
        r, v = _orbit(0 * t if self.inertial else t, *LEWIS)
        ahead, down = v / np.linalg.norm(v[0]), -r / LEWIS[0]
        level = Rotation.from_matrix(np.stack([ahead, np.cross(down, ahead), down], axis=2))
        swing = np.radians(self.swing_degrees) * np.sin(np.outer(ORBIT_RATE * t, SWINGS_PER_ORBIT))
        return level * Rotation.from_euler("ZYX", swing)

    def rate(self, t: Array) -> Array:
        return (self.attitude(t - 0.005).inv() * self.attitude(t + 0.005)).as_rotvec() * 100

    def samples(self, rng: np.random.Generator | None) -> Samples:
        """With uniform noise, as in section 5.1; or with none."""
        samples = self._exact.copy()
        if rng is not None:
            noise = rng.uniform(-1, 1, (len(samples), 2)) * np.sqrt(3) * PHASE_SIGMA * [1, self.beta]
            samples.view(np.float64)[:, 2:4] += noise
        return samples

    @cached_property
    def _exact(self) -> Samples:
        t = self.t
        (r, v), to_body, rate = _orbit(t, *LEWIS), self.attitude(t).inv(), self.rate(t)
        tai_ns, rows = START_NS + np.round(t * 1e9).astype(np.int64), []
        for number, satellite in enumerate(SATELLITES, 1):
            far, far_velocity = _orbit(t, *satellite)
            seen = (r * far).sum(axis=1) > LEWIS[0] * satellite[0] * np.cos(CONE)
            distance = np.linalg.norm(far - r, axis=1, keepdims=True)
            sight, closing = (far - r) / distance, (far_velocity - v) / distance
            sight_rate = closing - sight * (sight * closing).sum(axis=1, keepdims=True)
            in_body = to_body.apply(sight)
            turning = to_body.apply(sight_rate) - np.cross(rate, in_body)
            for index, baseline in enumerate(BASELINES):
                values = np.column_stack([in_body @ baseline, turning @ baseline, sight, sight_rate])
                rows.append(pack(tai_ns[seen], index, values[seen], 8, number))
        samples = np.concatenate(rows)
        return samples[np.lexsort((samples[:, KEY], samples[:, TIME]))]
