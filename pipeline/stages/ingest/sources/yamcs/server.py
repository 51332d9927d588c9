"""A connection to one Yamcs instance.

yamcs-client logs in and renews the tokens. Calls are made on its session, in JSON where Yamcs takes that, since its
protobuf is pure Python and too slow for a week of packets.
"""

import codecs
import json
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from importlib.util import find_spec
from typing import Any, Self

import numpy as np

from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission.yamcs import YamcsUrl

_VARIABLES = "BORESIGHT_YAMCS_"
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
TIMEOUT_S = 15.0
_SEARCH_TIMEOUT_S = 600.0  # a search of the archive is silent until it finds something
_ADVICE = {
    401: f". Set {_VARIABLES}USERNAME and _PASSWORD, or {_VARIABLES}API_KEY",
    403: ". docs/yamcs.md lists the privileges that are needed",
}


class Refused(UsageError):
    """The server was reached, and said no."""

    def __init__(self, url: str, status: int, cause: str) -> None:
        super().__init__(f"{url}: Yamcs answers {status}: {cause}{_ADVICE.get(status, '')}")
        self.status = status


@dataclass(frozen=True)
class Access:
    tls: bool
    ca_file: str | None
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    api_key: str | None = field(repr=False)

    @classmethod
    def from_environment(cls, url: str) -> Self:
        """Raises UsageError for all that can be found wrong without calling the server."""
        if not find_spec("yamcs"):
            raise UsageError(f'{url}: this needs yamcs-client. Install it with: pip install "boresight[yamcs]"')
        names = ("TLS", "CA_FILE", "USERNAME", "PASSWORD", "API_KEY")
        flag, ca_file, username, password, api_key = (os.environ.get(_VARIABLES + name) or None for name in names)
        if (tls := _FLAGS.get(flag.lower()) if flag else bool(ca_file)) is None:
            raise UsageError(f"{_VARIABLES}TLS must be true or false")
        if bool(username) != bool(password):
            raise UsageError(f"Yamcs needs both {_VARIABLES}USERNAME and {_VARIABLES}PASSWORD")
        if api_key and not (api_key.isascii() and api_key.isprintable() and api_key == api_key.strip()):
            raise UsageError(f"{_VARIABLES}API_KEY has a character that no key has, such as a line end")
        if (username or api_key) and not tls and not flag:
            raise UsageError(f"credentials would go unencrypted; set {_VARIABLES}TLS to true, or to false to allow it")
        if tls and ca_file:
            try:
                ssl.create_default_context(cafile=ca_file)
            except OSError as error:
                raise UsageError(f"{_VARIABLES}CA_FILE: cannot load it: {error.strerror}") from None
        return cls(tls, ca_file, username, password, api_key)


class Server:
    """For one thread, inside `connect`."""

    def __init__(self, url: str, access: Access) -> None:
        from yamcs.client import APIKeyCredentials, Credentials, YamcsClient

        self.url, self._ca_file = url, access.ca_file
        address, self.instance = YamcsUrl.parse(url)
        self._context = YamcsClient(address, tls=access.tls, tls_verify=access.ca_file or True).ctx
        self.session = session = self._context.session
        session.trust_env = False  # or a proxy, or ~/.netrc, would have a say
        session.max_redirects, send = 0, session.send
        session.send = lambda request, **keys: send(request, **keys | {"timeout": keys.get("timeout") or TIMEOUT_S})
        self._credentials = APIKeyCredentials(access.api_key) if access.api_key else None
        if access.username and not access.api_key:
            login = Credentials(access.username, access.password).login
            self._credentials = login(session, self._context.auth_root, None)

    def get(self, path: str, **query: object) -> Any:
        return self.call("GET", path, params=query).json()

    def pages(self, path: str, key: str, **query: object) -> Iterator[Any]:
        while True:
            page = self.get(path, limit=500, **query)
            yield from page.get(key, ())
            if "continuationToken" not in page:
                return
            query["next"] = page["continuationToken"]

    def search(self, path: str, request: dict[str, Any]) -> Iterator[list[Any]]:
        """The objects of a streamed answer, as many at a time as have come."""
        timeout, parser, text = (TIMEOUT_S, _SEARCH_TIMEOUT_S), json.JSONDecoder(), ""
        with self.call("POST", path, json=request, stream=True, timeout=timeout) as response:
            for piece in codecs.iterdecode(response.iter_content(1 << 20), "utf-8"):
                text, at, found = text + piece, 0, []
                while (start := text.find("{", at)) >= 0:
                    try:
                        value, at = parser.raw_decode(text, start)
                    except json.JSONDecodeError:
                        break
                    found.append(value)
                text = text[at:]
                yield found
        if text.strip():
            raise ConnectionError("its answer was cut short")

    def call(self, method: str, path: str, **keys: Any) -> Any:
        """`path` is under /api, with {instance} for the instance's name."""
        self._authorize()
        url = self._context.api_root + path.replace("{instance}", self.instance)
        response = self.session.request(method, url, **keys)
        if not response.ok:
            is_json = "json" in response.headers.get("Content-Type", "")
            raise Refused(self.url, response.status_code, (is_json and response.json().get("msg")) or response.reason)
        return response

    def websocket(self) -> Any:
        import websocket

        self._authorize()
        headers = self.session.headers
        return websocket.create_connection(
            self._context.ws_root,
            TIMEOUT_S,
            header={name: headers[name] for name in ("Authorization", "x-api-key") if name in headers},
            subprotocols=["json"],
            sslopt={"ca_certs": self._ca_file} if self._ca_file else {},
            http_no_proxy=["*"],
            redirect_limit=0,
            skip_utf8_validation=True,
        )

    def _authorize(self) -> None:
        if self._credentials:
            self._credentials.before_request(self.session, self._context.auth_root)


@contextmanager
def connect(url: str) -> Iterator[Server]:
    """Whatever goes wrong with the server inside the block is raised as a BoresightError."""
    access = Access.from_environment(url)
    from websocket import WebSocketException
    from yamcs.client import Unauthorized, YamcsError

    try:
        server = Server(url, access)
        with server.session:
            yield server
    except Unauthorized:
        raise Refused(url, 401, "the user or the password is wrong") from None
    except (OSError, WebSocketException, YamcsError) as error:
        raise BoresightError(f"{url}: cannot reach Yamcs: {_first_cause(error)}") from None


def to_text(unix_ms: int) -> str:
    return f"{np.datetime64(unix_ms, 'ms')}Z"


def to_ms(text: str) -> int:
    return round(datetime.fromisoformat(text.replace(":60.", ":59.")).timestamp() * 1000)


def _first_cause(error: BaseException) -> str:
    """The libraries wrap it in several layers, which name objects by address and so differ with every attempt."""
    while earlier := error.__cause__ or error.__context__:
        error = earlier
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
