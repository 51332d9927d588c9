import numpy as np
import pytest
from playwright.sync_api import expect

from boresight.pipeline.app.run import run
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.report import write_report
from boresight.schemas.mission import load_mission
from tests.console.looking import AWKWARD_NAMES, fits_the_window, inked, plot, row_of
from tests.support import ROOT, boresight, eventually, shared_data

HEALTHY = sim.nadir_pointing(2, name="healthy")
TROUBLED = sim.nadir_pointing(40, name="troubled").with_faults(
    sim.BiasStep(at=300, duration=30, size=1e-3), sim.Gap(at=1200, duration=600)
)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    mission = sim.simulate([HEALTHY, TROUBLED, *(HEALTHY.but(name=name) for name in AWKWARD_NAMES)], folder)
    with (folder / "telemetry" / "healthy.bin").open("ab") as file:
        file.write(b"</script><img src=x>")
    run(load_mission(mission), folder / "out")
    assert boresight("report", folder / "out").stdout.strip() == str(folder / "out" / "report.html")
    return folder / "out"


def drawn(page, title, ink):
    eventually(lambda: inked(plot(page, title), ink).any())
    return inked(plot(page, title), ink)[66:-10]  # without the margins


def test_one_file_shows_totals_events_gaps_and_error(out, page):
    page.goto((out / "report.html").as_uri())
    packets = len(sim.packets_of([TROUBLED, *(HEALTHY.but(name=str(n)) for n in range(5))]).tolist())
    expect(page.locator("#totals")).to_contain_text(f"Decoded{packets:,}")
    expect(page.locator("#dead-letters")).to_contain_text("healthy.bin")
    expect(page.locator("#name")).to_have_text("troubled")
    expect(page.locator("#events")).to_contain_text("diverged")
    expect(page.locator("#gaps")).to_contain_text("00:19:5910 min")
    expect(page.locator("#summary")).to_contain_text("Time covered75.0%")
    assert drawn(page, "Attitude error against truth", "y").any()

    rms = np.sqrt(np.mean(sim.fly(HEALTHY, "mekf").angle_error() ** 2)) / sim.ARCSEC
    expect(row_of(page, "healthy")).to_contain_text(f"{rms:#.3g}")
    assert page.requested == [(out / "report.html").as_uri()]
    page.set_viewport_size({"width": 360, "height": 700})
    assert fits_the_window(page)


def test_a_single_samples_spike_is_drawn_and_a_gap_is_not(out, page):
    page.goto((out / "report.html").as_uri())
    assert drawn(page, "Body rate", "x").sum() > 2000  # the noise fills its lane, and the spike is off the scale
    page.get_by_role("checkbox", name="Full scale").check()
    eventually(lambda: drawn(page, "Body rate", "x").sum() < 2000)
    rate = drawn(page, "Body rate", "x")
    seconds = np.linspace(0, 2400, len(rate))
    assert rate.max() > 20  # half of the lane, since the rate jumps up when the bias steps and down when it steps back
    assert abs(seconds[rate.argmax()] - 320) < 35
    for title, ink in [("Body rate", "y"), ("Innovations of tracker", "z"), ("Gyro bias", "z")]:
        columns = drawn(page, title, ink)
        assert not columns[(seconds > 1220) & (seconds < 1780)].any()
        assert columns[seconds > 1820].any()


def test_dragging_zooms(out, page):
    page.goto((out / "report.html").as_uri())
    expect(page.locator("#plots .caption")).to_contain_text("00:00:00 to 00:39:59")
    plot(page, "Health and coverage").scroll_into_view_if_needed()
    box = plot(page, "Health and coverage").bounding_box()
    for share, action in [(0.26, page.mouse.down), (0.51, page.mouse.up)]:
        page.mouse.move(box["x"] + 66 + share * (box["width"] - 76), box["y"] + 30)
        action()
    expect(page.locator("#plots .caption")).to_contain_text(" 00:10:2")
    expect(page.locator("#plots .caption")).to_contain_text("to 00:20:2")


def test_names_stay_text(out, page):
    page.goto((out / "report.html").as_uri())
    for name in AWKWARD_NAMES:
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator("#name")).to_have_text(name)
    assert page.locator("img").count() == 0


def test_a_report_of_chosen_spacecraft(out, page, tmp_path):
    boresight("report", out, "--spacecraft", "healthy", "--to", tmp_path / "one.html")
    page.goto((tmp_path / "one.html").as_uri())
    expect(page.locator("table.fleet tbody a")).to_have_text(["healthy"])
    assert 'Did you mean "healthy"' in boresight("report", out, "--spacecraft", "helthy", status=2).stderr
    assert "not an output folder" in boresight("report", tmp_path, status=2).stderr


def test_a_run_without_estimates_still_has_a_report(page, tmp_path):
    (tmp_path / "junk.bin").write_bytes(bytes(range(256)))
    run(load_mission(sim.write_mission(HEALTHY, tmp_path, {"path": "junk.bin"})), tmp_path / "out")
    page.goto(write_report(tmp_path / "out").as_uri())
    expect(row_of(page, "healthy")).to_contain_text("no data")
    expect(page.locator("#plots")).to_contain_text("No estimates")


def test_real_telemetry_with_bad_rows(page, tmp_path):
    shared_data("opssat")
    totals = run(load_mission(ROOT / "examples" / "opssat.toml"), tmp_path)
    page.goto(write_report(tmp_path).as_uri())
    assert drawn(page, "Adaptive process noise", "w").any()
    counts = page.locator("#dead-letters td.figure").all_inner_texts()
    assert sum(map(int, counts)) == totals["rejected"] > 0
    expect(plot(page, "Attitude error against truth")).to_have_count(0)
