"""The options that these estimators share, and the `Model` that follows from them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from boresight.estimators.blocks import Block, place_of
from boresight.estimators.engine.definition import ATTITUDE_BLOCK, RATE_BLOCK, Inertia, Model, Option, Options
from boresight.estimators.filters.rigid_body import hooks
from boresight.estimators.filters.rigid_body.records import MEMORY, PARAMETERS
from boresight.estimators.jit.records import as_records, words
from boresight.estimators.sensors import Momentum, Quaternion, Sensor, Torque

INERTIA_OPTIONS = {"inertia_error": Option(0.1, below=1.0)}
COLOUR_OPTIONS = {
    "coloured_noise": Option(0.0),  # as a multiple of the tracker's sigma
    "coloured_time": Option(20.0, "s", positive=True),
}
INPUTS = (Momentum, Torque)

_FIRST_NOISE = 1e-5  # rad/s^1.5
# The adaptation's first and least gain. A filter that nothing warns of a manoeuvre must be slow to trust a quiet spell.
_WARY_GAINS, _WARNED_GAINS = (0.25, 0.06), (1.0, 0.1)


def check_single(sensors: Sequence[Sensor], kind: type[Sensor], advice: str) -> None:
    names = [f'"{sensor.name}"' for sensor in sensors if isinstance(sensor, kind)]
    if len(names) > 1:
        raise ValueError(f'it takes one "{kind.__name__.lower()}" sensor {advice}, but there are {" and ".join(names)}')


def with_coloured_noise(sensor: Sensor, options: Options) -> Sensor:
    """The option is a short way to give each tracker a correlated error (Azor et al. 1998, eq. 33)."""
    if not (options["coloured_noise"] and isinstance(sensor, Quaternion)) or np.any(sensor.correlated_sigma):
        return sensor
    sigma = np.multiply(sensor.sigma, options["coloured_noise"]).tolist()
    return replace(sensor, correlated_sigma=sigma, correlated_time=options["coloured_time"])


class Design:
    """Collects an estimator's states and parameters."""

    def __init__(self, sensors: Sequence[Sensor], options: Options) -> None:
        self._sensors, self._options = sensors, options
        self._words = np.zeros(words(PARAMETERS))
        self._blocks = [ATTITUDE_BLOCK, RATE_BLOCK]
        self.adapts = options["process_noise"] is None
        self.parameters = as_records(self._words, PARAMETERS)[0]
        self.parameters.first_noise[:] = (options["process_noise"] or _FIRST_NOISE) ** 2
        self.parameters.first_gain, self.parameters.least_gain = _WARY_GAINS

    def add(self, block: Block) -> int:
        """Return its place."""
        self._blocks.append(block)
        return place_of(self._blocks, block.name)

    def use_inertia(self, inertia: Inertia, gyroscopic: bool = True) -> None:
        if inertia is None:
            raise ValueError('it needs the spacecraft\'s "inertia"')
        for kind in INPUTS:
            check_single(self._sensors, kind, "for the whole spacecraft")
        self.parameters.inertia[:], self.parameters.inverse_inertia[:] = inertia, np.linalg.inv(inertia)
        self.parameters.inertia_error, self.parameters.gyroscopic = self._options["inertia_error"], gyroscopic
        self.parameters.pseudo_linear = self._options.get("linearisation") == "pseudo"
        if any(isinstance(sensor, INPUTS) for sensor in self._sensors):
            self.parameters.first_gain, self.parameters.least_gain = _WARNED_GAINS
        if any(isinstance(sensor, Momentum) for sensor in self._sensors):
            self.parameters.wheels_at = self.add(Block("wheel_momentum", 3))

    def model(self, **particular: Any) -> Model:
        return Model(
            blocks=self._blocks,
            memory=MEMORY,
            parameters=self._words.tolist(),
            adapts=self.adapts,
            measure=hooks.measure,
            finish=hooks.finish,
            **particular,
        )
