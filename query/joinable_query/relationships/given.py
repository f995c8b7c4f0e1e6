"""Describes links that are given by their ends, whatever inference thinks of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from joinable_index.decisions import Decision
from joinable_index.keys.key import column_named
from joinable_index.keys.steps import in_words
from joinable_index.keys.table_ids import short_name
from joinable_index.keys.terms import Terms
from joinable_index.store import Store
from joinable_query.cancellation import checkpoint
from joinable_query.inference.candidates import Candidate, measured
from joinable_query.inference.composite import measured_combination
from joinable_query.inference.conventions import learn
from joinable_query.inference.near_misses import other_readings
from joinable_query.inference.partial import counted_combination
from joinable_query.inference.polymorphic import filter_for, of_type
from joinable_query.inference.reasons import figures_of
from joinable_query.inference.rows import repeats_of
from joinable_query.inference.tables import Column, Table, count_of
from joinable_query.model.figures import Obstacle
from joinable_query.relationships.declared import declared_links
from joinable_query.relationships.describing import declared_link_of, link_of, with_condition
from joinable_query.relationships.link import Relationship
from joinable_query.search.stored_tables import StoredTables
from joinable_query.sql.planning import layout_of, plan_of

_BATCH_LINKS = 200


class GivenLink:
    """A link with its columns as they are now.

    `ours` and `theirs` are as in `Key.used`, and `children` and `parents` as the link lists them.
    """

    def __init__(self, link: Decision, ours: list[Column], theirs: list[Column]) -> None:
        self.link, self.ours, self.theirs = link, ours, theirs
        places = [sorted(link.child_columns).index(name) for name in link.child_columns]
        self.children, self.parents = ([own[at] for at in places] for own in (ours, theirs))
        self._reading: Reading | None = None

    def reading(self, *, finds_filter: bool = False, is_new: bool = False) -> "Reading":
        """How the two ends match best today. A polymorphic link may be given its filter.

        A link that has been accepted keeps to the parent's rows that it had, unless it `is_new`.
        """
        if not self._reading:
            candidate = self._candidate(finds_filter)
            terms = self.link.terms or (Terms() if self.link.tolerance and not is_new else None)
            self._reading = Reading(candidate, partial(self._described, candidate, terms))
        return self._reading

    def under(self, terms: Terms) -> Relationship:
        """The link with the SQL of these terms."""
        found = self.reading().without_sql
        if found.window != terms.window:
            plan = plan_of(
                self.children, self.parents, found.filter, terms.window, live_rows=found.live_rows
            )
        else:
            plan = found.planned()
        if (fixed := plan.under(terms)) == found.plan:
            return with_condition(found)
        steps = (step for pair in fixed.pairs for key in pair for step in key.steps)
        changes = [step for step in steps if step.changes_value]
        found = replace(
            found, plan=fixed, window=terms.window,
            nesting=fixed.child.keys[0].nesting, near_miss=in_words(changes) if changes else None,
        )  # fmt: skip
        return with_condition(found)

    def _candidate(self, finds_filter: bool) -> Candidate:
        children, parents, only = self.children, self.parents, self.link.filter
        child, parent = children[0], parents[0]
        count = None if only else count_of(children, parents)
        if children[1:]:
            if count:
                return counted_combination(children, parents, count)
            return replace(measured_combination(children, parents), filter=only)
        if only:
            return replace(of_type(child, self.ours[-1], only.value, parent), filter=only)
        if (
            finds_filter
            and (kind := child.type_column)
            and (only := filter_for(child, parent.table))
        ):
            return of_type(child, kind, only.value, parent)
        if (found := measured(child, parent)).missing and not count:
            return max((found, *other_readings(child, parent)), key=lambda one: one.share)
        return found

    def _described(self, candidate: Candidate, terms: Terms | None) -> Relationship:
        is_filtered = candidate.filter or (terms and terms.live_rows)
        pairs, parent = {*zip(self.children, self.parents, strict=True)}, self.parents[0]
        for key in declared_links(list({self.children[0].table, parent.table})):
            if {*zip(key.children, key.parents, strict=True)} == pairs and not is_filtered:
                repeats = parent.profile.repeats if len(pairs) == 1 else repeats_of(self.parents)
                return replace(declared_link_of(key), duplicates=repeats)
        return link_of(candidate, figures_of(candidate), terms=terms)


class Reading:
    """A link's figures. Its description and its SQL are made only if they are asked for."""

    def __init__(self, candidate: Candidate, describe: Callable[[], Relationship]) -> None:
        self.candidate, self._describe = candidate, describe

    @cached_property
    def without_sql(self) -> Relationship:
        return self._describe()

    @cached_property
    def link(self) -> Relationship:
        return with_condition(self.without_sql)


def given_links(store: Store, links: Sequence[Decision]) -> Iterator[GivenLink | Obstacle]:
    """Each link with its columns in the index, or what keeps it from having them."""
    for start in range(0, len(links), _BATCH_LINKS):
        batch, stored = links[start : start + _BATCH_LINKS], StoredTables(store)
        names = sorted({table for link in batch for table in (link.child, link.parent)})
        tables = {table.id: table for table in stored.tables(names, with_values=False)}
        for table in tables.values():
            learn([table])  # Each by itself, so that no figure depends on the batch.
        found = [given_link(link, tables) for link in batch]
        used = [c for one in found if isinstance(one, GivenLink) for c in (*one.ours, *one.theirs)]
        kinds = [c.type_column for c in used if c.type_column]
        dates = [date for c in used if c.is_versioned for date in c.table.validity or ()]
        stored.read_values(used + kinds + dates)
        for one in found:
            checkpoint()
            yield one


def given_link(link: Decision, tables: Mapping[str, Table]) -> GivenLink | Obstacle:
    ends = []
    for key in (link.terms or Terms()).keys(link):
        if not (table := tables.get(key.table)):
            return Obstacle(f"The table {key.table} is not in the index.", "missing")
        own, layout = {column.name: column for column in table.columns}, layout_of(table)
        empty = [name for column in table.columns for name in column.profile.empty_columns]
        columns = []
        for wanted in (column.name for column in key.used):
            name = column_named(wanted, [*own, *empty, *layout.unread], layout.format)
            label = f"{short_name(key.table)}.{wanted}"
            if name is None:
                return Obstacle(f"{short_name(key.table)} has no column {wanted}.", "missing")
            if name in layout.unread:
                return Obstacle(f"{label} was not read. Index its table with --all-columns")
            if name not in own and wanted not in key.may_be_empty:
                return Obstacle(f"{label} is empty in every row.", "empty")
            columns.append(own.get(name) or _blank(table, name))
        ends.append(columns)
    return GivenLink(link, *ends)


def _blank(table: Table, name: str) -> Column:
    return Column(table, f"{table.id}#{name}", name, 0, None, None)
