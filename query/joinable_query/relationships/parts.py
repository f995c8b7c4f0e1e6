"""Divides an index's tables into parts. The links of one part are found and stored together.

A part is a folder or a database. A change then costs its own part and those that may refer to it,
and memory follows the largest part and not the index.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator

from xxhash import xxh3_64_intdigest

from joinable_query.inference.groups import by_id_alone
from joinable_query.inference.tables import Group

# An index of so few tables is one part, since comparing all of them takes under a second.
SMALL_INDEX_TABLES = 50
# A larger source is divided further: into its schemas, tenants or days, and the rest by name.
MOST_TABLES = 1_000

_FEWEST_GROUPED = 8
_SHORTEST_RUN, _CUT_ONE_IN = 24, 16


def divided(tables: Collection[str]) -> dict[str, list[str]]:
    """Each part's tables, in order. A part goes by its first table."""
    if len(tables) <= SMALL_INDEX_TABLES:
        parts = [sorted(tables)] if tables else []
    else:
        homes: defaultdict[str, list[str]] = defaultdict(list)
        for table in sorted(tables):
            homes[by_id_alone(table).home].append(table)
        parts = [part for own in homes.values() for part in _parts_of_source(own)]
    return {part[0]: part for part in sorted(parts)}


def _parts_of_source(tables: list[str]) -> Iterator[list[str]]:
    if len(tables) <= MOST_TABLES:
        yield tables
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
