"""What kafka-python 3.0.13 gets wrong. Each workaround has a test in tests/bus that fails without it.

They extend classes that the library exports, but for one private method. If a later release drops what one relies on,
it is left out, and `check_library` says what may follow. None of them decides what is committed.
"""

import selectors
import socket
from contextlib import suppress
from functools import cache, reduce
from typing import Any

import kafka
import structlog
from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaConnectionError, KafkaError, KafkaTimeoutError

_READ_BYTES = 1 << 18
_NETWORK, _CONNECTOR, _RECORDS = "net.KafkaNetClient", "net.KafkaNetSocket", "consumer.fetcher.Fetcher.PartitionRecords"
_RELIED_ON = {
    f"{_NETWORK}.await_ready": "a commit may time out when its coordinator restarts",
    f"{_NETWORK}.cluster": "a topic that was deleted may be made anew with the broker's settings",
    f"{_CONNECTOR}.socket": "reading may be slow",
    f"{_RECORDS}._contains_abort_marker": "reading a compacted topic may stall after an aborted transaction",
}

log = structlog.get_logger()


@cache
def check_library() -> None:
    for name, consequence in _RELIED_ON.items():
        if _find(name) is None:
            log.warning(f"kafka-python {kafka.__version__} has changed: {consequence}. 3.0.13 is tested", missing=name)


def construct(kind: Any, **config: Any) -> Any:
    """A producer, consumer or admin client. Left to itself, one that fails to connect leaks a thread."""
    networks = []

    def open_network(**settings: Any) -> _Network:
        networks.append(_Network(**settings))
        return networks[0]

    hooks = {
        "kafka_client": _find(_NETWORK) and open_network,
        "proxy_url": _find(_CONNECTOR) and f"{_Connector.SCHEMES[0]}://",
        "selector": _Selector,
    }
    config |= {name: hook for name, hook in hooks.items() if hook and name in kind.DEFAULT_CONFIG}
    try:
        return (_Producer if kind is KafkaProducer else kind)(**config)
    except BaseException:
        for network in networks:
            network.close()
        raise


def close(client: Any) -> None:
    """Without waiting for a broker that is away."""
    with suppress(KafkaError):
        if isinstance(client, KafkaProducer):
            client.close(timeout=0)
        elif isinstance(client, KafkaConsumer):
            client.close(timeout_ms=2000)
        else:
            client.close()


def _find(name: str) -> Any:
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), kafka)


class _Producer(KafkaProducer):
    def flush(self, timeout: float | None = None) -> None:
        """`close` begins with this, and would give up, still open, if a record is unsent."""
        with suppress(KafkaTimeoutError):
            super().flush(timeout)


class _Network(_find(_NETWORK) or object):  # type: ignore[misc]
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        with suppress(AttributeError):
            self.cluster.config["allow_auto_create_topics"] = False  # the clients' option of this name is not passed on

    def await_ready(self, *args: Any, **options: Any) -> bool:
        """If this raises, a producer drops the request that it had for a coordinator, and the commit never ends."""
        try:
            return bool(super().await_ready(*args, **options))
        except KafkaConnectionError:
            return False


class _Socket(socket.socket):
    def recv(self, size: int, flags: int = 0, /) -> bytes:
        """The library asks for 4 kB at a time, and after each read must win the GIL back from the stages."""
        return super().recv(max(size, _READ_BYTES), flags)


class _Connector(_find(_CONNECTOR) or object):  # type: ignore[misc]
    """Connects directly. It poses as a proxy, which is how the library lets its user make the sockets."""

    SCHEMES = ("direct",)

    def socket(self, *args: Any, **options: Any) -> _Socket:
        return _Socket(*args, **options)


class _Selector(selectors.PollSelector):
    """The library registers each socket anew for every request. With epoll, that takes system calls."""

    def get_key(self, fileobj: Any) -> selectors.SelectorKey:
        """By number, since the error for an unknown socket would describe it, with two more."""
        number = fileobj.fileno()
        return super().get_key(fileobj if number < 0 else number)


if _library_check := _find(f"{_RECORDS}._contains_abort_marker"):

    def _contains_abort_marker(*args: Any, **options: Any) -> Any:
        """Compaction can leave a transaction's marker as an empty batch, in which the library expects a record."""
        try:
            return _library_check(*args, **options)
        except StopIteration:
            return False

    _find(_RECORDS)._contains_abort_marker = _contains_abort_marker
