"""Boresight as users get it: installed elsewhere, where it cannot write beside its own code."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support import ROOT

SOURCES = ("boresight", "estimators", "pipeline", "schemas")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A copy of the project, and its installations from a built wheel and from a git URL."""
    folder = tmp_path_factory.mktemp("install")
    project = folder / "project"
    for name in SOURCES:
        shutil.copytree(ROOT / name, project / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, project)
    git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        call(*git, *command)
    call(sys.executable, "-m", "build", "--wheel", "--outdir", folder / "dist", project)
    for target, source in [("wheel", next((folder / "dist").iterdir())), ("git", f"git+{project.as_uri()}")]:
        call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", folder / target, source)
    return folder


def test_both_installations_hold_every_source_file_and_claim_one_name(installed):
    expected = files_in(installed / "project" / "boresight")
    for name in SOURCES[1:]:
        expected |= {name / path: data for path, data in files_in(installed / "project" / name).items()}
    for target in ("wheel", "git"):
        assert files_in(installed / target / "boresight") == expected
        assert {path.name for path in (installed / target).iterdir() if path.suffix != ".dist-info"} == {
            "bin",
            "boresight",
        }


def test_the_demo_runs_from_a_read_only_installation_and_says_that_it_compiles(installed, tmp_path):
    site = shutil.copytree(installed / "wheel", tmp_path / "site")
    for package in (site / "boresight").rglob("__init__.py"):
        package.with_name("__pycache__").touch()  # a file in the way stops root too
    # With -S the libraries are found, but not the link to the checkout.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_OPT": "0"}  # compiles faster
    demo = [sys.executable, "-S", site / "bin" / "boresight", "demo"]

    assert "compiling" in call(*demo, cwd=tmp_path, env=env).stderr.lower()
    assert (tmp_path / "boresight-demo" / "report.html").exists()
    assert "compiling" not in call(*demo, cwd=tmp_path, env=env).stderr.lower()
