"""A live run on a thread, with its server, and what an operator does to it."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families

from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import simulate
from boresight.schemas.mission import load_mission
from tests.support import eventually, free_port, get


class Running:
    def __init__(self, pool, path, out, **options):
        self.stop, self._reload, port = threading.Event(), threading.Event(), free_port()
        self.url = f"http://127.0.0.1:{port}"
        options |= {"listen": str(port), "stop": self.stop, "reload": self._reload}
        self.future = pool.submit(run, load_mission(path), out, **options)

    def until(self, condition):
        eventually(lambda: self.future.done() or condition())
        assert not self.future.done(), self.future.result()

    def metric(self, name, **labels):
        samples = (s for family in text_string_to_metric_families(get(f"{self.url}/metrics")) for s in family.samples)
        return sum(s.value for s in samples if s.name == f"boresight_{name}" and labels.items() <= s.labels.items())

    def reload(self, result="applied"):
        before = self.metric("reloads_total"), self.metric("reloads_total", result=result)
        self._reload.set()
        self.until(lambda: self.metric("reloads_total") > before[0])
        assert self.metric("reloads_total", result=result) == before[1] + 1


@contextmanager
def running(path, out, **options):
    with ThreadPoolExecutor() as pool:
        live = Running(pool, path, out, **options)
        try:
            live.until(lambda: get(f"{live.url}/readyz"))
            yield live
        finally:
            live.stop.set()
    live.totals = live.future.result()


@contextmanager
def sending(scheme, port, packets):
    """One socket sends all the while that the block runs, and the rest as it ends. TCP is cut in mid-packet."""
    data, hurry = b"".join(packets), threading.Event()
    pieces = packets if scheme == "udp" else [data[at : at + 61] for at in range(0, len(data), 61)]

    def send():
        with socket.socket(type=socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM) as sender:
            sender.connect(("127.0.0.1", port))
            for count, piece in enumerate(pieces):
                sender.sendall(piece)
                time.sleep(0.005 if not hurry.is_set() or count % 20 == 0 else 0)

    with ThreadPoolExecutor() as pool:
        sent = pool.submit(send)
        try:
            yield
        finally:
            hurry.set()
    sent.result()


def estimates(out, spacecraft=None):
    return Archive(out).table("estimates", spacecraft).drop_columns("revision")


def estimates_from_a_file(flights, folder):
    run(load_mission(simulate(flights, folder, truth_step=None)), folder / "out")
    return estimates(folder / "out")
