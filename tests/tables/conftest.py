import pytest
import structlog

from boresight.pipeline.stages.ingest.tables import tag_warnings


@pytest.fixture
def warnings(monkeypatch):
    """Gives the warnings that have been logged."""
    monkeypatch.setattr(tag_warnings, "log", structlog.get_logger())  # one that has not cached its configuration
    with structlog.testing.capture_logs() as entries:
        yield lambda: [entry["event"] for entry in entries if entry["log_level"] == "warning"]
