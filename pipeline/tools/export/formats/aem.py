"""The CCSDS Attitude Ephemeris Message: 504.0-B-1 (version 1.0) or 504.0-B-2 (version 2.0), in KVN or XML.

The message's rotation from frame A, the reference, to frame B, the body, has the components of Boresight's quaternion.
"""

import datetime
import shutil
from collections import Counter
from collections.abc import Iterable
from string import Formatter
from tempfile import SpooledTemporaryFile
from typing import IO, BinaryIO, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import structlog

from boresight.pipeline.tools.export.formats import Options
from boresight.pipeline.tools.export.frames import ASSUMED, reference_frame
from boresight.pipeline.tools.export.instants import utc_texts
from boresight.pipeline.tools.export.segments import QUATERNION, SIGMA, Piece, matrix, segments
from boresight.pipeline.tools.export.selection import ATTITUDES, Selection
from boresight.schemas.errors import BoresightError, UsageError

_DECIMALS = 15  # the standard allows 16 digits
_IN_MEMORY_BYTES = 16 << 20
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


def _syntax(options: Options) -> _Syntax:
    if not options.xml:
        header, metadata = f"CCSDS_AEM_VERS = {options.version}\n{{}}", "\nMETA_START\n{}META_STOP\n\nDATA_START\n"
        return _Syntax(header, metadata, "{time} {qx} {qy} {qz} {qw}\n", "DATA_STOP\n", "", False)
    vector, scalar = "<Q1>{qx}</Q1><Q2>{qy}</Q2><Q3>{qz}</Q3>", "<QC>{qw}</QC>"
    tag, parts = (
        ("quaternionState", scalar + vector) if options.version == "1.0" else ("quaternionEphemeris", vector + scalar)
    )
    return _Syntax(
        f'<?xml version="1.0" encoding="UTF-8"?>\n<aem id="CCSDS_AEM_VERS" version="{options.version}">\n'
        "<header>\n{}</header>\n<body>\n",
        "<segment>\n  <metadata>\n{}  </metadata>\n  <data>\n",
        f"    <attitudeState><{tag}><EPOCH>{{time}}</EPOCH><quaternion>{parts}</quaternion></{tag}></attitudeState>\n",
        "  </data>\n</segment>\n",
        "</body>\n</aem>\n",
        True,
    )


def write(file: BinaryIO, selection: Selection, options: Options) -> int:
    if selection.product not in ATTITUDES:
        raise UsageError(f"an AEM holds attitudes, so it takes {', '.join(ATTITUDES)}, not {selection.product}")
    syntax, names = _syntax(options), selection.names()
    health: Counter[str] = Counter()
    if len(names) > 1:
        structlog.get_logger().warning(
            "many tools expect one spacecraft in an AEM: use --spacecraft, or {name} in --to"
        )
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    file.write(syntax.fill(syntax.header, [("CREATION_DATE", now), ("ORIGINATOR", options.originator)]))
    for name in names:
        frame = options.frame or reference_frame(selection.archive.mission, name)
        for segment in segments(selection.pieces(name)):
            # The metadata, which comes first, needs the time of the last record.
            with SpooledTemporaryFile(_IN_MEMORY_BYTES) as data:
                summary = _write_records(data, segment, syntax)
                file.write(syntax.fill(syntax.metadata, _metadata(name, frame, selection.product, summary, options)))
                data.seek(0)
                shutil.copyfileobj(data, file)
            file.write(syntax.after_data.encode())
            health += summary.health
    if not health:
        raise BoresightError(
            f"there are no usable {selection.product} rows for an AEM: none match, or the attitude is lost"
        )
    file.write(syntax.end.encode())
    if doubtful := {state: count for state, count in health.items() if state != "nominal"}:
        structlog.get_logger().warning(
            "an AEM cannot mark rows that are not nominal; --skip leaves them out", **doubtful
        )
    return health.total()


class _Summary(NamedTuple):
    start: str
    stop: str
    health: Counter[str]
    largest_sigma: float


def _write_records(file: IO[bytes], pieces: Iterable[Piece], syntax: _Syntax) -> _Summary:
    start, stop, sigma = "", "", 0.0
    health: Counter[str] = Counter()
    for rows, _ in pieces:
        cells = {name: _fixed_point(rows[name].to_numpy()) for name in QUATERNION}
        cells["time"] = utc_texts(rows["tai_ns"].to_numpy())
        parts = [
            part for text, name, *_ in Formatter().parse(syntax.record) for part in (text, cells.get(name or "", ""))
        ]
        lines = pc.binary_join_element_wise(*parts, "")
        file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
        start, stop = start or cells["time"][0].as_py(), cells["time"][-1].as_py()
        health.update({item["values"]: item["counts"] for item in rows["health"].value_counts().to_pylist()})
        sigma = max(sigma, matrix(rows, SIGMA).max())
    return _Summary(start, stop, health, sigma)


def _fixed_point(values: np.ndarray) -> pa.Array:
    units = np.rint(values * 10**_DECIMALS).astype(np.int64)
    digits = pc.ascii_lpad(pa.array(np.abs(units)).cast(pa.string()), _DECIMALS + 1, "0")
    return pc.binary_join_element_wise(pc.if_else(units < 0, "-", ""), pc.binary_replace_slice(digits, 1, 1, "."), "")


def _metadata(name: str, frame: str | None, product: str, summary: _Summary, options: Options) -> Keywords:
    counts = ", ".join(f"{count} {health}" for health, count in summary.health.most_common())
    is_first_version = options.version == "1.0"
    keywords = [
        ("COMMENT", f"Boresight {product}: {counts}; largest sigma {np.degrees(summary.largest_sigma):.3g} deg"),
        ("COMMENT", None if frame else f"The reference frame is that of the measurements, assumed to be {ASSUMED}"),
        ("OBJECT_NAME", name),
        ("OBJECT_ID", options.object_id),
        ("REF_FRAME_A", frame or ASSUMED),
        ("REF_FRAME_B", "SC_BODY_1"),
        ("ATTITUDE_DIR", "A2B" if is_first_version else None),
        ("TIME_SYSTEM", "UTC"),
        ("START_TIME", summary.start),
        ("STOP_TIME", summary.stop),
        ("ATTITUDE_TYPE", "QUATERNION"),
        ("QUATERNION_TYPE", "LAST" if is_first_version else None),
        ("INTERPOLATION_METHOD", "LINEAR"),
        ("INTERPOLATION_DEGREE", "1"),
    ]
    return [(key, value) for key, value in keywords if value is not None]
