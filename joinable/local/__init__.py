"""Real servers on this machine, with no Docker: the embedded index, and a Redis and a Kafka."""

from joinable.local.cluster import LocalCluster
from joinable.local.embedded import EmbeddedServer
from joinable.local.kafka import LocalKafka
from joinable.local.redis import LocalRedis

__all__ = ["EmbeddedServer", "LocalCluster", "LocalKafka", "LocalRedis"]
