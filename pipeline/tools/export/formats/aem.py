"""The CCSDS Attitude Ephemeris Message: 504.0-B-1 (version 1.0) or 504.0-B-2 (version 2.0), in KVN or XML.

The message's rotation from frame A, the reference, to frame B, the body, has the components of Boresight's quaternion.
"""

import datetime
import shutil
from tempfile import SpooledTemporaryFile
from typing import BinaryIO, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa

from boresight.pipeline.tools.export.formats import Options
from boresight.pipeline.tools.export.formats.attitude import (
    FileSummary,
    SegmentSummary,
    check_attitudes,
    rates_of,
    warn,
)
from boresight.pipeline.tools.export.formats.text import IN_MEMORY_BYTES, fixed_point, write_lines
from boresight.pipeline.tools.export.frames import ASSUMED
from boresight.pipeline.tools.export.instants import utc_texts
from boresight.pipeline.tools.export.segments import QUATERNION, matrix, segments
from boresight.pipeline.tools.export.selection import Selection

_LEAST_RECORDS = 2  # for linear interpolation (504.0-B-2, 4.2.4.8.4)
Keywords = list[tuple[str, str]]


class _Syntax(NamedTuple):
    """Templates, with `{}` for their keywords."""

    header: str
    metadata: str
    record: str  # with `{name}` for each column
    after_data: str
    end: str
    is_xml: bool

    def fill(self, template: str, keywords: Keywords) -> bytes:
        if self.is_xml:
            lines = [f"    <{key}>{escape(value)}</{key}>\n" for key, value in keywords]
        else:
            lines = [f"{key} {value}\n" if key == "COMMENT" else f"{key} = {value}\n" for key, value in keywords]
        return template.format("".join(lines)).encode(
            "ascii", "xmlcharrefreplace" if self.is_xml else "backslashreplace"
        )


def _attitude_type(options: Options) -> str:
    """Version 1.0's QUATERNION/RATE is read by some as the rates of Euler angles. A derivative has one meaning."""
    if not options.rates:
        return "QUATERNION"
    return "QUATERNION/DERIVATIVE" if options.version == "1.0" else "QUATERNION/ANGVEL"


def _syntax(options: Options) -> _Syntax:
    kind = _attitude_type(options)
    if not options.xml:
        header, metadata = f"CCSDS_AEM_VERS = {options.version}\n{{}}", "\nMETA_START\n{}META_STOP\n\nDATA_START\n"
        rates = {"QUATERNION/DERIVATIVE": " {dx} {dy} {dz} {dw}", "QUATERNION/ANGVEL": " {wx} {wy} {wz}"}.get(kind, "")
        return _Syntax(header, metadata, "{time} {qx} {qy} {qz} {qw}" + rates + "\n", "DATA_STOP\n", "", False)

    def element(tag: str, **columns: str) -> str:
        return f"<{tag}>{''.join(f'<{key}>{{{name}}}</{key}>' for key, name in columns.items())}</{tag}>"

    if options.version == "1.0":
        tag = "quaternionDerivative" if options.rates else "quaternionState"
        parts = element("quaternion", QC="qw", Q1="qx", Q2="qy", Q3="qz")
        parts += options.rates * element("quaternionRate", QC_DOT="dw", Q1_DOT="dx", Q2_DOT="dy", Q3_DOT="dz")
    else:
        tag = "quaternionAngVel" if options.rates else "quaternionEphemeris"
        parts = element("quaternion", Q1="qx", Q2="qy", Q3="qz", QC="qw")
        parts += options.rates * element("angVel", ANGVEL_X="wx", ANGVEL_Y="wy", ANGVEL_Z="wz")
    return _Syntax(
        f'<?xml version="1.0" encoding="UTF-8"?>\n<aem id="CCSDS_AEM_VERS" version="{options.version}">\n'
        "<header>\n{}</header>\n<body>\n",
        "<segment>\n  <metadata>\n{}  </metadata>\n  <data>\n",
        f"    <attitudeState><{tag}><EPOCH>{{time}}</EPOCH>{parts}</{tag}></attitudeState>\n",
        "  </data>\n</segment>\n",
        "</body>\n</aem>\n",
        True,
    )


def write(file: BinaryIO, selection: Selection, options: Options) -> int:
    frames, syntax, whole = check_attitudes(selection, options, "an AEM"), _syntax(options), FileSummary("an AEM")
    if len(frames) > 1:
        warn("many tools expect one spacecraft in an AEM: use --spacecraft, or {name} in --to")
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    comments = [("COMMENT", comment) for comment in options.comments]
    file.write(syntax.fill(syntax.header, [*comments, ("CREATION_DATE", now), ("ORIGINATOR", options.originator)]))
    lone_rows = 0
    for name, frame in frames.items():
        for segment in segments(selection.pieces(name)):
            # The metadata, which comes first, needs the time of the last record.
            with SpooledTemporaryFile(IN_MEMORY_BYTES) as data:
                summary = SegmentSummary()
                for rows, _ in segment:
                    write_lines(data, syntax.record, _cells(rows, options))
                    summary.add(rows)
                if summary.health.total() < _LEAST_RECORDS:
                    lone_rows += 1
                    continue
                file.write(syntax.fill(syntax.metadata, _metadata(name, frame, selection, summary, options)))
                data.seek(0)
                shutil.copyfileobj(data, file)
            file.write(syntax.after_data.encode())
            whole.health += summary.health
    if lone_rows:
        warn("rows that stand alone cannot be interpolated, so the AEM leaves them out", left_out=lone_rows)
    file.write(syntax.end.encode())
    return whole.close(selection.product)


def _cells(rows: pa.RecordBatch, options: Options) -> dict[str, pa.Array]:
    """The standard allows 16 digits."""
    q = matrix(rows, QUATERNION)
    cells = {name: fixed_point(values, 15) for name, values in zip(QUATERNION, q.T, strict=True)}
    if options.rates and options.version == "1.0":
        rate, vector, scalar = rates_of(rows), q[:, :3], q[:, 3:]
        derivative = np.column_stack([scalar * rate + np.cross(vector, rate), -np.vecdot(vector, rate)]) / 2
        cells |= {f"d{axis}": fixed_point(values, 14) for axis, values in zip("xyzw", derivative.T, strict=True)}
    elif options.rates:
        degrees = np.degrees(rates_of(rows))
        cells |= {f"w{axis}": fixed_point(values, 12) for axis, values in zip("xyz", degrees.T, strict=True)}
    return cells | {"time": utc_texts(rows["tai_ns"].to_numpy())}


def _metadata(
    name: str, frame: str | None, selection: Selection, summary: SegmentSummary, options: Options
) -> Keywords:
    is_first_version, kind = options.version == "1.0", _attitude_type(options)
    start, stop = utc_texts(np.array([summary.first_ns, summary.last_ns])).to_pylist()
    keywords = [
        ("COMMENT", f"Boresight {selection.product}: {summary}"),
        ("COMMENT", None if frame else f"The reference frame is that of the measurements, assumed to be {ASSUMED}"),
        ("OBJECT_NAME", name),
        ("OBJECT_ID", options.object_id),
        ("CENTER_NAME", "EARTH" if selection.relative_to else None),
        ("REF_FRAME_A", frame or ASSUMED),
        ("REF_FRAME_B", "SC_BODY_1"),
        ("ATTITUDE_DIR", "A2B" if is_first_version else None),
        ("TIME_SYSTEM", "UTC"),
        ("START_TIME", start),
        ("STOP_TIME", stop),
        ("ATTITUDE_TYPE", kind),
        ("QUATERNION_TYPE", "LAST" if is_first_version else None),
        ("ANGVEL_FRAME", "SC_BODY_1" if kind == "QUATERNION/ANGVEL" else None),
        ("INTERPOLATION_METHOD", "LINEAR"),
        ("INTERPOLATION_DEGREE", "1"),
    ]
    return [(key, value) for key, value in keywords if value is not None]
