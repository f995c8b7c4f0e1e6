"""Finds bridges: tables that have a column's values beside other keys for the same things."""

from collections.abc import Collection

from joinable_index.store import Store
from joinable_query.inference.conventions import learn
from joinable_query.inference.tables import Column
from joinable_query.search.column_search import search
from joinable_query.search.options import Options
from joinable_query.search.routes.legs import Source, is_identifier, is_time, leg_of, with_rarities
from joinable_query.search.stored_tables import StoredTables

# Real lists repeat a few names. The rows that have such a name find no parent.
MOST_REPEATS = 0.1
_MOST_HITS = 2_000
_MOST_ENDS = 8
_FEWEST_VALUES = 3


def bridges_from(
    store: Store, child: Source, least_share: float, most: int, excluded: Collection[str]
) -> list[Source]:
    """A source for each end of the `most` bridges that hold most of a child's values."""
    column = child.column
    if not (signature := column.signature) or not _names_things(column):
        return []
    options = Options(least_share, _MOST_HITS, exclude_tables=excluded)
    hits, stored = search(store, signature, options, judged=False).hits, StoredTables(store)
    scores = {hit.id: hit.score for hit in hits if hit.table}
    starts = [one for one in stored.columns(scores) if _is_unique(one)]
    starts.sort(key=lambda start: (-scores[start.id], start.size, start.id))
    starts = starts[: 4 * most]  # Some have no other key, and some hold the values by chance.
    names = list(dict.fromkeys(start.table.id for start in starts))
    tables = stored.tables(names, with_values=False) if names else []
    whole = {one.id: one for one in learn(tables) if _is_unique(one)}
    stored.read_values(whole.values())
    bridges: list[list[Source]] = []
    legs = (leg_of(child, whole[one.id]) for one in starts if one.id in whole)
    for leg in with_rarities(filter(None, legs)):
        if len(bridges) < most and leg.is_anchor:
            start = leg.parent
            ends = [one for one in start.table.columns if one.id in whole and one is not start]
            ends = sorted(filter(_names_things, ends), key=_key_likeness, reverse=True)
            found = [
                Source(column, child.operand, end, start, leg.share * (1 - leg.repeated))
                for end in ends[:_MOST_ENDS]
            ]
            if found:
                bridges.append(found)
    return [source for ends in bridges for source in ends]


def _is_unique(column: Column) -> bool:
    return column.unique is not None and column.repeats <= MOST_REPEATS


def _names_things(column: Column) -> bool:
    """Measurements, such as populations, are often unique too."""
    kind, is_key = column.profile.kind, column.words.keyed or column.is_primary
    is_name = kind in ("text", "uuid") or (kind == "integer" and not is_time(column))
    is_padded = "quoted" in column.profile.spelling
    return is_name and column.size >= _FEWEST_VALUES and (kind != "integer" or is_key or is_padded)


def _key_likeness(column: Column) -> tuple[bool, bool, int]:
    return column.is_primary, is_identifier(column), column.size
