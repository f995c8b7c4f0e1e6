"""Gives the editions of one table, such as each day's export, one line among a search's results."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

from joinable_index.store import Store
from joinable_query.inference.groups import have_like_columns
from joinable_query.inference.tables import Table
from joinable_query.search.column_cache import ColumnCache

_MOST_LAYOUTS = 8


def with_editions(
    store: Store, ranked: Sequence[str], tables: Mapping[str, Table], own: str
) -> dict[str, list[str]]:
    """The best edition of each table, with the others. The query's `own` table stands alone."""
    kin: defaultdict[Hashable, list[str]] = defaultdict(list)
    for name in ranked:
        if name != own and name in tables:
            editions = tables[name].editions
            kin[id(editions) if editions else re.sub(r"\d+", "0", name)].append(name)
    families = [names for names in kin.values() if names[1:]]
    columns = _column_names(store, [name for names in families for name in names])
    lines: dict[str, list[str]] = {name: [] for name in ranked}
    for names in families:
        firsts: list[str] = []
        for name in names:
            like = (
                f for f in firsts[:_MOST_LAYOUTS] if have_like_columns(columns[f], columns[name])
            )
            if first := next(like, None):
                lines[first].append(name)
                del lines[name]
            else:
                firsts.append(name)
    return lines


def _column_names(store: Store, tables: Sequence[str]) -> Mapping[str, set[str]]:
    names: defaultdict[str, set[str]] = defaultdict(set)
    for column in store.companion(ColumnCache).tables(tables) if tables else ():
        names[column.table].add((column.entry.labels.column or column.entry.id).casefold())
    return names
