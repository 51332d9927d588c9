"""What an estimator's file declares: the sensors it needs, its options, and the hooks that hold its algebra."""

import difflib
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.blocks import Block, place_of
from boresight.estimators.engine import kalman, measurements, wahba
from boresight.estimators.engine.records import BODY
from boresight.estimators.jit.calls import Hook
from boresight.estimators.jit.records import Layout
from boresight.estimators.sensors import Gyro, Quaternion, Sensor, Vector

Inertia = NDArray[np.float64] | None
Options = Mapping[str, Any]  # every option's value

# The blocks that the engine knows by name. The attitude's has four states in the FULL form.
ATTITUDE_BLOCK, RATE_BLOCK = Block("attitude", 3), Block("rate", 3)


def gyro_bias(sensors: Sequence[Sensor]) -> Block:
    gyro = next(sensor for sensor in sensors if isinstance(sensor, Gyro))
    return Block("gyro_bias", 3, gyro.name, gyro.bias_sigma, reopens=True)


@dataclass(frozen=True, kw_only=True)
class Model:
    """An estimator's states and algebra, for one set of sensors and options.

    Each hook is a `@routine` of `(state, settings, work, epoch)`; `measure` and `update` get one reading for `epoch`.
    """

    blocks: Sequence[Block]  # the attitude's, and then the rate's unless a gyro drives the filter
    sensor_blocks: Sequence[Block] = ()  # the engine fills these in
    form: int = BODY
    calibrates: bool = False  # its updates are the standard ones, so sensors may add states
    learns_gyro: bool = False  # the engine may raise the gyro's stated noise and bias walk
    rate_sigma: float = 0.3  # rad/s, of a rate that nothing has measured yet
    memory: Layout[Any] | None = None  # of `state.own`
    parameters: Sequence[float] = ()  # for `settings.parameters`
    adapts: bool = False  # `state.process_noise` is published
    smoothable: bool = True  # the updates are Kalman's

    propagate: Hook  # advance q, x and P by `work.dt`, and leave the transition in `work.F`
    fix: Hook = wahba.fix  # an attitude from this epoch alone, into `work`; mark the readings used as accepted
    start: Hook | None = None  # after a fix is adopted: set up states other than attitude, rate and bias
    measure: Hook = measurements.measure  # linearise one reading, for the gate; leave `work.dof` at 0 to skip it
    update: Hook | None = kalman.update  # use the reading that just passed the gate
    finish: Hook | None = None  # after all of an epoch's measurements

    @property
    def all_blocks(self) -> tuple[Block, ...]:
        return *self.blocks, *self.sensor_blocks

    @property
    def size(self) -> int:
        """Rows of the covariance."""
        return sum(block.size for block in self.all_blocks)

    def at(self, name: str, owner: str | None = None) -> int:
        """Where a block begins; 0 if there is none."""
        return place_of(self.all_blocks, name, owner)


@dataclass(frozen=True)
class Option:
    """A flag if the default is one, one of `choices` if there are any, and else a number that is not negative."""

    default: bool | float | str | None
    unit: str = ""  # in rad, s, kg and m, such as "rad/s^1.5"
    choices: tuple[Any, ...] = ()
    positive: bool = False
    below: float = math.inf

    @property
    def is_number(self) -> bool:
        return not self.choices and not isinstance(self.default, bool)

    def checked(self, name: str, value: Any) -> Any:
        if self.is_number:
            valid = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < self.below
            if valid and (value > 0 or not self.positive):
                return float(value)
            expected = "a number above 0" if self.positive else "a number of 0 or more"
            expected += f", below {self.below:g}" if self.below < math.inf else ""
        elif self.choices:
            if value in self.choices:
                return value
            expected = "one of " + ", ".join(map(json.dumps, self.choices))
        elif isinstance(value, bool):
            return value
        else:
            expected = "true or false"
        raise ValueError(f'option "{name}" must be {expected}; got {value!r}')


COMMON_OPTIONS = {
    "gate": Option(1e-6, below=0.1),  # the share of good readings that is rejected; 0 turns gate and resets off
    "max_gap": Option(600.0, "s", positive=True),
    "doubt_time": Option(3600.0, "s"),  # for how long the sigmas cover a fault that the data cannot place
}
# For estimators that a gyro drives: how the rate may wander while the gyro is silent.
GYRO_OPTIONS = {"unseen_rate_walk": Option(3e-4, "rad/s^1.5", positive=True)}
# For those that calibrate the gyro: whether its bias walk and noise are learnt where they are more than stated.
LEARNING_OPTIONS = {"adaptive": Option(True)}
# For those that model the rate, and find this from the data unless it is given.
NOISE_OPTIONS = {"process_noise": Option(None, "rad/s^1.5", positive=True)}


@dataclass(frozen=True, kw_only=True)
class Estimator:
    build: Callable[[Sequence[Sensor], Inertia, Options], Model]  # it may raise ValueError
    needs: tuple[tuple[type[Sensor], ...], ...]  # one sensor out of each group
    also_uses: tuple[type[Sensor], ...] = ()  # any other is ignored
    needs_inertia: bool = False
    restate: Callable[[Sensor, Options], Sensor] = lambda sensor, _: sensor  # for an option that describes a sensor
    options: Mapping[str, Option] = field(default_factory=dict)

    @property
    def all_options(self) -> dict[str, Option]:
        return {**COMMON_OPTIONS, **self.options}

    def uses(self, sensor: Sensor) -> bool:
        """Whether the estimate rests on it."""
        return not sensor.is_compared and any(isinstance(sensor, kinds) for kinds in (*self.needs, self.also_uses))

    def check_sensors(self, sensors: Sequence[Sensor]) -> None:
        for kinds in self.needs:
            if not any(isinstance(sensor, kinds) and not sensor.is_compared for sensor in sensors):
                wanted = " or ".join(f'"{kind.__name__.lower()}"' for kind in kinds)
                raise ValueError(f"it needs a sensor of kind {wanted}, and there is none")

    def settled(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every option's value."""
        options = self.all_options
        for name in given:
            if name not in options:
                raise ValueError(f'unknown option "{name}". Did you mean "{nearest(name, options)}"?')
        return {
            name: option.default if given.get(name) is None else option.checked(name, given[name])
            for name, option in options.items()
        }


GYRO_AND_ATTITUDE = ((Gyro,), (Quaternion, Vector))


def nearest(name: str, known: Iterable[str]) -> str:
    return difflib.get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.0)[0]
