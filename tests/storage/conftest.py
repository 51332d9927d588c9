import pytest

from tests.storage.stored import Site, write_passes


@pytest.fixture(scope="session")
def four_days(tmp_path_factory):
    """All but the last pass have been run. No test may change it."""
    site = Site(tmp_path_factory.mktemp("four-days"))
    write_passes(site.folder)
    site.run(0, 1, 2, 3)
    return site


@pytest.fixture(scope="session")
def clean(four_days, tmp_path_factory):
    """What the last pass gives when nothing is wrong."""
    site = four_days.copied_to(tmp_path_factory.mktemp("clean"))
    site.totals = site.run(4)
    return site


@pytest.fixture
def site(four_days, tmp_path):
    return four_days.copied_to(tmp_path / "site")


@pytest.fixture(autouse=True)
def _logs_as_they_were(monkeypatch):
    """The command would bind every later test's logs to this one's captured stream."""
    monkeypatch.setattr("boresight.pipeline.cli.logs.configure_logging", lambda: None)
