import itertools
from contextlib import ExitStack, closing

import pytest

from boresight.pipeline.bus.kafka import KafkaBus
from tests.bus.broker import Broker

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
