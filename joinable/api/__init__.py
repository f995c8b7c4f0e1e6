"""The Python interface: an open index, and a client that reaches one over Kafka."""
