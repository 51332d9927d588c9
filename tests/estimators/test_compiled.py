"""The cache of compiled code, in processes of its own."""

import os
import subprocess
import sys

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
