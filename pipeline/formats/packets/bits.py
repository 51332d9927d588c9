"""Reading the same bit fields from many packets."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import lean_kernel, routine
from boresight.pipeline.formats.packets.layout import Column, Encoding

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int64]
_BLOCK_ROWS = 256  # packets that stay in the cache while each field is read from them


class FieldReader:
    def __init__(self, encodings: Iterable[Encoding]) -> None:
        self._encodings = list(dict.fromkeys(encodings))
        rows = [(e.offset, e.bits, e.little_endian, e.kind == "twosComplement") for e in self._encodings]
        self._table = np.array(rows, np.int64)

    def __call__(self, data: Bytes, starts: Offsets, ends: Offsets) -> dict[Encoding, Column]:
        """The raw value of each field in each packet; zero where the packet is too short for it."""
        words = np.empty((len(self._table), len(starts)), np.int64)
        _read_words(data, starts, ends, self._table, words)
        return {encoding: _number(encoding, word) for encoding, word in zip(self._encodings, words, strict=True)}


@routine
def _eight_bytes(data: Bytes, at: int) -> int:
    """As a big-endian word, with zeros past the end of the data."""
    word = 0
    if at + 8 <= len(data):
        # In this form the compiler makes it one load.
        for place in range(8):
            word |= data[np.uint64(at) + np.uint64(place)] << (56 - 8 * place)
    else:
        for place in range(len(data) - at):
            word |= data[at + place] << (56 - 8 * place)
    return word


@lean_kernel
def _read_words(data: Bytes, starts: Offsets, ends: Offsets, table: Offsets, words: Offsets) -> None:
    for block in range(0, len(starts), _BLOCK_ROWS):
        for field in range(len(table)):
            offset, bits, little_endian, signed = table[field, 0], table[field, 1], table[field, 2], table[field, 3]
            first, skip, last = offset >> 3, offset & 7, (offset + bits - 1) >> 3
            mask = -1 if bits == 64 or signed else (1 << bits) - 1
            for row in range(np.uint64(block), np.uint64(min(block + _BLOCK_ROWS, len(starts)))):
                start, word = starts[row], 0  # the field goes at the top of the word
                if start + last >= ends[row]:
                    pass
                elif little_endian:
                    # Its bits count from the least significant of each byte, as in a C struct.
                    for at in range(start + last, start + first, -1):
                        word = word << 8 | data[np.uint64(at)]
                    word = word << (8 - skip) | data[start + first] >> skip
                    word <<= 64 - bits
                else:
                    word = _eight_bytes(data, start + first) << skip
                    if skip + bits > 64:
                        word |= data[start + last] >> (8 - skip)
                words[field, row] = word >> (64 - bits) & mask


def _number(encoding: Encoding, word: Offsets) -> Column:
    bits = encoding.bits
    match encoding.kind:
        case "IEEE754":
            return word.astype(f"u{bits // 8}").view(f"f{bits // 8}").astype(np.float64)
        case "MILSTD_1750A":
            # A 24-bit fraction, an 8-bit exponent, and in the long form 16 more bits of fraction.
            more = bits - 32
            fraction = word << (64 - bits) >> 40 << more | word & ((1 << more) - 1)
            return np.ldexp(fraction.astype(np.float64), (word >> more).astype(np.int8).astype(np.int32) - 23 - more)
        case "signMagnitude" | "onesComplement":
            largest = (1 << (bits - 1)) - 1
            below_zero = word & largest if encoding.kind == "signMagnitude" else ~word & largest
            return np.where(word >> (bits - 1) & 1, -below_zero, word)
        case "unsigned" if bits == 64:
            return word.view(np.uint64)
    return word
