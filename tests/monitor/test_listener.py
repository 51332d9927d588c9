import gzip
import http.client
from contextlib import closing

import pytest

from boresight.pipeline.web.routes import Response
from boresight.pipeline.web.server.listener import MOST_CONNECTIONS, listening, parse_address
from boresight.schemas.errors import BoresightError, UsageError


def echo(request):
    if request.path == "/broken":
        raise KeyError("a secret")
    if request.path == "/down":
        raise BoresightError("the bus cannot be reached")
    return None if request.path == "/nothing" else Response(f"{request.path} {request.query}".encode())


@pytest.fixture(scope="module")
def address():
    with listening("0", echo) as url:
        yield url.removeprefix("http://")


def ask(address, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(address, timeout=10)) as connection:
        connection.request(method, path, headers={name.replace("_", "-"): value for name, value in headers.items()})
        response = connection.getresponse()
        return response.status, response.read()


def test_a_bare_port_is_loopback():
    assert parse_address("9464") == parse_address(":9464") == ("127.0.0.1", 9464)
    assert parse_address("[::1]:80") == ("::1", 80)


@pytest.mark.parametrize("listen", ["", "localhost", "localhost:http", "127.0.0.1:70000", "127.0.0.1:-1", "::²"])
def test_a_wrong_address_is_a_wrong_call(listen):
    with pytest.raises(UsageError, match="give HOST:PORT"):
        parse_address(listen)


def test_a_port_in_use_is_one_clear_line(address):
    with (
        pytest.raises(BoresightError, match=f'^--listen "{address}": Address already in use'),
        listening(address, echo),
    ):
        pass


def test_requests_reach_the_handler(address):
    assert ask(address, "/a%2Fb?name=%3Cimg%3E") == (200, b"/a%2Fb {'name': '<img>'}")
    assert ask(address, "/a", "HEAD") == (200, b"")
    assert ask(address, "/nothing")[0] == 404
    assert ask(address, "/a", "POST")[0] == 501


def test_large_answers_are_compressed_for_those_who_ask(address):
    path = "/" + "a" * 9000
    assert gzip.decompress(ask(address, path, Accept_Encoding="gzip")[1]) == ask(address, path)[1]


def test_a_failing_route_tells_no_secrets_and_the_server_goes_on(address):
    status, body = ask(address, "/broken")
    assert status == 500
    assert b"secret" not in body
    assert ask(address, "/down") == (503, b"the bus cannot be reached\n")
    assert all(ask(address, "/")[0] == 200 for _ in range(MOST_CONNECTIONS + 10))
