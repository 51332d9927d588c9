"""The demo's fleet, running it, and the table that it ends with."""

import socket
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator.folder import DEMO_INPUTS, TRUTH
from boresight.pipeline.tools.simulator.truth import Truth, summarize
from boresight.pipeline.web.server.listener import LOOPBACK, format_address, parse_address
from boresight.schemas.mission.load import load_mission

Run = Callable[..., object]  # `app.run.run`, which lies in a layer above this one
_MAX_DELAY = "10 s"
_LIVE_JUMPS = range(40, 86_400, 120)  # s
_JUMP = 1e-3  # rad/s
_STORIES = {
    "aurora": "healthy",
    "borealis": "slews, tracker 5 s late, duplicates",
    "cirrus": "no gyro",
    "drizzle": "gyro bias jumps",
    "ember": "sensors as flown, slews",
}
NAMES = tuple(_STORIES)


def _fleet(minutes: float, jumps: Iterable[float]) -> list[sim.Flight]:
    late_tracker = sim.Tracker(
        sigma=(5 * sim.ARCSEC, 5 * sim.ARCSEC, 40 * sim.ARCSEC), mounting=(0.5, 0, 0, 0.866), delay=5
    )
    to_and_fro = [sim.BiasStep(at=at, size=(_JUMP * (-1) ** n, 0, 0)) for n, at in enumerate(jumps)]
    flights = [
        sim.nadir_pointing(minutes, estimator="mekf"),
        sim.slewing(minutes, estimator="mekf", downlink=sim.Downlink(duplicates=0.1)).with_sensors(
            sim.Gyro(), late_tracker
        ),
        sim.flight_for("markov", minutes),
        sim.nadir_pointing(minutes, estimator="mekf", faults=to_and_fro),
        sim.slewing(minutes, estimator="mekf", instruments=sim.as_flown()),
    ]
    return [flight.but(name=name) for name, flight in zip(NAMES, flights, strict=True)]


def run_recorded(run: Run, out: Path, stop: threading.Event) -> None:
    mission = sim.simulate(_fleet(20, jumps=[600]), out / DEMO_INPUTS, max_delay=_MAX_DELAY)
    run(load_mission(mission), out, stop=stop)


def run_live(run: Run, out: Path, listen: str, stop: threading.Event) -> None:
    host, port = parse_address(listen)
    listen = format_address(host, port or _free_port())
    # Over TCP the player waits until the pipeline listens, so no packet is lost.
    link = f"tcp://{LOOPBACK}:{_free_port()}"
    player = sim.Player(_fleet(365 * 24 * 60, _LIVE_JUMPS), out / DEMO_INPUTS, link, max_delay=_MAX_DELAY)
    with ThreadPoolExecutor(2) as background:
        background.submit(_invite, listen, player, stop)
        playing = background.submit(player.play, stop=stop)
        playing.add_done_callback(lambda _: stop.set())
        try:
            run(load_mission(player.mission), out, listen=listen, stop=stop)
        finally:
            stop.set()
        playing.result()
    player.write_truth(step=0.0)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def _invite(listen: str, player: sim.Player, stop: threading.Event) -> None:
    """Once packets flow, the console is up."""
    while not player.packets:
        if stop.wait(0.1):
            return
    first, every = _LIVE_JUMPS.start, _LIVE_JUMPS.step
    print(f"\nConsole: http://{listen}/")
    print(f"The gyro bias of drizzle jumps in {first} s, and then every {every} s. Ctrl-C ends the demo.\n", flush=True)


def error_table(out: Path) -> str:
    archive, truth = Archive(out), Truth(out / DEMO_INPUTS / TRUTH)
    rows = [
        ["", "", "", "attitude", "attitude", "rate", "within", ""],
        ["spacecraft", "estimator", "scenario", "rms arcsec", "max arcsec", "rms arcsec/s", "3 sigma", "events"],
    ]
    for craft in archive.mission.spacecraft:
        figures = ["-"] * 4
        if error := summarize(truth.errors(craft.name, archive.batches("estimates", craft.name))):
            angles = error.attitude_rms, error.attitude_max, error.rate_rms
            figures = [*(f"{angle / sim.ARCSEC:.1f}" for angle in angles), f"{error.within_3_sigma:.1%}"]
        kinds = dict.fromkeys(archive.table("events", craft.name)["kind"].to_pylist())
        events = ", ".join(kind for kind in kinds if kind != "initialized") or "-"
        rows.append([craft.name, craft.estimator["name"], _STORIES[craft.name], *figures, events])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{side}{width}}}" for side, width in zip("<<<>>>><", widths, strict=True))
    return "\n".join(line.format(*row).rstrip() for row in rows)
