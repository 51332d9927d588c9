"""The bus on Apache Kafka, through kafka-python's producer, consumer and admin client."""

from boresight.pipeline.bus.kafka.bus import KafkaBus

__all__ = ["KafkaBus"]
