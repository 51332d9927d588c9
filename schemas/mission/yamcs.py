"""A Yamcs instance's url, and the `[[yamcs]]` tables, which say what is sent to one."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field

from boresight.schemas.mission.base import Duration, Table
from boresight.schemas.mission.delivery import Names

_URL = re.compile(r"(?i:yamcs)://([\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})((?:/\w[\w.-]*)*)/(\w[\w.-]*)/?", re.ASCII)


def is_yamcs(url: str | None) -> bool:
    return (url or "").lower().startswith("yamcs://")


class YamcsUrl(NamedTuple):
    address: str  # host and port, and the server's context path if it has one
    instance: str

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises ValueError, which does not repeat the url: it may hold a password."""
        if "@" in url:
            raise ValueError("a Yamcs url takes no credentials: set BORESIGHT_YAMCS_USERNAME and _PASSWORD")
        if not (match := _URL.fullmatch(url)) or not 0 < int(match[2]) < 65536:
            raise ValueError("a Yamcs url is yamcs://HOST:PORT/INSTANCE, as in yamcs://127.0.0.1:8090/simulator")
        return cls(f"{match[1]}:{match[2]}{match[3]}", match[4])


def _checked(url: str) -> str:
    YamcsUrl.parse(url)
    return url


_YamcsName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]


class YamcsOutput(Table):
    url: Annotated[str, AfterValidator(_checked)]
    spacecraft: Names = ()  # all, if empty
    parameters: bool = True
    events: bool = True
    step: Annotated[Duration, Field(ge=1e-3, le=86_400)] = 1.0  # Yamcs's times are in milliseconds
    product: Literal["live", "estimates"] | None = None  # by default, "live" for a spacecraft that has such rows
    system: _YamcsName = "Boresight"  # the parameters' space system, and the events' source
    stream: _YamcsName = "pp_realtime"
