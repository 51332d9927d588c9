"""Our AEM files, read back by the ccsds-ndm package and by ourselves."""

import numpy as np
import pyarrow.compute as pc
import pytest
from ccsds_ndm.ndm_io import NdmIo
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.cli import main
from tests.export.flight import GAP, NAMES, START_NS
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


def test_a_segment_ends_at_the_gap_and_at_the_reset_and_holds_no_diverged_row(out, export):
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
    trusted = results.table(spacecraft="plain").filter(pc.field("health") != "diverged")
    assert times.tolist() == trusted["tai_ns"].to_pylist()


def test_rows_that_are_not_nominal_are_owned_up_to(out, export, capsys):
    text = export("a.aem", "--spacecraft", "plain").read_text()
    suspect = boresight.open(out).table(spacecraft="plain")["health"].to_pylist().count("suspect")
    assert f" {suspect} suspect" in text
    assert f"suspect={suspect}" in capsys.readouterr().err


def test_an_aem_with_nothing_in_it_is_not_written(export, capsys):
    assert not export("a.aem", "--start", "2030-01-01", status=1).exists()
    assert "no usable estimates" in capsys.readouterr().err


def test_the_frame_of_an_aem_source_is_handed_on(tmp_path):
    mission = mission_for(shared_data("aem/AEMExample13.xml"), sensors=SENSOR, folder=tmp_path)
    assert main(["run", mission.file, "--out", str(tmp_path / "out")]) == 0
    assert main(["export", str(tmp_path / "out"), "--to", str(tmp_path / "a.aem")]) == 0
    [segment] = NdmIo().from_path(tmp_path / "a.aem").body.segment
    assert (segment.metadata.ref_frame_a, len(states_of(segment))) == ("LVLH", 7)
