"""A one-node Apache Kafka on loopback, run straight from its jars."""

import os
import uuid
from collections.abc import Mapping

from joinable.local.jars import java, kafka_jars
from joinable.local.process import LOOPBACK, ServerProcess, free_port

LOGGING = """\
appender.out.type=Console
appender.out.name=out
appender.out.layout.type=PatternLayout
appender.out.layout.pattern=%d %p %m%n
rootLogger.level=WARN
rootLogger.appenderRef.out.ref=out
logger.start.name=kafka.server.KafkaRaftServer
logger.start.level=INFO
"""
_STARTED = b"Kafka Server started"
# The serial collector starts sooner, and leaves the cores to the clients.
JAVA_OPTIONS = ("-Xmx512m", "-XX:+UseSerialGC", "-Dlog4j2.configurationFile=log4j2.properties")


class LocalKafka(ServerProcess):
    """Topics last as long as `folder`. `properties` add to or replace the broker's settings.

    With `joining`, it is a further broker of that one's cluster. Classes in `folder` can be loaded.
    """

    title = "Kafka"

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        port: int | None = None,
        properties: Mapping[str, object] | None = None,
        joining: "LocalKafka | None" = None,
    ) -> None:
        super().__init__(folder, port)
        self.hosts = f"{LOOPBACK}:{self.port}"
        self.controller_port = self._stored_controller_port() or free_port()
        self.properties = dict(properties or {})
        self._first = joining or self
        self._cluster_id = f"{uuid.uuid4().hex[:21]}A"

    def _stored_controller_port(self) -> int | None:
        """Formatting writes the port into the log, so a folder must keep the one it began with."""
        try:
            return int((self.folder / "controller.port").read_text())
        except (OSError, ValueError):
            return None

    def _prepare(self) -> list[str]:
        launcher = [java(), *JAVA_OPTIONS, "-cp", f"{kafka_jars() / '*'}{os.pathsep}."]
        settings = "".join(f"{key}={value}\n" for key, value in self._settings().items())
        (self.folder / "server.properties").write_text(settings)
        (self.folder / "log4j2.properties").write_text(LOGGING)
        (self.folder / "controller.port").write_text(str(self.controller_port))
        if not (self.folder / "data" / "meta.properties").exists():
            self._format(launcher)
        return [*launcher, "kafka.Kafka", "server.properties"]

    def _settings(self) -> dict[str, object]:
        controller = f"{LOOPBACK}:{self._first.controller_port}"
        is_first, listener = self._first is self, f"PLAINTEXT://{self.hosts}"
        return {
            "process.roles": "broker,controller" if is_first else "broker",
            "node.id": 1 if is_first else self.port,
            "listeners": f"{listener},CONTROLLER://{controller}" if is_first else listener,
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.bootstrap.servers": controller,
            "log.dirs": "data",
            "log.cleaner.dedupe.buffer.size": 16 * 2**20,
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            **self.properties,
        }

    def _format(self, launcher: list[str]) -> None:
        role = "--standalone" if self._first is self else "--no-initial-controllers"
        options = role, f"--cluster-id={self._first._cluster_id}", "--config", "server.properties"
        self._run([*launcher, "kafka.tools.StorageTool", "format", *options])

    def _ready(self) -> bool:
        # The port opens before the broker takes requests, so only the log can tell.
        return _STARTED in self.log.read_bytes()
