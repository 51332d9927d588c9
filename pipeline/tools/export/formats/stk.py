"""The STK attitude file. Its quaternion, from the reference axes to the body and scalar last, is Boresight's."""

import datetime
import re
import shutil
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

import numpy as np

from boresight.pipeline.tools.export.formats import Options
from boresight.pipeline.tools.export.formats.attitude import (
    FileSummary,
    SegmentSummary,
    check_attitudes,
    rates_of,
    warn,
)
from boresight.pipeline.tools.export.formats.text import IN_MEMORY_BYTES, fixed_point, in_ascii, with_point, write_lines
from boresight.pipeline.tools.export.frames import ASSUMED
from boresight.pipeline.tools.export.segments import QUATERNION, RATE, segments
from boresight.pipeline.tools.export.selection import Selection
from boresight.schemas.errors import UsageError
from boresight.schemas.time import DAY, SECOND, tai_from_unix, unix_from_tai, utc_text

_WHAT = "an STK attitude file"
_AXES = {
    **dict.fromkeys(("GCRF", "ICRF"), "ICRF"),
    **dict.fromkeys(("EME2000", "J2000"), "J2000"),
    "TOD": "TrueOfDate",
    "MOD": "MeanOfDate",
    "TEME": "TEMEOfDate",
    "ITRF": "Fixed",
}
_SAME_AXES = r"([-_ ]?(\d+|EARTH)|A)?"  # as in ITRF-93, TOD_EARTH and J2000A, but not TOD_MOON or J2000_ECLIPTIC
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # in any locale


def check(options: Options, frame: str | None, relative_to: str | None) -> None:
    _axes(frame or ASSUMED)


def write(file: BinaryIO, selection: Selection, options: Options) -> int:
    """Times are the seconds that have passed since the first day's midnight, leap seconds included."""
    frames, whole = check_attitudes(selection, options, _WHAT), FileSummary(_WHAT)
    if len(frames) > 1:
        raise UsageError(f"{_WHAT} holds one spacecraft: use --spacecraft, or {{name}} in --to")
    axes = _axes(next(iter(frames.values()), None) or ASSUMED)
    columns = ("time", *QUATERNION, *(RATE if options.rates else ()))
    record, comments = " ".join(f"{{{name}}}" for name in columns) + "\n", list(options.comments)
    midnight, count = None, 0
    with SpooledTemporaryFile(IN_MEMORY_BYTES) as data:
        for name in frames:
            for segment in segments(selection.pieces(name)):
                summary = SegmentSummary()
                for rows, _ in segment:
                    tai_ns = rows["tai_ns"].to_numpy()
                    midnight = int(unix_from_tai(tai_ns[0])) // DAY * DAY if midnight is None else midnight
                    cells = [with_point(tai_ns - tai_from_unix(midnight), 9)]
                    cells += [fixed_point(rows[name].to_numpy(), 15) for name in QUATERNION]
                    cells += [fixed_point(rate, 12) for rate in np.degrees(rates_of(rows)).T] if options.rates else []
                    write_lines(data, record, dict(zip(columns, cells, strict=True)))
                    summary.add(rows)
                span = f"{utc_text(summary.first_ns)} to {utc_text(summary.last_ns)}"
                comments.append(f"Boresight {selection.product} of {name}, {span}: {summary}")
                whole.health += summary.health
                count += 1
        total = whole.close(selection.product)
        epoch = datetime.datetime.fromtimestamp((midnight or 0) // SECOND, datetime.UTC)
        head = [
            "stk.v.11.0",
            *(f"# {comment}" for comment in comments),
            "BEGIN Attitude",
            f"NumberOfAttitudePoints {total}",
            f"ScenarioEpoch {epoch.day} {_MONTHS[epoch.month - 1]} {epoch.year} 00:00:00.000000000",
            "InterpolationOrder 1",
            "CentralBody Earth",
            f"CoordinateAxes {axes}",
            "AttitudeTimeQuatAngVels" if options.rates else "AttitudeTimeQuaternions",
        ]
        file.write(in_ascii("\n".join([*head, ""])).encode())
        data.seek(0)
        shutil.copyfileobj(data, file)
    file.write(b"END Attitude\n")
    if count > 1:
        warn(f"{_WHAT} cannot mark gaps, so STK will interpolate across them; its comments list them", gaps=count - 1)
    return total


def _axes(frame: str) -> str:
    for name, axes in _AXES.items():
        if re.fullmatch(name + _SAME_AXES, frame.upper()) or frame.upper() == axes.upper():
            return axes
    raise UsageError(f"{_WHAT} cannot be in {frame}: it takes {', '.join(_AXES)}")
