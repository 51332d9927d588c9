"""The host and port of a source's url."""

import ipaddress
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed, Mission


class Address(NamedTuple):
    host: str
    port: int


def address_of(mission: Mission, feed: Feed) -> Address:
    url = feed.source.location
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "127.0.0.1", parts.port
        host.encode("idna")
        if not port or parts.path.strip("/") or parts.query or parts.username:
            raise ValueError
    except ValueError:
        example = f"{url.partition('://')[0]}://127.0.0.1:10015"
        raise UsageError(f'{mission.file}: the url "{url}" must be a host and a port, as in {example}') from None
    return Address(host, port)


def bound_socket(mission: Mission, feed: Feed, kind: socket.SocketKind) -> socket.socket:
    url = feed.source.location
    if sum(other.source.url == url for other in mission.feeds) > 1:
        raise UsageError(f'{mission.file}: the sources that share "{url}" must differ only in "name" and "select"')
    try:
        family, _, _, _, address = socket.getaddrinfo(*address_of(mission, feed), type=kind)[0]
    except OSError as error:
        raise BoresightError(f"{url}: cannot find the host: {error.strerror}") from None
    if ipaddress.ip_address(address[0]).is_multicast:
        raise UsageError(f'{mission.file}: the url "{url}" is a multicast group, which is not supported')
    bound = socket.socket(family, kind)
    try:
        if kind == socket.SOCK_STREAM:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(address)
        if kind == socket.SOCK_STREAM:
            bound.listen()
    except OSError as error:
        bound.close()
        raise BoresightError(f"{url}: cannot listen: {error.strerror}") from None
    bound.setblocking(False)
    return bound
