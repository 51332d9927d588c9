"""A real Yamcs on free loopback ports, behind TLS and a login, started by deploy/yamcs/server.sh."""

import os
import shutil
import socket
import subprocess

import psutil
import yaml
from yamcs.client import Credentials, YamcsClient

from tests.support import ROOT, eventually, free_port, program

PASSWORD = "correct-horse-battery"
# Just what docs/yamcs.md asks for. The other user, "chief", may do anything.
ROLE = {
    "System": ["GetMissionDatabase", "ReadEvents", "WriteEvents"],
    "ReadPacket": [".*"],
    "Stream": ["tm_realtime", "tm_dump", "pp_realtime"],
    "ReadParameter": ["/Boresight/.*"],
    "WriteParameter": ["/Boresight/.*"],
}


class Station:
    """`folder` is to hold packets.xml and boresight.xml."""

    def __init__(self, folder):
        program("java"), program("mvn")
        self.folder, self.process, self._links = folder, None, {}
        self._listeners = {link: socket.create_server(("127.0.0.1", 0)) for link in ("PASS", "DUMP")}
        self.port, self.certificate = free_port(), folder / "certificate.pem"
        self.url = f"yamcs://127.0.0.1:{self.port}/sim"
        self._configure(shutil.copytree(ROOT / "deploy/yamcs/etc", folder / "etc"))

    def environment(self, user):
        given = {"CA_FILE": str(self.certificate), "USERNAME": user, "PASSWORD": PASSWORD}
        return {f"BORESIGHT_YAMCS_{name}": value for name, value in given.items()}

    def start(self):
        ports = {f"YAMCS_{link}_PORT": str(own.getsockname()[1]) for link, own in self._listeners.items()}
        settings = os.environ | ports | {"YAMCS_PORT": str(self.port), "YAMCS_ETC": str(self.folder / "etc")}
        log = self.folder / "yamcs.log"
        with log.open("w") as output:
            command = [ROOT / "deploy/yamcs/server.sh", self.folder]
            self.process = subprocess.Popen(command, env=settings, stdout=output, stderr=output)
        eventually(lambda: "Yamcs started in" in log.read_text() or self.process.poll() is not None, 600)
        assert self.process.poll() is None, log.read_text()
        bound = {own.laddr.ip for own in psutil.Process(self.process.pid).net_connections()}
        assert bound and bound <= {"127.0.0.1", "::ffff:127.0.0.1"}
        for link, listener in self._listeners.items():
            listener.settimeout(60)
            self._links[link] = listener.accept()[0]
        address, login = f"127.0.0.1:{self.port}", Credentials("chief", PASSWORD)
        self.client = YamcsClient(address, tls=True, tls_verify=str(self.certificate), credentials=login)
        self.archive = self.client.get_archive("sim")

    def receive(self, link, packets):
        """Returns once they are in the archive."""
        expected = self._archived() + len(packets)
        self._links[link].sendall(b"".join(packets))
        eventually(lambda: self._archived() == expected, pause=0.3)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None
        while self._links:
            self._links.popitem()[1].close()
            self.client.close()

    def close(self):
        self.kill()
        for listener in self._listeners.values():
            listener.close()

    def _archived(self):
        return sum(count for [count] in self.archive.execute_sql("select count(*) from tm"))

    def _configure(self, etc):
        key, names = self.folder / "key.pem", ["-subj", "/CN=yamcs", "-addext", "subjectAltName=IP:127.0.0.1"]
        command = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names]
        subprocess.run([*command, "-keyout", key, "-out", self.certificate], check=True, capture_output=True)
        server = yaml.safe_load((etc / "yamcs.yaml").read_text())
        tls = {"tlsCert": str(self.certificate), "tlsKey": str(key), "maxAuthRequestsPerSecond": 100}
        server["services"][0]["args"] |= tls
        users = {"chief": {"superuser": True}, "boresight": {"roles": ["Attitude"]}}
        files = {
            "yamcs": server,
            "security": {"enabled": True, "authModules": [{"class": "org.yamcs.security.YamlAuthModule"}]},
            "users": {name: user | {"password": PASSWORD} for name, user in users.items()},
            "roles": {"Attitude": ROLE},
        }
        for name, content in files.items():
            (etc / f"{name}.yaml").write_text(yaml.safe_dump(content))
