"""A real Apache Kafka on free loopback ports, started by the script that `make broker` runs."""

import os
import subprocess
from contextlib import closing

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from tests.support import ROOT, eventually, free_port, program

USER, PASSWORD = "flight", "correct-horse-battery"


class Broker:
    """Besides the plain port, it has one for SASL over TLS and one that wants a client certificate."""

    def __init__(self, folder, properties=""):
        program("java"), program("mvn")
        self.folder, self.process, self.variables = folder, None, {}
        ports = set()
        while len(ports) < 4:
            ports.add(free_port())
        self.port, self.sasl_port, self.mutual_port, self.controller_port = ports
        self.address = f"127.0.0.1:{self.port}"
        self.certificate, self.key = self._certify()
        (folder / "both.pem").write_text(self.key.read_text() + self.certificate.read_text())
        (folder / "extra.properties").write_text(self._properties() + properties)

    def start(self, properties=""):
        """`properties` hold until it is next started."""
        usual = (path := self.folder / "extra.properties").read_text()
        path.write_text(f"{usual}\n{properties}")
        try:
            self.launch()
            self.await_start()
        finally:
            path.write_text(usual)

    def launch(self):
        settings = {
            "BROKER_PORT": str(self.port),
            "BROKER_CONTROLLER_PORT": str(self.controller_port),
            "BROKER_DATA": str(self.folder / "data"),
            "BROKER_PROPERTIES": str(self.folder / "extra.properties"),
        }
        with (self.folder / "broker.log").open("w") as output:
            script = ROOT / "deploy/kafka/broker.sh"
            self.process = subprocess.Popen(
                [script], env=os.environ | settings | self.variables, stdout=output, stderr=output
            )

    def await_start(self):
        log = self.folder / "broker.log"
        eventually(lambda: "Kafka Server started" in log.read_text() or self.process.poll() is not None, 600)
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        """In good order, so that it first hands its partitions to others."""
        self.process.terminate()
        self.process.wait(120)
        self.process = None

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
            listeners={listeners},CONTROLLER://127.0.0.1:{self.controller_port}
            listener.security.protocol.map=CONTROLLER:PLAINTEXT,{",".join(f"{name}:{name}" for name in ports)}
            ssl.keystore.type=PEM
            ssl.keystore.location={self.folder / "both.pem"}
            ssl.truststore.type=PEM
            ssl.truststore.location={self.certificate}
            listener.name.ssl.ssl.client.auth=required
            sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512,OAUTHBEARER
            {sasl}.plain.sasl.jaas.config={modules}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";
            {sasl}.scram-sha-512.sasl.jaas.config={modules}.scram.ScramLoginModule required;
            {sasl}.oauthbearer.sasl.jaas.config={modules}.oauthbearer.OAuthBearerLoginModule required \
                unsecuredLoginStringClaim_sub="broker";
            transaction.abort.timed.out.transaction.cleanup.interval.ms=500
            group.min.session.timeout.ms=2000
            log.cleaner.backoff.ms=500
            broker.heartbeat.interval.ms=500
            broker.session.timeout.ms=6000
        """


class Cluster:
    """Three brokers, each also a controller, so that any one may be away."""

    def __init__(self, folder):
        self.brokers = {}
        for node in (1, 2, 3):
            (folder / str(node)).mkdir()
            self.brokers[node] = Broker(folder / str(node))
        self.address = ",".join(broker.address for broker in self.brokers.values())
        voters = ",".join(f"{node}@127.0.0.1:{broker.controller_port}" for node, broker in self.brokers.items())
        for node, broker in self.brokers.items():
            broker.variables = {"BROKER_CLUSTER_ID": "0123456789abcdef012345", "BROKER_HEAP": "256m"}
            with (broker.folder / "extra.properties").open("a") as properties:
                properties.write(f"""
                    node.id={node}
                    controller.quorum.voters={voters}
                    offsets.topic.num.partitions=3
                    offsets.topic.replication.factor=3
                    transaction.state.log.num.partitions=3
                    transaction.state.log.replication.factor=3
                    transaction.state.log.min.isr=2
                    auto.leader.rebalance.enable=false
                    broker.session.timeout.ms=4000
                """)

    def start(self):
        for broker in self.brokers.values():
            broker.launch()
        for broker in self.brokers.values():
            broker.await_start()

    def close(self):
        for broker in self.brokers.values():
            broker.kill()

    def admin(self):
        running = [broker.address for broker in self.brokers.values() if broker.process]
        return closing(KafkaAdminClient(bootstrap_servers=running))
