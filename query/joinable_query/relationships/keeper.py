"""The monitor's upkeep of stored links: it finds those of stale parts, and watches the sure."""

import threading
from itertools import chain

from joinable_index.processes import cores
from joinable_index.store import Store
from joinable_query.cancellation import holding
from joinable_query.relationships.health.watches import Watched, WatchList
from joinable_query.relationships.link import SURE, Relationship
from joinable_query.relationships.listing import one_way
from joinable_query.relationships.part_links import PartFinder
from joinable_query.relationships.part_pool import COLUMNS_PER_PROCESS
from joinable_query.relationships.stored import StoredLinks, stored_links

# A round is short, so that it works on the tables as they are and its watches begin soon.
_ROUND_COLUMNS = 3 * COLUMNS_PER_PROCESS * cores()


class LinkKeeper:
    """Use it as a store's companion. A part waits its turn once, however often it changes."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._kept: dict[str, str] = {}  # The digest of each part's inputs at its last turn.
        self._due: dict[str, None] = {}
        self._watched: Watched | None = None

    def round(self) -> int:
        """Keep the parts that have waited longest, and tell how many still wait."""
        with holding(self._lock):
            watches = self._store.companion(WatchList)
            stored = stored_links(self._store, (watched := watches.current()).outline)
            self._note_due(stored, watched)
            parts = self._next_parts(stored)
            watches.begin(watched, self._sure_links(stored, parts))
            for part in parts:
                self._kept[part] = stored.inputs_of(part).digest
                del self._due[part]
            self._store.companion(PartFinder).likely.forget(parts)
            return len(self._due)

    def _note_due(self, stored: StoredLinks, watched: Watched) -> None:
        if before := self._watched:
            # The end of a watch or of a break lets the same child's sure links be watched.
            ended = [
                ends.child
                for table in watched.by_table.changed_since(before.by_table)
                for ends in before.by_table.get(table, ())
                if ends not in watched.watches
            ]
            mended = [table for table, _ in before.failing - watched.failing]
            for part in stored.parts.having([*ended, *mended]):
                self._kept.pop(part, None)
        self._watched, parts, inputs = watched, stored.parts.tables, stored.inputs
        self._kept = {part: self._kept[part] for part in parts if part in self._kept}
        stale = (p for p in parts if p not in inputs or inputs[p].digest != self._kept.get(p))
        self._due = dict.fromkeys(part for part in chain(self._due, stale) if part in parts)

    def _next_parts(self, stored: StoredLinks) -> list[str]:
        parts, columns = [], 0
        for part in self._due:
            if columns >= _ROUND_COLUMNS:
                break
            parts.append(part)
            columns += stored.columns_in(part)
        return parts

    def _sure_links(self, stored: StoredLinks, parts: list[str]) -> list[Relationship]:
        """A one-to-one link may lose to the link back, which is stored with its parent's part."""
        own = [link for one in stored.of_parts(parts, SURE) for link in one.at_least(SURE)]
        parents = stored.parts.having(link.parent for link in own if link.kind == "one-to-one")
        others = stored.of_parts(parents.difference(parts), SURE)
        standing = one_way([*own, *(link for one in others for link in one.at_least(SURE))])
        return [link for link in standing if stored.parts.part_of[link.child] in parts]
