"""The connections, topics and messages that ingest and query share."""
