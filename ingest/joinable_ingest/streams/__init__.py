"""Tables over Kafka: the publisher, the domain consumer and its dead letters."""
