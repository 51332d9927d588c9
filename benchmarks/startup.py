"""How long the command takes to start: for help, for the first run ever, and for a small run after that."""

import os
import tempfile
from pathlib import Path

from benchmarks.measure import BORESIGHT, fleet, measured, print_table
from boresight.pipeline.tools.simulator import simulate


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        mission = simulate(fleet(1, 10), folder, truth_step=None)
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
        runs = [
            measured(*BORESIGHT, "run", mission, "--out", folder / f"out{n}", env=env, one_core=False) for n in range(6)
        ]
        helps = [measured(*BORESIGHT, "--help", env=env, one_core=False) for _ in range(5)]
    medians = [sorted(cost.wall_s for cost in costs)[2] for costs in (helps, runs[1:])]
    print_table(["`--help` (s)", "Small run, warm (s)", "First run ever (s)"], [[*medians, runs[0].wall_s]])


if __name__ == "__main__":
    main()
