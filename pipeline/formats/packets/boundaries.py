"""Where space packets begin and end, in bytes that may be damaged (CCSDS 133.0-B, 4.1).

A packet has no sync marker, and its length field may be wrong, so each header is weighed. One is *expected* if its
APID and length are those of a definition, or of the last packet with that APID. An expected packet stands unless
another begins inside it, which means that it was cut. Any other must also be followed by a header.

Each verdict rests on the bytes alone, and is WAIT if it needs some that have not come. So it does not matter how a
stream is divided.
"""

import numpy as np

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.headers import (
    EXPECTED,
    FAINT,
    FAMILIAR,
    HEADER,
    NEEDED,
    NO,
    PLAUSIBLE,
    WAIT,
    YES,
    Evidence,
    apid_at,
    count_at,
    is_header,
    next_header,
    shape_at,
    support_at,
    weight_at,
    word_at,
)
from boresight.pipeline.formats.packets.nested import hides_missing_packet, is_unbroken

PIECE = 1 << 17  # a longer run of damage is given in pieces of this size
START, END, APID = 0, 1, 2  # the rows of `spans`
DAMAGE = -1  # in place of an APID


@routine
def settled_damage(start: int, end: int, keep_tail: bool) -> int:
    """Where the damage that can be given now ends. A tail keeps enough for the longest packet to be completed."""
    return start + ((end - start) // PIECE - 1) * PIECE if keep_tail else end


@routine
def _is_ordinary(data: Bytes, at: int, stop: int, final: bool, known: Evidence) -> bool:
    """A short cut for nearly every packet: it is like the last of its APID, and no known APID appears inside it."""
    if at + HEADER > stop or not is_header(data, at) or known.last_seen[apid_at(data, at)] != shape_at(data, at):
        return False
    end = next_header(data, at, known)
    if end + (not final) > stop:
        return False
    suspects = 0
    for inside in range(at + 1, min(end, stop - 1)):
        suspects |= known.met[np.uint64(word_at(data, inside))]
    return suspects == 0


@routine
def _is_packet(data: Bytes, at: int, stop: int, final: bool, in_step: bool, known: Evidence) -> int:
    """`in_step` says that the last packet ended here, which makes a weaker header enough."""
    if at + HEADER > stop:
        return NO if final else WAIT
    weight, end = weight_at(data, at, known), next_header(data, at, known)
    if weight < (FAINT if in_step else PLAUSIBLE):
        return NO
    if end > stop:
        return NO if final else WAIT
    if not final and _may_hide_header(data, end, stop, known):
        return WAIT
    if weight < EXPECTED:
        support = support_at(data, end, stop, final, known)
        if support == WAIT:
            return WAIT
        if support < (PLAUSIBLE if in_step else EXPECTED) or (end == stop and weight < FAMILIAR and not in_step):
            return NO
    elif known.roles[apid_at(data, at)] != NEEDED:
        if end + HEADER > stop and not final:
            return WAIT
        if end + HEADER <= stop and weight_at(data, end, known) >= FAMILIAR:
            return NO if hides_missing_packet(data, at, stop, known) else YES
    may_carry = weight == EXPECTED or (in_step and known.roles[apid_at(data, at)] != NEEDED)
    return is_unbroken(data, at, stop, final, weight, may_carry, known)


@routine
def _may_hide_header(data: Bytes, end: int, stop: int, known: Evidence) -> bool:
    """Whether the start of a known header lies before `end`, with the rest of it yet to come."""
    for at in range(stop - HEADER + 1, end):
        if data[at] < 0x20 and (at + 1 == stop or known.met[word_at(data, at)]):
            return True
    return False


@lean_kernel
def find_packets(data: Bytes, stops: Offsets, final: bool, keep_tail: bool, known: Evidence, spans: Offsets) -> int:
    """Fill `spans` with the packets, and the damage between, of messages that end at `stops`. Gives their count.

    Unless `final`, more bytes may follow. With `keep_tail`, damage at the very end is left, as it may be completed.
    """
    count = at = 0
    for stop in stops:
        damaged = at  # where the last packet ended
        while at < stop:
            if not _is_ordinary(data, at, stop, final, known):
                verdict = _is_packet(data, at, stop, final, (at - damaged) % PIECE == 0, known)
                if verdict == WAIT:
                    break
                if verdict == NO:
                    at += 1
                    continue
                for flags in range(4):
                    known.met[flags << 11 | apid_at(data, at)] = 1
            if damaged < at:
                spans[START, count], spans[END, count], spans[APID, count] = damaged, at, DAMAGE
                count += 1
            apid, end = apid_at(data, at), next_header(data, at, known)
            known.last_seen[apid], known.last_count[apid] = shape_at(data, at), count_at(data, at)
            spans[START, count], spans[END, count], spans[APID, count] = at, end, apid
            count += 1
            damaged = at = end
        settled = settled_damage(damaged, at, keep_tail)
        if damaged < settled:
            spans[START, count], spans[END, count], spans[APID, count] = damaged, settled, DAMAGE
            count += 1
    return count
