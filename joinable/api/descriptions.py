"""`--dbt-project`: gives a dbt project's descriptions to the tables of one pass over sources."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path

from joinable_index.store import Store
from joinable_index.store.catalogue import columns_in
from joinable_index.store.changes import Labels
from joinable_index.values.profiles import Place
from joinable_ingest.sources.source import Item
from joinable_ingest.sync.manifest import Manifest
from joinable_ingest.sync.report import Report
from joinable_ingest.writes import Write
from joinable_query.inference.tables import Table
from joinable_query.output.dbt import manifest as dbt
from joinable_query.output.dbt.checks import LeftOut
from joinable_query.sql.planning import placed

_NOTHING_DESCRIBED = (
    "It describes none of these tables. Check that it was parsed for the target that has them, "
    "and give --views if its models are views."
)


class Descriptions:
    """They are written apart from the values, so a file that has not changed is not read."""

    def __init__(self, project: Path) -> None:
        self._project = dbt.Manifest(project)
        self._is_first_pass = True

    def after(
        self,
        writes: Iterable[Write],
        items: Sequence[Item],
        manifest: Manifest,
        report: Report,
        store: Store | None,
    ) -> Generator[Write, None, None]:
        """The writes of a pass, and then the descriptions. A `store` gets only those it lacks."""
        places: dict[str, Place | None] = {}
        for write in writes:
            if write.labels.table and write.profile:
                places[write.labels.table] = write.profile.place
            yield write
        wanted: dict[str, Labels] = {}
        tables: list[str] = []
        for table, columns in _columns_of(items, manifest).items():
            if own := dict(self._labels(Table(table, place=places.get(table)), columns)):
                tables.append(table)
                wanted |= own
                report.described_tables += any(map(any, own.values()))
        if self._is_first_pass and not report.described_tables:
            report.warnings.append((str(self._project.given), _NOTHING_DESCRIBED))
        self._is_first_pass = False
        if store:
            shards = store.each(lambda shard: columns_in(shard, tables))
            stored = {entry.id: entry.labels for entries in shards for entry in entries}
            wanted = {id: own for id, own in wanted.items() if _differs(own, stored.get(id))}
        yield from (Write(id, (), "add", labels=labels) for id, labels in wanted.items())

    def _labels(self, table: Table, columns: list[str]) -> Iterator[tuple[str, Labels]]:
        """Each column's id and labels. Empty text takes an earlier description away."""
        try:
            node = self._project.node_of(placed(table, ()))
        except LeftOut:
            return
        for at, text in enumerate(node.descriptions_of(columns)):
            labels = Labels(description=text, table_description="" if at else node.description)
            yield f"{table.id}#{columns[at]}", labels


def _columns_of(items: Sequence[Item], manifest: Manifest) -> dict[str, list[str]]:
    """The names of the columns that are recorded for these items, by their tables."""
    entries, found = manifest.entries(), defaultdict[str, list[str]](list)
    for item in items:
        for id in entries[item.name].ids if item.name in entries else ():
            cut = id.index("#", len(item.name))  # The item's own name may have one.
            found[id[:cut]].append(id[cut + 1 :])
    return found


def _differs(wanted: Labels, stored: Labels | None) -> bool:
    return stored is not None and (
        wanted.description != (stored.description or "")
        or wanted.table_description != (stored.table_description or "")
    )
