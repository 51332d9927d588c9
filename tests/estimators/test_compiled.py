"""The cache of compiled code and the ways to do without numba's internals, in processes of its own."""

import os
import subprocess
import sys

import pytest

OUTER = """
from boresight.estimators.jit import kernel
from inner import scaled

@kernel
def total(x):
    return scaled(x) + 1

print(total(2), len(total.stats.cache_hits))
"""
INNER = """
from boresight.estimators.jit import routine

FACTOR = {}
UNRELATED = {}

@routine
def scaled(x):
    return FACTOR * x
"""


def run(folder, factor, unrelated, **environment):
    (folder / "outer.py").write_text(OUTER)
    (folder / "inner.py").write_text(INNER.format(factor, unrelated))
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", folder / "outer.py"]
    return subprocess.check_output(command, text=True, env=inherited | environment).split()


def test_a_kernel_is_compiled_again_only_if_what_it_uses_has_changed(tmp_path):
    assert run(tmp_path, 3, 0) == ["7", "0"]
    assert run(tmp_path, 3, 1) == ["7", "1"]
    assert run(tmp_path, 5, 1) == ["11", "0"]
    for entry in (tmp_path / "__pycache__").glob("*.nbc"):
        entry.write_bytes(b"cut short")
    assert run(tmp_path, 5, 1) == ["11", "0"]


def test_runs_where_nothing_can_be_written(tmp_path):
    # A file in the way stops even root, which ignores permissions.
    (tmp_path / "__pycache__").touch()
    assert run(tmp_path, 3, 0, XDG_CACHE_HOME=str(tmp_path / "__pycache__")) == ["7", "0"]
    for hits in "01":
        assert run(tmp_path, 3, 0, XDG_CACHE_HOME=str(tmp_path / "home")) == ["7", hits]


FLIGHT = """
import sys
from boresight.pipeline.tools import simulator as sim

vectors = [sim.magnetometer(name=f"field{n}", offset_error=500) for n in range(int(sys.argv[1]))]
flight = sim.nadir_pointing(0.4).with_sensors(sim.Gyro(rate=2), sim.Tracker(), *vectors)
result = sim.fly(flight.with_faults(sim.MountingShift(at=8, angle=float(sys.argv[2]))), "mekf")
print(flight.make_filter().model.size, *result.event_kinds(), *result.output.estimates[-1, :13])
"""


def flown(vectors, jump=0.01, **environment):
    said = subprocess.check_output(
        [sys.executable, "-c", FLIGHT, str(vectors), str(jump)], text=True, env=os.environ | environment
    )
    size, *words = said.split()
    return int(size), words[:-13], [float(number) for number in words[-13:]]


@pytest.mark.parametrize(
    "environment",
    [{"NUMBA_DISABLE_JIT": "1"}, {"BORESIGHT_NUMBA": "public", "NUMBA_OPT": "0"}],
    ids=["as plain Python", "on numba's public interface"],
)
def test_the_filter_gives_the_same_result(environment, tmp_path):
    _, events, numbers = flown(0, NUMBA_CACHE_DIR=str(tmp_path), **environment)
    assert events == ["initialized", "diverged", "reset", "recovered"]
    assert numbers == pytest.approx(flown(0)[2], rel=1e-9)


def test_any_number_of_states_has_room():
    """As plain Python, where numpy checks every index."""
    size, events, _ = flown(4, jump=0, NUMBA_DISABLE_JIT="1")
    assert size > 64
    assert events == ["initialized"]
