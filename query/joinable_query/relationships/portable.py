"""Table ids that carry over to another checkout or host, and finding them in an index again."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import takewhile
from operator import eq

from joinable_index.keys.table_ids import TableId, without_host


def portable_ids(tables: Iterable[str]) -> dict[str, str]:
    """Tables' ids without a database's host and the folders above all files, unless only those tell
    them apart.
    """
    ids = {table: table for table in tables}
    whole_paths = [TableId.of(table).source for table in ids if table.startswith("/")]
    above = os.path.commonpath([path or "/" for path in whole_paths] or ["/"]).rpartition("/")[0]
    short = {
        table: without_host(table)
        if TableId.of(table).on_server
        else table.removeprefix(f"{above}/")
        for table in ids
    }
    return short if len(set(short.values())) == len(short) else ids


def sources_found(named: Collection[str], indexed: Collection[str]) -> dict[str, str]:
    """For each source of the `named` tables that the index has under another id, that id.

    A source moves as a whole, so that a table which is gone is never taken for its namesake.
    """
    ours, theirs = _by_source(named), _by_source(indexed)
    free = {source: own for source, own in theirs.items() if source not in ours}
    found = {}
    for source in sorted(ours.keys() - theirs.keys()):
        ranks = {
            other: (_common_steps(source, other), len(ours[source] & tables))
            for other, tables in free.items()
            if 2 * len(ours[source] & tables) >= len(ours[source])
        }
        best = [other for other, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) == 1 and (ranks[best[0]][0] or _may_be_renamed(source, best[0], len(theirs))):
            found[source] = best[0]
            del free[best[0]]
    return found


def moved(table: str, sources: dict[str, str]) -> str:
    source, rest = _split(table)
    return sources[source] + rest if source in sources else table


def _by_source(tables: Iterable[str]) -> dict[str, set[str]]:
    found: defaultdict[str, set[str]] = defaultdict(set)
    for source, rest in map(_split, tables):
        found[source].add(rest)
    return dict(found)


def _split(table: str) -> tuple[str, str]:
    """Split a table's id into its source, with the mark that follows it, and the rest."""
    source = TableId.of(table).source
    at = len(source) + 1 if source else 0
    return table[:at], table[at:]


def _common_steps(one: str, other: str) -> int:
    """How many folders the two have in common at their ends."""
    ends = [source.rstrip("/.").split("/")[::-1] for source in (one, other)]
    return sum(1 for _ in takewhile(bool, map(eq, *ends)))


def _may_be_renamed(source: str, other: str, sources: int) -> bool:
    """A folder of another name could be a backup, unless it is the root or the only one."""
    are_databases = all(TableId.of(f"{one}s.t").in_database for one in (source, other))
    return sources == 1 or not source or not other or are_databases
