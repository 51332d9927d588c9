"""Finding the fields that belong together, and what they measure, from their names, units and values."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

_SCALARS = ("w", "s", "r", "c", "scalar", "real")
_AXES = (("x", "y", "z"), ("i", "j", "k"), ("roll", "pitch", "yaw"), ("phi", "theta", "psi"))
_LABEL = re.compile(r"scalar|real|roll|pitch|yaw|(?<![a-z])(?:phi|theta|psi)(?![a-z])|\d+|[xyzwijksrc]")
# The first that matches a group's words names its kind.
_KINDS = {
    "other": r"sigma|std|var|cov|err|error|bias|cmd|command\w*|target|desired|temp\w*|limit|gain|\w*vel[xyz]|m s",
    "reference": r"ref|reference|igrf|model",
    "wheel speeds": r"(?=.*\b(speeds?|spd|rpm|tach\w*|rates?)\b)(wheels?|rwa?|whl)|(speeds?|rpm) .*(wheels?|rwa?)",
    "increments": r"d ?theta\w*|d ?ang\w*|delta ?(theta|ang)\w*|(gyr\w*|ang\w*) (\w+ )?(delta|inc|incr\w*)",
    "gyro": r"\w*gyr\w*|rates?|omega|w|[gw][xyz]|(deg|rad) (s|sec)",
    "momentum": r"momentum|mom|nms",
    "torque": r"torque|trq",
    "magnetic": r"mag|mag[xyz]|magnet\w*|mtm|b|b[xyz]|nt|ut|gauss",
    "sun": r"sun\w*|css|fss",
    "position": r"\w*pos[xyz]?|position",
    "vector": r"vector|vec|nadir|horizon|star",
}


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    unit: str = ""
    description: str = ""
    values: NDArray[np.float64] | None = None  # the first ones, if there is data
    form: str = ""  # of a column that is not numbers: "instant", "date" or "time of day"
    bits: int = 0  # of a packet's integer with no calibration
    filled: NDArray[np.bool_] | None = None  # which rows of a table have it
    is_local_time: bool = False  # it jumps as clocks do for summer time

    @cached_property
    def words(self) -> str:
        return split_words(f"{self.name} {self.unit} {self.description}")

    def says(self, pattern: str) -> bool:
        return re.search(rf"\b({pattern})\b", self.words) is not None


@dataclass(frozen=True)
class Group:
    """The components of one quaternion or vector. Where they are named x, y, z and w, they stand in that order."""

    kind: str  # "quaternion", "euler", "matrix", "vector part", a key of _KINDS, or "unknown"
    columns: tuple[Column, ...]
    scalar_last: bool | None = None  # where a quaternion's names or descriptions say

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """The rows that are whole."""
        found = [column.values for column in self.columns if column.values is not None]
        if len(found) < len(self.columns) or len(set(map(len, found))) > 1:
            return np.empty((0, len(self.columns)))
        rows = np.column_stack(found)
        known = np.abs(rows) < 1e100
        if (known.sum(axis=1) > 1).any():
            return rows[known.all(axis=1)]
        # Each component has rows of its own.
        return np.column_stack([own[has][: known.sum(axis=0).min()] for own, has in zip(found, known.T, strict=True)])

    @cached_property
    def steady_length(self) -> float | None:
        """The length that most rows which are not zero share."""
        lengths = np.linalg.norm(self.values[self.values.any(axis=1)], axis=1)
        usual = float(np.median(lengths)) if len(lengths) else 0.0
        return usual if usual and np.mean(np.abs(lengths / usual - 1) < 0.01) > 0.7 else None


def split_words(text: str) -> str:
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", text)).lower()


def find_groups(columns: Sequence[Column]) -> list[Group]:
    numeric = [column for column in columns if not column.form]
    families = [members for members in _families(numeric) if len(members) >= 3]
    triples = [_triple(axes) for members in families if (axes := _axes(members))]
    surest_first = [
        *(group for members in families for group in _matrices(members)),
        *(group for members in families for group in _quaternions(members)),
        *(group for members in families for group in _skewed_sets(members)),
        *(group for group in triples if group.kind != "unknown"),
        *_unnamed_quaternions(numeric),
        *triples,
    ]
    groups: list[Group] = []
    for group in surest_first:
        if not any(set(group.columns) & set(taken.columns) for taken in groups):
            groups.append(group)
    return sorted(groups, key=lambda group: columns.index(group.columns[0]))


def _families(columns: Sequence[Column]) -> Iterator[dict[str, Column]]:
    """Columns whose names differ in just one label, by that label."""
    families: dict[tuple[str, str], dict[str, Column]] = defaultdict(dict)
    for column in columns:
        name = column.name.lower()
        for label in _LABEL.finditer(name):
            families[name[: label.start()], name[label.end() :]][label[0]] = column
    return iter(families.values())


def _numbered(members: dict[str, Column], count: int) -> tuple[Column, ...]:
    numbers = sorted((label for label in members if label.isdigit() and len(label) < 10), key=int)
    in_a_row = len(numbers) == count and int(numbers[-1]) - int(numbers[0]) == count - 1
    return tuple(members[number] for number in numbers) if in_a_row else ()


def _axes(members: dict[str, Column]) -> tuple[Column, ...]:
    named = next((labels for labels in _AXES if members.keys() >= set(labels)), ())
    return tuple(members[label] for label in named) or _numbered(members, 3)


def _triple(axes: tuple[Column, ...]) -> Group:
    group = Group(_kind_of(axes), axes)
    if group.kind not in ("unknown", "vector"):
        return group
    if axes[0].says(r"roll|phi"):
        return Group("euler", axes[::-1])
    if axes[0].says(r"euler\w*"):
        return Group("euler", axes)
    is_short = bool((np.linalg.norm(group.values, axis=1) <= 1.001).all())
    return Group("vector part", axes) if axes[0].says(r"\w*quat\w*|q[xi]?") and is_short else group


def _matrices(members: dict[str, Column]) -> Iterator[Group]:
    by_rows = (["".join(pair) for pair in product(digits, repeat=2)] for digits in ("123", "012"))
    columns = next((tuple(members[at] for at in labels) for labels in by_rows if members.keys() >= set(labels)), ())
    if (columns := columns or _numbered(members, 9)) and not columns[0].says(_KINDS["other"]):
        matrices = Group("matrix", columns).values.reshape(-1, 3, 3).clip(-2, 2)
        is_rotation = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2)) < 0.01
        if 2 * is_rotation.sum() > len(matrices) or (not len(matrices) and columns[0].says("dcm|att|attitude")):
            yield Group("matrix", columns)


def _skewed_sets(members: dict[str, Column]) -> Iterator[Group]:
    """Gyro axes or wheels, where there are more than three."""
    for count in range(4, 9):
        if (columns := _numbered(members, count)) and _kind_of(columns) in ("gyro", "increments", "wheel speeds"):
            yield Group(_kind_of(columns), columns)


def _quaternions(members: dict[str, Column]) -> Iterator[Group]:
    scalars = [members[label] for label in (*_SCALARS, "0", "4") if label in members]
    if columns := _numbered(members, 4):
        described = [column.says("scalar|real") for column in columns]
        group = Group("quaternion", columns, described[3] if sum(described) == 1 and not any(described[1:3]) else None)
    elif (axes := _axes(members)) and scalars and scalars[0] not in axes:
        group = Group("quaternion", (*axes, scalars[0]), scalar_last=True)
    else:
        return
    first = group.columns[0]
    is_named = first.says(r"\w*quat\w*|q[xi]?|att|attitude") or re.search(r"q\W?[01x]\W?$", first.name.lower())
    if (is_named or _is_unit(group)) and not first.says(_KINDS["other"]):
        yield group


def _unnamed_quaternions(columns: Sequence[Column]) -> Iterator[Group]:
    for start in range(len(columns) - 3):
        group = Group("quaternion", tuple(columns[start : start + 4]))
        if _is_unit(group) and np.ptp(group.values, axis=0).all() and not group.columns[0].says(_KINDS["other"]):
            yield group


def _is_unit(group: Group) -> bool:
    return abs((group.steady_length or 0) - 1) < 0.01 and bool((group.values % 1).any())


def _kind_of(columns: tuple[Column, ...]) -> str:
    if columns[0].says(r"ang\w* ?vel\w*") and not columns[0].says("sigma|std|err|error|bias|cmd|target"):
        return "gyro"
    return next((kind for kind, pattern in _KINDS.items() if columns[0].says(pattern)), "unknown")
