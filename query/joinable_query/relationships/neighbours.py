"""A part's neighbours: the tables of other parts that its columns may refer to.

They are found by name in the outline, and by value in the index's buckets.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator
from operator import itemgetter

from joinable_index.store import Store
from joinable_query.inference.groups import by_id_alone
from joinable_query.inference.names import whole_lookups
from joinable_query.relationships.holders import Holders, SavedHolders, changed_since_saved
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.outline import Outline
from joinable_query.relationships.parts import Parts
from joinable_query.relationships.versioned import VersionedMap, regrouped
from joinable_query.relationships.wants import Wants, words_offered
from joinable_query.search.stored_tables import StoredTables

_NEAREST_NAMED = 2  # For each word, on each side in the order of parts.


class Neighbours:
    """Finds which tables each part of one outline may refer to.

    It starts from what an `earlier` one knew. A part's neighbours may differ from those that it
    had there if it is among `unsettled`, or if it wants one of the `changed_words`.
    """

    def __init__(
        self, store: Store, outline: Outline, wants: Memos[Wants], earlier: "Neighbours | None"
    ) -> None:
        self._store, self._outline, self._wants = store, outline, wants
        self.changed: set[str] = outline.changed_since(earlier._outline if earlier else Outline())
        self.parts: Parts = Parts(outline.stamps, self.changed, earlier.parts if earlier else None)
        # For each word, the tables that answer to it, each after its part.
        offers = earlier._offers if earlier else VersionedMap[str, tuple[tuple[str, str], ...]]()
        anew = [
            table
            for table in self.changed | self.parts.moved
            if not earlier or earlier._offer_of(table) != self._offer_of(table)
        ]
        self._offers: VersionedMap[str, tuple[tuple[str, str], ...]] = regrouped(
            offers, earlier._offered(anew) if earlier else (), self._offered(anew)
        )
        self.changed_words = self._offers.changed_since(offers) if earlier else set()
        self.holders: Holders = Holders(
            store, outline, self.parts, earlier.holders if earlier else None
        )
        self.unsettled = self.parts.changed | self.holders.forget(self.changed)

    def restore(self, saved: SavedHolders) -> int:
        """Take over the holders that some process has saved, and tell how many tables are newer."""
        if (changed := changed_since_saved(saved, self._outline)) is None:
            return len(self._outline.stamps)
        digests = {part: self._digest(part) for part in self.parts.tables}
        same = {part: digest for part, digest in digests.items() if digest in saved.tables}
        for part, wants in self._wants.get(same).items():
            self.holders.of(part, same[part], wants, saved.tables[same[part]])
        self.holders.forget(changed)
        return len(changed)

    def unread(self, parts: Collection[str]) -> set[str]:
        """Those of these parts whose neighbours can be found only by reading their tables."""
        return {*parts} - self._wants.get({part: self._digest(part) for part in parts}).keys()

    def of(self, part: str) -> tuple[set[str], list[str]]:
        """The tables that a part may refer to, which need not exist, and the words it looks for."""
        if len(self.parts.tables) == 1:
            return set(), []
        digest = self._digest(part)
        if not (wants := self._wants.get({part: digest}).get(part)):
            wants = Wants.of(StoredTables(self._store).tables(self.parts.tables[part]))
            self._wants.put({part: (digest, wants)})
        found = {*self.holders.of(part, digest, wants), *self._by_name(part, wants), *wants.tables}
        return found, wants.words

    def _digest(self, part: str) -> str:
        return digest_of(self._outline.stamp_of(self.parts.tables[part]))

    def _by_name(self, part: str, wants: Wants) -> Iterator[str]:
        """A name that one of the part's own tables has is not looked for elsewhere."""
        names = (by_id_alone(table).words for table in self.parts.tables[part])
        own, part_of = set[str]().union(*map(whole_lookups, names)), itemgetter(0)
        for word in wants.words:
            if (offers := self._offers.get(word)) and word.lstrip("#") not in own:
                start = bisect_left(offers, part, key=part_of)
                stop = bisect_right(offers, part, key=part_of)
                before = offers[max(start - _NEAREST_NAMED, 0) : start]
                yield from (table for _, table in before + offers[stop : stop + _NEAREST_NAMED])

    def _offer_of(self, table: str) -> tuple[str | None, frozenset[str]]:
        """A table's part, and the columns that may be its keys."""
        columns = self._outline.columns.get(table, {}).values()
        return self.parts.part_of.get(table), frozenset(x.name for x in columns if x.may_be_key)

    def _offered(self, tables: Iterable[str]) -> Iterator[tuple[str, tuple[str, str]]]:
        for table in tables:
            part, keys = self._offer_of(table)
            if part:
                offer = part, table
                yield from ((word, offer) for word in words_offered(table, keys))
