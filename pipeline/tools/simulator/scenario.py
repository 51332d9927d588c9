"""The scenario file."""

import datetime
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from boresight.pipeline.tools.simulator.downlink import Downlink
from boresight.pipeline.tools.simulator.faults import AnyFault
from boresight.pipeline.tools.simulator.flight import INERTIA, Flight, as_table
from boresight.pipeline.tools.simulator.motion import Base, Hold, Period, Turn
from boresight.pipeline.tools.simulator.quantities import Inertia, Momenta, Torques
from boresight.pipeline.tools.simulator.sensors import AnySensor
from boresight.pipeline.tools.simulator.stories import sensors_for
from boresight.schemas.mission.base import Duration, Name, Table
from boresight.schemas.mission.load import read_toml, validate
from boresight.schemas.time import tai_from_unix

_UNIX_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_BY_KIND = Field(discriminator="kind")


class Design(Table):
    """One spacecraft, or several that differ only in their noise."""

    name: Annotated[tuple[Name, ...], BeforeValidator(lambda n: n if isinstance(n, list) else [n]), Field(min_length=1)]
    count: int | None = Field(None, ge=1, le=100_000)
    estimator: str | dict[str, Any] | None = None
    inertia: Inertia = INERTIA
    wheel_momentum: Momenta = (0.0, 0.0, 0.0)
    torque: Torques = (0.0, 0.0, 0.0)
    motion: tuple[Annotated[Base | Turn, _BY_KIND], ...] = ()
    sensor: tuple[Annotated[AnySensor, _BY_KIND], ...] = Field((), max_length=64)
    fault: tuple[Annotated[AnyFault, _BY_KIND], ...] = ()
    downlink: Downlink = Downlink()

    @property
    def names(self) -> Iterator[str]:
        for name in self.name:
            if self.count is None:
                yield name
            else:
                yield from (f"{name}-{number:0{len(str(self.count))}}" for number in range(1, self.count + 1))

    def flight(self, **particulars: Any) -> Flight:
        return Flight(
            base=self.motion[0] if self.motion and isinstance(self.motion[0], Base) else Hold(),
            turns=[motion for motion in self.motion if isinstance(motion, Turn)],
            instruments=self.sensor or sensors_for(as_table(self.estimator).get("name") or "mekf"),
            faults=self.fault,
            downlink=self.downlink,
            inertia=self.inertia,
            wheel_momentum=self.wheel_momentum,
            torque=self.torque,
            estimator=self.estimator,
            **particulars,
        )

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        for motion in self.motion[1:]:
            if isinstance(motion, Base):
                raise ValueError(f'the motion "{motion.kind}" can only be the first')
        if self.count and max(map(len, self.name)) + len(f"-{self.count}") > 64:
            raise ValueError("with its number, the name is longer than 64 characters")
        self.flight(duration=1.0).make_filter()  # it checks the estimator, its options, its sensors and the inertia
        return self


class Scenario(Table):
    duration: Period
    start: datetime.datetime = datetime.datetime(2026, 1, 1)  # UTC unless it says otherwise
    seed: int = Field(0, ge=0)
    max_delay: Duration | None = None
    backfill: Duration | None = None
    late: Literal["replay", "project"] | None = None
    spacecraft: tuple[Design, ...] = Field(min_length=1)

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that pass to the mission file."""
        return self.model_dump(include={"max_delay", "backfill", "late"}, exclude_none=True)

    @property
    def flights(self) -> list[Flight]:
        since_1970 = self.start.replace(tzinfo=self.start.tzinfo or datetime.UTC) - _UNIX_EPOCH
        start_ns = int(tai_from_unix(since_1970 // datetime.timedelta(microseconds=1) * 1000))
        return [
            design.flight(name=name, duration=self.duration, seed=self.seed, start_ns=start_ns)
            for design in self.spacecraft
            for name in design.names
        ]

    @model_validator(mode="after")
    def _fits_a_mission(self) -> Self:
        if not 1972 <= self.start.year <= 2090:
            raise ValueError('"start" must be from 1972 to 2090')
        names = Counter(name.casefold() for design in self.spacecraft for name in design.names)
        name, count = names.most_common(1)[0]
        if count > 1:
            raise ValueError(f'{count} spacecraft are named "{name}"')
        return self


def load_scenario(path: str | Path) -> Scenario:
    return validate(Scenario, read_toml(path), path)
