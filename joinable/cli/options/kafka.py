"""The options that say how to reach Kafka."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import joinable
from joinable.cli.options.declaration import option

if TYPE_CHECKING:
    from joinable_index.kafka.broker import Broker


@dataclass(frozen=True, repr=False)
class Kafka:
    hosts: Annotated[
        str | None, option("--kafka", "Brokers, as host:port with commas between.", "HOSTS")
    ] = None
    prefix: Annotated[str, option("--prefix", "What the topics' names begin with.", "TEXT")] = (
        "joinable"
    )
    timeout: Annotated[float, option("--timeout", "How long to wait for Kafka.", "SECONDS")] = 30.0
    topic_partitions: Annotated[
        int, option("--topic-partitions", "For a new topic: how many partitions.", "N")
    ] = 6
    replication: Annotated[
        int | None, option("--replication", "For a new topic: how many copies.", "N")
    ] = None

    protocol: Annotated[
        str | None, option("--kafka-protocol", "SSL, SASL_SSL or SASL_PLAINTEXT.", "NAME")
    ] = None
    ca_file: Annotated[
        str | None, option("--kafka-ca", "The certificate that signed the brokers'.", "FILE")
    ] = None
    certificate_file: Annotated[
        str | None, option("--kafka-cert", "This client's certificate and key.", "FILE")
    ] = None
    mechanism: Annotated[
        str, option("--kafka-mechanism", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.", "NAME")
    ] = "PLAIN"
    user: Annotated[str | None, option("--kafka-user", "The SASL user.", "NAME")] = None
    password: Annotated[
        str | None, option("--kafka-password", "The SASL password; better as a variable.", "TEXT")
    ] = None

    def broker(self) -> "Broker":
        from joinable_index.kafka.broker import Broker

        return Broker(self._required_hosts(), **self._settings())

    def connect(self) -> "joinable.Client":
        return joinable.connect(self._required_hosts(), timeout=self.timeout, **self._settings())

    def _required_hosts(self) -> str:
        if self.hosts is None:
            raise joinable.InvalidInput("This command needs Kafka. Give --kafka HOST:PORT.")
        return self.hosts

    def _settings(self) -> dict[str, Any]:
        return {
            "prefix": self.prefix,
            "partitions": self.topic_partitions,
            "replication": self.replication,
            "options": self._security(),
        }

    def _security(self) -> dict[str, str]:
        """A password never travels in the clear unless the protocol asks for that."""
        if bool(self.user) != bool(self.password):
            raise joinable.InvalidInput("Give --kafka-user and --kafka-password together.")
        for flag, file in (("--kafka-ca", self.ca_file), ("--kafka-cert", self.certificate_file)):
            if file and not Path(file).is_file():
                raise joinable.InvalidInput(f"{flag} names {file}, which is no file.")
        usual = (
            "SASL_SSL" if self.user else "SSL" if self.ca_file or self.certificate_file else None
        )
        settings = {
            "security_protocol": self.protocol.upper() if self.protocol else usual,
            "ssl_cafile": self.ca_file,
            "ssl_certfile": self.certificate_file,
            "sasl_mechanism": self.mechanism.upper() if self.user else None,
            "sasl_plain_username": self.user,
            "sasl_plain_password": self.password,
        }
        return {name: value for name, value in settings.items() if value}
