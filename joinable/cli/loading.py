"""Commands that change what is indexed: `index`, `publish` and `delete`."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

import joinable
from joinable.cli import options, terminal
from joinable.cli.groups import Creation, Kafka, Place
from joinable.cli.target import reach
from joinable_index.errors import UnknownDomain

if TYPE_CHECKING:
    from joinable.cli.intake import Intake
    from joinable.verbs import Verbs


def index(
    paths: options.Paths,
    place: Place,
    creation: Creation,
    root: options.Root = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    ttl: options.Ttl = None,
) -> None:
    """Read tables into the index, creating it if there is none."""
    from joinable.cli.intake import Intake, dialect_of

    intake = Intake(paths, root, dialect_of(encoding, delimiter))
    with place.open(creation) as opened:
        _load(intake, opened, ttl)
    intake.report("Indexed")
    intake.exit_if_skipped()


def publish(
    paths: options.Paths,
    kafka: Kafka,
    root: options.Root = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    ttl: options.Ttl = None,
) -> None:
    """Send tables to the domains topic, for the ingest workers."""
    from joinable.cli.intake import Intake, dialect_of

    intake = Intake(paths, root, dialect_of(encoding, delimiter))
    with kafka.connect() as client:
        _load(intake, client, ttl)
    intake.report("Published")
    intake.exit_if_skipped()


def delete(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    ids: Annotated[list[str], typer.Argument(metavar="ID", help="Such as towns.csv#name.")],
) -> None:
    """Remove columns from the index."""
    from joinable_ingest.writes import Write

    ids = list(dict.fromkeys(ids))
    with reach(context, place, kafka) as target:
        direct = isinstance(target, joinable.Index)
        unknown = [id for id in ids if direct and not _holds(target, id)]
        target.write(Write(id, None, "delete") for id in ids)
        target.flush()
    for id in unknown:
        terminal.note("Warning", f"{id} was not in the index. A file's column is <table>#<column>.")
    columns = terminal.count(len(ids) - len(unknown), "column")
    terminal.say(f"Deleted {columns}." if direct else f"Published the deletion of {columns}.")


def _load(intake: "Intake", target: "Verbs", ttl: float | None) -> None:
    # Closing takes the progress bar down before any error is shown.
    with closing(intake.writes(ttl)) as writes:
        target.write(writes)
    target.flush()


def _holds(target: "Verbs", id: str) -> bool:
    try:
        target.search(id=id, threshold=1, limit=1)
    except UnknownDomain:
        return False
    return True
