"""`Index.index` and `Client.publish`: the commands of those names, for a program."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from joinable.api.base import BaseIndex
from joinable_index.definition import Definition
from joinable_ingest.cleaning.dialect import Dialect, Patterns, Selection
from joinable_ingest.sources.files import Location
from joinable_ingest.sync.load import Load
from joinable_ingest.sync.manifest import Manifest
from joinable_ingest.sync.report import Report
from joinable_ingest.sync.sync import Rules


def load(
    target: BaseIndex,
    manifest: Manifest,
    definition: Definition | None,
    sources: Sequence[Location | Mapping[str, Any]],
    *,
    root: Location | None = None,
    schemas: Patterns = None,
    tables: Patterns = None,
    exclude_tables: Patterns = None,
    views: bool = False,
    prune: bool = False,
    force: bool = False,
    ttl: float | None = None,
    jobs: int | None = None,
    **reading: Any,
) -> Report:
    selection = Selection.of(schemas, tables, exclude_tables, views)
    dialect = replace(Dialect(**reading), selection=selection)
    rules, report = Rules(Path(root) if root else None, dialect, ttl, prune, force, jobs), Report()
    with Load(sources, rules) as job:
        target.write(job.writes(manifest, target.flush, report, definition))
    target.flush()
    return report
