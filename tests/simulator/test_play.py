import glob
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow.parquet as pq
import pytest

from boresight.pipeline.tools import simulator as sim
from boresight.schemas.errors import UsageError
from boresight.schemas.mission.load import load_mission
from boresight.schemas.time import SECOND, tai_from_unix
from tests.support import free_port

FLEET = [sim.nadir_pointing(0.1, name=f"sat{n}").with_sensors(sim.Gyro(), sim.Tracker(delay=2)) for n in range(10)]


def expected(player):
    return sim.packets_of([flight.but(start_ns=player.start_ns) for flight in FLEET])


def test_datagrams_hold_whole_packets_tagged_from_now_and_are_not_early(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, ThreadPoolExecutor() as pool:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(30)
        player = sim.Player(FLEET, tmp_path, f"udp://127.0.0.1:{receiver.getsockname()[1]}")
        before = time.time_ns()
        playing = pool.submit(player.play, 20)
        size, data, ends = len(expected(player).data), b"", set()
        while len(data) < size:
            data += receiver.recv(1400)
            ends.add(len(data))
        playing.result()
    assert time.time_ns() - before >= 7 * SECOND / 20
    assert tai_from_unix(before) <= player.start_ns <= tai_from_unix(time.time_ns())
    assert data == expected(player).data
    assert ends <= set(expected(player).offsets)


def test_tcp_waits_for_its_listener(tmp_path):
    port = free_port()
    player = sim.Player(FLEET, tmp_path, f"tcp://127.0.0.1:{port}")
    with ThreadPoolExecutor() as pool:
        pool.submit(player.play, 100)
        time.sleep(0.3)
        with socket.create_server(("127.0.0.1", port)) as server, server.accept()[0] as connection:
            data = b"".join(iter(lambda: connection.recv(65536), b""))
    assert data == expected(player).data


def test_a_growing_file_is_where_the_mission_watches(tmp_path):
    player = sim.Player(FLEET, tmp_path / "in", str(tmp_path / "drop [1]"))
    player.play(100)
    (feed,) = load_mission(player.mission).feeds
    (path,) = glob.glob(feed.source.path)
    assert feed.source.watch
    assert (tmp_path / path).read_bytes() == expected(player).data


def test_stopping_leaves_truth_for_what_was_played(tmp_path):
    player, stop = sim.Player(sim.nadir_pointing(60 * 24 * 30), tmp_path, str(tmp_path)), threading.Event()
    with ThreadPoolExecutor() as pool:
        playing = pool.submit(player.play, 100, stop)
        while player.packets < 200 and not playing.done():
            time.sleep(0.01)
        stop.set()
    player.write_truth()
    times = pq.read_table(tmp_path / "truth.parquet")["tai_ns"]
    assert times[0].as_py() == player.start_ns
    assert len(times) == pytest.approx(player.packets / 11, abs=1)


@pytest.mark.parametrize("url", ["http://127.0.0.1:1", "udp://127.0.0.1", "tcp://127.0.0.1:99999"])
def test_a_wrong_url_writes_nothing(tmp_path, url):
    with pytest.raises(UsageError, match=url):
        sim.Player(FLEET, tmp_path, url)
    assert not list(tmp_path.iterdir())
