"""A hurried commit leaves trimming to another thread."""

from boresight.pipeline.bus import trimming
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import FINDINGS, PRODUCTS, Message, Transaction
from tests.support import eventually


def test_it_trims_all_that_has_been_read_and_nothing_else(tmp_path, own, monkeypatch):
    monkeypatch.setattr(trimming, "_SENDER_EVERY_S", 0.0)
    monkeypatch.setattr(trimming, "_READER_EVERY_S", 0.0)
    bus = own(EmbeddedBus(tmp_path, partition_count=1))
    writer, reader = own(bus.join("monitor", PRODUCTS)), own(bus.join("archive.findings", FINDINGS))
    messages = [Message(FINDINGS, 0, "events", bytes([number]) * 50_000) for number in range(50)]
    writer.commit(Transaction(0, b"cursor", 0, 0, messages, {"key": b"old"}, is_hurried=True))
    offsets = [message.offset for message in reader.read(0, 0, 1 << 30)]

    reader.commit(Transaction(0, b"cursor", offsets[40], offsets[40], is_hurried=True))
    writer.commit(Transaction(0, b"cursor", 0, 0, is_hurried=True, next_to_change=["key"]))
    assert eventually(lambda: len(reader.read(0, 0, 1 << 30)) <= 10)
    assert [message.body for message in reader.read(0, 0, 1 << 30)] == [message.body for message in messages[40:]]
    assert writer.get(0, "key") == b"old"
