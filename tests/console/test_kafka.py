import json
import threading
from concurrent.futures import ThreadPoolExecutor

from boresight.pipeline.app.run import run
from boresight.pipeline.tools import simulator as sim
from boresight.schemas.mission import load_mission
from tests.bus.broker import Broker
from tests.support import eventually, free_port, get


def test_a_worker_with_no_monitor_and_no_archive_shows_the_whole_fleet(tmp_path):
    names = [f"sat{number}" for number in range(4)]
    player = sim.Player(
        [sim.nadir_pointing(10, name=name) for name in names], tmp_path, f"tcp://127.0.0.1:{free_port()}", max_delay=1
    )
    mission, listen, stop = load_mission(player.mission), f"127.0.0.1:{free_port()}", threading.Event()

    def ask(route):
        return json.loads(get(f"http://{listen}/api/v1/{route}"))

    (tmp_path / "broker").mkdir()
    broker = Broker(tmp_path / "broker")
    broker.start()
    options = {"bus_url": f"kafka://{broker.address}?partitions=2", "stop": stop}
    try:
        with ThreadPoolExecutor(3) as background:
            try:
                viewer = background.submit(run, mission, tmp_path / "a", stages=["reorder"], listen=listen, **options)
                eventually(lambda: ask("fleet"))
                others = ["ingest", "estimate", "monitor", "archive"]
                rest = background.submit(run, mission, tmp_path / "b", stages=others, **options)
                background.submit(player.play, stop=stop)

                eventually(lambda: [each["health"] for each in ask("fleet")["spacecraft"]] == ["nominal"] * 4)
                eventually(lambda: ask("history?name=sat3")["innovations"], pause=0.5)
                assert ask("history?name=sat3")["archived_until"] is None
                assert ask("spacecraft?name=sat3")["attitude"]["health"] == "nominal"
                assert "boresight_bus_missing_copies 2" in get(f"http://{listen}/metrics")
            finally:
                stop.set()
            assert viewer.result() and rest.result()
    finally:
        broker.kill()
