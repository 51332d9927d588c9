"""A spacecraft's settled filter, which outlives changes of its settings and of the release.

A stored state names its description by a signature. Descriptions are stored once for each partition, and a state with
another signature than the filter's is restored by name.
"""

import json

import structlog

from boresight.estimators import Description, Event, Timeline, describe_version_1
from boresight.pipeline.core.filters import build_timeline
from boresight.pipeline.runtime.checkpoints import Checkpointed, State
from boresight.pipeline.runtime.stage import MISSION_KEY, Context
from boresight.pipeline.runtime.store import SEPARATOR
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Mission, Spacecraft

log = structlog.get_logger()

_CHANGED = (
    "info",
    "The filter's settings changed here. It keeps what it has learnt, where that still holds. Earlier rows keep the "
    "old settings.",
)


class Descriptions:
    """Those of one partition's stored states."""

    def __init__(self, context: Context) -> None:
        self._store = context.store
        self._stored: set[bytes] = set()
        self._earlier: tuple[Mission, dict[str, Spacecraft]] | None = None

    def keep(self, timeline: Timeline) -> None:
        if timeline.signature not in self._stored and self._store.get(key := _key(timeline.signature)) is None:
            self._store.put(key, json.dumps(timeline.descriptions).encode())
        self._stored.add(timeline.signature)

    def of(self, signature: bytes, spacecraft: Spacecraft, is_newest: bool) -> list[Description]:
        """Raises ValueError if there is none."""
        own_key = _key(signature, spacecraft.name)
        if data := self._store.get(_key(signature)) or self._store.get(own_key):
            return json.loads(data)
        if not is_newest:
            raise ValueError("the settings that it was stored under are not known")
        # Format version 1 stored none, but its newest state ran under the mission that the stage last had.
        descriptions = [describe_version_1(self._as_last_run(spacecraft))]
        self._store.put(own_key, json.dumps(descriptions).encode())
        return descriptions

    def _as_last_run(self, spacecraft: Spacecraft) -> Description:
        if self._earlier is None and (stored := self._store.get(MISSION_KEY)):
            mission = Mission.from_json(stored)
            self._earlier = mission, {craft.name: craft for craft in mission.spacecraft}
        if self._earlier is None or spacecraft.name not in self._earlier[1]:
            raise ValueError("the settings that it was stored under are not known")
        mission, earlier = self._earlier[0], self._earlier[1][spacecraft.name]
        if earlier.tle and spacecraft.tle:  # the old file may be gone, and the state does not depend on it
            earlier = earlier.model_copy(update={"tle": spacecraft.tle})
        try:
            return build_timeline(mission, earlier).descriptions[0]
        except UsageError as error:
            raise ValueError(str(error)) from None


def _key(signature: bytes, *spacecraft: str) -> str:
    return SEPARATOR.join(("description", signature.hex(), *spacecraft))


class Settled:
    """`checkpointed` holds the state. A notice that is owed to the operator is stored until an event has given it."""

    def __init__(self, context: Context, descriptions: Descriptions, spacecraft: Spacecraft) -> None:
        self.timeline = timeline = build_timeline(context.mission, spacecraft)
        self._store, self._descriptions, self._spacecraft = context.store, descriptions, spacecraft
        self._notice_key = SEPARATOR.join(("notice", spacecraft.name))
        self._notice: tuple[str, str] | None = json.loads(self._store.get(self._notice_key) or b"null")
        descriptions.keep(timeline)
        self._is_newest, earlier = True, self._notice
        self.checkpointed = Checkpointed(
            self._store, spacecraft.name, timeline.signature, timeline.start, self._carry, self._lose
        )
        self._is_newest = False
        # A replay's output is thrown away. What only this restart has found must wait for a step that is kept.
        self._must_wait = context.replaying and self._notice is not earlier and self._notice != _CHANGED

    def carried(self, signature: bytes, stored: State) -> tuple[State, bool]:
        """Any of this spacecraft's stored states as one of today's, and whether the settings have changed since."""
        return self.timeline.carry_over(self._descriptions.of(signature, self._spacecraft, self._is_newest), stored)

    def take_notice(self, tai_ns: int) -> list[Event]:
        """What is owed, as an event at this time."""
        if self._notice is None or self._must_wait:
            return []
        (severity, detail), self._notice = self._notice, None
        self._store.delete(self._notice_key)
        return [Event(tai_ns, "reconfigured", severity, None, detail)]

    def _carry(self, signature: bytes, stored: State) -> State:
        try:
            state, changed = self.carried(signature, stored)
        except ValueError as error:
            self._lose(str(error))
            return self.timeline.start()
        if changed and self._notice is None:
            self._owe(_CHANGED)
        elif not changed and self._notice and tuple(self._notice) == _CHANGED:  # rewound to before a dated setting
            self._notice = None
            self._store.delete(self._notice_key)
        return state

    def _lose(self, reason: str) -> None:
        detail = f"The filter starts afresh here, since its stored state cannot be used: {reason}"
        log.warning(detail, spacecraft=self._spacecraft.name)
        self._owe(("warning", detail))

    def _owe(self, notice: tuple[str, str]) -> None:
        self._notice = notice
        self._store.put(self._notice_key, json.dumps(notice).encode())
