"""The truth file, and estimates set against it. Truth is stored at sample times, so nothing is interpolated."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.folder import DEMO_INPUTS, TRUTH, is_simulation
from boresight.pipeline.tools.simulator.quantities import Array
from boresight.pipeline.tools.simulator.result import attitude_error
from boresight.pipeline.tools.simulator.sampling import nanoseconds
from boresight.schemas import records
from boresight.schemas.errors import BoresightError
from boresight.schemas.time import unix_from_tai

VERSION = 1
_ATTITUDE, _RATE, _BIAS = ("qx", "qy", "qz", "qw"), ("wx", "wy", "wz"), ("bias_x", "bias_y", "bias_z")
_FLOATS = [*_ATTITUDE, *_RATE, *_BIAS]
SCHEMA = pa.schema(
    [("spacecraft", pa.string()), ("tai_ns", pa.int64()), ("time", records.UTC), *((f, pa.float64()) for f in _FLOATS)],
    metadata={records.VERSION_KEY: str(VERSION), records.KIND_KEY: "truth"},
)
_ROWS_AT_ONCE = 100_000


def write_truth(path: Path, flights: Sequence[Flight], step: float = 0.0) -> None:
    """A row group holds one spacecraft, in time order."""
    encodings = dict.fromkeys(_FLOATS, "BYTE_STREAM_SPLIT") | dict.fromkeys(["tai_ns", "time"], "DELTA_BINARY_PACKED")
    options = {"compression": "zstd", "use_dictionary": ["spacecraft"], "column_encoding": encodings}
    with path.open("wb") as file, pq.ParquetWriter(file, SCHEMA, **options) as writer:
        for flight in tqdm(flights, "truth", unit="spacecraft", disable=None, leave=False, delay=1):
            for tai_ns in _instants(flight, step):
                t = flight.seconds(tai_ns)
                body = flight.body.kinematics(t)
                values = np.hstack([body.attitude.as_quat(), body.rate, flight.bias(t)])
                floats = [pa.array(column, mask=np.isnan(column)) for column in values.T]
                names = pa.repeat(flight.name, len(t))
                writer.write_table(pa.table([names, tai_ns, unix_from_tai(tai_ns), *floats], schema=SCHEMA))


def _instants(flight: Flight, step: float) -> Iterator[NDArray[np.int64]]:
    """The first time tag in each step."""
    window = _ROWS_AT_ONCE / sum(sensor.rate for sensor in flight.instruments)
    last_slot = -1
    for count in range(int(np.ceil(flight.duration / window))):
        tags = np.sort(flight.tags(count * window, (count + 1) * window), kind="stable")
        slots, first = np.unique(tags // max(int(nanoseconds(step)), 1), return_index=True)
        wanted = (slots > last_slot) & (tags[first] <= nanoseconds(flight.duration))
        if wanted.any():
            last_slot = slots[wanted][-1]
            yield flight.start_ns + tags[first[wanted]]


class Errors(NamedTuple):
    """Estimate minus truth, and the sigma that was claimed for it: [row, body axis]."""

    tai_ns: NDArray[np.int64]
    attitude: Array
    attitude_sigma: Array
    rate: Array
    rate_sigma: Array


class Truth:
    def __init__(self, path: Path) -> None:
        try:
            self._file = pq.ParquetFile(path)
        except pa.ArrowInvalid as error:
            raise BoresightError(f"{path}: {error}") from None
        metadata = self._file.schema_arrow.metadata or {}
        if metadata.get(records.KIND_KEY) != b"truth":
            raise BoresightError(f"{path}: not a truth file of the simulator")
        records.check_version(int(metadata[records.VERSION_KEY]), VERSION, str(path))
        self._groups: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
        for group in range(self._file.num_row_groups):
            name, time = (self._file.metadata.row_group(group).column(column).statistics for column in (0, 1))
            self._groups[name.min].append((group, time.min, time.max))

    def errors(self, spacecraft: str, estimates: Iterable[pa.RecordBatch]) -> Iterator[Errors]:
        """For those rows of one spacecraft's estimates that have truth. Memory is that of one batch and row group."""
        loaded = None
        for batch in estimates:
            times = batch["tai_ns"].to_numpy()
            for group, first, last in self._groups.get(spacecraft, ()):
                if not len(times) or last < times.min() or first > times.max():
                    continue
                if loaded != group:
                    loaded, truth = group, self._file.read_row_group(group, ["tai_ns", *_ATTITUDE, *_RATE])
                common, ours, theirs = np.intersect1d(times, truth["tai_ns"].to_numpy(), return_indices=True)
                if len(common):
                    yield _errors(batch.take(ours), truth.take(theirs))


def find_truth(out: Path, mission_file: str | Path) -> Truth | None:
    """The truth for an output folder: the demo keeps it inside, and `simulate` beside the mission file."""
    for folder in (Path(mission_file).parent, out / DEMO_INPUTS):
        if is_simulation(folder) and (folder / TRUTH).exists():
            return Truth(folder / TRUTH)
    return None


def _errors(estimates: pa.RecordBatch, truth: pa.Table) -> Errors:
    return Errors(
        estimates["tai_ns"].to_numpy(),
        attitude_error(Rotation.from_quat(_matrix(truth, _ATTITUDE)), _matrix(estimates, _ATTITUDE)),
        _matrix(estimates, ("sigma_ax", "sigma_ay", "sigma_az")),
        _matrix(estimates, _RATE) - _matrix(truth, _RATE),
        _matrix(estimates, ("sigma_wx", "sigma_wy", "sigma_wz")),
    )


def _matrix(table: pa.Table | pa.RecordBatch, names: Sequence[str]) -> Array:
    return np.column_stack([np.asarray(table[name]) for name in names])


class Summary(NamedTuple):
    """Attitude errors are whole angles, and rate errors whole lengths."""

    rows: int
    attitude_rms: float
    attitude_max: float
    rate_rms: float
    within_3_sigma: float  # the share of attitude errors, axis by axis; 0.997 where sigmas are honest


def summarize(errors: Iterable[Errors]) -> Summary | None:
    rows, worst, sums = 0, 0.0, np.zeros(3)
    for part in errors:
        rows += len(part.tai_ns)
        worst = max(worst, float(np.linalg.norm(part.attitude, axis=1).max()))
        sums += (
            np.sum(part.attitude**2),
            np.sum(part.rate**2),
            np.sum(abs(part.attitude) <= 3 * part.attitude_sigma) / 3,
        )
    if not rows:
        return None
    attitude, rate, within = (sums / rows).tolist()
    return Summary(rows, attitude**0.5, worst, rate**0.5, within)
