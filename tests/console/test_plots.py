"""The figures that the plots give, against the simulator's truth."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from boresight.pipeline.app.run import run
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.report import write_report
from boresight.schemas.mission import load_mission
from boresight.schemas.time import HOUR
from tests.console.looking import card, fits_the_window, inked, plot
from tests.support import eventually

ONBOARD = sim.Tracker(name="onboard", use="compare", limit="100 arcsec")
FLIGHT = (
    sim.retargeting(30, name="one")
    .with_sensors(*sim.as_flown(), ONBOARD, sim.Position(rate=0.1))
    .with_faults(sim.MountingShift(sensor="onboard", at=600, duration=180, angle="200 arcsec"))
)
CAMERA = '\n[[spacecraft.instrument]]\nname = "camera"\naxis = [0, 0.6, 0.8]\n'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots")
    mission = sim.simulate(FLIGHT, folder, truth_step=None)
    mission.write_text(mission.read_text() + CAMERA)
    run(load_mission(mission), folder / "out")
    return write_report(folder / "out").as_uri()


def last_value_and_sigma(page, title, line):
    legend = card(page, title).locator(".legend", has_text=line)
    expect(legend).to_contain_text("last")
    numbers = re.findall(r"-?\d[\d.]*(?:e-?\d+)?", legend.inner_text().split("last")[1].replace("\N{MINUS SIGN}", "-"))
    return float(numbers[-2]), float(numbers[-1])


def summary_of(page, title):
    return card(page, title).locator(".summary").text_content()


@pytest.mark.parametrize(
    ("title", "unit", "sensor", "parameter", "stated", "factor"),
    [
        ("Scale factors", "ppm", "gyro", "scale[1][1]", 1, 1e6),
        ("Axis misalignments", "arcsec", "gyro", "scale[0][1]", 0, 1 / sim.ARCSEC),
        ("Mounting", "arcsec", "tracker2", "mounting[0]", 0.5**0.5, 2 / sim.ARCSEC),
        ("Time offset", "ms", "tracker", "time.offset", 0, 1e3),
    ],
)
def test_a_parameter_is_shown_with_its_sigma(report, page, title, unit, sensor, parameter, stated, factor):
    page.goto(report)
    title, truth = f"{title} of {sensor}", (FLIGHT.calibration()[sensor, parameter] - stated) * factor
    value, sigma = last_value_and_sigma(page, title, parameter)
    assert abs(value - truth) < 4 * sigma < abs(truth)
    expect(card(page, title).locator(".unit")).to_have_text(unit)
    assert inked(plot(page, title), "w").any()


def test_a_compared_sensor_is_shown_against_its_limit(report, page):
    page.goto(report)
    summary = summary_of(page, "Distance of onboard")
    assert "Beyond the limit180, 10.0%" in summary
    rms = float(re.search(r"RMS([\d.]+)", summary)[1])
    assert rms == pytest.approx(np.sqrt(0.1 * 200**2 + 3 * 10**2), rel=0.1)
    eventually(lambda: inked(plot(page, "Distance of onboard"), "suspect")[70:-15].all())
    expect(card(page, "NIS per degree of freedom").locator(".legend")).to_have_text(["tracker", "tracker2"])


def test_the_estimates_own_divergence_is_not_held_against_a_compared_sensor(page, tmp_path):
    flight = sim.nadir_pointing(3).with_sensors(sim.Gyro(), sim.Tracker(), ONBOARD)
    run(load_mission(sim.simulate(flight.with_faults(sim.BiasStep(at=90, size=1e-3)), tmp_path)), tmp_path / "out")
    page.goto(write_report(tmp_path / "out").as_uri())
    assert re.search("Beyond the limit0, .*Left out", summary_of(page, "Distance of onboard"))


def test_an_instrument_points_where_the_truth_does(report, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(report)
    x, y, z = FLIGHT.attitude(1799.9).apply([0, 0.6, 0.8])[0]
    for line, truth in [
        ("right ascension", np.degrees(np.arctan2(y, x)) % 360),
        ("declination", np.degrees(np.arcsin(z))),
    ]:
        value, sigma = last_value_and_sigma(page, "Direction of camera", line)
        assert abs(value - truth) < 4 * sigma + 1e-3 < 0.02
    assert inked(plot(page, "Ground point of camera"), "w").any()
    expect(page.locator("#trends")).to_be_hidden()
    assert fits_the_window(page)


def test_trends_span_months_and_leave_days_without_data_blank(page, tmp_path):
    """Each pass takes three minutes, and the gyro's bias grows by 1 deg/h every ten days."""
    days, short = [0, 1, 2, 40, 41, 79], sim.nadir_pointing(3, name="one")
    with (tmp_path / "passes.bin").open("wb") as file:
        for day in days:
            gyro = sim.Gyro(rate=1, bias=(f"{day / 10} deg/h", 0, 0))
            flight = short.but(start_ns=short.start_ns + 24 * day * HOUR).with_sensors(gyro, sim.Tracker())
            file.write(b"".join(sim.packets_of(flight).tolist()))
    run(load_mission(sim.write_mission(flight, tmp_path, {"path": "passes.bin"})), tmp_path / "out")
    page.goto(write_report(tmp_path / "out").as_uri())

    expect(page.locator("#trends .caption")).to_have_text("2026-01-01 00:00:00 to 2026-03-22 00:00:00 UTC")
    assert inked(plot(page, "Body rate"), "x")[66:-10][150:200].any()  # a pass, narrower than a pixel
    bias = plot(page, "Gyro bias, by day")
    columns = inked(bias, "x")[66:-10]
    drawn_days = set((80 * (np.flatnonzero(columns) + 0.5) / len(columns)).astype(int).tolist())
    assert drawn_days == set(days)

    bias.hover(position={"x": 66 + len(columns) * 40.5 / 80, "y": 40})
    assert float(bias.locator(".reading").first.inner_text()) == pytest.approx(4, abs=0.5)
    coverage = plot(page, "Coverage, by day").locator(".reading").first.inner_text()
    assert float(coverage) == pytest.approx(100 * 3 / 1440, rel=0.02)
    expect(plot(page, "Scale factors of gyro, by day")).to_be_visible()
