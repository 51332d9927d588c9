"""A year of passes for a small fleet, as fast as one run takes them, with faults, reloads, kills and retention.

It shows whether memory, disk and idle CPU level off, and compares every day's products, before retention takes them,
with those of a clean run over files.
"""

import argparse
import hashlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.measure import BORESIGHT, print_table
from benchmarks.year_fleet import NAMES, Year
from benchmarks.year_operator import BACKFILL_DAYS, Operator, write_files
from boresight.pipeline.storage.archive import Archive

COMPARED = ("measurements", "estimates", "innovations", "calibration", "events")
EVENTS_OF_FAULTS = ("stray_time", "excluded", "archive_damaged", "archive_restored")
COMPARE_EVERY_DAYS, ROWS = 15, 8
COLUMNS = ["Day", "Days since a kill", "Memory (MiB)", "Idle CPU (% of a core)", "Bus (MB)", "Products (MB)"]
COLUMNS += ["Kept bytes (MB)", "Open files", "Threads"]


def digests(out, year, days):
    """The rows of each product, spacecraft and day: their count, and a hash of all their columns but `revision`."""
    archive, found = Archive(out), {}
    for product, name, day in ((product, name, day) for product in COMPARED for name in NAMES for day in days):
        table = archive.table(product, name, year.start_ns(day), year.start_ns(day + 1) - 1)
        table = table.select([column for column in table.column_names if column != "revision"])
        if product == "events":
            table = table.filter(pc.invert(pc.is_in(table["kind"], pa.array(EVENTS_OF_FAULTS))))
        digest = hashlib.sha256()
        for column in table.columns:
            values = (pc.list_flatten(column) if pa.types.is_list(column.type) else column).to_numpy()
            digest.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
        found[product, name, day] = len(table), digest.digest()
    return found


def troubled_year(folder, year):
    operator, rows, found, compared = Operator(folder, year), [], {}, 0
    measured_on = {round(year.days * (row + 1) / ROWS) for row in range(ROWS)}
    try:
        operator.start(0)
        for day in range(1, year.days + 1):
            operator.fly(day - 1)
            if day in measured_on or day - compared >= COMPARE_EVERY_DAYS + BACKFILL_DAYS:
                operator.settle()
                done = range(compared, max(compared, day - BACKFILL_DAYS))
                found, compared = found | digests(operator.out, year, done), done.stop
            if day in measured_on:
                rows.append(operator.figures(day))
                print(*(f"{cell:.4g}" for cell in rows[-1]), flush=True)
        operator.process.terminate()
        assert operator.process.wait() == 0
    finally:
        if operator.process.poll() is None:
            operator.process.kill()
    print_table(COLUMNS, rows)
    print_table(["Fault or change", "Times"], operator.faults.items())
    subprocess.run([*BORESIGHT, "verify", operator.out], check=True)
    return found | digests(operator.out, year, range(compared, year.days)), Archive(operator.out).totals


def clean_year(folder, year):
    (folder / "files").mkdir(parents=True)
    for day in range(year.days):
        write_files(year, day, folder / "files", year.flying(day))
    sources = {name: {"path": "files/*.bin"} for name in NAMES} | {"horizon": {"path": "files/*.csv"}}
    (folder / "mission.toml").write_text(year.mission(year.days, sources))
    (folder / "charlie.tle").write_text(year.tle(year.days))
    with (folder / "log.txt").open("w") as log:
        subprocess.run([*BORESIGHT, "run", folder / "mission.toml", "--out", folder / "out"], check=True, stderr=log)
    return digests(folder / "out", year, range(year.days))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this new folder, and leave it")
    args = parser.parse_args()
    year = Year(np.datetime64("today") - args.days - 1, args.days)
    folder = args.keep or Path(tempfile.mkdtemp())
    try:
        clean = clean_year(folder / "clean", year)
        troubled, totals = troubled_year(folder, year)
    finally:
        if not args.keep:
            shutil.rmtree(folder)
    differing = [key for key in clean if troubled[key] != clean[key]]
    rows = [
        [
            product,
            sum(count for key, (count, _) in clean.items() if key[0] == product),
            sum(key[0] == product for key in differing),
        ]
        for product in COMPARED
    ]
    print_table(["Product", "Rows of the clean run", "Spacecraft-days that differ"], rows)
    counted = totals["estimates"] + totals.get("expired_estimates", 0)
    print(f"Totals: {counted:,} estimates, of which {totals['estimates']:,} are kept.")
    if differing:
        raise SystemExit(f"The first that differ: {sorted(differing, key=lambda key: key[2])[:10]}")


if __name__ == "__main__":
    main()
