"""A run's workers, and which of them share a thread or a process."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from boresight._processes import usable_cores
from boresight.pipeline.app.lending import Borrower, LendingWorker
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS, WRITES, Bus
from boresight.pipeline.core.partitions import partition_of
from boresight.pipeline.runtime.worker import MakeStage, Worker
from boresight.pipeline.stages.archive.stage import stages_rows
from boresight.schemas.mission import Mission

# Ingest has the sockets, and the metrics read the monitor's state, so those two stay in the run's own process.
_SHARED_OUT = ("reorder", "estimate")
_SHARED_FROM = 1500  # live spacecraft. Fewer leave one thread idle for half the time
Team = list[Worker]


@contextmanager
def make_teams(
    bus: Bus, groups: Sequence[str], makers: Mapping[str, MakeStage], mission: Mission, root: Path
) -> Iterator[list[Team]]:
    """The workers of each thread, upstream first."""
    with ExitStack() as stack:
        teams = dict[object, Team]()
        for team, worker in _workers(bus, groups, makers, mission, root):
            teams.setdefault(team, []).append(stack.enter_context(closing(worker)))
        yield list(teams.values())


def _workers(
    bus: Bus, groups: Sequence[str], makers: Mapping[str, MakeStage], mission: Mission, root: Path
) -> Iterator[tuple[object, Worker]]:
    """Each with what names its team. On Kafka any call may wait on the network, so each has its own.

    Live batches are small and mostly cost Python, so they go fastest straight down one thread. Those from files are
    large, and most of their time is spent without the GIL: in kernels, in Arrow, or waiting for the disk.
    """
    if not isinstance(bus, EmbeddedBus):
        yield from ((group, Worker(bus, group, makers[group])) for group in groups)
        return
    is_large = mission.is_live and len(mission.spacecraft) >= _SHARED_FROM and len(groups) == len(GROUPS)
    count = min(usable_cores(), bus.partition_count) if is_large else 1
    # The smallest share is the run's own.
    *lent, own = (range(first, bus.partition_count, count) for first in range(count))
    borrowers = [Borrower(root) for _ in lent]
    archive = Borrower(root, partial(_stages_any_rows, bus.partition_count), idles=bool(lent))
    for group in groups:
        if group not in WRITES:
            has_own_thread = group == "archive.products" and not mission.is_live
            borrower = Borrower(root, lambda _: False) if has_own_thread else archive
            yield borrower, LendingWorker(bus, group, makers[group], borrower)
            continue
        member = bus.join(group, GROUPS[group], own if group in _SHARED_OUT else None)
        yield "live" if mission.is_live else group, Worker(bus, group, makers[group], member)
        for borrower, partitions in zip(borrowers, lent, strict=True) if group in _SHARED_OUT else ():
            member = bus.join_to_lend(group, GROUPS[group], partitions)
            yield borrower, LendingWorker(bus, group, makers[group], borrower, member)


def _stages_any_rows(partition_count: int, mission: Mission) -> bool:
    """Such an archive would take the GIL and the bus's connection from live estimates thousands of times a second."""
    counts = Counter(partition_of(craft.name, partition_count) for craft in mission.spacecraft)
    return any(stages_rows(mission, count) for count in counts.values())
