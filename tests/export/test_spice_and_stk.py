"""Our CK, read back by SPICE, and our STK attitude file."""

import numpy as np
import pytest
import spiceypy as spice
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.tools.export.formats import spice as ck
from boresight.pipeline.tools.export.instants import utc_texts
from tests.export.flight import GAP, JUMP, LEAP_NS, NAMES, RATE, START_NS, truth

ARCSEC = np.radians(1 / 3600)


@pytest.fixture
def load():
    def furnish(path):
        for suffix in (".tls", ".tsc", ".tf", ".bc"):
            spice.furnsh(str(path.with_suffix(suffix)))
        return str(path)

    yield furnish
    spice.kclear()


def et(tai_ns):
    """By way of UTC text, so that SPICE counts the leap seconds itself."""
    return spice.str2et(utc_texts(np.atleast_1d(tai_ns)).to_pylist())


def attitude_by_spice(frame, tai_ns):
    return Rotation.from_matrix([spice.pxform(frame, "J2000", time) for time in et(tai_ns)])


@pytest.mark.parametrize("most_records", [10, 100_000])
def test_spice_reads_the_attitude_back_across_a_leap_second_and_a_gap(out, export, load, monkeypatch, most_records):
    monkeypatch.setattr(ck, "_MOST_RECORDS", most_records)
    load(export("a.bc", "--spacecraft", "plain"))
    tai_ns, ours = boresight.open(out).rotations(spacecraft="plain")
    assert LEAP_NS in tai_ns
    assert (attitude_by_spice("PLAIN_BODY", tai_ns) * ours.inv()).magnitude().max() < 0.01 * ARCSEC
    between = START_NS + np.arange(GAP[0]) * 10**9 + 123_456_789
    assert (attitude_by_spice("PLAIN_BODY", between) * truth(between).inv()).magnitude().max() < 0.01 * ARCSEC
    to_body, rate = spice.xf2rav(spice.sxform("J2000", "PLAIN_BODY", et(LEAP_NS + 5 * 10**8)[0]))
    np.testing.assert_allclose(to_body @ rate, RATE, atol=1e-7)
    for second in (GAP[0] + 0.001, GAP[1] - 0.001, JUMP):
        with pytest.raises(spice.exceptions.SpiceNOFRAMECONNECT):
            attitude_by_spice("PLAIN_BODY", START_NS + int(second * 1e9))


def test_a_fleet_with_odd_names_goes_into_one_kernel_at_a_long_path_and_replaces_the_last(export, load, tmp_path):
    for _ in range(2):
        export("/".join(["long" * 30] * 3) + "/a.bc")
    (tmp_path / "short").symlink_to(tmp_path.joinpath(*["long" * 30] * 3))
    frames = [spice.frmnam(code) for code in spice.ckobj(load(tmp_path / "short/a.bc"))]
    assert len(set(frames)) == len(NAMES)
    for frame in frames:
        assert (attitude_by_spice(frame, LEAP_NS) * truth([LEAP_NS]).inv()).magnitude() < 0.01 * ARCSEC


def test_a_naif_code_names_the_frame_and_leaves_the_real_clock_alone(export, load):
    assert list(spice.ckobj(load(export("a.bc", "--spacecraft", "plain", "--naif-id", "-61")))) == [-61000]
    assert spice.ckmeta(-61000, "SPK") == -61 != spice.ckmeta(-61000, "SCLK")


def test_an_stk_file_counts_seconds_from_midnight_through_the_leap_second(out, export, capsys):
    lines = export("a.a", "--spacecraft", "plain", "--rates", "--frame", "GCRF").read_text().splitlines()
    assert (lines[0], lines[-1]) == ("stk.v.11.0", "END Attitude")
    at = lines.index("AttitudeTimeQuatAngVels")
    keys, numbers = dict(line.split(" ", 1) for line in lines[1:at]), np.loadtxt(lines[at + 1 : -1])
    assert (keys["ScenarioEpoch"], keys["CoordinateAxes"]) == ("31 Dec 2016 00:00:00.000000000", "ICRF")
    assert (
        int(keys["NumberOfAttitudePoints"])
        == len(numbers)
        == len(boresight.open(out).rotations("estimates", "plain")[0])
    )
    tai_ns = LEAP_NS + np.rint((numbers[:, 0] - 86_400) * 1e9).astype(int)
    assert (Rotation.from_quat(numbers[:, 1:5]) * truth(tai_ns).inv()).magnitude().max() < 1e-6
    np.testing.assert_allclose(numbers[:50, 5:], [np.degrees(RATE)] * 50)
    assert "gaps=2" in capsys.readouterr().err
