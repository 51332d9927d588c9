"""In a run with all stages, a reader that keeps up is served from memory. It must see what the database holds."""

import random

from boresight.pipeline.bus import recent
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import ARRIVALS
from tests.bus.members import arrivals, commit, join


def test_every_read_equals_that_of_the_database(tmp_path, own, monkeypatch):
    monkeypatch.setattr(recent, "_MOST_BYTES", 3000)
    chance, earlier = random.Random(1), own(EmbeddedBus(tmp_path, partition_count=2))
    commit(sender := join(earlier, "ingest"), messages=arrivals(b"from an earlier run"))
    sender.close()
    bus = own(EmbeddedBus(tmp_path, has_all_stages=True))
    sender, reader = own(join(bus, "ingest")), own(join(bus, "reorder"))
    from_disk, from_memory = own(join(earlier, "archive.arrivals")), 0
    for count in range(1, 200):
        bodies = (chance.randbytes(chance.choice([1, 300, 300, 4000])) for _ in range(chance.randrange(3)))
        commit(sender, messages=arrivals(*bodies, partition=chance.randrange(2)))
        asked = chance.randrange(2), max(0, count + chance.randrange(-20, 3)), chance.choice([1, 500, 1 << 20])
        assert reader.read(*asked) == from_disk.read(*asked)
        from_memory += bool(bus._recent.read(ARRIVALS, *asked))
    assert from_memory > 10
