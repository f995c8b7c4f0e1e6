"""Measures links that are given, directly and whatever inference thinks of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from joinable_index.arrays import NO_NUMBERS, Rows, distinct, without
from joinable_index.decisions import Ends
from joinable_index.keys.key import Filter
from joinable_index.keys.table_ids import short_name
from joinable_index.store import Store
from joinable_index.values.row_counts import heads_of
from joinable_query.cancellation import checkpoint
from joinable_query.inference.candidates import Candidate, measured
from joinable_query.inference.composite import are_unique, measured_combination
from joinable_query.inference.conventions import learn
from joinable_query.inference.near_misses import other_readings
from joinable_query.inference.partial import counted_combination
from joinable_query.inference.polymorphic import filter_for, of_type
from joinable_query.inference.reasons import figures_of
from joinable_query.inference.rows import sampled_tuples
from joinable_query.inference.tables import Column, Table, count_of
from joinable_query.model.figures import Problem
from joinable_query.relationships.declared import declared_links
from joinable_query.relationships.describing import condition_of, declared_link_of, link_of
from joinable_query.relationships.link import Relationship
from joinable_query.search.stored_tables import StoredTables
from joinable_query.sql.planning import bare_plan, layout_of

_BATCH_LINKS = 200
_SAMPLED_ORPHANS = 2_048


class Given(Protocol):
    @property
    def child(self) -> str: ...
    @property
    def child_columns(self) -> tuple[str, ...]: ...
    @property
    def parent(self) -> str: ...
    @property
    def parent_columns(self) -> tuple[str, ...]: ...
    @property
    def filter(self) -> Filter | None: ...


class Measurement(NamedTuple):
    """A link with an end that is missing or empty has that problem already.

    `is_unique` is about the parent's key, and None where that is not known or not expected.
    `orphans` has short hashes of some of them, by which a later look can tell which ones last.
    A link `is_pending` until its database has counted it, and stays broken meanwhile if it was.
    """

    link: Relationship
    is_unique: bool | None = None
    orphans: Rows = NO_NUMBERS
    is_pending: bool = False


def measurements(
    store: Store, links: Sequence[Given], *, finds_filters: bool = False
) -> Iterator[Measurement]:
    """Measure some links.

    With `finds_filters`, a link that turns out to be polymorphic gets its filter.
    """
    for start in range(0, len(links), _BATCH_LINKS):
        batch, stored = links[start : start + _BATCH_LINKS], StoredTables(store)
        names = sorted({table for link in batch for table in (link.child, link.parent)})
        tables = {table.id: table for table in stored.tables(names, with_values=False)}
        for table in tables.values():
            learn([table])  # Each by itself, so that no figure depends on the batch.
        ends = [_columns_of(link, tables) for link in batch]
        used = [column for found in ends for column in found if column]
        kinds = [c.type_column for c in used if c.type_column and finds_filters]
        dates = [date for c in used if c.is_versioned for date in c.table.validity or ()]
        stored.read_values(used + kinds + dates)
        for link, found in zip(batch, ends, strict=True):
            checkpoint()
            if all(found):
                yield _measurement(link, list(filter(None, found)), finds_filters)
            else:
                yield Measurement(_absent(link, tables))


def _named(link: Given) -> list[tuple[str, str]]:
    """The table and name of each column: the child's, the parent's, and then the filter's."""
    named = [(link.child, name) for name in link.child_columns]
    named += [(link.parent, name) for name in link.parent_columns]
    return named + ([(link.child, link.filter.column)] if link.filter else [])


def _columns_of(link: Given, tables: dict[str, Table]) -> list[Column | None]:
    return [
        next((c for c in tables[table].columns if c.name == name), None)
        if table in tables
        else None
        for table, name in _named(link)
    ]


def _measurement(link: Given, columns: list[Column], finds_filters: bool) -> Measurement:
    width = len(link.child_columns)
    children, parents = columns[:width], columns[width : 2 * width]
    child, parent = children[0], parents[0]
    is_unique = are_unique(parents) if width > 1 else parent.unique
    count = None if link.filter else count_of(children, parents)
    is_large = parent.extent.too_many or child.extent.too_many
    needs_count = parent.extent.pushed if width > 1 else is_large
    is_pending = needs_count and not count and child.table.source == parent.table.source
    for key in declared_links(list({child.table, parent.table})):
        if {*zip(key.children, key.parents, strict=True)} == {*zip(children, parents, strict=True)}:
            declared = declared_link_of(key)
            if width > 1:  # Its database has counted what we could only sample.
                return Measurement(declared)
            repeats = parent.profile.repeats if is_unique is False else 0
            orphans = _orphans(measured(child, parent))
            return Measurement(
                replace(declared, duplicates=repeats), is_unique, orphans, is_pending
            )
    if width > 1 and count:
        found, is_unique = counted_combination(children, parents, count), not count.duplicates
    elif width > 1:
        found = measured_combination(children, parents)
    elif link.filter:
        found = of_type(child, columns[-1], link.filter.value, parent)
    elif (
        finds_filters and (kind := child.type_column) and (only := filter_for(child, parent.table))
    ):
        found = of_type(child, kind, only.value, parent)
    elif (found := measured(child, parent)).missing and not count:
        found = max((found, *other_readings(child, parent)), key=lambda one: one.share)
    described = link_of(found, figures_of(found))
    is_unique = None if described.window else is_unique
    return Measurement(described, is_unique, _orphans(found), is_pending and not link.filter)


def _orphans(link: Candidate) -> Rows:
    if not link.missing or link.filter or link.count:
        return NO_NUMBERS
    if link.combination:
        tuples = distinct(sampled_tuples(link.children))
        return without(tuples, link.combination.tuples)
    if not (ours := link.child.signature) or not (theirs := link.parent.signature):
        return NO_NUMBERS
    compared = ours.hashes[ours.hashes <= theirs.cutoff]
    return heads_of(without(compared, theirs.hashes)[:_SAMPLED_ORPHANS])


def _absent(link: Given, tables: dict[str, Table]) -> Relationship:
    found: dict[str, Problem] = {}
    for (table, name), column in zip(_named(link), _columns_of(link, tables), strict=True):
        if table not in tables:
            found[f"The table {table} is not in the index."] = "missing"
        elif any(name in one.profile.empty_columns for one in tables[table].columns) and not column:
            found[f"{short_name(table)}.{name} is empty in every row."] = "empty"
        elif not column and name not in layout_of(tables[table]).unread:
            found[f"{short_name(table)} has no column {name}."] = "missing"
    ends = Ends(link.child, link.child_columns, link.parent, link.parent_columns)
    return bare_link(ends, link.filter, found)


def bare_link(ends: Ends, only: Filter | None, findings: Mapping[str, Problem]) -> Relationship:
    """A link without figures. It covers nothing if it has problems, and is else not tested."""
    problems = tuple(dict.fromkeys(findings.values()))
    return Relationship(
        *ends, 1.0, float(not problems), "many-to-one", (), condition_of(bare_plan(ends)),
        exact=False, filter=only, problems=problems, findings=tuple(findings),
    )  # fmt: skip
