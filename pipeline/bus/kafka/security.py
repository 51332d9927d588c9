"""TLS and SASL, as the environment sets them."""

import os
import ssl
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from kafka.net.sasl.oauth import AbstractTokenProvider

from boresight.pipeline.bus.kafka.settings import parse_flag
from boresight.schemas.errors import UsageError

MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN", "OAUTHBEARER", "GSSAPI", "AWS_MSK_IAM")
# These find their own credentials: the package that each needs, and where it looks.
_AMBIENT = {
    "GSSAPI": ("gssapi", "the Kerberos ticket and service name"),
    "AWS_MSK_IAM": ("botocore", "the AWS credentials and region"),
}


@dataclass(frozen=True)
class Security:
    variables: str  # how the names of the environment variables start
    tls: ssl.SSLContext | None = None
    mechanism: str | None = None
    credentials: str = ""  # where they come from, for messages
    sign_in: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def from_environment(cls, start: str) -> "Security":
        given = {name.removeprefix(start): text for name, text in os.environ.items() if name.startswith(start) and text}
        has_files = bool({"CA_FILE", "CERT_FILE"} & {*given})
        with_tls = parse_flag(f"{start}TLS", given["TLS"]) if "TLS" in given else has_files
        tls = _tls_context(start, given) if with_tls else None
        if not {"SASL_MECHANISM", "USERNAME", "PASSWORD", "TOKEN_FILE"} & {*given}:
            return cls(start, tls)
        mechanism = given.get("SASL_MECHANISM", "OAUTHBEARER" if "TOKEN_FILE" in given else MECHANISMS[0]).upper()
        if mechanism not in MECHANISMS:
            raise UsageError(f"{start}SASL_MECHANISM must be one of {', '.join(MECHANISMS)}")
        credentials, sign_in = _sign_in(start, mechanism, given)
        if mechanism == "AWS_MSK_IAM" and not with_tls:
            raise UsageError(f"SASL {mechanism} needs TLS; set {start}TLS to true")
        if mechanism in ("PLAIN", "OAUTHBEARER") and not with_tls and "TLS" not in given:
            secret = "password" if mechanism == "PLAIN" else "token"
            raise UsageError(
                f"SASL {mechanism} sends the {secret} as it is; set {start}TLS to true, or to false to allow it"
            )
        return cls(start, tls, mechanism, credentials, sign_in)

    def client_config(self) -> dict[str, Any]:
        protocol = ("SASL_" if self.mechanism else "") + ("SSL" if self.tls else "PLAINTEXT")
        return {"security_protocol": protocol, "ssl_context": self.tls, "sasl_mechanism": self.mechanism} | self.sign_in


class _TokenFile(AbstractTokenProvider):
    """Read at each sign-in, so that whatever renews the token need only replace the file."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def token(self) -> str:
        return self._path.read_text(errors="replace").strip()


def _sign_in(start: str, mechanism: str, given: dict[str, str]) -> tuple[str, dict[str, Any]]:
    if mechanism in _AMBIENT:
        package, credentials = _AMBIENT[mechanism]
        if find_spec(package) is None:
            raise UsageError(f"SASL {mechanism} needs a package that is not installed: pip install {package}")
        return credentials, {"sasl_kerberos_service_name": given.get("KERBEROS_SERVICE", "kafka")}
    if mechanism == "OAUTHBEARER":
        if "TOKEN_FILE" not in given:
            raise UsageError(f"SASL {mechanism} needs {start}TOKEN_FILE")
        provider = _TokenFile(Path(given["TOKEN_FILE"]))
        try:
            provider.token()
        except OSError as error:
            raise UsageError(f"{start}TOKEN_FILE: cannot read it: {error.strerror}") from None
        return f"{start}TOKEN_FILE", {"sasl_oauth_token_provider": provider}
    names = f"{start}USERNAME and {start}PASSWORD"
    if "USERNAME" not in given or "PASSWORD" not in given:
        raise UsageError(f"SASL needs both {names}")
    return names, {"sasl_plain_username": given["USERNAME"], "sasl_plain_password": given["PASSWORD"]}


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
