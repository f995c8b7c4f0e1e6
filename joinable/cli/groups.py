"""Options that travel together. A command takes a group as one argument."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import joinable
from joinable.cli.options import option
from joinable_index.limits import CACHE_BYTES

if TYPE_CHECKING:
    from joinable_index.broker import Broker


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass argument as options of their own."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(kind := parameter.annotation):
            groups[name] = kind
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        grouped = {
            name: kind(**{field: given.pop(field) for field in kind.__dataclass_fields__})
            for name, kind in groups.items()
        }
        command(**given, **grouped)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__dict__.update(__signature__=inspect.Signature(flat))
    del run.__wrapped__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


@dataclass(frozen=True)
class Creation:
    """Whichever command comes first creates the index, so each that writes takes these."""

    profile: Annotated[
        str | None, option("--profile", "For a new index: default, compact or classic.", "NAME")
    ] = None
    partitions: Annotated[
        int | None, option("--partitions", "For a new index: how many size partitions.", "N")
    ] = None
    shards: Annotated[int | None, option("--shards", "For a new index: how many shards.", "N")] = (
        None
    )
    keep: Annotated[
        int | None, option("--keep", "For a new index: the most hashes kept of a column.", "N")
    ] = None
    keep_case: Annotated[
        bool | None, option("--keep-case/--fold-case", "For a new index: whether Oslo is not OSLO.")
    ] = None
    padding: Annotated[
        int | None,
        option("--padding", "For a new index: add asymmetric hashing, to this size.", "N"),
    ] = None
    semantic: Annotated[
        bool | None, option("--semantic/--no-semantic", "For a new index: search by meaning too.")
    ] = None
    model: Annotated[
        str | None, option("--model", "For a new semantic index: the embedding model.", "NAME")
    ] = None
    normalisation: Annotated[
        int | None, option("--normalisation", "For a new index: 1 for the older rules.", "N")
    ] = None


@dataclass(frozen=True, repr=False)
class Place:
    location: Annotated[
        str, option("--index", "A folder, or the URL of a Redis or its Sentinels.", "PLACE")
    ] = ".joinable"
    name: Annotated[str, option("--name", "Which of several indexes in that place.", "NAME")] = (
        "default"
    )
    cache: Annotated[
        int, option("--cache", "The memory for remembering the index's pages.", "MIB", min=0)
    ] = CACHE_BYTES // 2**20

    def open(self, creation: Creation | None = None) -> "joinable.Index":
        """Without creation settings, a missing index is an error."""
        settings = asdict(creation) if creation else {"create": False}
        return joinable.open(
            self.location, name=self.name, cache_bytes=self.cache * 2**20, **settings
        )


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
        from joinable_index.broker import Broker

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
