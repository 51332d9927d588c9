"""An estimator set up for one spacecraft's sensors. It holds no state, so spacecraft and threads can share it."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boresight.estimators.conditioning import for_sensors
from boresight.estimators.description import Description, describe, signature_of
from boresight.estimators.engine import loop
from boresight.estimators.engine.events import in_words
from boresight.estimators.engine.kalman import saved_size
from boresight.estimators.engine.linking import loop_address, run_without_gil
from boresight.estimators.engine.publish import CALIBRATION_PERIOD_NS
from boresight.estimators.engine.records import CALIBRATION_ROW, NOTE, STATUS, room_for
from boresight.estimators.engine.setup import check_settings, link_hooks, pack_setup, published, with_sensor_blocks
from boresight.estimators.filters import table
from boresight.estimators.jit import USES_INTERNALS
from boresight.estimators.jit.records import Floats, as_array, as_records, words
from boresight.estimators.output import ESTIMATE_COLUMNS, INNOVATION_COLUMNS, NO_CALIBRATION, Calibration, Output
from boresight.estimators.samples import TIME, VALUES, Samples
from boresight.estimators.sensors import Sensor

# What the Python side of a run may raise on data that nobody foresaw.
FAILURES = (ArithmeticError, ValueError)

_NO_REFERENCES, _NO_HISTORY = np.empty((0, 3)), np.empty((0, 0))
_EVENT_ROOM = 4 * words(NOTE)  # for each sample
_LONG_RUN = 1000  # samples. A shorter run keeps the GIL, since it would queue for longer to get it back
_ESTIMATE_WIDTH, _INNOVATION_WIDTH = len(ESTIMATE_COLUMNS), len(INNOVATION_COLUMNS)


class Moments(NamedTuple):
    q: Floats
    x: Floats  # the additive states, indexed as the covariance is
    covariance: Floats


class History(NamedTuple):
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
        self._read = [sensor if sensor and (sensor.is_compared or definition.uses(sensor)) else None for sensor in seen]
        for sensor in filter(None, self._read):
            check_settings(sensor)
        try:
            definition.check_sensors(self.sensors)
            if definition.needs_inertia and inertia is None:
                raise ValueError('it needs the spacecraft\'s "inertia"')
            self.options = definition.settled(options or {})
            self._read = [sensor and definition.restate(sensor, self.options) for sensor in self._read]
            self.inertia = None if inertia is None else _checked_inertia(inertia)
            fused = [sensor for sensor in self._read if sensor and not sensor.is_compared]
            self.model = with_sensor_blocks(definition.build(fused, self.inertia, self.options), fused)
            self._setup = pack_setup(self.model, self._read, self.options)
        except ValueError as error:
            raise ValueError(f'estimator "{self.name}": {error}') from None
        self._size = self.model.size
        self.room = room_for(self._size)
        self.needs_python = self._conditioner is not None or not USES_INTERNALS  # if not, compiled code may run it
        self._width = VALUES + max(sensor.width for sensor, read in zip(self.sensors, self._read, strict=True) if read)

        names, parameters = [sensor.name for sensor in self.sensors], published(self.model)
        self._parameter_sensors = np.array([names.index(block.owner) for block, _ in parameters], np.int64)
        self._parameter_names = np.array([parameter.name for _, parameter in parameters], np.str_)
        sections = self._conditioner.state_sizes if self._conditioner else {}
        self.description: Description = describe(
            self.name, self.model, self.sensors, self.inertia, self.options, sections
        )
        self.signature = signature_of(self.description)
        self.state_size = sum(size for *_, size in self.description["fields"])
        self._moments_at = loop.TRACKS_AT + len(self.sensors) * loop.TRACK_WORDS
        self._snapshot, self._conditioner_at = saved_size(self.model.size), self.state_size - sum(sections.values())

    def compile_ahead(self) -> None:
        """Have another core begin on the longest part of a first compile."""
        loop.compile_loop_ahead(self.room)

    @cached_property
    def linked_setup(self) -> Floats:
        """The settings as the loop takes them. The first use compiles the estimator."""
        self.compile_ahead()
        link_hooks(self._setup, self.model, self._read)
        return self._setup

    @property
    def loop_address(self) -> int:
        return loop_address(self.room)

    def start(self, attitude: ArrayLike | None = None, sigma: float = 1.0, bias: ArrayLike = (0, 0, 0)) -> Floats:
        """A state that has seen nothing. It starts from the data, or else from `attitude`, good to `sigma` rad."""
        state = np.zeros(self.state_size)
        if attitude is not None:
            q, x, _ = self.moments(state)
            q[:] = np.asarray(attitude) / np.linalg.norm(attitude)
            if at := self.model.at("gyro_bias"):
                x[at : at + 3] = bias
            if not (np.isfinite(state).all() and 0 < sigma < np.inf):
                raise ValueError("the starting attitude and bias must be finite, and sigma above 0")
            as_records(state, STATUS)[0].given_variance = sigma**2
        return state

    def run(self, state: Floats, samples: Samples) -> Output:
        """Advance `state` over whole epochs, sorted by time and key, and later than all before."""
        return self._run(state, samples, _NO_HISTORY)

    def record(self, state: Floats, samples: Samples) -> tuple[Output, History]:
        """As `run`, with the inner steps too."""
        size = self.model.size
        history = np.zeros((len(samples), 1 + 2 * self._snapshot + size * size))
        output = self._run(state, samples, history)
        reopened, prior, posterior, transition = np.split(
            history[: len(output.tai_ns)], [1, 1 + self._snapshot, 1 + 2 * self._snapshot], axis=1
        )
        return output, History(
            reopened[:, 0] != 0, transition.reshape(-1, size, size), self._split(prior), self._split(posterior)
        )

    def moments(self, state: Floats) -> Moments:
        """Views of the estimate and its covariance."""
        return self._split(state[self._moments_at :][: self._snapshot])

    def block(self, state: Floats, name: str, size: int, owner: str | None = None) -> Floats:
        """The estimate of a block; zeros if there is no such block."""
        at = self.model.at(name, owner)
        return self.moments(state).x[at : at + size].copy() if at else np.zeros(size)

    def _split(self, flat: Floats) -> Moments:
        size = self._size
        return Moments(
            flat[..., :4], flat[..., 4 : 4 + size], flat[..., 4 + size :].reshape(*flat.shape[:-1], size, size)
        )

    def _run(self, state: Floats, samples: Samples, history: Floats) -> Output:
        count, width = samples.shape
        if state.shape != (self.state_size,) or width < self._width:
            raise ValueError("the state or the samples were not made for this filter")
        references, earlier_events = _NO_REFERENCES, None
        if self._conditioner:
            samples, references, earlier_events = self._conditioner.run(state[self._conditioner_at :], samples)

        times, health = np.empty(count * (2 + _EVENT_ROOM), np.int64), np.empty(count, np.int8)
        # The allocator keeps one large block between calls. Smaller ones it gives back, to be paged in again.
        room, split = np.empty(count * (_ESTIMATE_WIDTH + _INNOVATION_WIDTH)), count * _ESTIMATE_WIDTH
        estimates, innovations = room[:split].reshape(-1, _ESTIMATE_WIDTH), room[split:].reshape(-1, _INNOVATION_WIDTH)
        minutes = count and min(count, abs(int(samples[-1, TIME]) - int(samples[0, TIME])) // CALIBRATION_PERIOD_NS + 2)
        calibration = np.empty(minutes * len(self._parameter_names) * words(CALIBRATION_ROW))
        arguments = self.linked_setup, state, np.empty(loop.scratch_size(self.room)), samples, references
        is_long = count >= _LONG_RUN and USES_INTERNALS
        run = partial(run_without_gil, self.loop_address) if is_long else loop.compiled_loop(self.room)
        rows, updates, noted, calibrated = run(*arguments, times, estimates, health, innovations, calibration, history)
        events = in_words(as_array(times[2 * count :], NOTE)[:noted], self.sensors) if noted else []
        if earlier_events:
            events = sorted(earlier_events + events, key=attrgetter("tai_ns"))
        innovation_ns = times[count : count + updates]
        output = times[:rows], estimates[:rows], health[:rows], innovation_ns, innovations[:updates], events
        return Output(*output, self._calibration(calibration, calibrated))

    def _calibration(self, written: Floats, count: int) -> Calibration:
        if not count:
            return NO_CALIBRATION
        rows = as_array(written, CALIBRATION_ROW)[:count]
        sensors, names = self._parameter_sensors[rows["parameter"]], self._parameter_names[rows["parameter"]]
        return Calibration(rows["time"].copy(), sensors, names, rows["value"].copy(), rows["sigma"].copy())
