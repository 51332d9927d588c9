"""A filter's state is a list of named blocks. The estimator gives the first, and each sensor may append its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

WIDEST = 9  # states behind one published parameter


class Parameter(NamedTuple):
    """A published value: `stated * (1 - shrink * x'x) + weights @ x`, for the states x of its block."""

    name: str  # the mission key that would hold it, such as "scale[0][1]"
    stated: float
    weights: Sequence[float]
    shrink: float = 0.0  # 1/8 keeps a turned quaternion at unit length
    gains: int = 0  # for a vector's offset: the states of scale that follow its block, and that it is divided by


@dataclass(frozen=True)
class Block:
    name: str
    size: int
    owner: str = ""  # a sensor's name; "" for the estimator
    sigma: float | Sequence[float] = 0.0  # before any data: for all its states, or for each
    walk: float = 0.0  # the sigma that each state gains in a second
    time_constant: float = math.inf  # of a Gauss-Markov process that keeps the spread `sigma`
    reopens: bool = False  # a reset doubts it as much as a start does
    # The stated values that the states are errors of. A stored block carries over only while these are the same.
    meaning: Any = None
    parameters: Sequence[Parameter] = ()


def place_of(blocks: Sequence[Block], name: str, owner: str | None = None) -> int:
    """Where a block's states begin; 0 if there is no such block, since the attitude is always there."""
    at = 0
    for block in blocks:
        if block.name == name and owner in (None, block.owner):
            return at
        at += block.size
    return 0
