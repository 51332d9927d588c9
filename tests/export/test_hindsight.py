"""What attitude files leave out, and resampling does not cross, because of the rows around."""

import numpy as np
import pyarrow.compute as pc
import pytest
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.tools.export.hindsight import TurnCounter
from tests.export.flight import JUMP, MISSION, START_NS, run_table, truth
from tests.export.test_segments import history


@pytest.mark.parametrize("product", ["estimates", "smoothed"])
def test_no_row_is_handed_out_from_the_onset_of_a_fault(out, product):
    results = boresight.open(out)
    tai_ns, attitude = results.rotations(product, "plain")
    assert (attitude * truth(tai_ns).inv()).magnitude().max() < 1e-6
    # The range ends while the filter only suspects the fault.
    assert (
        results.rotations(product, "plain", end=START_NS + (JUMP + 1) * 10**9)[0][-1] == START_NS + (JUMP - 1) * 10**9
    )


def test_a_doubt_that_passes_costs_no_row_and_a_fault_those_since_the_last_good_measurement(tmp_path):
    seconds = np.arange(400)
    wrong = Rotation.from_rotvec(np.outer((seconds >= 250) | ((seconds >= 100) & (seconds < 104)), [0, 0, 0.1]))
    measured = wrong * Rotation.from_rotvec(np.outer(seconds, [0.01, 0, 0]))
    cells = [",".join(map(str, q)) if not 240 <= s < 250 else ",,," for s, q in enumerate(measured.as_quat())]
    rows = [f"{START_NS + second * 10**9},{q},0.01,0,0" for second, q in zip(seconds, cells, strict=True)]
    (tmp_path / "flight.csv").write_text("\n".join(["ns,qx,qy,qz,qw,wx,wy,wz", *rows, ""]))
    (tmp_path / "mission.toml").write_text(MISSION)
    results = boresight.run(tmp_path / "mission.toml", tmp_path / "out")
    assert "suspect" in results.table(spacecraft="plain")["health"].to_pylist()[100:105]
    kept = (results.rotations(spacecraft="plain")[0] - START_NS) // 10**9
    assert kept[:240].tolist() == list(range(240))
    assert 250 < kept[240] < 330


def test_a_spinner_that_is_sampled_too_seldom_is_not_interpolated(tmp_path):
    def spin(seconds):
        return Rotation.from_rotvec([0.4, -0.9, 0.5]) * Rotation.from_rotvec(
            np.outer(seconds, [0, 0, 2 * np.pi / 15.2])
        )

    seconds = np.array([*range(30), *range(30, 480, 15)])
    results = boresight.open(run_table(tmp_path, seconds, spin(seconds)))
    for start in (0, 200):
        tai_ns, attitude = results.rotations(step=5, start=START_NS + start * 10**9)
        assert len(tai_ns) > 10
        assert (attitude * spin((tai_ns - START_NS) / 1e9).inv()).magnitude().max() < 1e-3
    trusted = results.table(step=5).filter(pc.field("health") == "nominal")
    np.testing.assert_allclose(trusted["wz"], 2 * np.pi / 15.2, rtol=1e-3)


@pytest.mark.parametrize("batch", [1, 7, 1000])
@pytest.mark.parametrize(("bias", "expected"), [(None, [25, 40, 55]), (0.0, [])], ids=["no gyro", "gyro"])
def test_turns_are_counted_again_once_sampling_is_quick(batch, bias, expected):
    seconds = [*range(11), 25, 40, 55, 56, 57, 72, 87]
    zeros, counter = [0.0] * len(seconds), TurnCounter()
    for rows in history(seconds, batch, wx=[0.4] * 11 + [0.01] * 7, wy=zeros, wz=zeros, bias_x=[bias] * len(seconds)):
        counter.add(rows)
    assert (np.concatenate(counter.uncounted) // 10**9).tolist() == expected


def test_the_summary_of_an_on_board_solution_finds_its_offset(tmp_path):
    offset, seconds = np.array([1e-3, 0, -2e-3]), np.arange(200)
    on_board = MISSION[MISSION.index('[[spacecraft.sensor]]\nname = "tracker"') :].replace("tracker", "on-board")
    on_board += f'use = "compare"\nlimit = "0.1 deg"\nmounting = {Rotation.from_rotvec(-offset).as_quat().tolist()}\n'
    out = run_table(tmp_path, seconds, Rotation.from_rotvec(np.outer(seconds, [0, 1e-3, 0])), more=on_board)
    [summary] = boresight.open(out).table("comparison").to_pylist()
    np.testing.assert_allclose([summary[f"mean_{axis}"] for axis in "xyz"], offset, atol=1e-6)
    np.testing.assert_allclose([summary["rms"], summary["largest"]], np.linalg.norm(offset), rtol=1e-2)
    assert (summary["sensor"], summary["beyond_limit"]) == ("on-board", 1.0)
    assert summary["samples"] > 190
    assert summary["std_x"] < 1e-6 < summary["sigma_x"]
