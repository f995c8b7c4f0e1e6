"""Commands that change what is indexed: `index`, `publish` and `delete`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import joinable
from joinable.cli import options, terminal
from joinable.cli.groups import Creation, Kafka, Place
from joinable.cli.options import option
from joinable.cli.reading import Reading
from joinable.cli.target import reach
from joinable_index import limits
from joinable_index.errors import InvalidInput, UnknownDomain

if TYPE_CHECKING:
    from joinable.cli.watching import Destination
    from joinable.verbs import Verbs
    from joinable_ingest.sync.manifest import Manifest


@dataclass(frozen=True)
class Loading:
    ttl: options.Ttl = None
    prune: Annotated[bool, option("--prune", "Remove the tables that are gone.")] = False
    force: Annotated[bool, option("--force", "Read unchanged files too.")] = False
    watch: Annotated[bool, option("--watch", "Keep running, and follow changes.")] = False
    interval: Annotated[
        float | None,
        option("--watch-interval", "How often --watch looks: 1, or 5 for a URL.", "SECONDS"),
    ] = None
    list_name: Annotated[
        str | None, option("--list-name", "The table name of a list given as -.", "NAME")
    ] = None
    jobs: Annotated[
        int | None,
        option(
            "--jobs", "How many files to read at once; otherwise one a core.", "N", min=1, max=256
        ),
    ] = None
    all_warnings: Annotated[bool, option("--all-warnings", "Show every warning.")] = False
    schemas: Annotated[
        list[str] | None, option("--schema", "Only these schemas. Repeatable.", "PATTERN")
    ] = None
    # These two have variables of their own, as those of `search` name indexed tables.
    tables: Annotated[
        list[str] | None,
        option(
            "--table", "Only these tables of a database. Repeatable.", "PATTERN", prefix="READ_"
        ),
    ] = None
    exclude_tables: Annotated[
        list[str] | None,
        option("--exclude-table", "Not these tables. Repeatable.", "PATTERN", prefix="READ_"),
    ] = None
    views: Annotated[bool, option("--views", "Read a database's views too.")] = False


def index(
    paths: options.Sources, place: Place, creation: Creation, reading: Reading, loading: Loading
) -> None:
    """Read new and changed tables into the index, creating it if there is none."""
    _load(paths, reading, loading, partial(_index_at, place, creation), "Indexed")


def publish(
    paths: options.Sources,
    kafka: Kafka,
    reading: Reading,
    loading: Loading,
    state: Annotated[
        Path | None, option("--state", "Where to remember what was published.", "FILE")
    ] = None,
) -> None:
    """Send new and changed tables to the domains topic, for the ingest workers."""
    _load(paths, reading, loading, partial(topic_at, kafka, state), "Published")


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


def _load(
    paths: list[str], reading: Reading, loading: Loading, destination: "Destination", verb: str
) -> None:
    from joinable.cli.intake import STANDARD_INPUT, Intake
    from joinable.cli.watching import Watcher
    from joinable_ingest.cleaning.dialect import Selection
    from joinable_ingest.sync.sync import Rules

    patterns = loading.schemas, loading.tables, loading.exclude_tables
    dialect = replace(reading.dialect(), selection=Selection.of(*patterns, loading.views))
    rules = Rules(reading.root, dialect, loading.ttl, loading.prune, loading.force, loading.jobs)
    intake = Intake(paths, rules, list_name=loading.list_name, may_be_empty=loading.watch)
    with intake.load:
        if loading.watch:
            if STANDARD_INPUT in paths:
                raise InvalidInput("Standard input cannot be watched. Leave out - or --watch.")
            usual = 5 if intake.load.is_remote else 1
            interval = usual if loading.interval is None else loading.interval
            interval = limits.checked_number(interval, "--watch-interval", 0.01, 86_400)
            everything = loading.all_warnings
            Watcher(intake, interval, lambda s: s.show(verb, all_warnings=everything)).run(
                destination
            )
            return
        with destination() as (target, manifest):
            summary = intake.run(target, manifest)
    summary.show(verb, all_warnings=loading.all_warnings)
    raise typer.Exit(summary.status)


@contextmanager
def _index_at(place: Place, creation: Creation) -> Iterator[tuple["Verbs", "Manifest"]]:
    from joinable_ingest.sync.index_manifest import IndexManifest

    with place.open(creation) as opened:
        yield opened, IndexManifest(opened.store)
        with terminal.console(stderr=True).status("Balancing and saving the index"):
            opened.close()


@contextmanager
def topic_at(kafka: Kafka, state: Path | None) -> Iterator[tuple["Verbs", "Manifest"]]:
    from joinable_ingest.sync.topic_manifest import TopicManifest, default_state_file

    with (
        kafka.connect() as client,
        closing(TopicManifest(client.broker, state or default_state_file())) as manifest,
    ):
        yield client, manifest


def _holds(target: "Verbs", id: str) -> bool:
    try:
        target.search(id=id, threshold=1, limit=1)
    except UnknownDomain:
        return False
    return True
