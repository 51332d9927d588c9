"""What is made from the attitude for others: the axes of instruments, and a definitive file for each day."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from boresight.schemas.errors import did_you_mean
from boresight.schemas.mission.base import Duration, Name, OneOrMore, Table
from boresight.schemas.mission.sensors.attitude import AngleOrZero
from boresight.schemas.mission.sensors.base import Direction

Names = Annotated[tuple[Name, ...], OneOrMore]


class Instrument(Table):
    name: Name
    axis: Direction  # in body axes
    sigma: AngleOrZero = 0.0  # how far the axis may be off


class Definitive(Table):
    """But for the first three, the keys are the options of `boresight export`."""

    to: str = "definitive/{name}/{name}_{date}_v{version}.aem"  # relative to the output folder
    spacecraft: Names = ()  # all, if empty
    wait: Duration = 600.0  # for which a day's data must have stood still
    product: Literal["smoothed", "estimates"] = "smoothed"
    step: Annotated[Duration, Field(ge=1e-6, le=1e8)] | None = None
    max_gap: Annotated[Duration, Field(ge=1e-6, le=1e8)] | None = None
    skip: Names = ()
    relative_to: Literal["lvlh", "itrf"] | None = None
    instrument: Names = ()
    rates: bool = False
    frame: Name | None = None
    aem_version: Literal["1.0", "2.0"] = "1.0"
    object_id: Name = "UNKNOWN"
    originator: Name = "BORESIGHT"
    naif_id: int | None = None

    def takes(self, name: str) -> bool:
        return not self.spacecraft or name in self.spacecraft

    @model_validator(mode="after")
    def _each_file_has_its_own_name(self) -> Self:
        for field in ("{date}", "{version}"):
            if field not in self.to:
                raise ValueError(f'"to" needs {field} in it, or one file would replace another')
        return self


def check_definitive(tables: Sequence[Definitive], names: Sequence[str]) -> None:
    for table in tables:
        for name in set(table.spacecraft).difference(names):
            raise ValueError(f'definitive: there is no spacecraft "{name}".{did_you_mean(name, names)}')
    paths = Counter(table.to.replace("{name}", name) for table in tables for name in names if table.takes(name))
    for path, count in paths.items():
        if count > 1:
            raise ValueError(f'definitive: {count} files would be named "{path}". Put {{name}} in "to", or change it')
