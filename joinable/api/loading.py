"""`Index.index` and `Client.publish`: the commands of those names, for a program."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from joinable.api.base import BaseIndex
from joinable.api.descriptions import Descriptions
from joinable.counting.indexing import planned, with_counts
from joinable.counting.keeping import keep_keys_after
from joinable_index.store import Store
from joinable_ingest.cleaning.dialect import Dialect, Patterns, Selection
from joinable_ingest.cleaning.scan import Scan
from joinable_ingest.sources.files import Location
from joinable_ingest.sync.load import Load
from joinable_ingest.sync.manifest import Manifest
from joinable_ingest.sync.report import Report
from joinable_ingest.sync.sync import Rules

_SCAN_OPTIONS = ("pushdown", "all_columns", "max_values", "where", "sample", "statement_timeout")


def load(
    target: BaseIndex,
    manifest: Manifest,
    store: Store | None,
    sources: Sequence[Location | Mapping[str, Any]],
    *,
    root: Location | None = None,
    schemas: Patterns = None,
    tables: Patterns = None,
    exclude_tables: Patterns = None,
    views: bool = False,
    dbt_project: Location | None = None,
    prune: bool = False,
    force: bool = False,
    ttl: float | None = None,
    jobs: int | None = None,
    dry_run: bool = False,
    **reading: Any,
) -> Report:
    scan = Scan.of(**{name: reading.pop(name) for name in _SCAN_OPTIONS if name in reading})
    selection = Selection.of(schemas, tables, exclude_tables, views)._replace(scan=scan)
    dialect = replace(Dialect(**reading), selection=selection)
    rules, report = Rules(Path(root) if root else None, dialect, ttl, prune, force, jobs), Report()
    descriptions = Descriptions(Path(dbt_project)) if dbt_project else None
    existing = (lambda: nullcontext(manifest)) if store and not dry_run else None
    with Load(sources, rules, existing=existing) as job:
        if dry_run:
            return Report(statements=list(planned(job)))
        writes = job.writes(manifest, target.flush, report, store.definition if store else None)
        if descriptions:
            writes = descriptions.after(writes, job.everything.changed, manifest, report, store)
        target.write(with_counts(writes, job, report, store))
        target.flush()
        if store:
            keep_keys_after(store, job, job.everything.changed, report)
    return report
