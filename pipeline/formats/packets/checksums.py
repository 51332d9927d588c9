"""Checksums at the end of packets and frames."""

import binascii

import numpy as np

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.bits import Bytes, Offsets
from boresight.pipeline.formats.packets.layout import Mask

CHECKSUM_BYTES = {"crc16": 2, "crc32": 4, "sum16": 2, "iso": 2}
_CRC16, _CRC32, _SUM16, _ISO = range(4)
_CRC16_STEPS = np.array([binascii.crc_hqx(bytes([byte]), 0) for byte in range(256)])
_CRC32_STEPS = np.array([binascii.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])


def checksums_hold(kind: str, data: Bytes, starts: Offsets, ends: Offsets) -> Mask:
    holds = np.empty(len(starts), np.bool_)
    _check(list(CHECKSUM_BYTES).index(kind), data, starts, ends, holds)
    return holds


@routine
def crc16_holds(data: Bytes, start: int, end: int) -> bool:
    """CRC-16-CCITT from 0xFFFF (CCSDS 132.0-B, 4.1.6). Run on through the checksum, it leaves zero."""
    crc = 0xFFFF
    for at in range(start, end):
        crc = (crc << 8 & 0xFFFF) ^ _CRC16_STEPS[crc >> 8 ^ data[at]]
    return crc == 0


@lean_kernel
def _check(kind: int, data: Bytes, starts: Offsets, ends: Offsets, holds: Mask) -> None:
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        last_two = data[end - 2] * 256 + data[end - 1]
        if kind == _CRC16:
            holds[row] = crc16_holds(data, start, end)
        elif kind == _CRC32:
            crc = 0xFFFFFFFF
            for at in range(start, end - 4):
                crc = crc >> 8 ^ _CRC32_STEPS[(crc ^ data[at]) & 0xFF]
            holds[row] = crc ^ 0xFFFFFFFF == (data[end - 4] * 256 + data[end - 3]) * 65536 + last_two
        else:
            total = total_of_totals = 0
            for at in range(start, end if kind == _ISO else end - 2):
                total += data[at]
                total_of_totals += total
            if kind == _ISO:
                holds[row] = total % 255 == 0 and total_of_totals % 255 == 0
            else:
                holds[row] = total & 0xFFFF == last_two
