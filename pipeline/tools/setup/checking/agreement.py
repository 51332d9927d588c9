"""Attitude sensors against each other, which takes no gyro: each against the first quaternion, or else two vectors."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.checking.edits import mounting_edit, time_edit
from boresight.pipeline.tools.setup.checking.findings import Cause, Edit, Finding
from boresight.pipeline.tools.setup.checking.motion import conventions_of, in_convention
from boresight.pipeline.tools.setup.checking.search import OFFSETS
from boresight.pipeline.tools.setup.signals import Floats, Signal, nearest_rotations, unit
from boresight.schemas.mission.spelling import line

_FEWEST, _MOST = 8, 600  # samples
_FAR = math.radians(5)
_CLEARLY_BETTER = 0.5
_CALIBRATE = "boresight calibrate fits its mounting"


def check_agreement(signals: Sequence[Signal], with_times: bool) -> Iterator[Finding]:
    """`with_times` also looks for a time offset, which a gyro would have shown."""
    heard = [signal.with_references for signal in signals if len(signal.with_references.times) >= _FEWEST]
    heard.sort(key=lambda signal: (signal.sensor.kind != "quaternion", not signal.is_fused))
    for other in heard[1:]:
        pair = _Pair(heard[0], other)
        topic = f'"{other.sensor.name}" against "{heard[0].sensor.name}"'
        if pair.count < _FEWEST:
            yield Finding(
                "cannot tell", topic, "they are too seldom heard at the same time, for how fast the spacecraft turns"
            )
            continue
        finding = (with_times and _late(pair, topic)) or _mistaken(pair, topic) or _apart(pair, topic)
        # A sensor that is only compared may truly be wrong, and is there to show it.
        is_excused = finding.verdict == "WRONG" and finding.cause != "convention" and not other.is_fused
        yield finding._replace(verdict="warning") if is_excused else finding


class _Pair:
    """What the other sensor saw in body axes, and what the first says that it should have: [sample, 3, directions]."""

    def __init__(self, first: Signal, other: Signal, offset: float = 0.0) -> None:
        self.first, self.other, self.is_whole = first, other, other.sensor.kind == "quaternion"
        rows = np.arange(0, len(other.times), len(other.times) // _MOST + 1)
        values, is_known = first.values_at(other.times[rows] + offset, other.speed)
        rows, values, self.count = rows[is_known], values[is_known], int(is_known.sum())
        self.noise = math.hypot(
            *first.sigma, *other.sigma, *first.slow_sigma, *other.slow_sigma, first.interpolation_error
        )
        if self.count < _FEWEST:
            return
        self.seen = _in_body(other, other.values[rows])
        self.known = np.eye(3)[None] if self.is_whole else unit(other.references[rows])[:, :, None]
        if first.sensor.kind == "quaternion":
            self.expected = _in_body(first, values) @ self.known
        else:  # only the angle between two vectors is known: expect that, in the plane where they were seen
            own, references = _in_body(first, values)[..., 0], first.references_at(other.times[rows])
            cosines = np.clip(np.sum(unit(references) * self.known[..., 0], axis=1), -1, 1)[:, None]
            across = unit(np.cross(np.cross(own, self.seen[..., 0]), own))
            self.expected = (own * cosines + across * np.sqrt(1 - cosines**2))[:, :, None]

    @property
    def turn(self) -> Floats:
        """The change of mounting that fits best."""
        return nearest_rotations(np.mean(self.expected @ self.seen.transpose(0, 2, 1), axis=0) + 1e-6 * np.eye(3))

    def misses(self, seen: Floats | None = None) -> Floats:
        """Angles."""
        chords = np.linalg.norm((self.seen if seen is None else seen) - self.expected, axis=(1, 2))
        return 2 * np.arcsin(np.minimum(chords / (math.sqrt(8) if self.is_whole else 2), 1))

    def miss(self, seen: Floats | None = None) -> float:
        return float(np.median(self.misses(seen)))

    @property
    def is_far(self) -> bool:
        return self.miss() > max(_FAR, 3 * self.noise, 3 * (getattr(self.other.sensor, "mounting_sigma", 0) or 0))


def _in_body(signal: Signal, values: Floats) -> Floats:
    """The reference frame's axes, or the one direction."""
    sensor, mounting = signal.sensor, Rotation.from_quat(signal.sensor.mounting)
    if sensor.kind == "vector":
        return mounting.apply(unit((values - sensor.offset) @ np.transpose(sensor.scale)))[:, :, None]
    return (mounting * Rotation.from_quat(values).inv()).as_matrix()


def _late(pair: _Pair, topic: str) -> Finding | None:
    def cost(offset: float) -> float:
        shifted = _Pair(pair.first, pair.other, offset)
        if shifted.count < max(0.7 * pair.count, _FEWEST):
            return math.pi
        misses = shifted.misses(shifted.turn @ shifted.seen)
        return float(np.mean(np.minimum(misses, np.quantile(misses, 0.97))))

    if pair.first.sensor.kind != "quaternion" or (written := cost(0.0)) < pair.noise:
        return None
    near = min((sign * offset for offset in OFFSETS.tolist() for sign in (1, -1)), key=cost)
    reach = min(4.0, 1.5 * abs(near))
    best = minimize_scalar(cost, bounds=(near - reach, near + reach), options={"xatol": reach / 2000})
    if best.fun > min(_CLEARLY_BETTER * written, max(3 * pair.noise, _FAR / 10)):
        return None
    sensor, offset = pair.other.sensor, float(best.x)
    if abs(offset) < 3 * getattr(sensor, "time_sigma", 0.0):
        return None
    detail = (
        f"its time tags are {abs(offset):.3f} s {'early' if offset > 0 else 'late'}, or the other's are the reverse"
    )
    edit = time_edit(sensor, offset=round(sensor.time.offset + offset, 3))
    return Finding("WRONG", topic, detail, (edit,), cause="calibration")


def _mistaken(pair: _Pair, topic: str) -> Finding | None:
    if not pair.is_far:
        return None
    detail = f"they are {wording.angle(pair.miss())} apart"
    cures = [
        (*edits, *more)
        for (other, edits), (first, more) in itertools.product(_variants(pair.other), _variants(pair.first))
        if (variant := _Pair(first, other)).count >= _FEWEST
        and variant.miss() < min(_FAR, pair.miss() / 10) + pair.noise
    ]
    if cures := [cure for cure in cures if len(cure) == min(map(len, cures))]:
        return Finding(
            "WRONG", topic, f"{detail} as written, and agree when read otherwise", cures[0], tuple(cures[1:])
        )
    if frame := _other_frame(pair, topic):
        return frame
    if pair.first.sensor.kind == "quaternion" and pair.miss(pair.turn @ pair.seen) < max(3 * pair.noise, _FAR / 5):
        mounting = Rotation.from_matrix(pair.turn) * Rotation.from_quat(pair.other.sensor.mounting)
        edits = (mounting_edit(pair.other.sensor.name, mounting),) * pair.is_whole
        return Finding(
            "WRONG", topic, f"{detail}, as another mounting would explain. {_CALIBRATE}", edits, cause="calibration"
        )
    advice = "Look at their fields, references and times. boresight calibrate fits mountings, offsets and scales"
    return Finding("WRONG", topic, f"{detail}, and no usual mistake explains it. {advice}", cause="unknown")


def _variants(signal: Signal) -> Iterator[tuple[Signal, tuple[Edit, ...]]]:
    """The sensor as written, and then under each usual mistake."""
    sensor = signal.sensor
    yield signal, ()
    if sensor.kind == "vector":
        scale = (0.0 - np.array(sensor.scale)).tolist()
        yield (
            replace(signal, sensor=sensor.model_copy(update={"scale": scale})),
            (Edit(sensor.name, line("scale", scale)),),
        )
    elif sensor.kind == "quaternion":
        for convention in conventions_of(sensor)[1:]:
            keys = zip(("order", "direction"), convention, strict=True)
            edits = tuple(Edit(sensor.name, line(key, value)) for key, value in keys if value != getattr(sensor, key))
            yield replace(signal, values=in_convention(sensor, signal.values, convention)), edits


def _other_frame(pair: _Pair, topic: str) -> Finding | None:
    if not pair.is_whole:
        return None
    turn = nearest_rotations(np.mean(pair.seen.transpose(0, 2, 1) @ pair.expected, axis=0))
    left, size = pair.miss(pair.seen @ turn), float(Rotation.from_matrix(turn).magnitude())
    if left > min(_CLEARLY_BETTER**2 * pair.miss(pair.turn @ pair.seen), 3 * pair.noise):
        return None
    detail = (
        f"their reference frames differ by {wording.angle(size)}, whatever the attitude. They must use the same one"
    )
    return Finding("WRONG", topic, detail)


def _apart(pair: _Pair, topic: str) -> Finding:
    if frame := _other_frame(pair, topic):
        return frame
    turns = np.cross(pair.seen, pair.expected, axis=1).sum(axis=2) / (2 if pair.is_whole else 1)
    steady = np.median(turns, axis=0)
    stated = math.hypot(
        *pair.first.slow_sigma, *pair.other.slow_sigma, getattr(pair.other.sensor, "mounting_sigma", 0) or 0
    )
    scatter = 1.5 * np.median(np.abs(turns - steady), axis=0) * max(1, 6 / math.sqrt(pair.count))
    is_steady = np.any(np.abs(steady) > scatter + pair.noise / 10) and np.linalg.norm(steady) > 3 * stated
    cause: Cause = "calibration"
    if is_steady:
        return Finding(
            "warning", topic, f"they are a steady {wording.angle(math.hypot(*steady))} apart. {_CALIBRATE}", cause=cause
        )
    if pair.miss() > 2 * pair.noise + 3 * stated:
        detail = f"they are {wording.angle(pair.miss())} apart, more than their sigmas allow. Try boresight calibrate"
        return Finding("warning", topic, detail, cause=cause)
    what = "they agree" if pair.first.sensor.kind == "quaternion" else "the angle between them is right"
    return Finding("ok", topic, f"{what} to {wording.angle(pair.miss())}")
