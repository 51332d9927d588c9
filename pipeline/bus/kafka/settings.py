"""What a kafka:// URL says. No message here repeats a URL, in case it holds a secret."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import parse_qsl

from boresight.schemas.errors import UsageError, did_you_mean

_TOPIC_OPTION = "topic."
_URL = re.compile(r"kafka://(?P<servers>[^/?]*)/?(?P<path>[^?]*)\??(?P<query>.*)", re.DOTALL)
_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?)):(?P<port>\d{1,5})")
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Url(NamedTuple):
    servers: list[Address]
    path: str
    options: dict[str, str]

    @classmethod
    def parse(cls, url: str, known_options: Collection[str]) -> "Url":
        if "@" in url:
            raise UsageError("a Kafka URL must not hold a user name or password; give them in the environment")
        parts = _URL.fullmatch(url)
        addresses = [_ADDRESS.fullmatch(text) for text in parts["servers"].split(",")] if parts else []
        servers = [Address(a["v6"] or a["host"], int(a["port"])) for a in addresses if a and 0 < int(a["port"]) < 2**16]
        if parts is None or len(servers) < len(addresses):
            raise UsageError("a Kafka URL starts kafka://HOST:PORT, with commas between several servers")
        options = dict(parse_qsl(parts["query"], keep_blank_values=True))
        has_topics = _TOPIC_OPTION in known_options
        unknown = (n for n in options if n not in known_options and not (has_topics and n.startswith(_TOPIC_OPTION)))
        for name in sorted(unknown):
            raise UsageError(f'a Kafka URL has no option "{name}".{did_you_mean(name, known_options)}')
        return cls(servers, parts["path"], options)

    def integer(self, name: str, default: int, least: int, most: int) -> int:
        text = self.options.get(name)
        if text is None:
            return default
        if not text.isdecimal() or not least <= int(text) <= most:
            raise UsageError(f'the Kafka URL\'s "{name}" must be a whole number from {least} to {most}')
        return int(text)

    def flag(self, name: str) -> bool:
        return parse_flag(f'the Kafka URL\'s "{name}"', self.options.get(name, "false"))


@dataclass(frozen=True)
class Settings:
    """The options of a bus URL."""

    servers: list[Address]
    prefix: str
    partitions: int
    replication: int | None  # None is three, or as many as the cluster can hold
    group_timeout_s: int
    skip_lost: bool
    topic_configs: dict[str, str]  # for new topics, over Boresight's own. An empty one is left to the broker

    @property
    def transaction_timeout_s(self) -> int:
        """Longer than a change of leader, by default. A dead worker's open transaction holds up readers this long."""
        return min(self.group_timeout_s + 5, 900)  # the most that brokers allow by default

    @classmethod
    def parse(cls, text: str) -> "Settings":
        url = Url.parse(text, ("prefix", "partitions", "replication", "group_timeout", "skip_lost", _TOPIC_OPTION))
        if url.path:
            raise UsageError("the bus's Kafka URL names no topic; to keep missions apart, end it with ?prefix=NAME")
        # With a dot in it, one prefix's topics could be another's. Kafka takes "_" and "." for the same.
        prefix = url.options.get("prefix", "boresight")
        if not re.fullmatch(r"[A-Za-z0-9-]{1,100}", prefix):
            raise UsageError('the Kafka URL\'s "prefix" must be 1 to 100 letters, digits and hyphens')
        return cls(
            servers=url.servers,
            prefix=prefix,
            partitions=url.integer("partitions", 8, 1, 1024),
            replication=url.integer("replication", 0, 1, 9) or None,
            group_timeout_s=url.integer("group_timeout", 10, 1, 1800),
            skip_lost=url.flag("skip_lost"),
            topic_configs={
                name.removeprefix(_TOPIC_OPTION): value
                for name, value in url.options.items()
                if name.startswith(_TOPIC_OPTION)
            },
        )


def parse_flag(what: str, text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise UsageError(f"{what} must be true or false")
    return _FLAGS[text.lower()]
