"""Debezium on a standalone Kafka Connect, which sends a local PostgreSQL's changes to Kafka."""

import os
from collections.abc import Mapping
from pathlib import Path

from joinable.local.jars import KAFKA_VERSION, LOGGING_JARS, jars_of, java
from joinable.local.kafka import JAVA_OPTIONS, LOGGING
from joinable.local.process import LOOPBACK, ServerProcess
from servers.databases import PASSWORD, LocalPostgreSQL

_STREAMING = "io.debezium.connector.postgresql.PostgresStreamingChangeEventSource"
_JSON = "org.apache.kafka.connect.json.JsonConverter"

_VERSION = "3.7.1.Final"


def debezium_jars() -> Path:
    connectors = [
        ("io.debezium", f"debezium-connector-{to}", _VERSION) for to in ("postgres", "mysql")
    ]
    runtime = ("org.apache.kafka", "connect-runtime", KAFKA_VERSION)
    return jars_of(f"debezium-connectors-{_VERSION}", [runtime, *connectors, *LOGGING_JARS])


class LocalDebezium(ServerProcess):
    """`connectors` maps each topic prefix to its settings, of which `database.dbname` is needed."""

    title = "Debezium"

    def __init__(
        self,
        folder: str | os.PathLike[str],
        hosts: str,
        postgresql: LocalPostgreSQL,
        connectors: Mapping[str, Mapping[str, object]],
    ) -> None:
        super().__init__(folder, None)
        self._hosts, self._postgresql, self._connectors = hosts, postgresql, connectors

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
                "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
                "plugin.name": "pgoutput",
                "slot.name": f"slot_{self.port}_{number}",
                "publication.name": f"publication_{number}",
                "database.hostname": LOOPBACK,
                "database.port": self._postgresql.port,
                "database.user": "postgres",
                "database.password": PASSWORD,
                "topic.prefix": prefix,
                "topic.creation.default.partitions": 1,
                "topic.creation.default.replication.factor": 1,
                "skipped.operations": "none",
                "poll.interval.ms": 50,
                **settings,
            }
        for name, settings in files.items():
            (self.folder / name).write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        logging = f"{LOGGING}logger.stream.name={_STREAMING}\nlogger.stream.level=INFO\n"
        (self.folder / "log4j2.properties").write_text(logging)
        program = "org.apache.kafka.connect.cli.ConnectStandalone"
        return [java(), *JAVA_OPTIONS, "-cp", str(debezium_jars() / "*"), program, *files]

    def _ready(self) -> bool:
        return self.log.read_bytes().count(b"Processing messages") >= len(self._connectors)
