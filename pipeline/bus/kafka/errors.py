"""Sorts Kafka's errors into those to wait out and those for the user, and finds out why a broker cannot be reached."""

import logging
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from boresight.pipeline.bus.kafka.security import Security
from boresight.pipeline.bus.kafka.settings import Address
from boresight.schemas.errors import BoresightError, UsageError

CONNECT_TIMEOUT_S = 5.0
LIBRARY_ERRORS = (errors.KafkaError, RuntimeError)  # it raises the second when it finds no controller, for one
_REFUSALS = (
    errors.AuthorizationError,
    errors.GroupMaxSizeReachedError,
    errors.IncompatibleBrokerVersion,
    errors.InvalidRecordError,
    errors.InvalidTransactionTimeoutError,
    errors.KafkaConfigurationError,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.UnsupportedCodecError,
    errors.UnsupportedVersionError,
)


class Transient(Exception):
    """The same call may succeed later."""


class Misconfigured(Transient):
    """The security settings do not suit the broker. At the start that is final; later it may be a rotation."""


def raise_if_refusal(error: Exception, about: str) -> None:
    """For an error that waiting will not mend."""
    if isinstance(error, errors.InvalidSessionTimeoutError):
        raise UsageError("the Kafka URL's group_timeout is outside the brokers' limits, by default 6 to 1800 s")
    if isinstance(error, _REFUSALS):
        raise BoresightError(f"Kafka refused {about}: {error}") from None


def probe(servers: list[Address], security: Security) -> None:
    """Raises unless some server takes a connection. The library would say only that it timed out."""
    failures = []
    for address in servers:
        try:
            with socket.create_connection(address, CONNECT_TIMEOUT_S) as connection:
                if security.tls:
                    security.tls.wrap_socket(connection, server_hostname=address.host).close()
            return
        except ssl.SSLCertVerificationError as error:
            advice = f"check the host name and {security.variables}CA_FILE"
            raise Misconfigured(f"{address}: {error.verify_message}; {advice}") from None
        except OSError as error:
            failures.append(f"{address}: {error.strerror or error}")
    raise Transient("; ".join(failures))


@contextmanager
def explaining_bootstrap(servers: list[Address], security: Security) -> Iterator[None]:
    """A client that cannot sign in raises a timeout, and gives the cause only to its log."""
    causes, logger, where = _LoggedErrors(), logging.getLogger("kafka"), ",".join(map(str, servers))
    logger.addHandler(causes)
    try:
        yield
    except errors.KafkaTimeoutError:
        if security.mechanism and errors.UnsupportedSaslMechanismError in causes.kinds:
            advice = f"check {security.variables}SASL_MECHANISM"
            raise Misconfigured(f"{where} does not take SASL {security.mechanism}; {advice}") from None
        if security.mechanism and errors.SaslAuthenticationFailedError in causes.kinds:
            raise Misconfigured(f"{where} refused the sign-in; check {security.credentials}") from None
        if security.mechanism and (cause := causes.foreign()):
            raise Misconfigured(f"{where}: cannot sign in; check {security.credentials} ({cause})") from None
        wanted = "a client certificate" if security.tls else f"TLS ({security.variables}TLS)"
        wanted += "" if security.mechanism else f" or SASL ({security.variables}USERNAME)"
        raise Transient(f"{where}: timed out. It may be starting, not be Kafka, or want {wanted}") from None
    finally:
        logger.removeHandler(causes)


class _LoggedErrors(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.kinds: dict[type, Exception] = {}  # the last of each

    def foreign(self) -> Exception | None:
        """One that is not the network's or the broker's, and so comes from what gives the credentials."""
        usual = (errors.RetriableError, errors.KafkaProtocolError, ConnectionError)
        return next((error for error in list(self.kinds.values()) if not isinstance(error, usual)), None)

    def emit(self, record: logging.LogRecord) -> None:
        self.kinds |= {type(each): each for each in record.args or () if isinstance(each, Exception)}
