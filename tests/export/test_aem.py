"""Our AEM files, read back by the ccsds-ndm package and by ourselves."""

import numpy as np
import pyarrow.compute as pc
import pytest
from ccsds_ndm.ndm_io import NdmIo
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.cli import main
from tests.export.flight import GAP, JUMP, NAMES, RATE, START_NS, run_table
from tests.support import shared_data
from tests.tables.reading import drain, mission_for

SENSOR = '[[spacecraft.sensor]]\nname = "attitude"\nkind = "quaternion"\nsigma = "0.1 deg"\n'


def states_of(segment):
    return [
        getattr(state, "quaternion_state", None) or state.quaternion_ephemeris for state in segment.data.attitude_state
    ]


@pytest.mark.parametrize(("name", "version"), [("a.aem", "1.0"), ("a.xml", "1.0"), ("a.xml", "2.0")])
def test_reads_back_to_the_same_attitudes(out, export, name, version):
    path = export(name, "--aem-version", version, "--spacecraft", NAMES[1], "--object-id", "2017-073A")
    message = NdmIo().from_path(path)
    tai_ns, ours = boresight.open(out).rotations(spacecraft=NAMES[1])
    quaternions = [state.quaternion for segment in message.body.segment for state in states_of(segment)]
    theirs = Rotation.from_quat([[q.q1, q.q2, q.q3, q.qc] for q in quaternions])
    assert (theirs * ours.inv()).magnitude().max() < 1e-14
    assert message.version == version
    for segment in message.body.segment:
        metadata, states = segment.metadata, states_of(segment)
        assert (metadata.object_name, metadata.object_id, metadata.ref_frame_a) == (NAMES[1], "2017-073A", "EME2000")
        assert (metadata.start_time, metadata.stop_time) == (states[0].epoch, states[-1].epoch)
    again = drain(mission_for(path, sensors=SENSOR))
    assert again.times == tai_ns.tolist()
    assert (Rotation.from_quat(again.values) * ours.inv()).magnitude().max() < 1e-14


def test_version_2_kvn_is_version_1_without_the_two_keywords_that_it_fixes(export):
    """ccsds-ndm 3.1 reads no version 2.0 KVN, not even the standard's example."""
    first, second = (export("a.aem", "--aem-version", version).read_text().splitlines() for version in ("1.0", "2.0"))
    assert second[0] == "CCSDS_AEM_VERS = 2.0"
    assert second[2:] == [line for line in first[2:] if line not in ("ATTITUDE_DIR = A2B", "QUATERNION_TYPE = LAST")]


def test_a_segment_ends_at_the_gap_and_at_the_reset_and_holds_no_row_of_the_fault(out, export):
    path = export("a.aem", "--spacecraft", "plain")
    sizes = [len(states_of(segment)) for segment in NdmIo().from_path(path).body.segment]
    times = np.array(drain(mission_for(path, sensors=SENSOR)).times)
    results = boresight.open(out)
    [reset] = results.table("events", "plain").filter(pc.field("kind") == "reset")["tai_ns"].to_pylist()
    assert times[np.cumsum([0, *sizes[:-1]])].tolist() == [
        START_NS,
        START_NS + GAP[1] * 10**9,
        times[times >= reset][0],
    ]
    in_fault = (pc.field("tai_ns") >= START_NS + JUMP * 10**9) & (pc.field("tai_ns") < reset)
    trusted = results.table(spacecraft="plain", skip="diverged").filter(~in_fault)
    assert times.tolist() == trusted["tai_ns"].to_pylist()


def test_rows_that_are_not_nominal_are_owned_up_to(out, export, capsys):
    text = export("a.aem", "--spacecraft", "plain").read_text()
    count = boresight.open(out).table(spacecraft="plain")["health"].to_pylist().count("initializing")
    assert f" {count} initializing" in text
    assert f"initializing={count}" in capsys.readouterr().err


def test_an_aem_with_nothing_in_it_is_not_written(export, capsys):
    assert not export("a.aem", "--start", "2030-01-01", status=1).exists()
    assert "no usable estimates" in capsys.readouterr().err


def test_the_frame_of_an_aem_source_is_handed_on(tmp_path):
    mission = mission_for(shared_data("aem/AEMExample13.xml"), sensors=SENSOR, folder=tmp_path)
    assert main(["run", mission.file, "--out", str(tmp_path / "out")]) == 0
    assert main(["export", str(tmp_path / "out"), "--to", str(tmp_path / "a.aem")]) == 0
    [segment] = NdmIo().from_path(tmp_path / "a.aem").body.segment
    assert (segment.metadata.ref_frame_a, len(states_of(segment))) == ("LVLH", 7)
    assert main(["export", str(tmp_path / "out"), "--to", str(tmp_path / "b.aem"), "--frame", "VVLH"]) == 0
    assert main(["export", str(tmp_path / "out"), "--to", str(tmp_path / "b.csv"), "--relative-to", "itrf"]) == 2


@pytest.mark.parametrize("name", ["a.aem", "a.xml"])
def test_version_1_gives_rates_as_the_derivative_of_the_quaternion(export, name):
    path = export(name, "--spacecraft", "plain", "--rates")
    segment = NdmIo().from_path(path).body.segment[0]
    states = [state.quaternion_derivative for state in segment.data.attitude_state]
    q = np.array([[s.quaternion.q1, s.quaternion.q2, s.quaternion.q3, s.quaternion.qc] for s in states])
    dots = [[getattr(s.quaternion_rate, f"q{part}_dot").value for part in "123c"] for s in states]
    np.testing.assert_allclose(dots[1:-1], (q[2:] - q[:-2]) / 2, atol=2e-6)
    assert len(drain(mission_for(path, sensors=SENSOR)).times) > len(states)


def test_version_2_gives_them_in_degrees_about_body_axes(export):
    options = "--spacecraft", "plain", "--rates", "--aem-version", "2.0"
    segment = NdmIo().from_path(export("a.xml", *options)).body.segment[0]
    rate = segment.data.attitude_state[9].quaternion_ang_vel.ang_vel
    assert (segment.metadata.attitude_type.value, segment.metadata.angvel_frame) == ("QUATERNION/ANGVEL", "SC_BODY_1")
    np.testing.assert_allclose([rate.angvel_x.value, rate.angvel_y.value, rate.angvel_z.value], np.degrees(RATE))
    record = next(line for line in export("a.aem", *options).read_text().splitlines() if line.startswith("2017"))
    np.testing.assert_allclose(np.array(record.split()[5:], float), np.degrees(RATE))


def test_a_row_that_stands_alone_makes_no_segment(tmp_path, capsys):
    seconds = np.array([*range(60), 1000, *range(2000, 2060)])
    out = run_table(tmp_path, seconds, Rotation.from_rotvec(np.outer(seconds, [0, 1e-3, 0])))
    assert main(["export", str(out), "--to", str(tmp_path / "a.aem")]) == 0
    segments = NdmIo().from_path(tmp_path / "a.aem").body.segment
    assert [len(states_of(segment)) for segment in segments] == [60, 60]
    assert "left_out=1" in capsys.readouterr().err
