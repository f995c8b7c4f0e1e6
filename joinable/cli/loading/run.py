"""From the options of `index` or `publish` to one pass over the sources, or a watch."""

from dataclasses import replace
from typing import TYPE_CHECKING

import typer

from joinable.cli.options.loading import Loading
from joinable.cli.options.reading import Reading
from joinable_index import limits
from joinable_index.errors import InvalidInput
from joinable_ingest.sync.allocator import reuse_freed_memory

if TYPE_CHECKING:
    from joinable.cli.loading.watch import Destination


def load(
    paths: list[str], reading: Reading, loading: Loading, destination: "Destination", verb: str
) -> None:
    reuse_freed_memory()
    from joinable.cli.loading.loader import STANDARD_INPUT, Loader
    from joinable.cli.loading.watch import Watcher
    from joinable_ingest.cleaning.dialect import Selection
    from joinable_ingest.sync.sync import Rules

    patterns = loading.schemas, loading.tables, loading.exclude_tables
    dialect = replace(reading.dialect(), selection=Selection.of(*patterns, loading.views))
    rules = Rules(reading.root, dialect, loading.ttl, loading.prune, loading.force, loading.jobs)
    loader = Loader(paths, rules, list_name=loading.list_name, may_be_empty=loading.watch)
    with loader.load:
        if loading.watch:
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
