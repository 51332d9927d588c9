"""One bus is archived to one folder. A second would get only some partitions, or only the rows from now on, and
would look whole.

The notice board has no compare-and-set. So a folder posts a bid, and takes the bus only if it then sees no other bid:
of two that bid together, at least one sees the other, withdraws and tries again.
"""

import os
import random
import time
from pathlib import Path

from boresight.pipeline.bus.interface import Bus
from boresight.schemas.errors import UsageError

_HOLDER, _BID = "archive", "archive-bid/"
_ABANDONED_S = 30.0  # a bid that stands unchanged for so long was left by a crash


def archive_holder(bus: Bus) -> str | None:
    return bus.board().get(_HOLDER, b"").decode() or None


def check_holder(bus: Bus, path: Path, identity: str) -> bool:
    """Whether the bus is archived to this folder already. It may not be archived to another."""
    holder = archive_holder(bus)
    if holder not in (None, identity):
        raise UsageError(
            f"{path}: this bus is archived to another folder. Give every archive worker that folder, "
            "or use a new topic prefix."
        )
    return holder == identity


def take_bus(bus: Bus, path: Path, identity: str) -> None:
    own, first_seen = _BID + identity, dict[bytes, float]()
    while not check_holder(bus, path, identity):
        bus.post(own, bid := os.urandom(8))
        try:
            board, now = bus.board(), time.monotonic()
            others = [value for key, value in board.items() if key.startswith(_BID) and key != own and value]
            is_alone = all([now > first_seen.setdefault(value, now) + _ABANDONED_S for value in others])  # noqa: C419
            is_alone &= board.get(own) == bid
            if is_alone and not check_holder(bus, path, identity):
                bus.post(_HOLDER, identity.encode())
        finally:
            bus.post(own, b"")
        if not is_alone:
            time.sleep(random.uniform(0.02, 0.3))
