"""What a primary header says (CCSDS 133.0-B, 4.1.3), and how far it can be believed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets

HEADER = 6
DEFINED, NEEDED = 1, 2  # the roles of an APID

# How much a header says for there being a packet at its place. Successive headers add up.
FAINT, PLAUSIBLE, FAMILIAR, EXPECTED = 1, 2, 4, 8
WAIT, NO, YES = -1, 0, 1  # verdicts; WAIT needs bytes that have not come


class Evidence(NamedTuple):
    roles: Bytes  # for each APID
    lengths: Offsets  # sorted: the `length_key` of each definition
    last_seen: NDArray[np.int32]  # for each APID, the `shape_at` of its last packet, or zero
    last_count: NDArray[np.int32]  # and that packet's sequence count
    met: Bytes  # for each two bytes, whether they begin a header with an APID that has a role or has been seen
    prefix: int  # bytes of a recorder's own before each packet


@routine
def word_at(data: Bytes, at: int) -> int:
    # An unsigned index spares the test for a negative one.
    return data[np.uint64(at)] * 256 + data[np.uint64(at + 1)]


@routine
def apid_at(data: Bytes, at: int) -> int:
    return word_at(data, at) & 0x7FF


@routine
def length_at(data: Bytes, at: int) -> int:
    return word_at(data, at + 4) + 7


@routine
def next_header(data: Bytes, at: int, known: Evidence) -> int:
    return at + length_at(data, at) + known.prefix


@routine
def count_at(data: Bytes, at: int) -> int:
    return word_at(data, at + 2) & 0x3FFF


def counts_at(data: Bytes, starts: Offsets) -> Offsets:
    return (data[2:].take(starts).astype(np.int64) & 0x3F) << 8 | data[3:].take(starts)


@routine
def counts_between(earlier: int, later: int) -> int:
    """How far a sequence count has gone on. It wraps at 14 bits."""
    return (later - earlier) & 0x3FFF


@routine
def opens_or_closes_group(data: Bytes, at: int) -> bool:
    """Whether the sequence flags mark a first or a last segment."""
    return 0x40 <= data[at + 2] < 0xC0


@routine
def is_header(data: Bytes, at: int) -> bool:
    """Whether the version is right. Zeros do not count, though they would pass for packets of APID 0."""
    return word_at(data, at) < 0x2000 and word_at(data, at) | word_at(data, at + 2) != 0


@routine
def shape_at(data: Bytes, at: int) -> int:
    """The flags and the length: all that packets of one kind share besides their APID."""
    return ((word_at(data, at) >> 11) * 4 + (word_at(data, at + 2) >> 14)) << 17 | length_at(data, at)


@routine
def length_key(apid: int, length: int) -> int:
    return apid << 17 | length


@routine
def weight_at(data: Bytes, at: int, known: Evidence) -> int:
    if not is_header(data, at):
        return 0
    apid = apid_at(data, at)
    if known.last_seen[apid] == shape_at(data, at):
        return EXPECTED
    unsegmented = data[at + 2] >= 0xC0
    if not known.roles[apid] and not known.last_seen[apid]:
        return PLAUSIBLE if unsegmented else FAINT
    if not unsegmented:
        return PLAUSIBLE
    key, low, high = length_key(apid, length_at(data, at)), 0, len(known.lengths)
    while low < high:
        middle = (low + high) >> 1
        if known.lengths[middle] == key:
            return EXPECTED
        low, high = (middle + 1, high) if known.lengths[middle] < key else (low, middle)
    return FAMILIAR


@routine
def support_at(data: Bytes, at: int, stop: int, final: bool, known: Evidence) -> int:
    """The weight of the headers that follow one another from `at`, up to EXPECTED."""
    total = 0
    while total < EXPECTED:
        if at + HEADER > stop:
            if not final:
                return WAIT
            return total if at > stop else EXPECTED if at == stop else max(total, PLAUSIBLE)
        weight = weight_at(data, at, known)
        if weight == NO:
            return total
        total += weight
        at = next_header(data, at, known)
    return EXPECTED
