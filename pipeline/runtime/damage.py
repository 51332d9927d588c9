"""Going on after a message or a stored value on the bus has been found damaged.

Whoever finds it does without it, and posts a `Loss` on the notice board. Reorder, which has each spacecraft's recent
samples, takes the loss from there. It reports an event, and sends the samples again as it does for backfill, so that
every later stage rewinds and makes the lost rows and state anew.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import structlog

from boresight.pipeline.bus.interface import ARRIVALS, Bus, Message
from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.runtime.store import SEPARATOR
from boresight.schemas import records
from boresight.schemas.products import STORED
from boresight.schemas.time import EARLIEST

log = structlog.get_logger()

VERSION = 1
_PREFIX = "damage/"
_SEND_AGAIN = "Deliver that data again, since repeats do no harm, or run with --reprocess if its bytes were kept."
_UNSETTLED = f"Samples that had not settled, or were not archived yet, may be lost. {_SEND_AGAIN}"
# By the first part of a value's key: whether a re-run is needed, and what else the operator must know.
# The other values are counts, notices and copies, which start again.
_VALUES = {
    "settled": (True, ""),
    "checkpoint": (True, ""),
    "track": (True, _UNSETTLED),
    "inbox": (True, _UNSETTLED),
    "samples": (False, "The archive's measurements take its place, as far as they have been stored."),
    "late": (False, f"Late samples that waited for backfill are lost. {_SEND_AGAIN}"),
}


class Loss(NamedTuple):
    name: str  # of the damaged copy
    partition: int
    detail: str
    # The spacecraft to tell, each with the time from which it must be run again, if it must.
    since: dict[str, int | None]
    in_reorder: bool = False  # whether reorder may have forgotten what it has sent


def post(bus: Bus, loss: Loss) -> None:
    """Only once, although a message has two readers and may be replayed."""
    if _PREFIX + loss.name not in bus.board():
        log.error(loss.detail, partition=loss.partition)
        bus.post(_PREFIX + loss.name, json.dumps({"version": VERSION} | loss._asdict()).encode())


def close(bus: Bus, loss: Loss) -> None:
    bus.post(_PREFIX + loss.name, b"")


def open_losses(board: Mapping[str, bytes]) -> list[Loss]:
    notices = [json.loads(body) for key, body in board.items() if body and key.startswith(_PREFIX)]
    for notice in notices:
        records.check_version(notice.pop("version"), VERSION, "A notice of damage on the bus")
    return [Loss(**notice) for notice in notices]


def count_losses(board: Mapping[str, bytes]) -> int:
    """Over the life of the bus."""
    return sum(key.startswith(_PREFIX) for key in board)


def loss_of_value(damage: Damaged, key: str, group: str, partition: int, fleet: Collection[str]) -> Loss:
    kind, *rest = key.split(SEPARATOR)
    reruns, outcome = _VALUES.get(kind, (False, "It starts again from nothing."))
    told = [name for name in rest[:1] or fleet if name in fleet] if kind in _VALUES else []
    detail = _detail(f'The value "{" ".join(key.split())}" of {group}', damage, outcome)
    since: dict[str, int | None] = dict.fromkeys(told, EARLIEST if reruns else None)
    return Loss(damage.path.name, partition, detail, since, in_reorder=group == "reorder")


def without_damage(messages: list[Message], fleet: Collection[str]) -> tuple[list[Message], list[Loss]]:
    """What can still be used of whole input batches. Settled rows and their spans are of no use without each other."""
    usable, losses = [], []
    for batch in _batches(messages):
        sound = [message for message in batch if not message.damage]
        if any(message.damage and _is_settled(message) for message in batch):
            # Rows alone do not show where a re-run began: it may have taken rows back, and given none for them.
            has_spans = any(message.kind == "spans" for message in sound)
            times = _first_times([message for message in sound if _is_settled(message)]) if has_spans else {}
            since: dict[str, int | None] = dict(times) or dict.fromkeys(fleet, EARLIEST)
            sound = [message for message in sound if not _is_settled(message)]
        else:
            since = {} if batch[0].kind in ("raw", "dead_letters") else dict.fromkeys(fleet)
        for message in batch:
            if message.damage:
                detail = _detail(f"A message of {message.kind}", message.damage, _outcome(message))
                losses.append(Loss(message.damage.path.name, message.partition, detail, since))
        usable += [message._replace(last=message is sound[-1]) for message in sound]
    return usable, losses


def _batches(messages: list[Message]) -> Iterator[list[Message]]:
    stops = [stop for stop, message in enumerate(messages, 1) if message.last]
    return (messages[start:stop] for start, stop in zip([0, *stops], stops, strict=False))


def _is_settled(message: Message) -> bool:
    """Whether a re-run sends it again. A kind that is not known may be what is damaged."""
    if message.topic == ARRIVALS or message.kind == "arrivals":
        return False
    return message.kind not in STORED or message.topic not in STORED[message.kind].appended_from


def _first_times(messages: list[Message]) -> dict[str, int]:
    firsts: dict[str, int] = {}
    for message in messages:
        batch = records.from_bytes(message.body)
        names, times = batch["spacecraft"], batch["start_ns" if message.kind == "spans" else "tai_ns"].to_numpy()
        codes = names.indices.to_numpy()
        for code in np.unique(codes).tolist():
            name, first = names.dictionary[code].as_py(), int(times[codes == code].min())
            firsts[name] = min(first, firsts.get(name, first))
    return firsts


def _outcome(message: Message) -> str:
    if _is_settled(message):
        return ""
    if message.kind != "arrivals":
        return "Its rows are lost, unless the archive had them already."
    if message.topic == ARRIVALS:
        return f"The samples that were read at this point are lost, for any spacecraft of its partition. {_SEND_AGAIN}"
    return "Some live rows may be missing, but no estimate is."


def _detail(what: str, damage: Damaged, outcome: str) -> str:
    return f"{what} was damaged on the bus ({damage.cause}), and is set aside as {damage.path.name}. {outcome}".strip()
