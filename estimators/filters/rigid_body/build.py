"""The options that these estimators share, and the `Model` that follows from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boresight.estimators.engine.definition import Inertia, Model, Option, Options
from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.engine.pointers import as_records
from boresight.estimators.engine.records import Record
from boresight.estimators.filters.rigid_body import hooks
from boresight.estimators.filters.rigid_body.records import MEMORY, PARAMETERS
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


class Design:
    """Collects an estimator's states and parameters."""

    def __init__(self, sensors: Sequence[Sensor], options: Options) -> None:
        self._sensors, self._options = sensors, options
        self._words = np.zeros(PARAMETERS.itemsize // 8)
        self._size = RATE_AT + 3
        self.adapts = options["process_noise"] is None
        self.parameters: Record = as_records(self._words, PARAMETERS)[0]
        self.parameters.first_noise = (options["process_noise"] or _FIRST_NOISE) ** 2
        self.parameters.first_gain, self.parameters.least_gain = _WARY_GAINS
        if options.get("coloured_noise"):
            check_single(sensors, Quaternion, 'with "coloured_noise"')
            self.parameters.colour_at = self.add_states()
            self.parameters.colour_ratio = options["coloured_noise"]
            self.parameters.colour_decay_rate = 1.0 / options["coloured_time"]

    def add_states(self) -> int:
        """Make room for three more, and return their place."""
        self._size += 3
        return self._size - 3

    def use_inertia(self, inertia: Inertia, gyroscopic: bool = True) -> None:
        if inertia is None:
            raise ValueError('it needs the spacecraft\'s "inertia"')
        for kind in INPUTS:
            check_single(self._sensors, kind, "for the whole spacecraft")
        self.parameters.inertia, self.parameters.inverse_inertia = inertia, np.linalg.inv(inertia)
        self.parameters.inertia_error, self.parameters.gyroscopic = self._options["inertia_error"], gyroscopic
        self.parameters.pseudo_linear = self._options.get("linearisation") == "pseudo"
        if any(isinstance(sensor, INPUTS) for sensor in self._sensors):
            self.parameters.first_gain, self.parameters.least_gain = _WARNED_GAINS
        if any(isinstance(sensor, Momentum) for sensor in self._sensors):
            self.parameters.wheels_at = self.add_states()

    def model(self, **particular: Any) -> Model:
        return Model(
            size=self._size,
            rate_at=RATE_AT,
            own_size=MEMORY.itemsize // 8,
            parameters=self._words.tolist(),
            adapts=self.adapts,
            measure=hooks.measure,
            finish=hooks.finish,
            **particular,
        )
