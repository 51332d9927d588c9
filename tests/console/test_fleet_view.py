"""The console in Chromium, over the real stages stepped by hand, so that a test chooses the moment that it looks at."""

import re
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

import pytest
from playwright.sync_api import expect

from boresight.pipeline.bus import open_bus
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.web.console import fleet
from boresight.pipeline.web.console.service import open_console
from boresight.pipeline.web.server.listener import listening
from boresight.schemas.time import unix_from_tai
from tests.console.looking import Print, card, cell, fits_the_window, inked, lines_of, names, plot, row_of
from tests.pipeline.rig import Rig
from tests.support import eventually, free_port

FLIGHT = sim.nadir_pointing(10).with_sensors(sim.Gyro(rate=2), sim.Tracker())
LONG_NAME = "CONSTELLATION_PATHFINDER_12"


class Station(ExitStack):
    """A pipeline and its console, on a clock that moves with the data."""

    def __init__(self, folder, flights):
        super().__init__()
        self._flights, self._played, self._listen = flights, 0, f"127.0.0.1:{free_port()}"
        self.rig = self.enter_context(closing(Rig(folder, flights, max_delay=10)))
        self.rig.now, began = int(unix_from_tai(FLIGHT.start_ns)) / 1e9, time.monotonic()
        # A page takes a server whose clock stands quite still for lost.
        clock = SimpleNamespace(time=lambda: self.rig.now + (time.monotonic() - began) / 1e4, monotonic=time.monotonic)
        self.enter_context(mock.patch.object(fleet, "time", clock))
        self.server = self.enter_context(ExitStack())

    def serve(self):
        bus = self.server.enter_context(closing(open_bus(None, self.rig.out)))
        console = self.server.enter_context(open_console(self.rig.mission, bus, self.rig.out, IdleGate()))
        self.url = self.server.enter_context(listening(self._listen, console)) + "/"

    def play_until(self, end, step):
        for start in range(self._played, end, step):
            for index, flight in enumerate(self._flights):
                samples = flight.samples(start, start + step)
                self.rig.deliver(samples, index, received=samples[:, 0], wait=None)
            self.rig.wait(step)
        self._played = end


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    flights = [
        *(FLIGHT.but(name=name) for name in ("sat1", LONG_NAME)),
        *(FLIGHT.but(name=name).with_faults(sim.Outage(at=200)) for name in ("sat10", "sat11")),
        FLIGHT.but(name="twice").with_faults(sim.BiasStep(at=40, duration=100, size=1e-3)),
    ]
    with Station(tmp_path_factory.mktemp("station"), flights) as station:
        station.play_until(270, step=30)
        station.serve()
        yield station


def test_the_filter_finds_a_health_behind_a_warning(station, page):
    page.goto(station.url)
    expect(row_of(page, "sat10")).to_contain_text(re.compile("coasting.*tracker: sensor silent"))
    page.get_by_label("Filter").fill("coasting")
    expect(names(page)).to_have_text(["sat10", "sat11"])


def test_enter_opens_an_exact_name_even_before_the_fleet_has_come(station, page):
    held = []
    page.route("**/api/v1/fleet", lambda route: held.append(route), times=1)
    page.goto(station.url)
    page.keyboard.type("/sat1\n")
    eventually(lambda: page.wait_for_timeout(10) or held)[0].continue_()
    expect(page.locator("#name")).to_have_text("sat1")

    page.keyboard.type("/twice\n")
    expect(page.locator("#name")).to_have_text("twice")
    page.go_back()
    expect(page.get_by_role("link", name="twice")).to_be_focused()


def test_warnings_are_counted_as_the_list_has_them(station, page):
    page.goto(f"{station.url}#spacecraft=twice")
    expect(page.locator("#events .critical")).to_have_count(2)
    listed = page.locator("#events .warning").count()
    expect(page.locator("#numbers")).to_contain_text(f"2 divergences, 2 resets, {listed} warnings")
    page.get_by_role("link", name="Fleet").click()
    expect(cell(page, "twice", "Warnings")).to_have_text(str(listed))


def test_a_column_sorts_one_way_then_the_other_then_not(station, page):
    page.goto(station.url)
    by_name = [LONG_NAME, "sat1", "sat10", "sat11", "twice"]
    expect(names(page).first).to_have_text("sat10")
    by_concern = names(page).all_inner_texts()
    for order in (by_name, by_name[::-1], by_concern):
        page.get_by_role("button", name="Spacecraft").press("Enter")
        expect(names(page)).to_have_text(order)
    page.get_by_role("button", name="Divergences").click()
    expect(names(page).first).to_have_text("twice")


def test_the_address_alone_decides_the_span(station, page):
    chosen = page.locator("#spans [aria-current=true]")
    page.goto(f"{station.url}#spacecraft=sat1")
    page.get_by_role("link", name="1 h").press("Enter")
    expect(chosen).to_have_text("1 h")
    expect(chosen).to_be_focused()
    page.go_back()
    expect(chosen).to_have_text("10 min")

    with page.expect_request(re.compile(r"history.*span=300$")):
        page.goto(f"{station.url}#spacecraft=sat1&span=300")
    expect(chosen).to_have_text("5 min")


def test_quick_keys_all_count(station, page):
    start = int(unix_from_tai(FLIGHT.start_ns)) // 10**9
    page.goto(f"{station.url}#spacecraft=sat1&start={start}&end={start + 160}")
    expect(page.locator(".caption")).to_contain_text("00:00:00 to 00:02:40")
    page.route("**/api/v1/history*", lambda route: None)  # a slow server
    page.locator(".figures").press_sequentially("+++")
    expect(page).to_have_url(re.compile(rf"start={start + 70}\.000&end={start + 90}\.000"))
    expect(page.locator(".figures")).to_be_focused()


def test_names_and_numbers_stay_whole(station, page):
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(station.url)
    assert lines_of(page.get_by_role("link", name=LONG_NAME)) == 1

    page.set_viewport_size({"width": 320, "height": 700})
    page.get_by_role("link", name="sat1", exact=True).click()
    parts = page.locator(".vector").first.locator("span")
    expect(parts).to_have_count(4)
    boxes = parts.evaluate_all(
        "all => all.map(node => { const text = new Range(); text.selectNodeContents(node);"
        " return text.getBoundingClientRect().toJSON() })"
    )
    assert all(b["left"] - a["right"] >= 6 or b["top"] >= a["bottom"] for a, b in pairwise(boxes))
    assert fits_the_window(page)


def test_the_fleet_prints_with_every_column(station, page, tmp_path):
    page.emulate_media(color_scheme="dark")
    page.goto(station.url)
    expect(names(page)).to_have_count(5)
    printed = Print(page, tmp_path)
    assert re.search(rf"{LONG_NAME}.*nominal.*mekf", printed.text)
    assert printed.first_page().mean() > 240


def test_a_fault_has_a_reason_at_once_and_stays_on_top_when_it_is_over(page, tmp_path):
    flights = [
        FLIGHT.but(name="blind").with_faults(sim.Outage(at=20)),
        FLIGHT.but(name="unlucky").with_faults(sim.BiasStep(at=30, size=1e-3)),
    ]
    with Station(tmp_path, flights) as station:
        station.play_until(33, step=11)
        station.serve()
        page.goto(station.url)
        expect(row_of(page, "unlucky")).to_contain_text(re.compile("suspect.*readings disagree with the estimate"))

        station.play_until(93, step=30)
        expect(row_of(page, "unlucky")).to_contain_text(re.compile(r"nominal.*diverged \d+ \w+ ago"))
        expect(row_of(page, "blind")).to_contain_text("sensor silent")
        expect(names(page)).to_have_text(["unlucky", "blind"])
        page.goto("about:blank")


def test_a_long_span_keeps_its_plots_over_a_restart_and_is_fresh_at_once(page, tmp_path):
    onboard = sim.Tracker(name="onboard", use="compare", limit="60 arcsec")
    with Station(tmp_path, [FLIGHT.but(name="one").with_sensors(sim.Gyro(rate=2), sim.Tracker(), onboard)]) as station:
        station.play_until(120, step=60)
        station.serve()
        page.goto(f"{station.url}#spacecraft=one&span=86400")
        expect(page.locator(".caption")).to_contain_text("to 00:02:0")

        station.server.close()
        expect(page.get_by_role("alert")).to_have_text("Connection lost")
        assert inked(plot(page, "Body rate"), "x").any()
        station.play_until(300, step=60)
        station.serve()
        expect(page.locator(".caption")).to_contain_text("to 00:05:0", timeout=30_000)  # its turn comes in 60 s

        expect(card(page, "Distance of onboard")).to_contain_text("the limit, 60")
        expect(card(page, "Scale factors of gyro")).to_contain_text(re.compile(r"ppm.*scale\[0\]\[0\]last "))
        page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]
