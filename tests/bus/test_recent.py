"""In a run with all stages, a reader that keeps up is served from memory. It must see what the database holds."""

import random

from boresight.pipeline.bus import embedded
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import Transaction
from tests.bus.members import arrivals, commit, join


def test_every_read_equals_that_of_the_database(tmp_path, own, monkeypatch):
    monkeypatch.setattr(embedded, "_RECENT_BYTES", 9000)
    chance, earlier = random.Random(1), own(EmbeddedBus(tmp_path, partition_count=2))
    commit(sender := join(earlier, "ingest"), messages=arrivals(b"from an earlier run"))
    sender.close()
    bus = own(EmbeddedBus(tmp_path, has_all_stages=True))
    sender, reader = own(join(bus, "ingest")), own(join(bus, "reorder"))
    from_disk, from_memory, offsets = own(join(earlier, "archive.arrivals")), 0, [0, 0]
    for _ in range(200):
        bodies = (chance.randbytes(chance.choice([1, 300, 300, 4000])) for _ in range(chance.randrange(3)))
        commit(sender, messages=arrivals(*map(memoryview, bodies), partition=chance.randrange(2)))
        partition, back = chance.randrange(2), chance.choice([0, 0, 0, 0, 9])
        asked = partition, max(offsets[partition] - back, 0), chance.choice([1, 500, 1 << 20])
        given = reader.read(*asked)
        assert given == from_disk.read(*asked)
        offsets[partition] = given[-1].offset + 1 if given else asked[1]
        from_memory += any(isinstance(message.body, memoryview) for message in given)
    assert 20 < from_memory < 150


def test_small_steps_of_a_turn_commit_as_one_and_none_is_overtaken(tmp_path, own):
    bus = own(EmbeddedBus(tmp_path, partition_count=2, has_all_stages=True))
    sender, reader = own(join(bus, "ingest")), own(join(bus, "reorder"))
    with sender.commit_together():
        sender.commit(Transaction(0, b"small", 0, 0, arrivals(b"first"), is_replayable=True))
        assert (bus.cursors(), reader.read(0, 0, 100)) == ({}, [])
        commit(sender, cursor=b"saved", messages=arrivals(b"second"), state={"key": b"value"})
        assert sender.get(0, "key") == b"value"
        sender.commit(Transaction(1, b"last", 0, 0, is_replayable=True))
    assert bus.cursors() == {("ingest", 0): b"saved", ("ingest", 1): b"last"}
    assert [message.body for message in reader.read(0, 0, 100)] == [b"first", b"second"]
