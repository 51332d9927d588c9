"""A real Apache Kafka on free loopback ports, started by the script that `make broker` runs."""

import os
import subprocess
from contextlib import closing

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from tests.support import ROOT, eventually, free_port, program

USER, PASSWORD = "flight", "correct-horse-battery"


class Broker:
    """Besides the plain port, it has one for SASL over TLS and one that wants a client certificate."""

    def __init__(self, folder):
        program("java"), program("mvn")
        self.folder, self.process = folder, None
        ports = set()
        while len(ports) < 4:
            ports.add(free_port())
        self.port, self.sasl_port, self.mutual_port, self._controller_port = ports
        self.address = f"127.0.0.1:{self.port}"
        self.certificate, self.key = self._certify()
        (folder / "both.pem").write_text(self.key.read_text() + self.certificate.read_text())
        (folder / "extra.properties").write_text(self._properties())

    def start(self):
        settings = {
            "BROKER_PORT": str(self.port),
            "BROKER_CONTROLLER_PORT": str(self._controller_port),
            "BROKER_DATA": str(self.folder / "data"),
            "BROKER_PROPERTIES": str(self.folder / "extra.properties"),
        }
        log = self.folder / "broker.log"
        with log.open("w") as output:
            script = ROOT / "deploy/kafka/broker.sh"
            self.process = subprocess.Popen([script], env=os.environ | settings, stdout=output, stderr=output)
        eventually(lambda: "Kafka Server started" in log.read_text() or self.process.poll() is not None, 600)
        assert self.process.poll() is None, log.read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def records(self, topic, partition=0):
        """All that is committed, as kafka-python's own consumer reads it."""
        place, found = TopicPartition(topic, partition), []
        with KafkaConsumer(bootstrap_servers=self.address, isolation_level="read_committed") as consumer:
            consumer.assign([place])
            consumer.seek_to_beginning()
            end = consumer.end_offsets([place])[place]
            while consumer.position(place) < end:
                found += consumer.poll(100).get(place, [])
        return found

    def _certify(self):
        certificate, key = self.folder / "certificate.pem", self.folder / "key.pem"
        request = [
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-nodes",
            "-subj",
            "/CN=broker",
            "-addext",
            "subjectAltName=IP:127.0.0.1",
        ]
        command = [program("openssl"), *request, "-keyout", key, "-out", certificate]
        subprocess.run(command, check=True, capture_output=True)
        return certificate, key

    def _properties(self):
        ports = {"PLAINTEXT": self.port, "SASL_SSL": self.sasl_port, "SSL": self.mutual_port}
        listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items())
        modules, sasl = "org.apache.kafka.common.security", "listener.name.sasl_ssl"
        return f"""
            listeners={listeners},CONTROLLER://127.0.0.1:{self._controller_port}
            listener.security.protocol.map=CONTROLLER:PLAINTEXT,{",".join(f"{name}:{name}" for name in ports)}
            ssl.keystore.type=PEM
            ssl.keystore.location={self.folder / "both.pem"}
            ssl.truststore.type=PEM
            ssl.truststore.location={self.certificate}
            listener.name.ssl.ssl.client.auth=required
            sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
            {sasl}.plain.sasl.jaas.config={modules}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";
            {sasl}.scram-sha-512.sasl.jaas.config={modules}.scram.ScramLoginModule required;
            group.min.session.timeout.ms=2000
            log.cleaner.backoff.ms=500
            broker.heartbeat.interval.ms=500
            broker.session.timeout.ms=6000
        """
