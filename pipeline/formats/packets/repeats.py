"""Frames that come more than once, as when several ground stations send to one port.

A frame with the same bytes as a recent one is a repeat. Any other continues the *run* of its channel that ended on the
count before its own, or begins a new run. Packets are joined within a run. A channel that is known to come from several
stations keeps a few runs open, so that one station's frame can fill the other's gap, and so that a station which lags
too far for its frames to be recognised does not cut the other's packets.
"""

import base64
import zlib
from typing import Any

import numpy as np

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.frame_boundaries import CHANNEL_COUNT, UNSEEN

RUNS = 4  # open at once in a channel
REMEMBERED = 128  # frames of a channel; and how long a run stays open. It is less than the 256 of a TM frame count
NEW, BRIDGE, CLOSE = range(3)  # what is to be done: read the frame; read it up to its first header; end the run
FRAME, ACTION, RUN, MISSING = range(4)  # the rows of `steps`

# A channel's row of the table. Each of NEXT, TOUCHED and GAP is a column for each run.
_CLOCK, _SHARED, _NEXT = 0, 1, 2  # new frames so far; whether stations share it; one more than the run's last count
_TOUCHED, _GAP, _DIGESTS = _NEXT + RUNS, _NEXT + 2 * RUNS, _NEXT + 3 * RUNS  # the clock then; frames missing after it
_WIDTH = _DIGESTS + REMEMBERED
_STEP_BACK = 16  # a count this little behind is no loss


class FrameRuns:
    def __init__(self, modulus: int, state: dict[str, Any]) -> None:
        self._modulus = modulus
        channels, counts = state.get("counts", ([], []))
        channels, packed = state.get("runs", (channels, None))
        self._channels = np.array(channels, np.int64)
        self._table = np.zeros((len(channels), _WIDTH), np.int64)
        if packed is None:
            self._table[:, _NEXT] = counts
        else:
            self._table[:] = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<i8").reshape(-1, _WIDTH)

    def follow(self, data: Bytes, frames: Offsets, channels: Offsets) -> Offsets:
        """The steps that join the packets of frames, whose rows are start, end, count and whether it has a header.

        A step's RUN is unique among all channels: it is the channel, for the first of its runs.
        """
        if len(new := np.setdiff1d(channels, self._channels)):
            places = self._channels.searchsorted(new)
            self._channels, self._table = np.insert(self._channels, places, new), np.insert(self._table, places, 0, 0)
        steps = np.empty((4, 2 * RUNS * len(channels)), np.int64)
        count = _follow(data, frames, self._channels.searchsorted(channels), self._modulus, self._table, steps)
        steps[RUN, :count] = steps[RUN, :count] * CHANNEL_COUNT + channels[steps[FRAME, :count]]
        return steps[:, :count]

    def state(self, finished: bool) -> dict[str, Any]:
        table = self._table.astype("<i8")
        if finished:
            table[:, _DIGESTS:] = 0
        return {"runs": [self._channels.tolist(), base64.b64encode(zlib.compress(table.tobytes(), 1)).decode()]}


@routine
def _digest(data: Bytes, start: int, end: int) -> int:
    """FNV-1a, cut to 32 bits."""
    digest = 0x811C9DC5
    for at in range(start, end):
        digest = (digest ^ data[np.uint64(at)]) * 0x01000193
    return digest & 0xFFFFFFFF


@routine
def _step(steps: Offsets, count: int, frame: int, action: int, run: int, missing: int) -> int:
    steps[FRAME, count], steps[ACTION, count], steps[RUN, count], steps[MISSING, count] = frame, action, run, missing
    return count + 1


@routine
def _nearest_run(table: Offsets, row: int, number: int, modulus: int) -> tuple[int, int]:
    """The open run that a frame count is least ahead of, and by how much; of two, the one used last."""
    nearest, least = -1, modulus
    for run in range(RUNS):
        if table[row, _NEXT + run] != UNSEEN:
            ahead = (number - table[row, _NEXT + run]) % modulus
            if ahead < least or (ahead == least and table[row, _TOUCHED + run] > table[row, _TOUCHED + nearest]):
                nearest, least = run, ahead
    return nearest, least


@routine
def _spare_run(table: Offsets, row: int) -> int:
    oldest = 0
    for run in range(RUNS):
        if table[row, _NEXT + run] == UNSEEN:
            return run
        if table[row, _TOUCHED + run] < table[row, _TOUCHED + oldest]:
            oldest = run
    return oldest


@routine
def _close(table: Offsets, row: int, run: int, frame: int, steps: Offsets, count: int) -> int:
    missing, table[row, _GAP + run] = table[row, _GAP + run], 0
    return _step(steps, count, frame, CLOSE, run, missing)


@lean_kernel
def _follow(data: Bytes, frames: Offsets, rows: Offsets, modulus: int, table: Offsets, steps: Offsets) -> int:
    count = 0
    for frame in range(len(rows)):
        row, number, digest = rows[frame], frames[2, frame], _digest(data, frames[0, frame], frames[1, frame])
        is_repeat = table[row, _DIGESTS + number % REMEMBERED] == digest
        table[row, _DIGESTS + number % REMEMBERED] = digest
        run, ahead = _nearest_run(table, row, number, modulus)
        if is_repeat:
            table[row, _SHARED] = 1
            if ahead == 0:
                # This run has filled a gap, and meets the frames after it. Only the packet that it holds is wanted.
                count = _step(steps, count, frame, BRIDGE, run, 0)
                table[row, _NEXT + run], table[row, _GAP + run] = UNSEEN if frames[3, frame] else number + 1, 0
            continue
        if ahead == 0:
            table[row, _SHARED] |= table[row, _TOUCHED + run] != table[row, _CLOCK]
            table[row, _GAP + run] = max(table[row, _GAP + run] - 1, 0)
        else:
            if run >= 0 and table[row, _GAP + run] == 0 and ahead < max(modulus // 2, 256 - _STEP_BACK):
                table[row, _GAP + run] = ahead
            run = _spare_run(table, row)
            for other in range(RUNS):
                is_open = table[row, _NEXT + other] != UNSEEN
                if is_open and (other == run or not table[row, _SHARED]):
                    count = _close(table, row, other, frame, steps, count)
        count = _step(steps, count, frame, NEW, run, 0)
        table[row, _CLOCK] += 1
        table[row, _NEXT + run], table[row, _TOUCHED + run] = number + 1, table[row, _CLOCK]
        for other in range(RUNS):
            if table[row, _NEXT + other] != UNSEEN and table[row, _CLOCK] - table[row, _TOUCHED + other] > REMEMBERED:
                count = _close(table, row, other, frame, steps, count)
                table[row, _NEXT + other] = UNSEEN
    return count
