"""An estimator set up for one spacecraft's sensors. It holds no state, so spacecraft and threads can share it."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boresight.estimators.conditioning import for_sensors
from boresight.estimators.engine import loop
from boresight.estimators.engine.events import in_words
from boresight.estimators.engine.kalman import saved_size
from boresight.estimators.engine.pointers import as_records
from boresight.estimators.engine.records import EVENT, GYRO_TRACK, TRACK, WATCH
from boresight.estimators.engine.setup import link_hooks, pack_setup, values_needed
from boresight.estimators.filters import table
from boresight.estimators.output import ESTIMATE_COLUMNS, INNOVATION_COLUMNS, Output
from boresight.estimators.samples import VALUES, Samples
from boresight.estimators.sensors import Sensor

Floats = NDArray[np.float64]

# Raise it when a stored state changes its meaning but not its layout.
STATE_VERSION = 1
# What the Python side of a run may raise on data that nobody foresaw.
FAILURES = (ArithmeticError, ValueError)

_NO_DIRECTIONS, _NO_TAPE = np.empty((0, 3)), np.empty((0, 0))
_EVENT_ROOM = 4 * loop.EVENT_WORDS  # for each sample
_ESTIMATE_WIDTH, _INNOVATION_WIDTH = len(ESTIMATE_COLUMNS), len(INNOVATION_COLUMNS)


class Moments(NamedTuple):
    q: Floats
    x: Floats  # the additive states, indexed as the covariance is
    covariance: Floats


class Tape(NamedTuple):
    """The filter's inner steps, for a smoother. Each array has a row for each estimate."""

    reopened: NDArray[np.bool_]  # the row does not follow from the one before
    transition: Floats  # of the error, from the row before
    prior: Moments
    posterior: Moments


def _checked_inertia(inertia: ArrayLike) -> Floats:
    matrix = np.array(inertia, dtype=np.float64)
    if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
        raise ValueError("the inertia must be a 3x3 matrix of finite numbers")
    if np.abs(matrix - matrix.T).max() > 1e-2 * np.abs(matrix).max() or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError("the inertia must be symmetric and positive definite")
    return (matrix + matrix.T) / 2


def _texts_of(sensor: Sensor) -> list[str]:
    """The names of its models and frames, which the setup does not hold."""
    return [value for key, value in vars(sensor).items() if isinstance(value, str) and key not in ("name", "use")]


class Filter:
    """Raises ValueError, in one line, if the estimator cannot work with what it is given."""

    def __init__(
        self,
        estimator: str | None,
        sensors: Sequence[Sensor],
        *,
        inertia: ArrayLike | None = None,
        tle: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.sensors = tuple(sensors)
        self.name = table.choose(self.sensors) if estimator is None else estimator
        definition = table.find(self.name)
        self._conditioner = for_sensors(self.sensors, tle)
        seen = self._conditioner.sensors if self._conditioner else self.sensors
        fused = [sensor or Sensor(name=given.name) for sensor, given in zip(seen, self.sensors, strict=True)]
        try:
            definition.check_sensors(fused)
            if definition.needs_inertia and inertia is None:
                raise ValueError('it needs the spacecraft\'s "inertia"')
            self.options = definition.settled(options or {})
            self.model = definition.build(fused, None if inertia is None else _checked_inertia(inertia), self.options)
        except ValueError as error:
            raise ValueError(f'estimator "{self.name}": {error}') from None
        self._setup = pack_setup(definition, self.model, fused, self.options)
        self._width = VALUES + max(values_needed(sensor) for sensor in self.sensors if definition.uses(sensor))
        self.needs_python = self._conditioner is not None  # if not, compiled code may run it, by `loop.run_at`

        self._filter_at = loop.TRACKS_AT + len(self.sensors) * loop.TRACK_WORDS
        self._snapshot = saved_size(self.model.size)
        self._references_at = self._filter_at + self._snapshot + 1 + self.model.own_size
        self._shape = (self._references_at + (len(self._conditioner.start()) if self._conditioner else 0),)
        texts = [_texts_of(sensor) for sensor in self.sensors]
        described = (STATE_VERSION, WATCH, GYRO_TRACK, TRACK, self._shape, self.name, self.options, texts)
        self.signature = hashlib.blake2b(repr(described).encode() + self._setup.tobytes(), digest_size=8).digest()

    @cached_property
    def linked_setup(self) -> Floats:
        """The settings as the loop takes them. The first use compiles the estimator."""
        link_hooks(self._setup, self.model)
        return self._setup

    def start(self, attitude: ArrayLike | None = None, sigma: float = 1.0, bias: ArrayLike = (0, 0, 0)) -> Floats:
        """A state that has seen nothing. It starts from the data, or else from `attitude`, good to `sigma` rad."""
        state = np.zeros(self._shape)
        if attitude is not None:
            q, x, _ = self.moments(state)
            q[:] = np.asarray(attitude) / np.linalg.norm(attitude)
            if self.model.bias_at:
                x[self.model.bias_at :][:3] = bias
            if not (np.isfinite(state).all() and 0 < sigma < np.inf):
                raise ValueError("the starting attitude and bias must be finite, and sigma above 0")
            as_records(state, WATCH)[0].given_variance = sigma**2
        return state

    def run(self, state: Floats, samples: Samples) -> Output:
        """Advance `state` over whole epochs, sorted by time and key, and later than all before."""
        return self._run(state, samples, _NO_TAPE)

    def record(self, state: Floats, samples: Samples) -> tuple[Output, Tape]:
        """As `run`, with the inner steps too."""
        size = self.model.size
        tape = np.zeros((len(samples), 1 + 2 * self._snapshot + size * size))
        output = self._run(state, samples, tape)
        reopened, prior, posterior, transition = np.split(
            tape[: len(output.tai_ns)], [1, 1 + self._snapshot, 1 + 2 * self._snapshot], axis=1
        )
        return output, Tape(
            reopened[:, 0] != 0, transition.reshape(-1, size, size), self._split(prior), self._split(posterior)
        )

    def moments(self, state: Floats) -> Moments:
        """Views of the estimate and its covariance."""
        return self._split(state[self._filter_at :][: self._snapshot])

    def bias(self, state: Floats) -> Floats:
        """The gyro bias in body axes; zero where none is estimated."""
        gyro = state[loop.GYRO_AT : loop.TRACKS_AT].view(GYRO_TRACK)
        if gyro["blind"][0] or not self.model.bias_at:
            return gyro["bias"][0].copy()
        return state[self._filter_at + 4 + self.model.bias_at :][:3].copy()

    def _split(self, flat: Floats) -> Moments:
        size = self.model.size
        return Moments(
            flat[..., :4], flat[..., 4 : 4 + size], flat[..., 4 + size :].reshape(*flat.shape[:-1], size, size)
        )

    def _run(self, state: Floats, samples: Samples, tape: Floats) -> Output:
        count, width = samples.shape
        if state.shape != self._shape or width < self._width:
            raise ValueError("the state or the samples were not made for this filter")
        directions, reference_events = _NO_DIRECTIONS, None
        if self._conditioner:
            samples, directions, reference_events = self._conditioner.run(state[self._references_at :], samples)

        times, health = np.empty(count * (2 + _EVENT_ROOM), np.int64), np.empty(count, np.int8)
        # The allocator keeps one large block between calls. Smaller ones it gives back, to be paged in again.
        room, split = np.empty(count * (_ESTIMATE_WIDTH + _INNOVATION_WIDTH)), count * _ESTIMATE_WIDTH
        estimates, innovations = room[:split].reshape(-1, _ESTIMATE_WIDTH), room[split:].reshape(-1, _INNOVATION_WIDTH)
        rows, updates, noted = loop.compiled_run()(
            self.linked_setup, state, samples, directions, times, estimates, health, innovations, tape
        )
        events = []
        if noted:
            found = times[2 * count :][: noted * loop.EVENT_WORDS].view(EVENT)
            events = in_words(found, self.sensors)
        if reference_events:
            events = sorted(reference_events + events, key=attrgetter("tai_ns"))
        return Output(
            times[:rows], estimates[:rows], health[:rows], times[count : count + updates], innovations[:updates], events
        )
