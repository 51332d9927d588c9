"""The rigid body: its motion, and the wheel momentum and torque that go with it.

Always, J w' + h' + w x (J w + h) = known torque + unmodelled torque. With wheels, they supply whatever the motion
needs. Without, the known torque does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.simulator.faults import UnmodelledTorque
from boresight.pipeline.tools.simulator.motion import Base, Kinematics, Tumble, Turn
from boresight.pipeline.tools.simulator.quantities import Array

_IMPULSE_STEP = 0.25  # s
_MARGIN = 60.0  # s of truth past the end, for samples that jitter beyond it
Curve = Callable[[Array], Array]


@dataclass(frozen=True)
class Body:
    base: Base
    turns: Sequence[Turn]
    duration: float
    inertia: Array
    has_wheels: bool
    initial_momentum: Array
    steady_torque: Array
    disturbances: Sequence[UnmodelledTorque]

    def kinematics(self, t: Array) -> Kinematics:
        body = self._tumbling(t) if isinstance(self.base, Tumble) else self.base.at(t)
        for turn in self.turns:
            body = turn.move(body, t)
        return body

    def wheel_momentum(self, t: Array) -> Array:
        if not self.has_wheels:
            return np.tile(self.initial_momentum, (len(t), 1))
        start, now = self.kinematics(np.zeros(1)), self.kinematics(t)
        total = start.attitude.apply(start.rate @ self.inertia + self.initial_momentum)
        total = total + sum(impulse(np.clip(t, begin, end)) for begin, end, impulse in self._impulses)
        return now.attitude.apply(total, inverse=True) - now.rate @ self.inertia

    def known_torque(self, t: Array) -> Array:
        if self.has_wheels:
            return np.tile(self.steady_torque, (len(t), 1))
        _, rate, acceleration = self.kinematics(t)
        return acceleration @ self.inertia + self._gyroscopic(rate) - self.unmodelled_torque(t)

    def unmodelled_torque(self, t: Array) -> Array:
        return sum((np.outer(fault.active(t), fault.torque) for fault in self.disturbances), np.zeros((len(t), 3)))

    def _gyroscopic(self, rate: Array) -> Array:
        return np.cross(rate, rate @ self.inertia + self.initial_momentum)

    def _free_acceleration(self, rate: Array, torque: Array) -> Array:
        return np.asarray((torque - self._gyroscopic(rate)) @ np.linalg.inv(self.inertia), np.float64)

    @cached_property
    def _stretches(self) -> list[tuple[float, float, Array]]:
        """The intervals of constant external torque, so that no integration crosses a step."""
        last = self.duration + _MARGIN
        edges = sorted({0.0, last, *(min(t, last) for fault in self.disturbances for t in (fault.at, fault.end))})
        return [(a, b, self.steady_torque + self.unmodelled_torque(np.array([a]))[0]) for a, b in pairwise(edges)]

    @cached_property
    def _impulses(self) -> list[tuple[float, float, Curve]]:
        """The integral of the external torque over each stretch, in the reference frame."""
        from scipy.interpolate import CubicSpline

        impulses = []
        for begin, end, torque in self._stretches:
            if torque.any():
                t = np.linspace(begin, end, int((end - begin) / _IMPULSE_STEP) + 4)
                impulses.append(
                    (begin, end, CubicSpline(t, self.kinematics(t).attitude.apply(torque)).antiderivative())
                )
        return impulses

    @cached_property
    def _free_motion(self) -> Curve:
        from scipy.integrate import OdeSolution, solve_ivp

        def slope(_: float, state: Array, torque: Array) -> Array:
            vector, scalar, rate = state[:3], state[3], state[4:]
            turning = [*(scalar * rate + np.cross(vector, rate)), -vector @ rate]
            return np.concatenate([np.multiply(turning, 0.5), self._free_acceleration(rate, torque)])

        assert isinstance(self.base, Tumble)
        state, times, pieces = np.array([*self.base.attitude, *self.base.rate]), [0.0], []
        for begin, end, torque in self._stretches:
            found = solve_ivp(
                slope, (begin, end), state, "DOP853", dense_output=True, args=(torque,), rtol=1e-11, atol=1e-13
            )
            state = found.y[:, -1]
            times.extend(found.t[1:])
            pieces.extend(found.sol.interpolants)
        return OdeSolution(times, pieces)

    def _tumbling(self, t: Array) -> Kinematics:
        states = self._free_motion(t).T if len(t) else np.empty((0, 7))
        rate = states[:, 4:]
        acceleration = self._free_acceleration(rate, self.steady_torque + self.unmodelled_torque(t))
        return Kinematics((Rotation.from_quat(states[:, :4]),), rate, acceleration)
