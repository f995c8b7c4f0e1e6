"""The way in: table readers, domain events, the publisher and the Kafka consumer."""
