import itertools
import json
import subprocess
from contextlib import ExitStack, closing

import pytest

from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.tools.simulator import simulate
from tests.bus.broker import Broker
from tests.bus.runs import FLEET
from tests.support import BORESIGHT, boresight

_prefixes = (f"test{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def _broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    yield broker
    broker.kill()


@pytest.fixture
def broker(_broker):
    """Running, whatever the last test did to it."""
    if _broker.process is None:
        _broker.start()
    return _broker


@pytest.fixture
def prefix():
    return next(_prefixes)


@pytest.fixture
def url(broker, prefix):
    return f"kafka://{broker.address}?prefix={prefix}&partitions=2"


@pytest.fixture
def own():
    """Closes what it is given when the test ends."""
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def kafka(url, own):
    return own(KafkaBus(url, retention_s=3600))


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    mission = simulate(FLEET, folder, truth_step=None)
    totals = json.loads(boresight("run", mission, "--out", folder / "out", "--json").stdout)
    return mission, folder / "out", totals


@pytest.fixture
def start(tmp_path):
    """Starts `boresight run`, and ends it with the test."""
    started = []

    def start(mission, url, *options):
        log = tmp_path / f"worker{len(started)}.log"
        with log.open("w") as output:
            command = [*BORESIGHT, "run", mission, "--out", tmp_path / "out", "--bus", url, *options]
            started.append(subprocess.Popen(command, stderr=output))
        started[-1].log = log
        return started[-1]

    start.processes = started
    yield start
    for process in started:
        process.kill()
        process.wait()
        print(f"{process.log.name}, status {process.returncode}:\n{process.log.read_text()[-6000:]}")
