"""GPS telemetry through the whole pipeline."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.papers.stephens_scenario import BASELINES, Scenario
from boresight.estimators.samples import CHANNEL_MASK, KEY, TIME, sensors_of, values_of
from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import flight_for, fly, simulate
from boresight.schemas.mission import load_mission
from boresight.schemas.time import unix_from_tai

QUATERNION = ["qx", "qy", "qz", "qw"]

BASELINE = """
[[spacecraft.sensor]]
name = "baseline{i}"
kind = "gps"
fields = ["phase{i}", "doppler{i}"]
time = {{ fields = ["timestamp"] }}
satellite_field = "prn"
sight_fields = ["sx", "sy", "sz"]
sight_rate_fields = ["dsx", "dsy", "dsz"]
baseline = ["{x:.5f} m", "{y:.5f} m", "{z:.5f} m"]
sigma = 0.026
doppler_sigma = 0.00026
"""


@pytest.mark.parametrize("form", ["packets", "csv"])
@pytest.mark.parametrize("estimator", ["rare", "allegro", "gps_ekf"])
def test_a_packet_or_row_for_each_satellite(estimator, form, tmp_path):
    flight = flight_for(estimator, minutes=2)
    run(load_mission(simulate(flight, tmp_path / "in", form=form)), tmp_path / "out")
    rows = Archive(tmp_path / "out").table("estimates").to_pandas()
    direct = fly(flight, estimator)
    assert set(rows.estimator) == {estimator}
    assert rows[QUATERNION].to_numpy() == pytest.approx(direct.columns("qx", 4), abs=1e-9)
    assert direct.angle_error().max() < np.radians(1)


def test_a_shuffled_table_with_every_baseline_in_one_row(tmp_path):
    scenario = Scenario(step=10.0, duration=600.0)
    samples = scenario.samples(np.random.default_rng(0))
    first = samples[sensors_of(samples) == 0]
    table = pd.DataFrame(values_of(first)[:, 2:], columns=["sx", "sy", "sz", "dsx", "dsy", "dsz"])
    table["timestamp"], table["prn"] = pd.to_datetime(unix_from_tai(first[:, TIME])), first[:, KEY] & CHANNEL_MASK
    mission = '[[spacecraft]]\nname = "lewis"\n[[spacecraft.source]]\npath = "gps.csv"\n'
    for i, (x, y, z) in enumerate(BASELINES * 0.190294):
        table[[f"phase{i}", f"doppler{i}"]] = values_of(samples[sensors_of(samples) == i])[:, :2]
        mission += BASELINE.format(i=i, x=x, y=y, z=z)
    table.loc[::5, "doppler1"] = np.nan
    table.loc[::7, ["phase2", "doppler2"]] = np.nan
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "gps.csv", index=False)
    (tmp_path / "mission.toml").write_text(mission)

    totals = run(load_mission(tmp_path / "mission.toml"), tmp_path / "out")
    assert totals["measurements"] == table.filter(like="phase").count().sum()
    assert totals["rejected"] == 0
    rows = Archive(tmp_path / "out").table("estimates").to_pandas()
    assert set(rows.estimator) == {"gps_ekf"}
    error = (Rotation.from_quat(np.array(rows[QUATERNION])).inv() * scenario.attitude(scenario.t)).as_rotvec()
    assert abs(error / rows[["sigma_ax", "sigma_ay", "sigma_az"]].to_numpy()).max() < 4
    assert np.degrees(abs(error[10:]).max()) < 0.3
