"""The Arrow schemas of everything on the bus and in the archive, and their encoding as bytes."""

import pyarrow as pa

from boresight.schemas.errors import BoresightError

VERSION = 1
VERSION_KEY, KIND_KEY = b"boresight.version", b"boresight.kind"

# Names are dictionary-encoded on the bus, and plain strings in what users read from the archive.
NAME = pa.dictionary(pa.int32(), pa.string())
UTC = pa.timestamp("ns", tz="UTC")
_IPC = pa.ipc.IpcWriteOptions(use_threads=False)
_OF_KIND: dict[str, pa.Schema] = {}


def _schema(kind: str, /, **columns: pa.DataType) -> pa.Schema:
    _OF_KIND[kind] = pa.schema(list(columns.items()), metadata={VERSION_KEY: str(VERSION), KIND_KEY: kind})
    return _OF_KIND[kind]


def _floats(names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names.split(), pa.float64())


def _attitude(kind: str) -> pa.Schema:
    return _schema(
        kind,
        spacecraft=NAME,
        estimator=NAME,
        tai_ns=pa.int64(),
        time=UTC,
        **_floats("qx qy qz qw wx wy wz sigma_ax sigma_ay sigma_az sigma_wx sigma_wy sigma_wz"),
        **_floats("bias_x bias_y bias_z process_noise"),
        health=NAME,
        revision=pa.int32(),
    )


def _samples(kind: str, **more: pa.DataType) -> pa.Schema:
    return _schema(
        kind,
        spacecraft=NAME,
        sensor=NAME,
        channel=pa.uint16(),
        tai_ns=pa.int64(),
        values=pa.list_(pa.float64()),
        **more,
    )


ESTIMATES, LIVE, SMOOTHED = _attitude("estimates"), _attitude("live"), _attitude("smoothed")
INNOVATIONS = _schema(
    "innovations",
    spacecraft=NAME,
    sensor=NAME,
    channel=pa.uint16(),
    tai_ns=pa.int64(),
    time=UTC,
    **_floats("residual_x residual_y residual_z sigma_x sigma_y sigma_z nis"),
    dof=pa.int8(),
    accepted=pa.bool_(),
    revision=pa.int32(),
)
# What the filter has learnt of its sensors. `parameter` is the mission key that would hold `value`, as "scale[0][1]".
CALIBRATION = _schema(
    "calibration",
    spacecraft=NAME,
    sensor=NAME,
    tai_ns=pa.int64(),
    time=UTC,
    parameter=NAME,
    **_floats("value sigma"),
    revision=pa.int32(),
)
EVENTS = _schema(
    "events",
    spacecraft=NAME,
    tai_ns=pa.int64(),
    time=UTC,
    kind=pa.string(),
    severity=pa.string(),
    sensor=pa.string(),
    detail=pa.string(),
    revision=pa.int32(),
)
# A row for each statistic of a UTC day, whose start is `tai_ns`. `sensor` is null for the spacecraft as a whole.
DAILY = _schema(
    "daily",
    spacecraft=NAME,
    tai_ns=pa.int64(),
    time=UTC,
    sensor=pa.string(),
    statistic=pa.string(),
    **_floats("value sigma"),
)
DEAD_LETTERS = _schema("dead_letters", source=pa.string(), offset=pa.int64(), reason=pa.string(), bytes=pa.binary())

# Samples in arrival order. `received_ns` is null where a finite source gives no arrival times.
ARRIVALS = _samples("arrivals", received_ns=pa.int64())
# Samples in time order, each once: exactly what the settled filter saw.
MEASUREMENTS = _samples("measurements")
# Samples that were kept from the filter, for reprocessing to take in.
SET_ASIDE = _samples("set_aside", reason=NAME)
# The reasons that reprocessing must tell from the others. STEPPED and ROLLED_OVER go on to say in which file.
FUTURE = "tagged more than a day in the future"
LEAPT = "tagged ahead of the time of receipt, after a leap of the clock"
STEPPED, ROLLED_OVER = "tagged after a step of the clock", "tagged after another rollover of the clock"
OVERLAPPING = "tagged with times for which other values had come already"
# Whether a spacecraft's source still has older data to give, which must not be found too late.
BACKLOG = _schema("backlog", spacecraft=NAME, source=pa.string(), behind=pa.bool_())
# What live sources delivered, with `tai_ns` the time of receipt. A row is a message, or with a `stream` the piece of
# a connection or file at `offset`. Rows with no bytes list the samples that were decoded from that stream.
RAW = _schema(
    "raw",
    source=NAME,
    tai_ns=pa.int64(),
    stream=pa.string(),
    offset=pa.int64(),
    bytes=pa.binary(),
    samples=pa.list_(pa.struct([("spacecraft", pa.string()), ("sensor", pa.string()), ("tai_ns", pa.int64())])),
)
# When each sensor spoke, for the monitor: a gyro leaves no innovation.
HEARD = _schema("heard", spacecraft=NAME, sensor=NAME, tai_ns=pa.int64())

# Closes each batch of settled rows, with one row for each spacecraft in it. The rows are all that there are from
# `start_ns` to `end_ns` inclusive, and replace whatever stood from `changed_ns` on. With `rewind`, the stage goes
# back to its checkpoint at `start_ns`. No later rewind goes back before `horizon_ns`. A span that ends before it
# starts has no rows, and says that the newest settled time has gone back to `end_ns`.
SPANS = _schema(
    "spans",
    spacecraft=NAME,
    start_ns=pa.int64(),
    changed_ns=pa.int64(),
    end_ns=pa.int64(),
    horizon_ns=pa.int64(),
    revision=pa.int32(),
    rewind=pa.bool_(),
)


def kind_of(batch: pa.RecordBatch) -> str:
    return batch.schema.metadata[KIND_KEY].decode()


def plain(schema: pa.Schema) -> pa.Schema:
    """The schema with its names as plain strings."""
    return pa.schema([f.with_type(pa.string()) if f.type == NAME else f for f in schema], metadata=schema.metadata)


def by_name(rows: pa.Table | pa.RecordBatch, schema: pa.Schema) -> list[pa.Array | pa.ChunkedArray]:
    """The schema's columns, from rows that another release wrote. A column that they lack is null."""
    present = set(rows.schema.names)
    return [rows.column(f.name) if f.name in present else pa.nulls(len(rows), f.type) for f in schema]


def check_version(version: int, supported: int, what: str) -> None:
    if version > supported:
        raise BoresightError(f"{what} has format version {version}; this release reads up to {supported}. Upgrade it.")


def to_bytes(batch: pa.RecordBatch) -> memoryview:
    """One Arrow IPC stream."""
    if batch.num_rows < 1024:
        sink = pa.BufferOutputStream()
        _write(batch, sink)
        return memoryview(sink.getvalue())
    # Measuring first costs little beside a buffer that is copied each time it grows.
    _write(batch, counter := pa.MockOutputStream())
    buffer = pa.allocate_buffer(counter.size())
    _write(batch, pa.FixedSizeBufferWriter(buffer))
    return memoryview(buffer)


def _write(batch: pa.RecordBatch, sink: pa.NativeFile) -> None:
    with pa.ipc.new_stream(sink, batch.schema, options=_IPC) as writer:
        writer.write_batch(batch)


def from_bytes(data: bytes | memoryview) -> pa.RecordBatch:
    return as_of_today(pa.ipc.open_stream(data).read_next_batch(), "A message on the bus")


def as_of_today(batch: pa.RecordBatch, what: str) -> pa.RecordBatch:
    """With the columns that its kind has in this release."""
    check_version(int(batch.schema.metadata[VERSION_KEY]), VERSION, what)
    schema = _OF_KIND.get(kind_of(batch), batch.schema)
    return batch if batch.schema.equals(schema) else pa.record_batch(by_name(batch, schema), schema=schema)
