"""What the server and the console share. A page or a route is a function from a request to a response."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

TEXT = "text/plain; charset=utf-8"


class Request(NamedTuple):
    path: str  # still percent-encoded
    query: dict[str, str]


class Response(NamedTuple):
    body: bytes
    content_type: str = TEXT
    status: int = 200
    headers: Mapping[str, str] = MappingProxyType({})


# Called from many threads at once, for GET and HEAD. None means that there is nothing at this path.
Handler = Callable[[Request], Response | None]
