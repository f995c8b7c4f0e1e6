"""The stored links of each part, which are found again only where their inputs have changed.

A part's inputs are its own tables, its neighbours, and the decisions that bear on it.
"""

import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing
from functools import partial

from joinable_index import progress
from joinable_index.decisions import Decision
from joinable_index.store import Store
from joinable_query.cancellation import holding
from joinable_query.inference.groups import by_id_alone
from joinable_query.inference.names import column_name
from joinable_query.relationships.dependents import Dependency, Dependents, name_hashes
from joinable_query.relationships.holders import SavedHolders
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.neighbours import Neighbours
from joinable_query.relationships.outline import Outline
from joinable_query.relationships.part_links import PartFinder, PartInputs, PartLinks
from joinable_query.relationships.part_pool import PartPool
from joinable_query.relationships.parts import MOST_TABLES
from joinable_query.relationships.wants import Wants
from joinable_query.search.garbage import collector_paused
from joinable_query.search.stored_tables import StoredTables
from joinable_query.search.table_search import linked_tables

_MOST_SEARCHED = 100
# The holders are one record, so they are saved only when this share of the tables has news.
_UNSAVED_SHARE = 1 / 32


class _Shared:
    """What the threads of a process share. The lock lets one of them work out inputs at a time."""

    def __init__(self, store: Store) -> None:
        self.lock = threading.Lock()
        self.wants = Memos(store, "part_wants", Wants)
        self.holders = Memos(store, "part_holders", SavedHolders)
        self.latest: StoredLinks | None = None
        self.unsaved_tables = 0
        self.has_lost_parts = True


def stored_links(store: Store, outline: Outline) -> "StoredLinks":
    shared = store.companion(_Shared)
    if (latest := shared.latest) and latest.outline is outline:
        return latest
    with holding(shared.lock), collector_paused():
        if not (latest := shared.latest) or latest.outline is not outline:
            latest = shared.latest = StoredLinks(store, outline, latest)
    return latest


def searched_near(store: Store, tables: Collection[str]) -> list[str]:
    """The tables that a search finds likeliest to have a link with these."""
    read = StoredTables(store).tables(sorted(tables))
    return [other for table in read for other in linked_tables(store, table, _MOST_SEARCHED)]


class StoredLinks:
    """The links of one outline. It keeps the inputs of an `earlier` one that no change touches."""

    def __init__(self, store: Store, outline: Outline, earlier: "StoredLinks | None") -> None:
        self.outline, self._store, self._shared = outline, store, store.companion(_Shared)
        self._finder, shared = store.companion(PartFinder), self._shared
        self._neighbours: Neighbours = Neighbours(
            store, outline, shared.wants, earlier._neighbours if earlier else None
        )
        self.parts = self._neighbours.parts
        is_same = earlier and earlier.outline.decisions is outline.decisions
        self._decisions: Mapping[str, list[Decision]] = (
            earlier._decisions if earlier and is_same else _by_source(outline)
        )
        # A part that is alone looks for no neighbours, so its inputs do not say what it wants.
        is_kept = earlier and len(earlier.parts.tables) > 1 and len(self.parts.tables) > 1
        self.inputs: dict[str, PartInputs] = earlier.inputs.copy() if earlier and is_kept else {}
        self._dependents: Dependents[PartInputs] = Dependents(
            partial(_is_among, self.inputs), earlier._dependents if earlier else None
        )
        self._referring: dict[str, list[str]] = {}
        if earlier:
            self._forget_inputs(earlier)
        elif len(self.parts.tables) > 1 and (saved := shared.holders.last_seen("")):
            shared.unsaved_tables = self._neighbours.restore(saved)
            shared.holders.forget([""])

    def beside(self, table: str) -> list[str]:
        """The tables of its part."""
        return self.parts.tables.get(self.parts.part_of.get(table, ""), [])

    def from_tables(self, tables: Iterable[str] | None, least: float) -> list[PartLinks]:
        """The links of the parts that have these tables, or of all."""
        parts = self.parts.tables if tables is None else self.parts.having(tables)
        return self.of_parts(parts, least)

    @property
    def has_read_all(self) -> bool:
        """Whether `around` knows of every part what it may refer to."""
        return len(self.inputs) == len(self.parts.tables)

    def around(
        self, tables: Collection[str], least: float, sought: Collection[str] | None = None
    ) -> list[PartLinks]:
        """The links of the parts that have these tables, or may refer to them.

        Where many parts are unread, each table costs a search, unless only some are `sought`.
        """
        if not self.has_read_all:
            unknown = {part for part in self.parts.tables if part not in self.inputs}
            unread = self._neighbours.unread(unknown)
            if sum(len(self.parts.tables[part]) for part in unread) <= MOST_TABLES:
                unread = set()
            # Reading much of a large index would take long, so a search says where to look.
            sought = tables if sought is None else sought
            found = searched_near(self._store, sought) if unread and sought else []
            for part in unknown - (unread - self.parts.having(found)):
                self.inputs_of(part)
        referring = (part for table in tables for part in self._referring_to(table))
        return self.of_parts({*self.parts.having(tables), *referring}, least)

    def of_parts(self, parts: Collection[str], least: float) -> list[PartLinks]:
        """Finds those that are not stored."""
        unread = self._neighbours.unread([part for part in parts if part not in self.inputs])
        if len(self.parts.tables) == 1:
            unread = set()
        digests = {part: self.inputs_of(part).digest for part in parts if part not in unread}
        found = self._finder.memos(least).get(digests)
        if stale := {part: self.columns_in(part) for part in parts if part not in found}:
            new = self._store.companion(PartPool).found(stale, self.inputs_of, least)
            with closing(new), collector_paused():  # Each part collects the last one's garbage.
                found.update(progress.counted(new, "Finding links", "parts", len(stale)))
            self._save()
        return [found[part] for part in sorted(parts)]

    def columns_in(self, part: str) -> int:
        return sum(len(self.outline.columns[table]) for table in self.parts.tables[part])

    def inputs_of(self, part: str) -> PartInputs:
        if inputs := self.inputs.get(part):
            return inputs
        with holding(self._shared.lock):
            return self.inputs.get(part) or self._new_inputs(part)

    def _new_inputs(self, part: str) -> PartInputs:
        own, (named, words) = self.parts.tables[part], self._neighbours.of(part)
        homes = sorted({by_id_alone(table).home for table in own})
        decisions = self._decisions_for(part, homes)
        named.update(one.parent for one in decisions)
        neighbours = sorted(t for t in named if self.parts.part_of.get(t, part) != part)
        stamps = [self.outline.stamp_of(own), self.outline.stamp_of(neighbours)]
        inputs = self.inputs[part] = PartInputs(part, own, neighbours, stamps, decisions)
        self._dependents.add([Dependency(inputs, name_hashes([*own, *named, *words, *homes]))])
        self._referring = {}
        self._shared.unsaved_tables += len(own)
        return inputs

    def _forget_inputs(self, earlier: "StoredLinks") -> None:
        now, parts, before = self._neighbours, self.parts, earlier._decisions
        homes = {*before, *self._decisions} if before is not self._decisions else ()
        decided = [home for home in homes if before.get(home) != self._decisions.get(home)]
        names = name_hashes([*now.changed, *parts.moved, *now.changed_words, *decided])
        for part in now.unsettled.union(one.part for one in self._dependents.touched_by([names])):
            self.inputs.pop(part, None)
        self._shared.has_lost_parts |= any(part not in parts.tables for part in parts.changed)

    def _referring_to(self, table: str) -> list[str]:
        """The parts that are known to have it for a neighbour."""
        if (parts := self._referring.get(table)) is None:
            with holding(self._shared.lock):
                naming = self._dependents.touched_by([name_hashes([table])])
                parts = self._referring[table] = [x.part for x in naming if table in x.neighbours]
        return parts

    def _decisions_for(self, part: str, homes: list[str]) -> list[Decision]:
        """The decisions on a part's own columns, and on columns of the same names in the same
        source.
        """
        if not (near := [one for home in homes for one in self._decisions.get(home, ())]):
            return []
        tables = self.parts.tables[part]
        names = {column_name(name) for table in tables for name in self.outline.names_in(table)}
        return [
            one
            for one in near
            if self.parts.part_of.get(one.child) == part
            or column_name(one.child_columns[0]) in names
        ]

    def _save(self) -> None:
        shared, parts = self._shared, self.parts.tables
        with holding(shared.lock):
            if shared.latest is not self:
                return
            if (
                shared.unsaved_tables >= _UNSAVED_SHARE * len(self.outline.stamps)
                and len(parts) > 1
            ):
                shared.holders.put({"": (digest_of(), self._neighbours.holders.saved())})
                shared.holders.forget([""])
                shared.unsaved_tables = 0
            if shared.has_lost_parts:
                for memos in (shared.wants, self._finder.likely, self._finder.unlikely):
                    memos.keep_only(parts)
                shared.has_lost_parts = False


def _is_among(known: Mapping[str, PartInputs], inputs: PartInputs) -> bool:
    return known.get(inputs.part) is inputs


def _by_source(outline: Outline) -> dict[str, list[Decision]]:
    """The decisions by the source of their child."""
    found: defaultdict[str, list[Decision]] = defaultdict(list)
    for ends, decision in sorted(outline.decisions.items()):
        if decision.verdict != "forget":
            found[by_id_alone(ends.child).home].append(decision)
    return found
