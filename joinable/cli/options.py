"""The options that several commands share. Each is also a JOINABLE_* variable."""

from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_INDEX = ".joinable"
DEFAULT_NAME = "default"
DEFAULT_PREFIX = "joinable"
DEFAULT_TIMEOUT = 30.0


def option(flags: str, help: str, metavar: str | None = None, **more: Any) -> Any:
    """Declare an option with its variable: `--keep-case` is also JOINABLE_KEEP_CASE."""
    variable = "JOINABLE_" + flags.split("/")[0].removeprefix("--").replace("-", "_").upper()
    return typer.Option(flags, help=help, metavar=metavar, envvar=variable, **more)


Paths = Annotated[
    list[Path],
    # The readers report an unreadable path, and go on with the rest.
    typer.Argument(metavar="PATH", help="CSV and TSV files, or folders.", readable=False),
]
Root = Annotated[
    Path | None,
    option(
        "--root",
        "Name tables by their path below this folder, instead of the current one.",
        "FOLDER",
        exists=True,
        file_okay=False,
    ),
]
Encoding = Annotated[
    str | None, option("--encoding", "The encoding of files that have no byte-order mark.", "NAME")
]
Delimiter = Annotated[
    str | None, option("--delimiter", "The character between cells, or 'tab'.", "CHAR")
]
Ttl = Annotated[
    float | None,
    option("--ttl", "Remove the columns after this long, unless written again.", "SECONDS"),
]
Json = Annotated[bool, option("--json", "Print JSON.")]

Location = Annotated[
    str, option("--index", "A folder, or a redis://, rediss:// or unix:// URL.", "PLACE")
]
Name = Annotated[str, option("--name", "Which of several indexes in that place.", "NAME")]
Profile = Annotated[
    str | None, option("--profile", "For a new index: default, compact or classic.", "NAME")
]
Partitions = Annotated[
    int | None, option("--partitions", "For a new index: how many size partitions.", "N")
]
Shards = Annotated[int | None, option("--shards", "For a new index: how many shards.", "N")]
Keep = Annotated[
    int | None, option("--keep", "For a new index: the most value hashes kept of a column.", "N")
]
KeepCase = Annotated[
    bool | None, option("--keep-case/--fold-case", "For a new index: whether Oslo is not OSLO.")
]

Kafka = Annotated[str, option("--kafka", "Brokers, as host:port with commas between.", "HOSTS")]
MaybeKafka = Annotated[
    str | None, option("--kafka", "Go through these brokers, and not to the index.", "HOSTS")
]
Prefix = Annotated[str, option("--prefix", "What the topics' names begin with.", "TEXT")]
Timeout = Annotated[float, option("--timeout", "How long to wait for Kafka.", "SECONDS")]
