"""The options of the commands that keep running."""

from dataclasses import dataclass
from typing import Annotated

from joinable.cli.options.declaration import option
from joinable.web.access import Access
from joinable_index.limits import GRACE_SECONDS
from joinable_index.partitions.schedule import DEFAULT_TRIGGER

ReplyTopics = Annotated[
    list[str] | None,
    option("--reply-topic", "A further topic that requests may ask replies on.", "TOPIC"),
]


@dataclass(frozen=True)
class Monitoring:
    trigger: Annotated[
        float, option("--drift-trigger", "The drift above which to repartition.", "RATIO")
    ] = DEFAULT_TRIGGER
    duty: Annotated[
        float, option("--move-share", "The share of its time that a monitor merges.", "0..1")
    ] = 0.25
    grace: Annotated[
        float, option("--grace", "How long a link may be broken before it is reported.", "SECONDS")
    ] = GRACE_SECONDS
    links: Annotated[
        bool, option("--links/--no-links", "Whether the monitor keeps and watches links.")
    ] = True


@dataclass(frozen=True, repr=False)
class Listening:
    host: Annotated[str, option("--host", "The address to listen on.", "ADDRESS")] = Access.host
    port: Annotated[int | None, option("--port", "The HTTP port; 0 is a free one.", "N")] = None
    write_keys: Annotated[
        list[str] | None, option("--api-key", "A key that may read and write. Repeatable.", "KEY")
    ] = None
    read_keys: Annotated[
        list[str] | None, option("--read-key", "A key that may only read. Repeatable.", "KEY")
    ] = None
    no_auth: Annotated[bool, option("--no-auth", "Listen beyond loopback without a key.")] = False
    names: Annotated[
        list[str] | None, option("--allow-host", "A further name to answer to. Repeatable.", "NAME")
    ] = None
    megabytes: Annotated[int, option("--max-body", "The largest request body.", "MIB")] = (
        Access.body_bytes >> 20
    )
    requests: Annotated[int, option("--max-requests", "The most requests at once.", "N")] = (
        Access.requests
    )
    allows_rows: Annotated[
        bool, option("--allow-rows", "Read sources, to join uploads and give out keys at fault.")
    ] = False

    def access(self) -> Access:
        return Access(
            self.host,
            Access.port if self.port is None else self.port,
            tuple(self.write_keys or ()),
            tuple(self.read_keys or ()),
            self.no_auth,
            tuple(self.names or ()),
            self.megabytes << 20,
            self.requests,
            self.allows_rows,
        )

    def probes(self) -> Access | None:
        """A worker listens only where it is given a port."""
        return None if self.port is None else self.access()
