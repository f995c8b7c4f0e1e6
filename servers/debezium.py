"""Debezium on a standalone Kafka Connect, which sends a local database's changes to Kafka."""

import os
from collections.abc import Mapping
from pathlib import Path

from joinable.local.jars import KAFKA_VERSION, LOGGING_JARS, jars_of, java
from joinable.local.kafka import JAVA_OPTIONS, LOGGING
from joinable.local.process import LOOPBACK, ServerProcess
from servers.databases import PASSWORD, LocalMySQL, LocalPostgreSQL

# The classes that log when a connector has taken its snapshot, and what they say.
_STREAMING = {
    "io.debezium.connector.postgresql.PostgresStreamingChangeEventSource": b"Processing messages",
    "io.debezium.connector.binlog.BinlogStreamingChangeEventSource": b"Keepalive thread is running",
}
_JSON = "org.apache.kafka.connect.json.JsonConverter"

_VERSION = "3.7.1.Final"


def debezium_jars() -> Path:
    connectors = [
        ("io.debezium", f"debezium-connector-{to}", _VERSION) for to in ("postgres", "mysql")
    ]
    runtime = ("org.apache.kafka", "connect-runtime", KAFKA_VERSION)
    return jars_of(f"debezium-connectors-{_VERSION}", [runtime, *connectors, *LOGGING_JARS])


class LocalDebezium(ServerProcess):
    """`connectors` maps each topic prefix to its settings, which name the database."""

    title = "Debezium"

    def __init__(
        self,
        folder: str | os.PathLike[str],
        hosts: str,
        database: LocalPostgreSQL | LocalMySQL,
        connectors: Mapping[str, Mapping[str, object]],
    ) -> None:
        super().__init__(folder, None)
        self._hosts, self._database, self._connectors = hosts, database, connectors

    def _source(self, number: int, prefix: str) -> dict[str, object]:
        if isinstance(self._database, LocalPostgreSQL):
            return {
                "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
                "plugin.name": "pgoutput",
                "slot.name": f"slot_{self.port}_{number}",
                "publication.name": f"publication_{number}",
                "database.user": "postgres",
                "database.password": PASSWORD,
            }
        return {
            "connector.class": "io.debezium.connector.mysql.MySqlConnector",
            "database.server.id": 100 + number,
            "database.user": "root",
            "schema.history.internal.kafka.bootstrap.servers": self._hosts,
            "schema.history.internal.kafka.topic": f"{prefix}.history",
        }

    def _prepare(self) -> list[str]:
        files: dict[str, Mapping[str, object]] = {
            "worker.properties": {
                "bootstrap.servers": self._hosts,
                "key.converter": _JSON,
                "value.converter": _JSON,
                "offset.storage.file.filename": "offsets",
                "listeners": f"http://{LOOPBACK}:{self.port}",
                "plugin.discovery": "service_load",
            }
        }
        for number, (prefix, settings) in enumerate(self._connectors.items()):
            files[f"connector-{number}.properties"] = {
                "name": prefix,
                "database.hostname": LOOPBACK,
                "database.port": self._database.port,
                **self._source(number, prefix),
                "topic.prefix": prefix,
                "topic.creation.default.partitions": 1,
                "topic.creation.default.replication.factor": 1,
                "skipped.operations": "none",
                "poll.interval.ms": 50,
                **settings,
            }
        for name, settings in files.items():
            (self.folder / name).write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        loggers = (
            f"logger.l{n}.name={name}\nlogger.l{n}.level=INFO\n"
            for n, name in enumerate(_STREAMING)
        )
        logging = LOGGING + "".join(loggers)
        (self.folder / "log4j2.properties").write_text(logging)
        program = "org.apache.kafka.connect.cli.ConnectStandalone"
        return [java(), *JAVA_OPTIONS, "-cp", str(debezium_jars() / "*"), program, *files]

    def _ready(self) -> bool:
        return sum(map(self.log.read_bytes().count, _STREAMING.values())) >= len(self._connectors)
