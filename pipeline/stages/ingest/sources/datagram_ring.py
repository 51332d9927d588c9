"""A thread that moves datagrams from a socket into a ring buffer.

UDP does not wait, and a default socket buffer holds only a few hundred datagrams. The thread therefore runs compiled
code and never takes the GIL: a Python thread would get it back only 200 times a second from a busy main thread.
"""

import select
import socket
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from boresight.estimators import waiting_kernel
from boresight.pipeline.formats.packets.bits import Bytes, Offsets

# Counts since the start. The thread writes the first two, and the reader the rest.
_PUT, _DROPPED, _TAKEN, _TAKEN_BYTES, _STOP = range(5)
_MAX_DATAGRAM, _BYTES_PER_SLOT = 1 << 16, 64
_IDLE_MS, _GATHER_US = 500, 1000
_REALTIME = time.CLOCK_REALTIME

_poll = types.ExternalFunction("poll", types.intc(types.uintp, types.uintp, types.intc))
_recv = types.ExternalFunction("recv", types.intp(types.intc, types.uintp, types.uintp, types.intc))
_usleep = types.ExternalFunction("usleep", types.intc(types.uintc))
_clock_gettime = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.uintp))


class Datagrams(NamedTuple):
    data: bytes
    stops: Offsets
    unix_ns: Offsets
    offset: int  # of the first, among all bytes received


class DatagramRing:
    def __init__(self, receiver: socket.socket, size: int) -> None:
        self._socket = receiver
        self._counts = np.zeros(5, np.int64)
        # Filled, or the system would give their pages one by one, and a quiet run would seem to leak for months.
        self._bytes = np.ones(size, np.uint8)
        self._slots = np.ones((2, size // _BYTES_PER_SLOT), np.int64)  # where each datagram stops, and when it came
        request = np.array([receiver.fileno(), 0], np.int32)  # struct pollfd
        request.view(np.int16)[2] = select.POLLIN
        scratch = (request, np.empty(_MAX_DATAGRAM, np.uint8), np.zeros(2, np.int64))
        compile_receiver()  # now, so that a failure is raised here
        arguments = (self._counts, self._bytes, self._slots, *scratch)
        self._thread = threading.Thread(target=_receive, args=arguments, name="udp", daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        return int(self._counts[_DROPPED])

    def take(self, most: int, most_bytes: int) -> Datagrams | None:
        put, _, taken, offset, _ = self._counts.tolist()
        if put == taken:
            return None
        stops, unix_ns = self._slots.take(np.arange(taken, min(put, taken + most)), axis=1, mode="wrap")
        count = max(1, int(stops.searchsorted(offset + most_bytes, side="right")))
        stops, unix_ns = stops[:count], unix_ns[:count]
        start, size = offset % len(self._bytes), int(stops[-1]) - offset
        data = self._bytes[start : start + size].tobytes()
        data += self._bytes[: size - len(data)].tobytes()
        self._counts[_TAKEN_BYTES], self._counts[_TAKEN] = offset + size, taken + len(stops)
        return Datagrams(data, stops - offset, unix_ns, offset)

    def close(self) -> None:
        self._counts[_STOP] = 1
        with suppress(OSError):  # it is refused on an unconnected socket, but wakes the thread
            self._socket.shutdown(socket.SHUT_RD)
        self._thread.join()


def compile_receiver() -> None:
    """A call that is told to stop before it starts."""
    numbers, no_bytes = np.ones(5, np.int64), np.empty(0, np.uint8)
    _receive(numbers, no_bytes, np.empty((2, 1), np.int64), np.empty(2, np.int32), no_bytes, numbers)


@intrinsic
def _fence(_typing_context: Any) -> Any:
    """Keep the compiler and the processor from moving reads and writes of the ring across this point."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), generate


@waiting_kernel
def _receive(
    counts: Offsets, ring: Bytes, slots: Offsets, request: NDArray[np.int32], datagram: Bytes, clock: Offsets
) -> None:
    put_bytes = 0
    while not counts[_STOP]:
        size = _recv(request[0], datagram.ctypes.data, len(datagram), 0)
        _fence()
        if size <= 0:
            if size < 0:
                # Waking once for a few datagrams costs much less than waking for each.
                _usleep(_GATHER_US)
                _poll(request.ctypes.data, 1, _IDLE_MS)
        elif counts[_PUT] - counts[_TAKEN] == slots.shape[1] or put_bytes + size - counts[_TAKEN_BYTES] > len(ring):
            counts[_DROPPED] += 1
        else:
            place = put_bytes % len(ring)
            for at in range(size):
                ring[place] = datagram[at]
                place = place + 1 if place + 1 < len(ring) else 0
            put_bytes += size
            _clock_gettime(_REALTIME, clock.ctypes.data)
            slot = counts[_PUT] % slots.shape[1]
            slots[0, slot], slots[1, slot] = put_bytes, clock[0] * 1_000_000_000 + clock[1]
            _fence()
            counts[_PUT] += 1
