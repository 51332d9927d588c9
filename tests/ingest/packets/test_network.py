import ctypes
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from boresight.pipeline.stages.ingest.sources import tcp, udp
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.time import now_ns
from tests.ingest.packets import rig
from tests.ingest.packets.rig import gather, imu, imus, letters, seconds_of, totals
from tests.support import free_port

SENDER = """
import socket, sys, time
data, sender = sys.stdin.buffer.read(), socket.socket(type=socket.SOCK_DGRAM)
for count, at in enumerate(range(0, len(data), 24)):
    sender.sendto(data[at : at + 24], ("127.0.0.1", int(sys.argv[1])))
    if count % 110 == 0:
        time.sleep(0.01)
"""


@contextmanager
def listening(folder, scheme, port=None, **keys):
    port = port or free_port(socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM)
    mission = rig.mission(folder, url=f"{scheme}://:{port}", **keys)
    with closing(rig.opened(mission)) as reader:
        yield (lambda count: gather(reader, mission, count)), reader, ("127.0.0.1", port)


def send(address, datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, address)


def test_datagrams_are_stamped_and_damage_stays_within_one(tmp_path):
    with listening(tmp_path, "udp") as (take, reader, address):
        assert reader.read() is None
        before = now_ns()
        send(address, [imus([0, 1]), imu(9)[:10], b"", imu(2), b"junk" + imu(3)])
        chunk = take(6)
    assert (seconds_of(chunk), letters(chunk)) == ([0, 1, 2, 3], [(48, imu(9)[:10]), (82, b"junk")])
    assert (np.diff([before, *chunk.arrivals.received_ns, now_ns()]) >= 0).all()


def test_no_datagram_is_lost_while_the_interpreter_is_held_up(tmp_path):
    with listening(tmp_path, "udp") as (take, _, address):
        with subprocess.Popen([sys.executable, "-c", SENDER, str(address[1])], stdin=subprocess.PIPE) as sender:
            sender.stdin.write(imus(range(14_000)))
            sender.stdin.close()
            ctypes.PyDLL(None).sleep(2)  # without letting go of the GIL
        chunk = take(14_000)
    assert seconds_of(chunk) == list(range(14_000))


def test_a_full_buffer_is_counted_and_reading_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(udp, "BUFFER_BYTES", 1000)
    monkeypatch.setattr(udp, "_LEAST_BUFFER_BYTES", 1000)
    with listening(tmp_path, "udp") as (take, _, address):
        send(address, [imus(range(first, first + 10)) for first in range(0, 100, 10)])
        time.sleep(0.5)
        chunk = take(46)
        assert (totals(chunk), chunk.dead_letters[0].reason) == (
            (40, 0, 6),
            "6 datagrams were lost: the buffer was full",
        )
        send(address, [imus(range(200, 220))])
        assert seconds_of(take(20)) == list(range(200, 220))


def test_tcp_senders_do_not_mix_and_a_cut_connection_leaves_a_dead_letter(tmp_path):
    with listening(tmp_path, "tcp") as (take, _, address), socket.create_connection(address) as first:
        with socket.create_connection(address) as second:
            first.sendall(imu(0) + imu(1)[:7])
            second.sendall(imu(10) + imu(11)[:20])
            assert sorted(seconds_of(take(2))) == [0, 10]
        first.sendall(imu(1)[7:])
        chunk = take(2)
    assert (seconds_of(chunk), letters(chunk)) == ([1], [(24, imu(11)[:20])])


def test_a_header_that_claims_60_kb_does_not_hold_up_a_live_stream(tmp_path):
    with listening(tmp_path, "tcp") as (take, _, address), socket.create_connection(address) as sender:
        sender.sendall(imu(0) + imu(1)[:4] + b"\xf0\x00" + imu(1)[6:] + imu(2))
        chunk = take(3)
    assert (totals(chunk), seconds_of(chunk)) == ((2, 0, 1), [0, 2])


def test_connections_past_the_limit_are_closed(tmp_path, monkeypatch):
    monkeypatch.setattr(tcp, "MAX_CONNECTIONS", 1)
    with listening(tmp_path, "tcp") as (take, reader, address), socket.create_connection(address) as first:
        first.sendall(imu(0))
        take(1)
        with socket.create_connection(address, timeout=10) as second:
            reader.read()
            assert second.recv(1) == b""


def test_a_server_that_comes_late_and_restarts_is_called_again(tmp_path):
    with listening(tmp_path, "tcp", connect=True) as (take, reader, address):
        for second in range(2):
            for _ in range(10):
                assert reader.read() is None
                time.sleep(0.02)
            with socket.create_server(address) as server:
                server.settimeout(20)
                with server.accept()[0] as connection:
                    connection.sendall(imu(second))
            assert seconds_of(take(1)) == [second]


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_a_port_in_use_is_one_clear_line(tmp_path, scheme):
    with (
        listening(tmp_path, scheme) as (_, _, address),
        pytest.raises(BoresightError, match=r"cannot listen: .* in use"),
    ):
        rig.opened(rig.mission(tmp_path, url=f"{scheme}://127.0.0.1:{address[1]}"))


@pytest.mark.parametrize(
    "url", ["udp://127.0.0.1", "tcp://127.0.0.1:99999", "tcp://127.0.0.1:x", "ftp://127.0.0.1:1", ""]
)
def test_a_wrong_url_is_refused(tmp_path, url):
    with pytest.raises(UsageError, match=r"m\.toml: the url .* must"):
        rig.opened(rig.mission(tmp_path, url=url))
