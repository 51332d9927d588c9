"""One partition of one stage, run exactly once.

Every step commits its output together with the cursor. State is saved in the same transaction, but for a large fleet
not in every one: the cursor lists the steps since, and a restart runs them again without sending anything.
"""

import math
import os
import random
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from boresight.pipeline.bus.embedded import EmbeddedMember
from boresight.pipeline.bus.interface import WRITES, Bus, Member, Message, PartitionLost, SetAside, Transaction
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.runtime import damage, gradual_save
from boresight.pipeline.runtime.batches import to_input_batches, to_messages
from boresight.pipeline.runtime.gradual_save import GradualSave
from boresight.pipeline.runtime.progress import STEP, Cursor
from boresight.pipeline.runtime.stage import MISSION_KEY, Context, InputBatch, OutputBatch, Stage, Step
from boresight.pipeline.runtime.store import BufferedStore, Writes
from boresight.schemas.mission import Mission
from boresight.schemas.time import EARLIEST

SAVE_EVERY_S = 50.0
# The cost of a save grows with a live fleet, so saves must not come more often as it grows.
_SAVE_EVERY_BYTES_PER_LIVE_SPACECRAFT = 128 << 10
_HURRIED_FROM = 100  # live spacecraft in a partition
_PIECE_PATIENCE_S = 0.5  # after so long with no step to share a commit with, a piece of a save takes one of its own
_SLACK_PATIENCE_S = 0.25  # a save goes on this often, even if there is always input
_READ_BYTES = 2 << 20
_REPLAY_PATIENCE_S = 60.0


class Task:
    def __init__(
        self, bus: Bus, member: Member, group: str, partition: int, mission: Mission, make: Callable[[Context], Stage]
    ) -> None:
        self._bus, self._member, self._group, self.partition = bus, member, group, partition
        stored = member.cursor(partition)
        self.cursor = Cursor.from_bytes(stored) if stored else Cursor()
        self._store = BufferedStore(member, partition, self._lose_value)
        self._fleet: Collection[str] = ()
        self._is_replaying = self._must_save = False
        self._files = member.files if isinstance(member, EmbeddedMember) else None
        self._saves_gradually = mission.is_live
        self._gradual: GradualSave | None = None
        self._unread: list[Message] = []
        self._make = make
        self._save_at_bytes = self._had_slack_at = 0.0
        self._restore(mission)
        if isinstance(member, EmbeddedMember) and self.stage.kinds and "arrivals" not in self.stage.kinds:
            member.passed_over = "arrivals"

    def fetch(self, max_bytes: int) -> list[Message]:
        """The next whole input batches. The start of an unfinished one is kept for the next call."""
        room, asked = max_bytes, min(max_bytes, _READ_BYTES)
        while more := self._member.read(self.partition, self._next_to_read(), asked):
            self._unread += more
            size = sum(len(message.body) for message in more)
            room -= size
            is_all = size < asked // 2  # a bus may count its own headers toward what was asked
            if (room <= 0 or is_all) and any(message.last for message in self._unread):
                break
            self.stage.give_way()
        whole = max((count for count, message in enumerate(self._unread, 1) if message.last), default=0)
        messages, self._unread = self._unread[:whole], self._unread[whole:]
        return messages

    def is_due(self, now: float, drained: bool) -> bool:
        """Whether it wants a step even without input."""
        due = self.stage.due(drained)
        return (due is not None and due <= now) or (self.cursor.busy and self.stage.due(True) is None)

    def step(self, messages: list[Message], now: float, drained: bool, urgent: bool) -> None:
        cursor, totals = self.cursor, dict(self.cursor.totals)
        batches = self.stage.step(Step(self._inputs(messages, self.stage), now, drained, urgent))
        output = list(self._messages(batches))
        for message in output:
            cursor.note_sent(message.partition, len(message.body))
        for message in messages:
            cursor.note_taken(message.offset, len(message.body))
            self._replay_bytes += len(message.body)
        was_busy, cursor.busy = cursor.busy, self.stage.due(True) is not None
        changed = bool(messages or output) or cursor.busy != was_busy
        if not self.stage.replayable:
            if changed or self._store.unsaved or cursor.totals != totals:
                self.save(output)
            return
        cursor.steps += STEP.pack(cursor.offset, now, drained)
        is_full = self._replay_bytes + self._store.unsaved_bytes > max(self.stage.replay_bytes, self._save_at_bytes)
        if self._must_save or (is_full and not self._saves_gradually):
            self.save(output)
        elif changed and self._saves_in_slack:
            self._commit(output, {}, is_replayable=True)
        elif changed:
            self._commit_unsaved(output)
        if is_full and self._saves_gradually:
            self._save_at = -math.inf

    def note_loss(self, loss: damage.Loss, now: float) -> None:
        self.stage.note_loss(loss, now)
        self._must_save = True
        self.step([], now, drained=False, urgent=False)

    @property
    def is_saved(self) -> bool:
        return not self.cursor.steps and not self._gradual

    def save_if_due(self, is_idle: bool) -> None:
        """Or a part of that. It `is_idle` in a turn without a step."""
        if self._saves_in_slack:
            if not is_idle and time.monotonic() < self._had_slack_at + _SLACK_PATIENCE_S:
                return
            self._had_slack_at = time.monotonic()
        if self._gradual:
            is_due = self._saves_in_slack or time.time() > self.cursor.updated_at + _PIECE_PATIENCE_S
            if is_due and not self._gradual.must_wait():
                self._commit_unsaved([])
        elif self.cursor.steps and time.monotonic() > self._save_at and self.stage.save_some():
            self.stage.save()
            if self._saves_gradually and self._store.unsaved_bytes > 2 * gradual_save.PIECE_BYTES:
                flushing = self._files.begin_flush(self.partition) if self._files else None
                values = self._store.start_saving()
                self._gradual = GradualSave(values, self.cursor.offset, len(self.cursor.steps), flushing)
                self._schedule_save()
            else:
                self._save_store([])

    def save(self, output: list[Message] | None = None) -> None:
        """In one commit."""
        self.stage.save()
        self._save_store(output or [])

    def seal(self) -> Transaction:
        """A save for the caller to commit, who has stepped the stage itself. It must then say `note_committed`."""
        self.stage.save()
        cursor, values = self.cursor, self._store.start_saving()
        cursor.saved_offset, cursor.updated_at = cursor.offset, time.time()
        return Transaction(self.partition, cursor.to_bytes(), cursor.offset, cursor.offset, state=values)

    def note_committed(self) -> None:
        self._store.finish_saving()

    def _save_store(self, output: list[Message]) -> None:
        self.cursor.saved_offset, self.cursor.steps = self.cursor.offset, b""
        earlier = self._gradual.undoing() | self._store.saving if self._gradual else {}
        self._commit(output, earlier | self._store.unsaved)
        self._store.mark_saved()
        self._must_save, self._gradual = False, None
        self._schedule_save()

    def _commit_unsaved(self, output: list[Message]) -> None:
        """With the next piece of a gradual save, if one is under way."""
        if (gradual := self._gradual) is None or gradual.must_wait():
            self._commit(output, {}, is_replayable=True)
            return
        keys = gradual.next_keys
        writes, is_whole = gradual.next_writes()
        if is_whole:
            self.cursor.saved_offset, self.cursor.steps = gradual.offset, self.cursor.steps[gradual.step_bytes :]
        self._commit(output, writes, keys, is_replayable=True)
        if gradual.is_done:
            self._gradual = None

    def _inputs(self, messages: list[Message], stage: Stage) -> list[InputBatch]:
        if any(message.damage for message in messages):
            messages, losses = damage.without_damage(messages, self._fleet)
            for loss in losses:
                self._lose(loss)
        return to_input_batches(messages if self._is_replaying else self._paced(messages), stage.kinds)

    def _messages(self, output: Iterable[OutputBatch]) -> Iterator[Message]:
        for batches, partition in output:
            to = self.partition if partition is None else partition
            sent = to_messages(batches, WRITES[self._group], to, self._bus.max_message_bytes)
            # Another partition has other writers too, whose messages may come in between.
            yield from sent if partition is None else (message._replace(last=True) for message in sent)

    def _lose_value(self, found: SetAside, key: str) -> None:
        self._lose(damage.loss_of_value(found, key, self._group, self.partition, self._fleet))

    def _lose(self, loss: damage.Loss) -> None:
        if self._is_replaying and self._group == "reorder":  # it may not come to the state that it sent its rows from
            loss = loss._replace(since=dict.fromkeys(loss.since, EARLIEST), in_reorder=True)
        damage.post(self._bus, loss)
        self._must_save = True  # since a replay might not go the same way

    def _paced(self, messages: list[Message]) -> Iterator[Message]:
        for message in messages:
            self.stage.give_way()
            yield message

    def _schedule_save(self) -> None:
        self._replay_bytes = 0
        # At random, so that partitions do not all pause together.
        spread = random.uniform(0.75, 1.25)
        self._save_at = time.monotonic() + SAVE_EVERY_S * spread
        self._save_at_bytes = _SAVE_EVERY_BYTES_PER_LIVE_SPACECRAFT * self._live_spacecraft * spread

    def _commit(
        self, output: list[Message], state: Writes, next_to_change: Sequence[str] = (), is_replayable: bool = False
    ) -> None:
        cursor = self.cursor
        cursor.updated_at = time.time()
        position = self.partition, cursor.to_bytes(), cursor.offset, cursor.saved_offset
        is_hurried = self._live_spacecraft > _HURRIED_FROM
        self._member.commit(Transaction(*position, output, state, is_hurried, next_to_change, is_replayable))

    def _next_to_read(self) -> int:
        return self._unread[-1].offset + 1 if self._unread else self.cursor.offset

    def _restore(self, mission: Mission) -> None:
        partition_index = PartitionIndex(mission, self.partition, self._bus.partition_count)
        self._live_spacecraft = len(partition_index.spacecraft) if mission.is_live else 0
        # Where commits are cheap, a large fleet's save takes its own, when no live estimate waits.
        self._saves_in_slack = self._files is not None and self._live_spacecraft > _HURRIED_FROM
        self._fleet = partition_index.index
        self._schedule_save()
        gradual_save.recover(self._member, self.partition, self._store)
        replayed = self._is_replaying = bool(self.cursor.steps)
        if replayed:
            self._replay(mission)
            self._is_replaying = False
        self.stage = self._make(Context(mission, partition_index, self._store, self.cursor.totals))
        if self.stage.replayable:
            own_share = mission.with_spacecraft(tuple(partition_index.spacecraft)).to_json()
            if own_share != self._store.get(MISSION_KEY):
                self._store.put(MISSION_KEY, own_share)
            if replayed or self._store.unsaved:
                self.cursor.busy = self.stage.due(True) is not None
                self.save()

    def _replay(self, current: Mission) -> None:
        """Run the unsaved steps again, under the mission that they ran under."""
        stored = self._store.get(MISSION_KEY)
        mission = _with_orbits_at_hand(Mission.from_json(stored), current) if stored else current
        partition_index = PartitionIndex(mission, self.partition, self._bus.partition_count)
        stage = self._make(Context(mission, partition_index, self._store, Counter(), replaying=True))
        output = self._replayed_output(stage)
        if self._files:
            self._files.restore(self.partition, self._messages(output))
        for _ in output:  # the steps that are left
            pass
        stage.save()
        stage.close()

    def _replayed_output(self, stage: Stage) -> Iterator[OutputBatch]:
        offset, ahead = self.cursor.saved_offset, list[Message]()
        for next_offset, now, drained in STEP.iter_unpack(self.cursor.steps):
            deadline = time.monotonic() + _REPLAY_PATIENCE_S
            while offset < next_offset:
                if more := self._member.read(self.partition, offset, stage.max_bytes):
                    ahead += more
                    offset = more[-1].offset + 1
                elif time.monotonic() > deadline:
                    raise PartitionLost(f"input from offset {offset} is needed to restore state, but did not come")
                else:
                    self._member.wait(0.05)
            count = next((count for count, message in enumerate(ahead) if message.offset >= next_offset), len(ahead))
            yield from stage.step(Step(self._inputs(ahead[:count], stage), now, drained))
            del ahead[:count]


def _with_orbits_at_hand(stored: Mission, current: Mission) -> Mission:
    """The folder that holds the copies of TLE files may have been moved, or be another machine's.

    A copy is named by its content. Without it the current one stands in, which changes the state by a little.
    """
    orbits = {craft.name: craft.tle for craft in current.spacecraft}
    fleet = []
    for craft in stored.spacecraft:
        if craft.tle and not os.path.exists(craft.tle) and (own := orbits.get(craft.name)):
            moved = os.path.join(os.path.dirname(own), os.path.basename(craft.tle))
            craft = craft.model_copy(update={"tle": moved if os.path.exists(moved) else own})
        fleet.append(craft)
    return stored.with_spacecraft(tuple(fleet))
