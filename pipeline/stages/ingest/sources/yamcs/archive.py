"""Packets from Yamcs's archive. It is ordered by their generation time, and also knows when each was received."""

from base64 import b64decode
from collections.abc import Iterator
from itertools import islice
from typing import Literal

from boresight.pipeline.stages.ingest.sources.yamcs.server import Refused, Server, to_ms, to_text


def newest_ms(server: Server, now_ms: int) -> int:
    """The latest generation time that is not in the future; or now, if there is none."""
    packets = server.get("/archive/{instance}/packets", limit=1, order="desc", stop=to_text(now_ms)).get("packets")
    return to_ms(packets[0]["generationTime"]) if packets else now_ms


def newest_packets(server: Server, count: int) -> list[bytes]:
    """In order of time."""
    found = islice(server.pages("/archive/{instance}/packets", "packets", order="desc"), count)
    return [b64decode(each["packet"]) for each in found][::-1]


def archived(
    server: Server, first_ms: int, last_ms: int, bound: Literal["start", "stop"], generated_ms: int
) -> Iterator[tuple[list[bytes], int]]:
    """Packets received from `first_ms` to `last_ms`, whose generation times start or stop at `generated_ms`. Each list
    comes with the generation time of its last."""
    first, last, generated = map(to_text, (max(first_ms, 0), last_ms, generated_ms))
    statement = (
        f"select gentime, packet from tm where gentime {'>=' if bound == 'start' else '<'} '{generated}' "
        f"and rectime >= '{first}' and rectime <= '{last}'"
    )
    try:
        for results in server.search("/archive/{instance}:executeStreamingSql", {"statement": statement}):
            if rows := [row["values"] for result in results for row in result.get("rows", ())]:
                yield [b64decode(packet["binaryValue"]) for _, packet in rows], to_ms(rows[-1][0]["stringValue"])
    except Refused as refusal:
        if refusal.status != 403:
            raise
        # SQL can also drop tables, so it takes a privilege that is often withheld. Without it, the sifting is ours.
        for found in server.search("/stream-archive/{instance}:streamPackets", {bound: generated}):
            if wanted := [each for each in found if first_ms <= to_ms(each["receptionTime"]) <= last_ms]:
                yield [b64decode(each["packet"]) for each in wanted], to_ms(wanted[-1]["generationTime"])
