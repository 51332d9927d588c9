"""Getting to the broker: URLs, TLS and SASL. No message may hold a secret."""

import base64
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.bus.kafka.client import Cluster
from boresight.pipeline.bus.kafka.security import Security
from boresight.pipeline.bus.kafka.settings import Address
from boresight.schemas.errors import BoresightError, UsageError
from tests.bus.broker import PASSWORD, USER
from tests.bus.members import arrivals, bodies, commit, join, read
from tests.support import eventually, free_port


@pytest.fixture
def connect(broker, prefix, monkeypatch, own):
    def connect(port, host="127.0.0.1", **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"BORESIGHT_KAFKA_{name}", str(value))
        return own(KafkaBus(f"kafka://{host}:{port}?prefix={prefix}&partitions=1", 3600))

    return connect


def carries_a_step(bus, own):
    body = bytes(range(256)) * 3000
    commit(own(join(bus, "ingest")), messages=arrivals(body))
    return bodies(read(own(join(bus, "reorder")), 1)) == [body]


def test_sasl_plain_over_tls(broker, connect, own):
    secrets = {"SASL_MECHANISM": "plain", "USERNAME": USER, "PASSWORD": PASSWORD}
    assert carries_a_step(connect(broker.sasl_port, CA_FILE=broker.certificate, **secrets), own)


def test_scram_over_tls(broker, connect, own):
    with broker.admin() as admin:
        credential = UserScramCredentialUpsertion(USER, ScramMechanism.SCRAM_SHA_512, PASSWORD)
        admin.alter_user_scram_credentials([credential])
        eventually(lambda: admin.describe_user_scram_credentials([USER])[USER]["credential_infos"])
    assert carries_a_step(connect(broker.sasl_port, CA_FILE=broker.certificate, USERNAME=USER, PASSWORD=PASSWORD), own)


def test_oauth_with_a_token_in_a_file(broker, connect, own, tmp_path):
    claims = [{"alg": "none"}, {"sub": USER, "iat": int(time.time()) - 60, "exp": int(time.time()) + 3600}]
    parts = [base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in claims]
    (tmp_path / "token").write_text(".".join(parts) + ".\n")
    assert carries_a_step(connect(broker.sasl_port, CA_FILE=broker.certificate, TOKEN_FILE=tmp_path / "token"), own)


def test_client_certificate(broker, connect, own):
    files = {"CA_FILE": broker.certificate, "CERT_FILE": broker.certificate, "KEY_FILE": broker.key}
    assert carries_a_step(connect(broker.mutual_port, **files), own)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"SASL_MECHANISM": "PLAIN"}, "refused the sign-in; check BORESIGHT_KAFKA_USERNAME"),
        ({"SASL_MECHANISM": "SCRAM-SHA-512"}, "refused the sign-in"),
        ({"SASL_MECHANISM": "SCRAM-SHA-256"}, "does not take SASL SCRAM-SHA-256; check .*SASL_MECHANISM"),
        ({"SASL_MECHANISM": "hunter2"}, "SASL_MECHANISM must be one of"),
        ({"CA_FILE": "", "TLS": "true"}, "self.signed certificate; check .*CA_FILE"),
        ({"CA_FILE": "", "SASL_MECHANISM": "PLAIN"}, "sends the password as it is"),
        ({"CA_FILE": "missing.pem"}, "CA_FILE: cannot load it: No such file"),
        ({"CERT_FILE": __file__, "KEY_PASSWORD": "hunter2"}, "cannot load the certificate"),
        ({"USERNAME": ""}, "needs both"),
        ({"SASL_MECHANISM": "OAUTHBEARER"}, "needs BORESIGHT_KAFKA_TOKEN_FILE"),
        ({"TOKEN_FILE": "missing"}, "TOKEN_FILE: cannot read it: No such file"),
        ({"host": "localhost"}, "not valid for 'localhost'"),
    ],
)
def test_wrong_security_settings_are_named_without_the_secret(broker, connect, variables, message, capfd):
    wrong = {"CA_FILE": broker.certificate, "USERNAME": USER, "PASSWORD": "hunter2"} | variables
    for _ in range(4):  # a busy broker may not answer in time, and a run then tries again too
        with pytest.raises(BoresightError) as caught:
            connect(broker.sasl_port, **wrong)
        if "timed out" not in str(caught.value):
            break
    caught.match(message)
    assert "hunter2" not in str(caught.value) + "".join(capfd.readouterr())


def test_credentials_that_cannot_be_had_are_named(broker, tmp_path, monkeypatch):
    """A token file that has gone, like a Kerberos ticket that has, shows only when the library asks for it."""
    (tmp_path / "token").write_text("hunter2")
    monkeypatch.setenv("TEST_TOKEN_FILE", str(tmp_path / "token"))
    monkeypatch.setenv("TEST_CA_FILE", str(broker.certificate))
    cluster = Cluster([Address("127.0.0.1", broker.sasl_port)], Security.from_environment("TEST_"))
    (tmp_path / "token").unlink()
    with pytest.raises(BoresightError, match=r"cannot sign in; check TEST_TOKEN_FILE .*No such file"):
        cluster.check_version((0, 0), patience_s=60)


def test_a_port_that_will_not_serve_says_why(broker, own):
    silent = own(socket.create_server(("127.0.0.1", 0)))
    reasons = {
        free_port(): "Connection refused",
        silent.getsockname()[1]: "timed out",
        broker.sasl_port: r"want TLS \(BORESIGHT_KAFKA_TLS\)",
    }

    def refuse(port):
        with pytest.raises(BoresightError, match=f"127.0.0.1:{port}: .*{reasons[port]}"):
            KafkaBus(f"kafka://127.0.0.1:{port}", 3600)

    with ThreadPoolExecutor() as threads:
        list(threads.map(refuse, reasons))


def test_one_dead_server_among_several_does_no_harm(broker, prefix, own):
    url = f"kafka://127.0.0.1:{free_port()},{broker.address}/?prefix={prefix}&partitions=1"
    assert carries_a_step(own(KafkaBus(url, 3600)), own)


def test_a_broker_that_is_too_old_is_named_by_its_version(url, monkeypatch):
    monkeypatch.setattr("boresight.pipeline.bus.kafka.bus.OLDEST_BROKER", (99, 1))
    with pytest.raises(BoresightError, match=r"is version 4\.\d.*; 99.1 or later is needed"):
        KafkaBus(url, 3600)


def test_more_copies_than_brokers_is_refused(url):
    with pytest.raises(BoresightError, match=r"refused to create topic .*replication factor"):
        KafkaBus(f"{url}&replication=3", 3600)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("me:hunter2@{server}", "must not hold a user name or password"),
        ("{server}?password=hunter2", 'no option "password"'),
        ("{server}?partition=4", 'Did you mean "partitions"'),
        ("{server}?partitions=0", "whole number from 1 to 1024"),
        ("{server}?prefix=a.b", "letters, digits and hyphens"),
        ("{server}?skip_lost=maybe", "true or false"),
        ("{server}/topic", "names no topic"),
        ("127.0.0.1", "kafka://HOST:PORT"),
        ("127.0.0.1:70000", "kafka://HOST:PORT"),
        ("{server},", "kafka://HOST:PORT"),
        ("", "kafka://HOST:PORT"),
    ],
)
def test_a_wrong_url_is_a_usage_error_that_does_not_repeat_it(rest, message):
    with pytest.raises(UsageError, match=message) as caught:
        KafkaBus("kafka://" + rest.format(server=f"127.0.0.1:{free_port()}"), 3600)
    assert "hunter2" not in str(caught.value)
