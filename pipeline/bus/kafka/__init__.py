"""The bus on Apache Kafka.

It is built on kafka-python's requests, record batches and SASL, not on its producer and consumer. Each partition of
each group has a transactional id of its own, and a KafkaProducer for each would mean 64 threads with their own
connections in one process, whose commits cannot time out. Here a commit is a few blocking requests.
"""

from boresight.pipeline.bus.kafka.bus import KafkaBus

__all__ = ["KafkaBus"]
