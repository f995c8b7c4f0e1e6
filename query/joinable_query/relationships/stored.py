"""The stored links of each part, which are found again only where their inputs have changed.

A part's inputs are its own tables, its neighbours, and the decisions that bear on it.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from joinable_index.decisions import Decision
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_query.cancellation import checkpoint, holding
from joinable_query.inference.groups import by_id_alone
from joinable_query.inference.names import column_name
from joinable_query.inference.tables import Table
from joinable_query.relationships.finding import Comparison
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.neighbours import Holders, Neighbours
from joinable_query.relationships.outline import Outline
from joinable_query.relationships.parts import MOST_TABLES
from joinable_query.relationships.wants import Wants
from joinable_query.search.stored_tables import StoredTables
from joinable_query.search.table_search import linked_tables

# Less sure links are most of all candidates and hardly ever right, so they are found on request.
LEAST_LIKELY = 0.01

_MOST_SEARCHED = 100
_WAIT_SECONDS = 0.05


@dataclass
class PartLinks(Serialisable):
    """The links from a part's tables, the surest first, and the ends of those not tested."""

    links: list[dict[str, Any]]
    untested: list[list[Any]]

    def __post_init__(self) -> None:
        self._read: dict[float, list[Relationship]] = {}

    def at_least(self, confidence: float) -> list[Relationship]:
        """Most links are too doubtful to be asked for, and so are never decoded."""
        if (links := self._read.get(confidence)) is None:
            sure = (one for one in self.links if one["confidence"] >= confidence)
            self._read = {confidence: (links := list(map(Relationship.from_dict, sure)))}
        return links


class _Inputs(NamedTuple):
    neighbours: list[str]
    decisions: list[Decision]
    tables_digest: str
    digest: str


class _Shared:
    """What the threads of a process share. The lock lets one of them work on a part at a time."""

    def __init__(self, store: Store) -> None:
        self.lock = threading.Lock()
        self.wants = Memos(store, "part_wants", Wants)
        self.holders = Memos(store, "part_holders", Holders)
        self.likely = Memos(store, "part_links", PartLinks)
        self.unlikely = Memos(store, "part_candidates", PartLinks)
        self.latest: StoredLinks | None = None
        self.compared: tuple[str, Comparison] | None = None


def stored_links(store: Store, outline: Outline) -> "StoredLinks":
    shared = store.companion(_Shared)
    if not (latest := shared.latest) or latest.outline is not outline:
        latest = shared.latest = StoredLinks(store, outline, shared)
    return latest


def searched_near(store: Store, tables: Collection[str]) -> list[str]:
    """The tables that a search finds likeliest to have a link with these."""
    read = StoredTables(store).tables(sorted(tables))
    return [other for table in read for other in linked_tables(store, table, _MOST_SEARCHED)]


class StoredLinks:
    """The links of one outline."""

    def __init__(self, store: Store, outline: Outline, shared: _Shared) -> None:
        self.outline, self._store, self._shared = outline, store, shared
        self._neighbours = Neighbours(store, outline, shared.wants, shared.holders.last_seen(""))
        self._inputs: dict[str, _Inputs] = {}
        self._saved_inputs = -1
        self._referring: defaultdict[str, list[str]] = defaultdict(list)

    def beside(self, table: str) -> list[str]:
        """The tables of its part."""
        return self._neighbours.parts.get(self._neighbours.part_of.get(table, ""), [])

    def from_tables(self, tables: Iterable[str] | None, least: float) -> list[PartLinks]:
        """The links of the parts that have these tables, or of all."""
        part_of = self._neighbours.part_of
        if tables is None:
            return self._of_parts(self._neighbours.parts, least)
        return self._of_parts({part_of[table] for table in tables if table in part_of}, least)

    @property
    def has_read_all(self) -> bool:
        """Whether `around` knows of every part what it may refer to."""
        return len(self._inputs) == len(self._neighbours.parts)

    def around(
        self, tables: Collection[str], least: float, sought: Collection[str] | None = None
    ) -> list[PartLinks]:
        """The links of the parts that have these tables, or may refer to them.

        Where many parts are unread, each table costs a search, unless only some are `sought`.
        """
        parts, part_of = self._neighbours.parts, self._neighbours.part_of
        if not self.has_read_all:
            unread = self._neighbours.unread_parts()
            if sum(len(parts[part]) for part in unread) <= MOST_TABLES:
                unread = set()
            # Reading much of a large index would take long, so a search says where to look.
            sought = tables if sought is None else sought
            found = searched_near(self._store, sought) if unread and sought else []
            for part in parts.keys() - unread.difference(map(part_of.get, found)):
                with holding(self._shared.lock):
                    self._inputs_of(part)
        referring = (part for table in tables for part in self._referring.get(table, ()))
        return self._of_parts({*(part_of[t] for t in tables if t in part_of), *referring}, least)

    def _of_parts(self, parts: Collection[str], least: float) -> list[PartLinks]:
        shared = self._shared
        memos, floor = (
            (shared.likely, LEAST_LIKELY) if least >= LEAST_LIKELY else (shared.unlikely, 0)
        )
        known = {part: self._inputs[part].digest for part in parts if part in self._inputs}
        found = memos.get(known)
        while waiting := [part for part in sorted(parts) if part not in found]:
            for part in waiting:
                with holding(shared.lock):
                    if links := self._links_of(part, memos, floor):
                        found[part] = links
            if len(found) < len(parts):
                time.sleep(_WAIT_SECONDS)
        if self._saved_inputs < len(self._inputs):
            self._save()
        return [found[part] for part in sorted(parts)]

    def _links_of(self, part: str, memos: Memos[PartLinks], floor: float) -> PartLinks | None:
        """A part's links, or None while another process is finding them."""
        checkpoint()
        inputs, own = self._inputs_of(part)
        if links := memos.get({part: inputs.digest}).get(part):
            return links
        with memos.claiming(inputs.digest) as is_ours:
            # Another process may have finished between the look above and the claim.
            if not is_ours or (links := memos.get({part: inputs.digest}).get(part)):
                return links
            comparison = self._comparison(part, inputs, own)
            links = PartLinks(
                list(map(Serialisable.to_dict, comparison.links(inputs.decisions, floor))),
                list(map(list, comparison.untested(inputs.decisions))),
            )
            memos.put({part: (inputs.digest, links)})
        return links

    def _comparison(self, part: str, inputs: _Inputs, own: list[Table] | None) -> Comparison:
        """The last one is kept, so that a review waits only for the choice among candidates."""
        shared, stored = self._shared, StoredTables(self._store)
        if shared.compared and shared.compared[0] == inputs.tables_digest:
            return shared.compared[1]
        shared.compared = None
        own = own or stored.tables(self._neighbours.parts[part])
        neighbours = stored.tables(inputs.neighbours)
        for table in neighbours:
            table.is_neighbour = True
        shared.compared = inputs.tables_digest, Comparison([*own, *neighbours])
        return shared.compared[1]

    def _inputs_of(self, part: str) -> tuple[_Inputs, list[Table] | None]:
        """What a part's links depend on, with the part's own tables if they had to be read."""
        if inputs := self._inputs.get(part):
            return inputs, None
        (found, own), outline = self._neighbours.of(part), self.outline
        decisions, part_of = self._decisions_for(part), self._neighbours.part_of
        found.update(one.parent for one in decisions if part_of.get(one.parent, part) != part)
        tables = digest_of(outline.stamp_of(self._neighbours.parts[part]), outline.stamp_of(found))
        digest = digest_of(tables, [(one.verdict, one.ends, one.filter) for one in decisions])
        for table in found:
            self._referring[table].append(part)
        self._inputs[part] = _Inputs(sorted(found), decisions, tables, digest)
        return self._inputs[part], own

    def _decisions_for(self, part: str) -> list[Decision]:
        """The decisions on a part's own columns, and on columns of the same names in the same
        source.
        """
        tables = self._neighbours.parts[part]
        homes = {by_id_alone(table).home for table in tables}
        if not (near := [one for home in sorted(homes) for one in self._decisions.get(home, ())]):
            return []
        names = {column_name(name) for table in tables for name in self.outline.names_in(table)}
        return [
            one
            for one in near
            if self._neighbours.part_of.get(one.child) == part
            or column_name(one.child_columns[0]) in names
        ]

    @cached_property
    def _decisions(self) -> dict[str, list[Decision]]:
        """The decisions by the source of their child."""
        found: defaultdict[str, list[Decision]] = defaultdict(list)
        for ends, decision in sorted(self.outline.decisions.items()):
            if decision.verdict != "forget":
                found[by_id_alone(ends.child).home].append(decision)
        return found

    def _save(self) -> None:
        shared, parts = self._shared, self._neighbours.parts
        self._saved_inputs = len(self._inputs)
        if shared.latest is self:
            if len(parts) > 1:
                shared.holders.put({"": (digest_of(), self._neighbours.holders)})
            for memos in (shared.wants, shared.likely, shared.unlikely):
                memos.keep_only(parts)
