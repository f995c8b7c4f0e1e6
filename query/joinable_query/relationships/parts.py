"""Divides an index's tables into parts. The links of one part are found and stored together.

A part is a folder or a database. A change then costs its own part and those that may refer to it,
and memory follows the largest part and not the index.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from xxhash import xxh3_64_intdigest

from joinable_query.inference.groups import by_id_alone
from joinable_query.inference.tables import Group
from joinable_query.relationships.versioned import VersionedMap, regrouped

# An index of so few tables is one part, since comparing all of them takes under a second.
SMALL_INDEX_TABLES = 50
# A larger source is divided further: into its schemas, tenants or days, and the rest by name.
MOST_TABLES = 1_000

_FEWEST_GROUPED = 8
_SHORTEST_RUN, _CUT_ONE_IN = 24, 16


class Parts:
    """Each part's `tables`, in order. A part goes by its first table.

    Of an `earlier` division, only the sources are divided again that have gained or lost one of
    the `written` tables. The tables in `moved` are in another part than they were, or in none, and
    the parts in `changed` have other tables.
    """

    def __init__(
        self, tables: Collection[str], written: Iterable[str], earlier: "Parts | None" = None
    ) -> None:
        old = earlier.tables if earlier else VersionedMap[str, list[str]]()
        part_of = earlier.part_of if earlier else VersionedMap[str, str]()
        sources = earlier._sources if earlier else VersionedMap[str, tuple[str, ...]]()
        news = [(by_id_alone(t).home, t) for t in written if (t in tables) != (t in part_of)]
        self._sources: VersionedMap[str, tuple[str, ...]] = regrouped(
            sources, (x for x in news if x[1] in part_of), (x for x in news if x[1] in tables)
        )
        homes = {home for home, _ in news}
        if min(len(tables), len(part_of)) <= SMALL_INDEX_TABLES:
            homes.update(self._sources)
        if len(tables) <= SMALL_INDEX_TABLES:
            new = [sorted(tables)] if tables else []
        else:
            new = [own for x in homes for own in _parts_of_source([*self._sources.get(x, ())])]
        before = {part_of[table] for home in homes for table in sources.get(home, ())}
        after: dict[str, list[str] | None] = dict.fromkeys(before)
        after |= {own[0]: own for own in new}
        changes = {part: own for part, own in after.items() if own != old.get(part)}
        places: dict[str, str | None] = {t: None for part in changes for t in old.get(part, ())}
        places |= {table: part for part, own in changes.items() for table in own or ()}
        self.changed, self.moved = set(changes), {t for t in places if places[t] != part_of.get(t)}
        self.tables: VersionedMap[str, list[str]] = old.updated(changes)
        self.part_of: VersionedMap[str, str] = part_of.updated(places)

    def having(self, tables: Iterable[str]) -> set[str]:
        return set(filter(None, map(self.part_of.get, tables)))


def _parts_of_source(tables: list[str]) -> Iterator[list[str]]:
    if len(tables) <= MOST_TABLES:
        yield from filter(None, [tables])
        return
    groups: defaultdict[Group, list[str]] = defaultdict(list)
    for table in tables:
        groups[by_id_alone(table).group].append(table)
    rest: list[str] = []
    for own in groups.values():
        if _FEWEST_GROUPED <= len(own) <= MOST_TABLES:
            yield own
        else:
            rest += own
    yield from _runs(sorted(rest))


def _runs(tables: list[str]) -> Iterator[list[str]]:
    """A table's own name says whether a run begins there, so a new table moves few others."""
    start = 0
    for at, table in enumerate(tables):
        if at - start >= _SHORTEST_RUN and not xxh3_64_intdigest(table.encode()) % _CUT_ONE_IN:
            yield tables[start:at]
            start = at
    if tables:
        yield tables[start:]
