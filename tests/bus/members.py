"""Short ways to use a member in tests."""

from boresight.pipeline.bus.interface import ARRIVALS, GROUPS, Message, Transaction
from tests.support import eventually


def join(bus, group):
    """A member that has all of the partitions."""
    member = bus.join(group, GROUPS[group])
    eventually(lambda: len(member.partitions()) == bus.partition_count)
    return member


def commit(member, partition=0, *, cursor=b"", offset=0, keep_from=None, messages=(), state=None):
    keep_from = offset if keep_from is None else keep_from
    member.commit(Transaction(partition, cursor, offset, keep_from, messages, state or {}))


def arrivals(*bodies, partition=0):
    return [Message(ARRIVALS, partition, "arrivals", body) for body in bodies]


def read(member, count, partition=0, offset=0):
    """At least `count` messages."""
    found = []

    def enough():
        found.extend(member.read(partition, found[-1].offset + 1 if found else offset, 1 << 30))
        return len(found) >= count

    eventually(enough, pause=0.01)
    return found


def bodies(messages):
    return [bytes(message.body) for message in messages]
