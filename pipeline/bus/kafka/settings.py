"""What a kafka:// URL and the environment say. No message here repeats a URL, in case it holds a secret."""

import os
import re
import ssl
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import parse_qsl

from boresight.schemas.errors import UsageError, did_you_mean

MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN")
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
        for name in sorted(options.keys() - known_options):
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
        return _flag(f'the Kafka URL\'s "{name}"', self.options.get(name, "false"))


@dataclass(frozen=True)
class Settings:
    """The options of a bus URL."""

    servers: list[Address]
    prefix: str
    partitions: int
    replication: int | None  # None is three, or as many brokers as there are
    group_timeout_s: int
    skip_lost: bool

    @classmethod
    def parse(cls, text: str) -> "Settings":
        url = Url.parse(text, ("prefix", "partitions", "replication", "group_timeout", "skip_lost"))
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
        )


@dataclass(frozen=True)
class Security:
    variables: str  # how the names of the environment variables start
    tls: ssl.SSLContext | None = None
    mechanism: str | None = None
    username: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    @classmethod
    def from_environment(cls, start: str) -> "Security":
        given = {name.removeprefix(start): text for name, text in os.environ.items() if name.startswith(start) and text}
        with_tls = _flag(f"{start}TLS", given["TLS"]) if "TLS" in given else bool({"CA_FILE", "CERT_FILE"} & {*given})
        tls = _tls_context(start, given) if with_tls else None
        if not {"SASL_MECHANISM", "USERNAME", "PASSWORD"} & {*given}:
            return cls(start, tls)
        mechanism = given.get("SASL_MECHANISM", MECHANISMS[0]).upper()
        if mechanism not in MECHANISMS:
            raise UsageError(f"{start}SASL_MECHANISM must be one of {', '.join(MECHANISMS)}")
        if "USERNAME" not in given or "PASSWORD" not in given:
            raise UsageError(f"SASL needs both {start}USERNAME and {start}PASSWORD")
        if mechanism == "PLAIN" and not with_tls and "TLS" not in given:
            raise UsageError(f"SASL PLAIN sends the password as it is; set {start}TLS to true, or to false to allow it")
        return cls(start, tls, mechanism, given["USERNAME"], given["PASSWORD"])


def _flag(what: str, text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise UsageError(f"{what} must be true or false")
    return _FLAGS[text.lower()]


def _tls_context(start: str, given: dict[str, str]) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=given.get("CA_FILE"))
    except OSError as error:
        raise UsageError(f"{start}CA_FILE: cannot load it: {error.strerror}") from None
    if "CERT_FILE" in given:
        try:
            context.load_cert_chain(given["CERT_FILE"], given.get("KEY_FILE"), given.get("KEY_PASSWORD", ""))
        except OSError as error:
            names = f"{start}CERT_FILE, {start}KEY_FILE and {start}KEY_PASSWORD"
            raise UsageError(f"{names}: cannot load the certificate and its key: {error.strerror}") from None
    return context
