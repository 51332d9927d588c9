"""What goes wrong with files in the year benchmark: those in the watched folder, and those that a kill leaves."""

import fcntl
import gzip
import signal
import sqlite3
from contextlib import closing

from benchmarks.year_fleet import PASS_S, PASSES_A_DAY
from boresight.schemas.time import DAY, SECOND

_STEPS_NS = (3600 * SECOND, -3600 * SECOND, 3 * DAY, -2 * DAY)
# In a full year, no trouble is under way on a day on which idle CPU is measured.
_TROUBLE_EVERY_DAYS, _TROUBLE_DAYS = 15, 3


def day_files(year, day, names):
    """By name: the bytes, and how many packets or rows they hold."""
    packets = [p for name in names for number in range(PASSES_A_DAY) for p in year.packets(name, day, number)]
    rows = year.horizon_rows(day)
    return {f"{day:03}.bin": _file(packets), f"{day:03}.csv": (("SEC,x,y,z\n" + "".join(rows)).encode(), len(rows))}


def _file(packets):
    return b"".join(packets), len(packets)


class Inbox:
    """`charlie`'s watched folder. `await_fault` returns once the run's metrics show that a source has one."""

    def __init__(self, folder, year, faults, await_fault):
        self._path = self._inbox = folder / "inbox"
        self._year, self._faults, self._await_fault = year, faults, await_fault
        self._mend, self._mend_on, self._withheld = None, None, 0
        self._path.mkdir()
        signal.signal(signal.SIGIO, signal.SIG_IGN)  # which the holder of a lease is sent

    def deliver(self, day):
        """Returns how many more packets and rows the run can read now."""
        files = self._files(day)
        if day % _TROUBLE_EVERY_DAYS == 9 and day < self._year.days - _TROUBLE_DAYS:
            trouble = (self._hang, self._unmount, self._make_unreadable)[day // _TROUBLE_EVERY_DAYS % 3]
            self._mend, self._mend_on = trouble(files, f"{day:03}.bin"), day + _TROUBLE_DAYS
            self._await_fault()
        for name, (data, _) in files.items():
            (self._path / name).write_bytes(data)
        count = sum(count for _, count in files.values())
        if self._path != self._inbox:
            count, self._withheld = 0, self._withheld + count
        if day == self._mend_on:
            self._mend()
            count, self._withheld = count + self._withheld, 0
        return count

    def _files(self, day):
        year, files = self._year, day_files(self._year, day, ["charlie"])
        passes = [year.packets("charlie", day, number) for number in range(PASSES_A_DAY)]
        if day == year.day_of("reset"):
            passes[1] = year.reset_pass(day, 1)
            self._faults["resets put right by a correlation table"] += 1
        if day % _TROUBLE_EVERY_DAYS == 5:
            tagged_ns = year.rise_ns(day, 2) + PASS_S * SECOND + _STEPS_NS[day % len(_STEPS_NS)]
            passes[2] += year.packets("charlie", day, 2, tagged_ns, goes_on=True)[:90]
            self._faults["steps of the clock in a file"] += 1
        if day % _TROUBLE_EVERY_DAYS == 7:
            files[f"{day:03}x.bin"] = _file(year.packets("charlie", day, 2, year.rise_ns(day - 1, 0)))
            self._faults["files dated onto another pass"] += 1
        if day == year.day_of("gzip of zeros"):
            files["zeros.bin"] = gzip.compress(bytes(128 << 20), 1), 0
            self._faults["files of 128 MiB of gzipped zeros"] += 1
        return files | {f"{day:03}.bin": _file([packet for packets in passes for packet in packets])}

    # Each of these starts a trouble, and returns what ends it.

    def _hang(self, files, name):
        """Another's lease on a file makes open() wait, as a dead mount does. Linux ends it after 45 s at most."""
        data, self._withheld = files.pop(name)
        file = (hidden := self._path / "leased").open("wb", buffering=0)
        file.write(data)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        hidden.rename(self._path / name)
        self._faults["files that hang for three days"] += 1
        return file.close

    def _unmount(self, files, name):
        def mount():
            self._path = self._path.rename(self._inbox)

        self._path = self._path.rename(self._inbox.with_name("unmounted"))
        self._faults["folders gone for three days"] += 1
        return mount

    def _make_unreadable(self, files, name):
        """As a link to itself, since permissions do not stop root."""
        data, self._withheld = files.pop(name)
        (hidden := self._path / "readable").write_bytes(data)
        (self._path / name).symlink_to(name)
        self._faults["files unreadable for three days"] += 1
        return lambda: hidden.replace(self._path / name)


def _flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def _damage_archive(out):
    path = min((out / "estimates" / "alpha").glob("*/*.parquet"))
    path.write_bytes(_flipped(path.read_bytes()))
    return ["damaged archive files"]


def _empty_records(out):
    paths = out / "totals.json", out / "boresight.json", min(out.glob(".journals/prod*.json"))
    for path in paths:
        path.write_bytes(b"")
    return ["emptied records"] * len(paths)


def _damage_bus(out):
    places = ("state", "value", "grp = 'estimate' AND key = 'settled\tbravo'"), ("cursors", "body", "grp = 'reorder'")
    with closing(sqlite3.connect(out / "bus" / "bus.sqlite")) as database, database:
        for table, column, where in places:
            query = f"SELECT rowid, {column} FROM {table} WHERE {where} ORDER BY length({column}) DESC"
            rowid, value = database.execute(query).fetchone()
            database.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (_flipped(value), rowid))
    return ["damaged checkpoints", "damaged cursors"]


DAMAGE = (_damage_archive, _empty_records, _damage_bus)  # after each kill in turn. Each returns the faults to count
