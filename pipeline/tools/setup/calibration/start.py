"""A first guess that needs none itself, so that the fit finds a mounting, offset or delay of any size."""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.calibration.model import Model
from boresight.pipeline.tools.setup.calibration.rates import DeadReckoning, Grid, RateHistory
from boresight.pipeline.tools.setup.calibration.residuals import apply, turns
from boresight.pipeline.tools.setup.checking.comparison import Comparison, UntestableError
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.pipeline.tools.setup.signals import Floats, Signal, nearest_rotations, unit

_CLEARLY_BETTER = 0.5  # times the misfit of the mission file's own value
_MOST_PAIRS = 400
_PAIR_TURN, _LONGEST_PAIR = 0.4, 20.0  # rad and s between the two samples of a pair


def first_guess(model: Model, excerpt: Excerpt) -> Floats:
    """It also sets the model's `lengths`, and the gyro's mounting if that is far off."""
    changes = np.zeros(model.size)
    for signal in model.observers:
        if signal.sensor.kind == "quaternion":
            _against_gyro(model, changes, excerpt, signal)
    for signal in model.observers:
        if signal.sensor.kind == "vector":
            _offset_and_gain(model, changes, signal)
        if signal is model.defines_axes:
            continue
        if model.tracker:
            mounting = _against_tracker(model, changes, signal)
        else:
            mounting = _by_its_steps(model, changes, signal) if model.gyro else None
        if mounting is not None:
            turn = model.mountings[signal].inv() * Rotation.from_matrix(mounting)
            model.part(changes, signal, "mounting")[:] = turn.as_rotvec()
    return changes


def _against_gyro(model: Model, changes: Floats, excerpt: Excerpt, tracker: Signal) -> None:
    if not model.gyro:
        return
    with suppress(UntestableError):
        comparison = Comparison(excerpt, model.gyro.index, tracker.index)
        best = comparison.best_in_written_convention
        if best and comparison.explains(best):
            model.part(changes, tracker, "time.offset")[:] = best.offset
            if tracker is model.tracker and np.linalg.det(best.axes) > 0:
                model.mountings[model.gyro] *= Rotation.from_matrix(best.axes)


def _offset_and_gain(model: Model, changes: Floats, signal: Signal) -> None:
    """The readings lie on a sphere about the offset, whose radius goes with the field's strength."""
    settings, strengths = model.settings(changes, signal), np.linalg.norm(signal.references, axis=1)
    readings, centre = (signal.values - settings.offset) @ settings.scale.T, np.zeros(3)

    def unevenness(centre: Floats) -> float:
        gains = np.linalg.norm(readings - centre, axis=1) / strengths
        return float(np.median(np.abs(gains - np.median(gains))))

    if signal.has_length:
        mean = readings.mean(axis=0)
        around, kept = readings - mean, np.ones(len(readings), bool)
        terms = np.column_stack([2 * around, np.ones(len(around)), strengths**2 / np.mean(strengths**2)])
        for _ in range(3):
            solution = np.linalg.lstsq(terms[kept], np.sum(around[kept] ** 2, axis=1))[0]
            misses = np.abs(terms @ solution - np.sum(around**2, axis=1))
            kept = misses <= 5 * np.median(misses)
        if unevenness(mean + solution[:3]) < _CLEARLY_BETTER * unevenness(centre):
            centre = mean + solution[:3]
        gains = strengths / np.linalg.norm(readings - centre, axis=1)
        model.part(changes, signal, "gain")[:] = math.log(np.median(gains))
    shift = np.linalg.solve(settings.scale, centre)
    model.lengths[signal] = float(np.median(np.linalg.norm(signal.values - settings.offset - shift, axis=1)))
    model.part(changes, signal, "offset")[:] = shift / model.lengths[signal]


def _against_tracker(model: Model, changes: Floats, signal: Signal) -> Floats | None:
    assert model.tracker
    tracker, own = model.settings(changes, model.tracker), model.settings(changes, signal)
    attitudes, is_known = model.tracker.values_at(signal.times + own.delay - tracker.delay)
    if not is_known.any():
        return None
    to_body = tracker.mounting @ Rotation.from_quat(attitudes[is_known]).as_matrix().transpose(0, 2, 1)
    if signal.sensor.kind == "quaternion":
        return nearest_rotations(np.mean(to_body @ Rotation.from_quat(signal.values[is_known]).as_matrix(), axis=0))
    known, seen = unit(apply(to_body, signal.references[is_known])), _directions(model, changes, signal)[is_known]
    # A little of the file's mounting settles the turn about a direction that never moves.
    return nearest_rotations(known.T @ seen / len(seen) + 1e-3 * own.mounting)


def _by_its_steps(model: Model, changes: Floats, signal: Signal) -> Floats | None:
    """The mounting with which the gyro carries each direction to a later one. It is sought from 24 sides."""
    assert model.gyro and model.rates
    gyro, own = model.settings(changes, model.gyro), model.settings(changes, signal)
    lag = _lag(model.rates, signal)
    first = np.flatnonzero(model.rates.covers(signal.times[:-lag], signal.times[lag:]))
    first = first[:: len(first) // _MOST_PAIRS + 1]
    if len(first) < 10 or signal.sensor.kind != "vector":
        return None
    reckoning = DeadReckoning(Grid(model.rates, model.rates.times[:1]), gyro.mounting @ gyro.scale, np.zeros((1, 3)))
    steps = turns(reckoning.at(signal.times[first])[0].transpose(0, 2, 1) @ reckoning.at(signal.times[first + lag])[0])
    directions, spans = _directions(model, changes, signal), (signal.times[first + lag] - signal.times[first])[:, None]

    def misses(guess: Floats) -> Floats:
        mounting, step = Rotation.from_rotvec(guess[:3]), Rotation.from_rotvec(steps - guess[3:] * spans)
        return (step.apply(mounting.apply(directions[first + lag])) - mounting.apply(directions[first])).ravel()

    def size(guess: Floats) -> float:
        return float(np.mean(np.abs(misses(guess))))

    written = np.append(Rotation.from_matrix(own.mounting).as_rotvec(), np.zeros(3))
    starts = sorted((np.append(turn, np.zeros(3)) for turn in Rotation.create_group("O").as_rotvec()), key=size)
    noise = float(signal.sigma[0])
    best = min((least_squares(misses, x, loss="soft_l1", f_scale=noise, max_nfev=20).x for x in starts[:2]), key=size)
    return Rotation.from_rotvec(best[:3]).as_matrix() if size(best) < _CLEARLY_BETTER * size(written) else None


def _lag(rates: RateHistory, signal: Signal) -> int:
    speed = float(np.quantile(np.linalg.norm(rates.rate(rates.times), axis=1), 0.9))
    seconds = min(_PAIR_TURN / (speed + 1e-30), _LONGEST_PAIR)
    return int(np.clip(seconds / np.median(np.diff(signal.times)), 1, len(signal.times) // 4))


def _directions(model: Model, changes: Floats, signal: Signal) -> Floats:
    settings = model.settings(changes, signal)
    return unit((signal.values - settings.offset) @ settings.scale.T)
