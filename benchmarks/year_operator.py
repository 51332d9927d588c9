"""The operator and the ground stations of the year benchmark, with all that they get wrong."""

import random
import signal
import socket
import subprocess
import time
from collections import Counter
from contextlib import closing

import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.measure import BORESIGHT
from benchmarks.year_files import DAMAGE, Inbox
from benchmarks.year_fleet import PASSES_A_DAY
from boresight.pipeline.bus import open_bus
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.products import STORED
from boresight.schemas.time import SECOND, now_ns
from tests.support import eventually, free_port, get

RETENTION_DAYS, BACKFILL_DAYS = 30, 7
QUIET_S, IDLE_S = 11, 20  # sources are read less often after 10 s of silence
# The first kill is before retention has taken anything, which a rebuilt file needs in order to get the same bits.
KILLS = (0.06, 0.2, 0.33)


class Operator:
    """Runs the process, edits its files, and plays the ground stations."""

    def __init__(self, folder, year):
        self.folder, self.out, self.year = folder, folder / "out", year
        self.tcp, self.udp, self.http = free_port(), free_port(socket.SOCK_DGRAM), free_port()
        self.process, self.faults = None, Counter()
        self.inbox = Inbox(folder, year, self.faults, lambda: self.until(lambda: self.metric("source_faults"), 0.5))
        self._owed, self._random, self._late = 0, random.Random(0), []

    def mission(self, day):
        udp = {"url": f"udp://127.0.0.1:{self.udp}"}
        sources = {"alpha": {"url": f"tcp://127.0.0.1:{self.tcp}"}, "bravo": udp, "delta": udp}
        sources |= {
            key: {"path": f"inbox/*.{end}", "watch": True} for key, end in [("charlie", "bin"), ("horizon", "csv")]
        }
        retention = dict.fromkeys(STORED, f"{RETENTION_DAYS} d")
        return self.year.mission(day, sources, backfill=f"{BACKFILL_DAYS} d", retention=retention)

    def start(self, day):
        (self.folder / "mission.toml").write_text(self.mission(day))
        (self.folder / "charlie.tle").write_text(self.year.tle(day))
        command = [*BORESIGHT, "run", self.folder / "mission.toml", "--out", self.out, "--listen", str(self.http)]
        with (self.folder / "log.txt").open("a") as log:
            self.process, self.started_on = psutil.Popen(command, stderr=log), day
        self.until(lambda: get(f"http://127.0.0.1:{self.http}/readyz"))
        self._owed = self.progress()["ingest"].totals["received"]

    def until(self, condition, pause=0.05):
        eventually(lambda: self.process.poll() is not None or condition(), 120, pause)
        if self.process.poll() is not None:
            raise SystemExit(f"the run ended:\n{(self.folder / 'log.txt').read_text()[-3000:]}")

    def progress(self):
        with closing(open_bus(None, self.out, create=False)) as bus:
            return read_progress(bus).groups

    def metric(self, name):
        families = text_string_to_metric_families(get(f"http://127.0.0.1:{self.http}/metrics"))
        return sum(
            sample.value for family in families for sample in family.samples if sample.name == f"boresight_{name}"
        )

    def change(self, fault, name, text, signalled=True):
        before = self.metric("reloads_total")
        (self.folder / name).write_text(text)
        if signalled:
            self.process.send_signal(signal.SIGHUP)
        self.until(lambda: self.metric("reloads_total") > before, pause=0.5)
        self.faults[fault] += 1

    def fly(self, day):
        year = self.year
        if day % 50 == 40:
            self.change("wrong mission files", "mission.toml", self.mission(day).replace("V[2]", "V[9]"))
            assert not self.metric("last_reload_successful")
        if (text := self.mission(day)) != (self.folder / "mission.toml").read_text():
            if day == year.day_of("delta retired"):
                self._send([packet for _, packets in self._late for packet in packets], "udp")
                self._late = []
            self.change("changed mission files", "mission.toml", text)
        if day % 7 == 0 and day:
            self.change("new TLEs", "charlie.tle", year.tle(day), signalled=False)
        streams = {
            "tcp": self._downlink(["alpha"], day),
            "udp": self._downlink(set(year.flying(day)) - {"alpha", "charlie"}, day),
        }
        if day in (round(share * year.days) for share in KILLS):
            self._kill(day, streams)
        for scheme, packets in streams.items():
            self._send(packets, scheme)
        self._owed += self.inbox.deliver(day)
        if day == year.day_of("backup"):
            subprocess.run([*BORESIGHT, "backup", self.out, "--to", self.folder / "backup"], check=True)
            self.faults["backups while running"] += 1
        self.until(lambda: self.progress()["ingest"].totals["received"] >= self._owed, pause=0.1)
        if day == year.day_of("gzip of zeros"):  # how many dead letters that makes is not known beforehand
            self.settle()
            self._owed = self.progress()["ingest"].totals["received"]

    def _downlink(self, names, day):
        year, packets = self.year, []
        for name in sorted(names):
            for number in range(PASSES_A_DAY):
                own = year.packets(name, day, number)
                if name == "bravo" and number == 1 and day % 11 == 5 and day + 2 < year.days:
                    self._late.append((day + 2, own))
                    self.faults["passes two days late"] += 1
                elif (day + number) % 13 == 0:
                    packets += self._random.sample(own + own[::5], len(own) + len(own[::5]))
                    self.faults["passes shuffled, with repeats"] += 1
                else:
                    packets += own
            if day % 17 == 8:
                packets += year.packets(name, day, 0, tagged_ns=now_ns() + 3600 * SECOND)[:30]
                self.faults["leaps ahead of the wall clock"] += 1
            if day % 19 == 9:
                packets += year.packets(name, day, 0, tagged_ns=0)[:30]
                self.faults["clocks reset to their epoch"] += 1
            if name == "alpha" and day == year.day_of("test data"):
                packets += year.packets(name, day, 3, tagged_ns=year.start_ns(day) + 3 * 3600 * SECOND)
                self.faults["passes of test data, excluded the next day"] += 1
            if name == "bravo":
                packets += [packet for due, own in self._late if due == day for packet in own]
                self._late = [(due, own) for due, own in self._late if due > day]
        return packets

    def _send(self, packets, scheme):
        self._owed += len(packets)
        with socket.socket(type=socket.SOCK_STREAM if scheme == "tcp" else socket.SOCK_DGRAM) as sender:
            sender.connect(("127.0.0.1", getattr(self, scheme)))
            if scheme == "tcp":
                sender.sendall(b"".join(packets))
                return
            sender.send(self._random.randbytes(50))
            self.faults["datagrams of noise"] += 1
            self._owed += 1
            for start in range(0, len(packets), 20):
                sender.send(b"".join(packets[start : start + 20]))
                time.sleep(0.001)

    def _kill(self, day, streams):
        """In the middle of a day's passes, which the stations then send again. Files are found damaged afterwards."""
        if is_first := not self.faults["kills"]:
            self.settle()
        for scheme, packets in streams.items():
            self._send(packets, scheme)
        time.sleep(0.2)
        self.process.kill()
        self.process.wait()
        self.faults["kills"] += 1
        self.faults.update(DAMAGE[self.faults["kills"] - 1](self.out))
        self.start(day)
        if is_first:
            self.until(lambda: "archive_restored" in Archive(self.out).table("events")["kind"].to_pylist(), pause=2)

    def settle(self):
        """Until nothing waits on the bus, and nothing has moved for longer than backfill pauses."""
        before, since = None, time.monotonic()
        while time.monotonic() < since + 4.5:
            self.until(lambda: not time.sleep(0.5))
            groups = self.progress().values()
            if (now := [group.totals for group in groups]) != before or any(group.lag.total() for group in groups):
                before, since = now, time.monotonic()

    def figures(self, day):
        time.sleep(QUIET_S - 4.5)
        used, began = sum(self.process.cpu_times()[:2]), time.monotonic()
        # Freed memory is given back every 10 s, so the least is what the run holds at rest.
        memory = min((time.sleep(1) or self.process.memory_info() for _ in range(IDLE_S)), key=lambda each: each.rss)
        idle = 100 * (sum(self.process.cpu_times()[:2]) - used) / (time.monotonic() - began)
        everything, bus, kept = (megabytes(self.out / name) for name in ("", "bus", "raw"))
        counts = self.process.num_fds(), self.process.num_threads()
        resident, own = memory.rss / 2**20, (memory.rss - memory.shared) / 2**20  # the system may drop mapped files
        return [day, day - self.started_on, resident, own, idle, bus, everything - bus - kept, kept, *counts]


def megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6
