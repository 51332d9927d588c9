"""What the speed benchmarks share: a measured process, a standard fleet, and a table."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing

BORESIGHT = [sys.executable, "-m", "boresight"]


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mib: float
    stdout: str


def on_one_core():
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def measured(*command, one_core=True, env=None):
    """Run a command to its end, start-up included."""
    # A small launcher stands between, since a child's peak memory starts from its parent's.
    launcher = (
        "import os, subprocess, sys; child = subprocess.Popen(sys.argv[1:]); _, status, use = os.wait4(child.pid, 0);"
        "print(use.ru_utime + use.ru_stime, use.ru_maxrss / 1024); sys.exit(status != 0)"
    )
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", launcher, *map(str, command)],
        capture_output=True,
        text=True,
        env=env,
        preexec_fn=on_one_core if one_core else None,
    )
    wall_s = time.perf_counter() - began
    if done.returncode:
        raise SystemExit(done.stderr)
    *printed, usage = done.stdout.splitlines()
    return Cost(wall_s, *map(float, usage.split()), "\n".join(printed))


def fleet(count, minutes, tracker_delay=0.0):
    """Spacecraft with a 10 Hz gyro and a 1 Hz tracker, whose clocks do not tick together."""
    return [
        nadir_pointing(minutes=minutes, name=f"sat{n:04d}", seed=n).with_sensors(
            Gyro(phase=n * 0.0618 % 0.1), Tracker(phase=n * 0.0618 % 0.1 + n % 10 / 10, delay=tracker_delay)
        )
        for n in range(count)
    ]


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(
            "|",
            " | ".join(f"{cell:,.3g}" if isinstance(cell, float) and cell < 100 else _whole(cell) for cell in row),
            "|",
        )
    print()


def _whole(cell):
    return cell if isinstance(cell, str) else f"{cell:,.0f}"
