import numpy as np
import pytest

from boresight.estimators.filters.table import ESTIMATORS
from boresight.estimators.samples import VALUES, values_of
from boresight.pipeline.app.run import run
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator.truth import find_truth, summarize
from boresight.schemas.mission.load import load_mission


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_mission_describes_the_same_filter_as_its_flight(tmp_path, estimator):
    flight = sim.flight_for(estimator, minutes=0.1)
    mission = load_mission(sim.simulate(flight, tmp_path, truth_step=None))
    built = build_filter(mission, mission.spacecraft[0])
    assert (built.name, list(built.sensors)) == (estimator, flight.sensors)


@pytest.mark.parametrize("form", ["packets", "csv", "parquet"])
@pytest.mark.parametrize("one_stream", [False, True])
def test_the_pipeline_reads_back_what_was_simulated(tmp_path, form, one_stream):
    sensors = sim.Gyro(), sim.Tracker(mounting=(0.6, 0, 0, 0.8), delay=3), sim.Vector(reference="dipole")
    flight = sim.slewing(2, estimator="mekf", downlink=sim.Downlink(duplicates=0.1)).with_sensors(*sensors)
    flights = [flight.but(name=name) for name in ("a", "b", "../*")]
    mission = load_mission(sim.simulate(flights, tmp_path / "in [1]", form=form, one_stream=one_stream))
    totals = run(mission, tmp_path / "out")
    assert totals["received"] == totals["decoded"] == len(sim.packets_of(flights).received_ns)
    archive, truth = Archive(tmp_path / "out"), find_truth(tmp_path / "out", mission.file)
    for flight in flights:
        stored = np.concatenate(list(archive.samples(flight.name)))
        assert np.array_equal(stored[:, :VALUES], flight.samples()[:, :VALUES])
        np.testing.assert_allclose(values_of(stored), values_of(flight.samples()), rtol=1e-14)
        error = summarize(truth.errors(flight.name, archive.batches("estimates", flight.name)))
        assert error.rows == 1200
        assert error.attitude_rms < 20 * sim.ARCSEC
