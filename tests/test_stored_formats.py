"""What earlier releases stored must open, resume and take backfill."""

import shutil
import sqlite3
import tarfile
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.app.run import run
from boresight.pipeline.tools.upkeep.verify import verify
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import load_mission
from tests.pipeline.rig import numbers
from tests.support import ROOT


@pytest.fixture(params=["format-1"])
def stored(request, tmp_path):
    with tarfile.open(ROOT / "tests" / "fixtures" / f"{request.param}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_it_opens(stored):
    results = boresight.open(stored / "out")
    assert results.spacecraft == ["bare", "gyro"]
    for product in ("estimates", "live", "smoothed", "innovations"):
        assert len(results.table(product)) > 150
    assert "gap" in results.table("events")["kind"].to_pylist()
    assert results.table("dead_letters")["bytes"].to_pylist()[0].strip() == b"damaged"


def test_it_resumes_and_takes_backfill_as_if_never_stopped(stored):
    for later in (stored / "later").iterdir():
        later.rename(stored / "telemetry" / later.name)
    mission = load_mission(stored / "mission.toml")
    assert run(mission, stored / "out") | {"late": 0} == run(mission, stored / "fresh") | {"late": 0}
    resumed, fresh = boresight.open(stored / "out"), boresight.open(stored / "fresh")
    assert max(resumed.table()["revision"].to_pylist()) > 0
    assert resumed.table()["tai_ns"] == fresh.table()["tai_ns"]
    # The earlier release's filter had fewer states, so its rows are close to this one's, and not the same.
    one, other = (numbers(results.table()) for results in (resumed, fresh))
    angle = (Rotation.from_quat(one[:, :4]).inv() * Rotation.from_quat(other[:, :4])).as_rotvec()
    assert (np.abs(angle) < 0.1 * other[:, 7:10]).all()
    np.testing.assert_allclose(one[:, 7:13], other[:, 7:13], rtol=0.05)
    assert resumed.table("events")["kind"] == fresh.table("events")["kind"]


def test_a_newer_format_is_refused(stored):
    with sqlite3.connect(stored / "out" / "bus" / "bus.sqlite") as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(BoresightError, match=r"bus\.sqlite has format version 99"):
        run(load_mission(stored / "mission.toml"), stored / "out")


def test_files_without_checksums_are_verified_by_decoding_and_set_aside(stored):
    out = stored / "out"
    verdict = verify(out)
    assert not verdict.problems and verdict.without_checksum == verdict.files > 0
    with closing(sqlite3.connect(out / "bus" / "bus.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchall() == [(1,)], "looking must not upgrade it"
    [path] = out.glob("live/gyro/*/*")
    path.write_bytes(path.read_bytes()[:-100])
    assert [finding.path for finding in verify(out).problems] == [str(path.relative_to(out))]
    run(load_mission(stored / "mission.toml"), out)
    assert "archive_damaged" in boresight.open(out).table("events", "gyro")["kind"].to_pylist()


def test_an_archive_that_lacks_what_its_bus_has_stored_is_refused(stored):
    for name in (".journals", "estimates"):
        shutil.rmtree(stored / "out" / name)
    with pytest.raises(BoresightError, match="the archive is from an earlier moment"):
        run(load_mission(stored / "mission.toml"), stored / "out")
