"""A run of release ec44ae9, stopped or killed, on either bus, goes on in this one with its filters still converged.

`fixtures/make_ec44ae9.py` tells what the fleets are, and what had been read.
"""

import shutil
import tarfile

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from scipy.spatial.transform import Rotation

from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.mission import load_mission
from boresight.schemas.time import SECOND, tai_from_unix
from tests.bus.broker import Broker
from tests.support import ROOT

START = int(tai_from_unix(np.datetime64("2026-01-01T00:07", "ns").astype(np.int64)))
HOLE, CUT = START + 400 * SECOND, START + 860 * SECOND
RESTARTS = {"initialized", "reconfigured", "failed", "diverged", "reset"}
QUATERNION, SIGMA, BIAS = ("qx", "qy", "qz", "qw"), ("sigma_ax", "sigma_ay", "sigma_az"), ("bias_x", "bias_y", "bias_z")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ec44ae9")
    with tarfile.open(ROOT / "tests" / "fixtures" / "ec44ae9.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def old_broker(release, tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    shutil.copytree(release / "broker", broker.folder / "data" / "logs")
    with (broker.folder / "extra.properties").open("a") as properties:
        properties.write("\nlog.initial.task.delay.ms=86400000\n")  # the records are long past their retention
    broker.start()
    yield broker
    broker.kill()


def matrix(rows, names):
    return np.column_stack([rows[name].to_numpy() for name in names])


def assert_no_restart(out, reference, since):
    """A filter that began again would say so, or its health would, or it would have forgotten its bias."""
    archive = Archive(out)
    for name in archive.spacecraft():
        rows, expected = archive.table("estimates", name), reference.filter(pc.field("spacecraft") == name)
        late = rows["tai_ns"].to_numpy() > since
        rows, expected = rows.filter(late), expected.filter(pc.is_in(expected["tai_ns"], rows["tai_ns"].filter(late)))
        assert rows["tai_ns"][-1].as_py() > CUT + 120 * SECOND, name
        assert "initializing" not in rows["health"].to_pylist(), name
        assert not RESTARTS & set(archive.table("events", name, since)["kind"].to_pylist()), name

        # States that this release adds may widen the sigmas, but gradually: a cold start is a leap.
        growth = matrix(rows, SIGMA) / matrix(expected, SIGMA)
        assert np.abs(np.diff(np.log(growth), axis=0)).max() < np.log(2), name
        attitude, old = (Rotation.from_quat(matrix(each, QUATERNION)) for each in (rows, expected))
        assert (np.abs((old.inv() * attitude).as_rotvec()) < 3 * matrix(rows, SIGMA)).all(), name
        if not rows["bias_x"].null_count:
            bias, old_bias = matrix(rows, BIAS), matrix(expected, BIAS)
            leap = np.linalg.norm(np.diff(bias - old_bias, axis=0), axis=1).max()
            assert leap < 0.2 * np.linalg.norm(old_bias[-1]), name


def assert_rows_kept(out, stored, before):
    for product, rows in stored.items():
        found = Archive(out).table(product)
        for name in set(rows["spacecraft"].to_pylist()):
            own = pc.field("spacecraft") == name
            old = rows.filter(own & (pc.field("tai_ns") < before))
            if len(old):
                assert found.filter(own & (pc.field("tai_ns") <= old["tai_ns"][-1])).equals(old), (product, name)


@pytest.mark.parametrize("stop", ["stopped", "killed"])
@pytest.mark.parametrize("bus", ["embedded", "kafka"])
@pytest.mark.parametrize("fleet", ["mekf", "others"])
def test_filters_carry_on_and_take_backfill(fleet, bus, stop, release, tmp_path, monkeypatch, request):
    shutil.copytree(release / fleet / "inputs", tmp_path, dirs_exist_ok=True)
    out = shutil.copytree(release / fleet / f"{bus}-{stop}", tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    url = None
    if bus == "kafka":
        url = f"kafka://{request.getfixturevalue('old_broker').address}?prefix={fleet}-{stop}&group_timeout=6"
    mission, reference = load_mission(tmp_path / "mission.toml"), pq.read_table("reference.parquet")
    stored = {product: Archive(out).table(product) for product in ("estimates", "innovations", "measurements")}
    assert set(stored["estimates"]["spacecraft"].to_pylist()) == {craft.name for craft in mission.spacecraft}

    shutil.move("later/4.parquet", "telemetry")
    run(mission, out, bus_url=url)
    assert_rows_kept(out, stored, before=CUT - 12 * SECOND)  # one tracker is that late
    assert_no_restart(out, reference, since=HOLE + 200 * SECOND)

    shutil.move("later/3.parquet", "telemetry")
    totals = run(mission, out, bus_url=url)
    assert_rows_kept(out, stored, before=HOLE)
    rows = Archive(out).table()
    assert rows.select(["spacecraft", "tai_ns"]).to_pydict() == reference.select(["spacecraft", "tai_ns"]).to_pydict()
    assert rows["revision"].to_numpy()[rows["tai_ns"].to_numpy() >= HOLE].min() > 0
    assert (totals["estimates"], totals["set_aside"]) == (len(reference), 0)
    assert_no_restart(out, reference, since=HOLE - 300 * SECOND)
