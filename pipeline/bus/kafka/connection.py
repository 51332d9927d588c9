"""One blocking connection to one broker, with at most one request in flight."""

import math
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka.errors import KafkaProtocolError
from kafka.net.sasl import get_sasl_mechanism
from kafka.protocol.metadata import ApiVersionsRequest
from kafka.protocol.parser import KafkaProtocol
from kafka.protocol.sasl import SaslAuthenticateRequest, SaslHandshakeRequest

from boresight.pipeline.bus.kafka.errors import Disconnected
from boresight.pipeline.bus.kafka.settings import Address, Security
from boresight.schemas.errors import BoresightError

CONNECT_TIMEOUT_S = 5.0
REQUEST_TIMEOUT_S = 15.0
_READ_BYTES = 1 << 18


class Connection:
    def __init__(self, address: Address, security: Security) -> None:
        self.address, self._security = address, security
        self._protocol = KafkaProtocol(client_id="boresight", receive_message_max_bytes=1 << 28)
        self._usable_until = math.inf
        self._socket: socket.socket | None = None
        with self._closing_on_failure():
            self._socket = socket.create_connection(address, CONNECT_TIMEOUT_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if security.tls:
                self._socket = security.tls.wrap_socket(self._socket, server_hostname=address.host)
            self._greet()
            if security.mechanism:
                self._sign_in()

    @property
    def usable(self) -> bool:
        return time.monotonic() < self._usable_until

    def fileno(self) -> int:
        return self._socket.fileno() if self._socket else -1

    def ask(self, request: Any, timeout_s: float = REQUEST_TIMEOUT_S) -> Any:
        self.send(request, timeout_s)
        return self.receive()

    def send(self, request: Any, timeout_s: float = REQUEST_TIMEOUT_S) -> None:
        assert self._socket
        with self._closing_on_failure():
            self._socket.settimeout(timeout_s)
            self._protocol.send_request(request)
            self._socket.sendall(self._protocol.send_bytes())

    def receive(self) -> Any:
        assert self._socket
        with self._closing_on_failure():
            while data := self._socket.recv(_READ_BYTES):
                for _, response in self._protocol.receive_bytes(memoryview(data)):
                    return response
            raise ConnectionError("the broker closed the connection")

    def close(self) -> None:
        self._usable_until = -math.inf
        if self._socket:
            self._socket.close()

    def _greet(self) -> None:
        """Finds out within seconds whether this is a broker that will talk to us."""
        try:
            self.ask(ApiVersionsRequest(version=0), CONNECT_TIMEOUT_S)
        except Disconnected as error:
            wanted = "a client certificate" if self._security.tls else f"TLS ({self._security.variables}TLS)"
            raise Disconnected(f"{error}. It may be starting, not be Kafka, or want {wanted}") from None

    def _sign_in(self) -> None:
        name = self._security.mechanism
        offer = self.ask(SaslHandshakeRequest(version=1, mechanism=name))
        if offer.error_code:
            offered = ", ".join(offer.mechanisms) or "no SASL on this port"
            raise BoresightError(f"Kafka at {self.address} does not take SASL {name}; it offers {offered}")
        exchange = get_sasl_mechanism(name)(
            sasl_mechanism=name,
            sasl_plain_username=self._security.username,
            sasl_plain_password=self._security.password,
        )
        while not exchange.is_done():
            answer = self.ask(SaslAuthenticateRequest(version=1, auth_bytes=exchange.auth_bytes()))
            if answer.error_code:
                names = f"{self._security.variables}USERNAME and {self._security.variables}PASSWORD"
                raise BoresightError(f"Kafka at {self.address} refused the sign-in; check {names}")
            try:
                exchange.receive(bytes(answer.auth_bytes))
            except (ValueError, KeyError):
                raise BoresightError(f"Kafka at {self.address} did not prove that it knows the password") from None
            if answer.session_lifetime_ms:
                self._usable_until = time.monotonic() + 0.8 * answer.session_lifetime_ms / 1000

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.close()
            if isinstance(error, ssl.SSLCertVerificationError):
                advice = f"check the host name and {self._security.variables}CA_FILE"
                raise BoresightError(f"Kafka at {self.address}: {error.verify_message}; {advice}") from None
            if isinstance(error, OSError):
                raise Disconnected(f"{self.address}: {error.strerror or error}") from None
            if isinstance(error, KafkaProtocolError):
                raise Disconnected(f"{self.address}: the answer is not Kafka's") from None
            raise
