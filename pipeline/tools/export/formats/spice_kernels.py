"""The text kernels that a CK needs: its clock, its frames, and the leap seconds."""

import re
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import erfa

from boresight.pipeline.tools.export.formats.text import in_ascii
from boresight.schemas.time import DAY, SECOND

TICK_NS = 1000  # the clock counts TAI from 1958, as `tai_ns` does
_EPOCH_TDT = (32_184_000_000 - 15_340 * DAY - DAY // 2) / SECOND  # in seconds from J2000
_LONGEST_NAME = 21  # so that FRAME_, the name and _BODY fit the 32 characters of a kernel variable
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class Body(NamedTuple):
    name: str
    frame_name: str
    naif_id: int
    clock_id: int  # never the user's own code, or this clock would replace the spacecraft's real one

    @classmethod
    def of(cls, name: str, naif_id: int | None) -> "Body":
        """Its codes come from its name alone, so that files from different days and folders go together."""
        digest = zlib.crc32(name.encode())
        own_id, stem = -(1_000_000 + digest % 1_000_000), re.sub("[^A-Z0-9]", "_", name.upper())
        if len(stem) > _LONGEST_NAME:
            stem = f"{stem[: _LONGEST_NAME - 9]}_{digest:08X}"
        return cls(name, f"{stem}_BODY", naif_id or own_id, own_id)

    @property
    def frame_id(self) -> int:
        return 1000 * self.naif_id


def clock_kernel(bodies: Sequence[Body]) -> bytes:
    lines = ["SCLK_KERNEL_ID = ( @1958-01-01 )"]
    for body in bodies:
        values = {
            "SCLK_DATA_TYPE": 1,
            "SCLK01_TIME_SYSTEM": 2,  # TDT
            "SCLK01_N_FIELDS": 2,
            "SCLK01_MODULI": f"5000000000 {SECOND // TICK_NS}",
            "SCLK01_OFFSETS": "0 0",
            "SCLK01_OUTPUT_DELIM": 1,
            "SCLK_PARTITION_START": 0,
            "SCLK_PARTITION_END": 5_000_000_000 * SECOND // TICK_NS - 1,
            "SCLK01_COEFFICIENTS": f"0 {_EPOCH_TDT:.3f} 1",
        }
        lines += [f"{key}_{-body.clock_id} = ( {value} )" for key, value in values.items()]
    return _kernel("SCLK", ["Not an on-board clock: it reads TAI seconds and microseconds since 1958-01-01."], lines)


def frame_kernel(bodies: Sequence[Body]) -> bytes:
    lines = []
    for body in bodies:
        code = body.frame_id
        lines += [
            f"FRAME_{body.frame_name} = {code}",
            f"FRAME_{code}_NAME = '{body.frame_name}'",
            f"FRAME_{code}_CLASS = 3",
            f"FRAME_{code}_CLASS_ID = {code}",
            f"FRAME_{code}_CENTER = {body.naif_id}",
            f"CK_{code}_SCLK = {body.clock_id}",
            f"CK_{code}_SPK = {body.naif_id}",
        ]
    return _kernel("FK", [f"{body.frame_name} is the body frame of {body.name}." for body in bodies], lines)


def leap_second_kernel() -> bytes:
    """The constants are those of SPICE's model of TDB - TT, as NAIF's own kernels have them."""
    leaps = [
        f"  {offset:.0f}, @{year}-{_MONTHS[month - 1]}-1"
        for year, month, offset in erfa.leap_seconds.get().tolist()
        if year >= 1972
    ]
    lines = ["DELTET/DELTA_T_A = 32.184", "DELTET/K = 1.657D-3", "DELTET/EB = 1.671D-2"]
    lines += [
        "DELTET/M = ( 6.239996D0 1.99096871D-7 )",
        "DELTET/DELTA_AT = (" + leaps[0],
        *leaps[1:-1],
        leaps[-1] + " )",
    ]
    return _kernel("LSK", ["The leap seconds that Boresight used."], lines)


def _kernel(kind: str, comments: list[str], data: list[str]) -> bytes:
    return in_ascii("\n".join([f"KPL/{kind}", "", *comments, "", "\\begindata", *data, "\\begintext", ""])).encode()
