"""Which segments belong to one packet: those of one sender whose sequence counts follow one another."""

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.headers import count_at, counts_between

CONTINUATION, FIRST, LAST, UNSEGMENTED = range(4)  # sequence flags
REACH = 256  # how many segments, of any packet, may come between two of one packet
START, END, APID, ORIGIN, SPACECRAFT, SERIAL = range(6)  # the rows of a table of segments
ORPHAN = -1  # in place of a first segment
ENDED, OPEN, CONFUSED = range(3)  # the state of the segments so far, kept at the last of them


@routine
def _is_copy(data: Bytes, table: Offsets, one: int, other: int) -> bool:
    length = table[END, one] - table[START, one]
    same = length == table[END, other] - table[START, other]
    for at in range(length if same else 0):
        same &= data[table[START, one] + at] == data[table[START, other] + at]
    return same


@lean_kernel
def link_segments(data: Bytes, table: Offsets, firsts: Offsets, states: Offsets) -> None:
    """Find the first segment of each. Copies from two stations make a packet each."""
    for row in range(table.shape[1]):
        flags, count = data[table[START, row] + 2] >> 6, count_at(data, table[START, row])
        firsts[row], states[row] = (row, OPEN) if flags == FIRST else (ORPHAN, ENDED)
        for earlier in range(row - 1, -1, -1):
            if table[SERIAL, row] - table[SERIAL, earlier] > REACH:
                break
            same_sender = (
                table[APID, earlier] == table[APID, row] and table[SPACECRAFT, earlier] == table[SPACECRAFT, row]
            )
            if states[earlier] == ENDED or not same_sender:
                continue
            ahead = counts_between(count_at(data, table[START, earlier]), count)
            if flags == FIRST and ahead == 0 and not _is_copy(data, table, earlier, row):
                # Two senders with one APID and one count: the next segment might be of either.
                states[earlier] = states[row] = CONFUSED
            elif flags != FIRST and ahead == 1 and states[earlier] == OPEN:
                firsts[row], states[earlier], states[row] = firsts[earlier], ENDED, ENDED if flags == LAST else OPEN
                break
