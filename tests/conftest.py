from pathlib import Path

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Workers take whole files in this order. A long one that began last would run on alone.
LONGEST = (
    "bus/test_runs.py",
    "bus/test_cluster.py",
    "estimators/test_every_estimator.py",
    "estimators/test_compiled.py",
    "pipeline/test_processes.py",
    "yamcs/test_yamcs.py",
    "manual/test_snippets.py",
    "test_install.py",
    "bus/test_kafka.py",
    "bus/test_kafka_access.py",
    "console/test_kafka.py",
)


def pytest_collection_modifyitems(items):
    rank = {Path(__file__).parent / name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: rank.get(item.path, len(rank)))
