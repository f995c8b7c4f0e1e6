"""From the options of `index` or `publish` to one pass over the sources, or a watch."""

from dataclasses import replace
from typing import TYPE_CHECKING

import typer

from joinable.cli.options.loading import Loading
from joinable.cli.options.reading import Reading
from joinable.cli.output.statements import show_statements
from joinable_index import limits
from joinable_index.errors import InvalidInput
from joinable_ingest.sync.allocator import reuse_freed_memory

if TYPE_CHECKING:
    from joinable.cli.loading.watch import Destination
    from joinable_ingest.sync.load import Existing


def load(
    paths: list[str],
    reading: Reading,
    loading: Loading,
    destination: "Destination",
    verb: str,
    existing: "Existing | None" = None,
) -> None:
    reuse_freed_memory()
    from joinable.cli.loading.loader import STANDARD_INPUT, Loader
    from joinable.cli.loading.watch import Watcher
    from joinable.counting.indexing import planned
    from joinable_ingest.sync.sync import Rules

    dialect = replace(reading.dialect(), selection=loading.selection())
    rules = Rules(reading.root, dialect, loading.ttl, loading.prune, loading.force, loading.jobs)
    loader = Loader(
        paths,
        rules,
        list_name=loading.list_name,
        may_be_empty=loading.watch,
        dbt_project=loading.dbt_project,
        existing=None if loading.dry_run else existing,
    )
    with loader.load:
        if loading.dry_run:
            show_statements(planned(loader.load))
            return
        if loading.watch:
            for database in (one for one in loader.load.databases if not one.tells_of_changes):
                raise InvalidInput(
                    f"{database.label} does not tell when a table changes. Leave out --watch, and "
                    "run this on a schedule."
                )
            if STANDARD_INPUT in paths:
                raise InvalidInput("Standard input cannot be watched. Leave out - or --watch.")
            usual = 5 if loader.load.is_remote else 1
            interval = usual if loading.interval is None else loading.interval
            interval = limits.checked_number(interval, "--watch-interval", 0.01, 86_400)
            everything = loading.all_warnings
            Watcher(loader, interval, lambda s: s.show(verb, all_warnings=everything)).run(
                destination
            )
            return
        with destination() as (target, manifest):
            summary = loader.run(target, manifest)
    summary.show(verb, all_warnings=loading.all_warnings)
    raise typer.Exit(summary.status)
