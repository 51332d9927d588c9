"""The console in Chromium, while a fleet plays into the whole pipeline in real time."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation
from structlog.testing import capture_logs

from boresight.pipeline.app.run import run
from boresight.pipeline.tools import simulator as sim
from boresight.schemas.mission import load_mission
from tests.console.looking import AWKWARD_NAMES, fits_the_window, inked, plot, row_of
from tests.support import eventually, free_port, get


@contextmanager
def playing(flights, folder):
    sim.fly(sim.nadir_pointing(1), "mekf")  # compiled before the clock starts
    player = sim.Player(flights, folder / "in", f"tcp://127.0.0.1:{free_port()}", max_delay=1)
    listen, stop = f"127.0.0.1:{free_port()}", threading.Event()
    with ThreadPoolExecutor(2) as background:
        running = background.submit(run, load_mission(player.mission), folder / "out", listen=listen, stop=stop)
        background.submit(player.play, stop=stop)
        try:
            eventually(lambda: running.done() or (player.packets and get(f"http://{listen}/healthz")))
            yield SimpleNamespace(url=f"http://{listen}/", stop=lambda: (stop.set(), running.result()))
        finally:
            stop.set()
            running.result()  # a run that has failed explains whatever the test then met


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    flight = sim.nadir_pointing(20)
    fleet = [
        *(flight.but(name=name) for name in ["healthy", *AWKWARD_NAMES]),
        flight.but(name="unlucky").with_faults(
            *(sim.BiasStep(at=at, duration=30, size=1e-3) for at in range(12, 1200, 60))
        ),
        flight.but(name="mute").with_faults(sim.Gap(at=6)),
    ]
    with playing(fleet, tmp_path_factory.mktemp("console")) as console:
        yield console


def test_a_fault_turns_a_spacecrafts_state_and_its_page_shows_why(console, page):
    policy = page.goto(console.url).headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    expect(row_of(page, "healthy")).to_contain_text("nominal")
    expect(page.locator("tbody tr").first).to_contain_text(re.compile("unlucky.*diverged"))

    page.get_by_role("link", name="unlucky").click()
    expect(page.locator("#events")).to_contain_text("critical")
    for title, ink in [("Health and coverage", "diverged"), ("Innovations of tracker", "x"), ("Gyro bias", "z")]:
        eventually(lambda: inked(plot(page, title), ink).sum() > 30)  # noqa: B023
    assert inked(plot(page, "NIS per degree of freedom"), "w").any()
    assert inked(plot(page, "Body rate"), "y").any()

    page.locator("#events li", has_text="critical").first.get_by_role("link").click()
    expect(page.locator("#spans")).to_contain_text("fixed stretch")
    assert all(url.startswith(console.url) for url in page.requested)


def test_a_silent_spacecraft_never_looks_current(console, page):
    page.goto(f"{console.url}#spacecraft=healthy")
    eventually(lambda: inked(page.locator("#attitude"), "x").any())
    expect(page.locator("#stamp")).to_be_hidden()
    expect(page.locator("#banner")).to_be_hidden()

    page.get_by_role("link", name="Fleet").click()
    expect(row_of(page, "mute")).to_contain_text(re.compile("silent.*was nominal"))
    page.get_by_role("link", name="mute").click()
    expect(page.get_by_role("alert")).to_have_text("Spacecraft silent")
    expect(page.locator("#stamp")).to_contain_text("Not current")
    assert not inked(page.locator("#attitude"), "x").any()


def test_names_stay_text(console, page):
    page.goto(console.url)
    for name in AWKWARD_NAMES:
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator("#name")).to_have_text(name)
        expect(page.locator("#events")).to_contain_text("initialized")
        page.go_back()
    page.goto(f"{console.url}#spacecraft=<img src=y>")
    expect(page.locator("#banner")).to_contain_text('no spacecraft is named "<img src=y>"')
    assert page.locator("img").count() == 0
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "404" not in error]


def test_it_works_by_keyboard_on_a_narrow_screen_in_both_themes(console, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(console.url)
    expect(page.locator("tbody tr")).to_have_count(7)
    assert fits_the_window(page)
    page.keyboard.type("/heal")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.keyboard.press("Enter")
    expect(plot(page, "Body rate")).to_be_visible()
    assert fits_the_window(page)
    page.locator(".figures").press("+")
    expect(page).to_have_url(re.compile("start=.*end="))
    page.keyboard.press("Escape")
    expect(page).to_have_url(re.compile("span=600"))

    page.get_by_role("button", name="Dark").press("Enter")
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_the_drawn_axes_follow_the_quaternion_convention(console, page):
    page.goto(console.url)
    attitude, vector = Rotation.from_rotvec([0.3, -1.1, 0.7]), [0.2, -0.5, 0.9]
    drawn = page.evaluate("([q, v]) => inReference(q, v)", [attitude.as_quat().tolist(), vector])
    np.testing.assert_allclose(drawn, attitude.apply(vector), atol=1e-12)


def test_it_says_so_when_the_server_stops(page, tmp_path):
    with playing(sim.nadir_pointing(20, name="one"), tmp_path) as console:
        page.goto(f"{console.url}#spacecraft=one")
        expect(page.locator("#state")).to_have_text(re.compile("^.nominal"))
        expect(page.locator("#banner")).to_be_hidden()
        expect(plot(page, "Body rate")).to_be_visible()
        assert page.errors == []
        with capture_logs() as logs:
            console.stop()
            expect(page.get_by_role("alert")).to_have_text("Connection lost")

    assert [entry for entry in logs if entry["log_level"] == "error"] == []
    assert inked(plot(page, "Body rate"), "x").any()
    expect(page.locator("#stamp")).to_contain_text("Not current")
    expect(page.locator("#state")).to_contain_text("was nominal")
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]
