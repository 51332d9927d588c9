"""The `smoothed` product of an output folder."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from boresight.estimators.samples import TIME
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export.smoothed import smoothed
from boresight.pipeline.tools.simulator import flight_for, simulate
from boresight.pipeline.tools.simulator.result import attitude_error
from boresight.schemas import records
from boresight.schemas.errors import UsageError
from tests.pipeline.rig import Rig
from tests.support import boresight


def angle_rms(flight, table):
    q = np.column_stack([table[name].to_numpy() for name in ("qx", "qy", "qz", "qw")])
    return np.sqrt(np.mean(attitude_error(flight.attitude(flight.seconds(table["tai_ns"].to_numpy())), q) ** 2))


def test_exports_a_better_attitude_for_the_same_rows(tmp_path):
    flights = [flight_for("mekf", 15, name="a"), flight_for("sdare", 1, name="b")]
    boresight("run", simulate(flights, tmp_path / "in"), "--out", tmp_path / "out")
    export = ("export", tmp_path / "out", "--product", "smoothed", "--to", tmp_path / "s.parquet", "--spacecraft")
    boresight(*export, "a")
    found, estimates = pq.read_table(tmp_path / "s.parquet"), Archive(tmp_path / "out").table("estimates", "a")
    shared = ["spacecraft", "estimator", "tai_ns", "time", "health", "revision", "process_noise"]
    assert found.select(shared).to_pydict() == estimates.select(shared).to_pydict()
    assert angle_rms(flights[0], found) < 0.8 * angle_rms(flights[0], estimates)
    assert 'spacecraft "b": estimator "sdare" cannot be smoothed' in boresight(*export, "b", status=2).stderr


def test_late_data_joins_in_and_raises_the_revision(tmp_path):
    flight = flight_for("markov", 40)
    rig, samples = Rig(tmp_path, flight), flight.samples()
    late = (samples[:, TIME] >= flight.tai_ns(1500)) & (samples[:, TIME] < flight.tai_ns(1600))
    rig.deliver(samples[~late], wait=600)
    rig.deliver(samples[late], wait=600)
    estimates = rig.drain().table()
    rig.close()
    archive = Archive(rig.out)
    whole = pa.Table.from_batches(smoothed(archive, "sat"))
    assert whole.schema == records.plain(records.SMOOTHED)
    assert len(whole) == len(samples)
    assert whole["revision"].to_pylist() == estimates["revision"].to_pylist()
    assert len(whole["revision"].unique()) == 2
    part = pa.Table.from_batches(smoothed(archive, "sat", int(flight.tai_ns(1400)), int(flight.tai_ns(1550))))
    assert part == whole[1400:1551]
    with pytest.raises(UsageError, match='Did you mean "sat"'):
        next(smoothed(archive, "set"))
