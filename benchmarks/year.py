"""A year of passes for a small fleet, as fast as one run takes them, with faults, reloads, kills and retention.

It fails unless memory, disk and idle CPU level off, every fault is reported, and every day's products, before
retention takes them, equal those of a clean run over files.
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
from benchmarks.year_files import day_files
from benchmarks.year_fleet import NAMES, Year
from benchmarks.year_operator import BACKFILL_DAYS, RETENTION_DAYS, Operator
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.records import OVERLAPPING, STEPPED

COMPARED = ("measurements", "estimates", "innovations", "calibration", "events")
EVENTS_OF_FAULTS = ("stray_time", "excluded", "clock_step", "archive_damaged", "archive_restored", "bus_damaged")
REPORTS = {"steps of the clock in a file": STEPPED, "files dated onto another pass": OVERLAPPING}
REPORTS |= {"damaged checkpoints": "kind=bus_damaged"}
COMPARE_EVERY_DAYS, ROWS = 15, 8
COLUMNS = ["Day", "Days since a kill", "Memory (MiB)", "Less mapped files (MiB)", "Idle CPU (% of a core)"]
COLUMNS += ["Bus (MB)", "Products (MB)", "Kept bytes (MB)", "Open files", "Threads"]
# How much the most of the last quarter may exceed the most of the first half. Steady growth from nothing would give 2.
LEVEL = {"Less mapped files (MiB)": 1.1, "Idle CPU (% of a core)": 1.3, "Bus (MB)": 1.1, "Products (MB)": 1.1}
LEVEL |= {"Open files": 1.2, "Threads": 1.2}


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
    found |= digests(operator.out, year, range(compared, year.days))
    return found, Archive(operator.out).totals, [*not_level(rows), *unreported(operator)]


def not_level(rows):
    figures = dict(zip(COLUMNS, np.array(rows).T, strict=True))
    if figures["Day"][-1] < 4 * RETENTION_DAYS:
        print("So few days cannot show what levels off.")
        return
    for column, most in LEVEL.items():
        early, late = figures[column][: ROWS // 2].max(), figures[column][-ROWS // 4 :].max()
        if late > most * early:
            yield f"{column} does not level off: it went from {early:.4g} to {late:.4g}."


def unreported(operator):
    """Each fault in a file's tags, and on the bus, must be in the log once, and nothing else like it."""
    lines = (operator.folder / "log.txt").read_text().splitlines()
    for fault, words in REPORTS.items():
        if (count := sum(words in line for line in lines)) != operator.faults[fault]:
            yield f"There were {operator.faults[fault]} {fault}, and {count} reports."


def clean_year(folder, year):
    (folder / "files").mkdir(parents=True)
    for day in range(year.days):
        for name, (data, _) in day_files(year, day, year.flying(day)).items():
            (folder / "files" / name).write_bytes(data)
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
        troubled, totals, failures = troubled_year(folder, year)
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
    if counted != rows[COMPARED.index("estimates")][1]:
        failures.append("The totals are not the clean run's.")
    if differing:
        failures.append(f"The first that differ: {sorted(differing, key=lambda key: key[2])[:10]}")
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
