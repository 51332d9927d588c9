import pytest
import structlog

from boresight.pipeline.cli import main
from tests.export.flight import fly


@pytest.fixture(scope="session")
def out(tmp_path_factory):
    return fly(tmp_path_factory.mktemp("flight"))


@pytest.fixture
def export(out, tmp_path):
    """Run the command, check its status, and give the path that it was told to write."""

    def run(name, *options, status=0):
        assert main(["export", str(out), "--to", str(tmp_path / name), *map(str, options)]) == status
        return tmp_path / name

    yield run
    structlog.reset_defaults()
