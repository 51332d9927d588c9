"""The report of a fleet with troubles of several sizes, on the screen and on paper."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from boresight.pipeline.app.run import run
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.report import write_report
from boresight.schemas.mission import load_mission
from tests.console.looking import Print, cell, lines_of, names, plot, row_of

FLIGHT = sim.nadir_pointing(20).with_sensors(sim.Gyro(rate=1), sim.Tracker())
PATCHY = "CONSTELLATION_PATHFINDER_12"
FLEET = [
    FLIGHT.but(name="a-once").with_faults(sim.BiasStep(at=600, size=1e-3)),
    FLIGHT.but(name="z-often").with_faults(*(sim.BiasStep(at=200 * n, size=0.01 * (-1) ** n) for n in range(1, 6))),
    FLIGHT.but(name="went-silent").with_faults(sim.Gap(at=200)),
    FLIGHT.but(name=PATCHY).with_faults(*(sim.Gap(at=50 * n, duration=10) for n in range(1, 23))),
    *(FLIGHT.but(name=f"sat{number}") for number in range(13)),
]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    run(load_mission(sim.simulate(FLEET, folder)), folder / "out")
    return write_report(folder / "out")


def test_the_worse_divergence_comes_first_and_silence_counts(report, page):
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(report.as_uri())
    assert names(page).all_inner_texts()[:4] == ["z-often", "a-once", "went-silent", PATCHY]
    expect(row_of(page, "went-silent")).to_contain_text("silent", use_inner_text=True)
    expect(cell(page, "went-silent", "Covered")).to_have_text("16.6%")
    expect(cell(page, "sat0", "Covered")).to_have_text("100.0%")
    assert lines_of(page.get_by_role("link", name=PATCHY)) == 1

    page.get_by_role("button", name="Gaps").click()
    expect(names(page).first).to_have_text(PATCHY)


def test_silence_counts_in_a_report_of_that_spacecraft_alone(report, page, tmp_path):
    page.goto(write_report(report.parent, tmp_path / "one.html", ["went-silent"]).as_uri())
    expect(page.locator("#summary")).to_contain_text(re.compile("Time covered16.6%.*Silent at the end17 min"))


def test_an_unknown_name_shows_no_other_spacecraft(report, page):
    page.goto(f"{report.as_uri()}#spacecraft=nobody")
    expect(page.get_by_role("alert")).to_contain_text('no spacecraft named "nobody"')
    expect(page.locator("#summary")).to_be_hidden()
    page.get_by_role("link", name="a-once").click()
    expect(plot(page, "Body rate")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_focus_follows_the_keyboard(report, page):
    page.goto(report.as_uri())
    page.get_by_role("button", name="Show more").press("Enter")
    expect(names(page).nth(15)).to_be_focused()
    page.keyboard.type("/sat1\n")
    expect(page.locator("#name")).to_have_text("sat1")
    expect(page.locator("#name")).to_be_focused()

    event = page.locator("#events a").first
    event.press("Enter")
    expect(page.locator("#whole")).to_be_visible()
    expect(event).to_be_focused()
    page.locator("#whole").press("Enter")
    expect(page.locator("#plots .figures")).to_be_focused()


@pytest.mark.parametrize(("theme", "width"), [("light", 1900), ("dark", 390)])
def test_it_prints_whole_on_a4(report, page, tmp_path, theme, width):
    page.emulate_media(color_scheme=theme)
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{report.as_uri()}#spacecraft={PATCHY}")
    expect(plot(page, "Body rate")).to_be_visible()
    printed = Print(page, tmp_path)

    for flight in FLEET:
        assert re.search(rf"^ *{flight.name} .*% +mekf$", printed.text, re.MULTILINE)
    assert "For one of the other 16" in printed.text
    assert "the longest 20 of 22" in printed.text
    assert len(re.findall(r"\d\d:\d\d:\d\d +11 s$", printed.text, re.MULTILINE)) == 20

    # The plots' labels have the shape of the page's own digits: "00:10" is half as wide as "00:00:00" and "22".
    widths, heights = printed.sizes("00:10").T
    assert len(widths) > 8
    shape = sum(np.divide(*printed.sizes(word)[-1]) for word in ("00:00:00", "22")) / 2
    np.testing.assert_allclose(widths / heights, shape, rtol=0.04)
    np.testing.assert_allclose(heights, heights[0], rtol=0.02)

    grey = printed.first_page()
    margin = round(12 / 25.4 * 60) - 1
    assert grey.mean() > 230
    assert grey[margin + 15 : margin + 40, : grey.shape[1] // 6].min() < 100  # the mission's name, on bare paper
    assert grey[:, -margin:].min() == 255

    expect(page.locator("html")).to_have_attribute("data-theme", theme)
    expect(names(page)).to_have_count(15)
