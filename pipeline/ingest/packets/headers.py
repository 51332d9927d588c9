"""What a primary header says (CCSDS 133.0-B, 4.1.3), and how far it can be believed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.compiled import routine
from boresight.pipeline.ingest.packets.bits import Bytes, Offsets

HEADER = 6
DEFINED, NEEDED = 1, 2  # the roles of an APID

# How much a header says for there being a packet at its place. Successive headers add up.
FAINT, PLAUSIBLE, FAMILIAR, EXPECTED = 1, 2, 4, 8


class Evidence(NamedTuple):
    roles: Bytes  # for each APID
    lengths: Offsets  # sorted: the APID of each definition, above its 17-bit length
    last_seen: NDArray[np.int32]  # for each APID, the flags and length of its last packet, or zero
    last_count: NDArray[np.int32]  # and that packet's sequence count
    met: Bytes  # for each two bytes, whether they begin a header with an APID that has a role or has been seen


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
def count_at(data: Bytes, at: int) -> int:
    return word_at(data, at + 2) & 0x3FFF


@routine
def is_header(data: Bytes, at: int) -> bool:
    """Whether the version is right. Zeros do not count, though they would pass for packets of APID 0."""
    return word_at(data, at) < 0x2000 and word_at(data, at) | word_at(data, at + 2) != 0


@routine
def shape_at(data: Bytes, at: int) -> int:
    return ((word_at(data, at) >> 11) * 4 + (word_at(data, at + 2) >> 14)) << 17 | length_at(data, at)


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
    key, low, high = apid << 17 | length_at(data, at), 0, len(known.lengths)
    while low < high:
        middle = (low + high) >> 1
        if known.lengths[middle] == key:
            return EXPECTED
        low, high = (middle + 1, high) if known.lengths[middle] < key else (low, middle)
    return FAMILIAR
