"""What speaks for and against one column referring to another.

Each clue has a strength, mostly from 0 to 1, and a weight. Their products add up to the log-odds
of the link. `docs/how-it-works/evidence.md` explains each clue, and the benchmark leaves out each.
"""

import math
from dataclasses import dataclass
from operator import mul

from joinable_index.arrays import contained
from joinable_query.clues.chance import number_at, surprise, surprise_of_text
from joinable_query.clues.names import agreement, is_numbered, is_role_of
from joinable_query.joins.columns import Column, Table

LEAST_COVERAGE = 0.7
HOPELESS_ODDS = -3.0
PRIOR = -4.0
WEIGHTS = {
    "names": 6.0,
    "key_name": 1.5,
    "parent_key": 1.0,
    "rare_values": 7.0,
    "range": 2.5,
    "hierarchy": 4.0,
    "orphans": -1.0,
    "own_key": -5.0,
    "other_source": -3.0,
    "same_layout": -9.0,
}

_SURPRISE_SCALE = 7.0
_OVERWHELMING = 100.0


@dataclass(slots=True, eq=False)
class Link:
    """A column that may refer to another. `missing` leaves out what is written for a null."""

    child: Column
    parent: Column
    shared: float
    missing: float
    exact: bool
    surprise: float
    clues: dict[str, float]
    odds: float

    @property
    def coverage(self) -> float:
        return min(self.shared / self.child.size, 1.0)


def log_odds(clues: dict[str, float]) -> float:
    return PRIOR + sum(map(mul, map(WEIGHTS.__getitem__, clues), clues.values()))


def probability(odds: float) -> float:
    return 1 / (1 + math.exp(-max(odds, -50)))


def weigh(child: Column, parent: Column, shared: float, missing: float, exact: bool) -> Link:
    names = name_agreement(child, parent)
    size = round(shared + missing)
    nats = surprise(child.profile, parent.profile, shared, size, child.number_share)
    if len(child.strays) and len(parent.strays):
        nats = max(nats, surprise_of_text(int(contained(child.strays, parent.strays).sum())))
    rare = rarity(nats)
    # Two keys are compared, or else nothing says which of the like tables is meant.
    alike = child.unique is not False or names < 0.7
    clues = {
        "names": names,
        "key_name": child.words.keyed * (1.0 if names or not is_numbered(child.name) else 0.5),
        "parent_key": _parent_key(parent, nats >= _OVERWHELMING and not _is_list(child)),
        "rare_values": rare,
        "range": _range_fit(child, parent, shared, names) * (1 - rare),
        "orphans": orphan_doubt(shared, missing),
        "own_key": _own_key(child, parent, names) * (1 - 0.6 * rare),
        "other_source": distance(child.table, parent.table),
        "same_layout": float(alike and same_layout(child.table, parent.table)),
    }
    return Link(child, parent, shared, missing, exact, nats, clues, log_odds(clues))


def rarity(nats: float) -> float:
    """Surprise counts for less and less, since values are never as independent as it assumes."""
    return 1 - math.exp(-nats / _SURPRISE_SCALE)


def orphan_doubt(shared: float, missing: float) -> float:
    return 1 + 15 * missing / (shared + missing) if missing else 0.0


def name_agreement(child: Column, parent: Column) -> float:
    """The child may be named after the parent's table, after its column, or after both."""
    stem, theirs, table = child.words.stem, parent.words.stem, parent.table.words
    by_table = 0.0
    if parent.is_primary or parent.own:
        by_table = agreement(stem, table)
        if theirs and parent.own < 0.7:
            by_table *= 0.9 if parent.is_primary else 0.7
    elif parent.may_be_key and parent.profile.kind in ("text", "uuid"):
        by_table = 0.7 * (agreement(stem, table) >= 0.9)  # `city` holds the `name` of `cities`.
    by_column = agreement(stem, theirs)
    if by_column:
        alone = 0.75 if child.words.keyed else 0.55 if parent.is_primary else 0.4
        by_column *= alone + (1 - alone) * parent.own
    by_both = parent.own < 0.7 and len(stem) > 1 and agreement(stem, table + theirs) >= 0.9
    by_role = parent.is_primary and is_role_of(child.words, table)
    best = max(by_table, by_column, float(by_both), 0.3 * by_role)
    if child.table is parent.table and (best < 0.8 or child.words == parent.words):
        return 0.0  # A table's columns often share its name: `store_id`, `store_type_id`.
    # `order_count` and `item_price` are about a table, and do not point at it.
    return best if child.words.keyed or best >= 0.7 else 0.5 * (best >= 0.5)


def distance(one: Table, other: Table) -> float:
    """0 within a folder or database. A folder above is near, and another database is far."""
    if not one.placed or not other.placed or one.source == other.source:
        return 0.0
    if one.in_database or other.in_database:
        return 2.0
    return 0.5 if one.source.startswith(f"{other.source}/") or not other.source else 1.0


def same_layout(one: Table, other: Table) -> bool:
    """Tables with the same columns are parts or versions of one table."""
    widest = max(len(one.names), len(other.names))
    return one is not other and widest > 1 and len(one.names & other.names) >= 0.8 * widest


def _is_list(column: Column) -> bool:
    """One list of words often lies inside a longer one, to which it does not refer."""
    return bool(column.unique) and column.profile.kind == "text" and not column.words.keyed


def _parent_key(parent: Column, shown: bool) -> float:
    """A table may have a second key, such as a UUID, but it takes many rare values to show it."""
    doubt = 0.0 if parent.unique else 1.0
    if parent.is_primary:
        borrowed = 0.1 * (parent.words.keyed and parent.own < 0.7)  # `user_id` in `settings`
        return (1 if parent.is_first or not parent.profile.rows else 0.8) - borrowed - doubt
    if parent.own >= 0.7:
        return -doubt
    return (0.5 if shown and parent.unique else -1.5) - doubt


def _own_key(child: Column, parent: Column, names: float) -> float:
    """A table's own key refers to another table only where its name says so."""
    if child.unique is False:
        return 0.0
    if not child.words.stem or (child.own >= 0.7 and child.own >= parent.own):
        return 1.0
    elsewhere = distance(child.table, parent.table) > 1
    return 0.8 if child.is_primary and (names < 0.7 or elsewhere) else 0.0


def _range_fit(child: Column, parent: Column, shared: float, names: float) -> float:
    """A reference spreads over its key's whole range, and a count keeps to the low end."""
    if child.profile.kind != "integer" or parent.profile.kind != "integer":
        return 0.0
    low, high, top = map(number_at, (parent.profile.low, parent.profile.high, child.profile.high))
    reach = min(max((top - low + 1) / (high - low + 1), 1e-9), 1)
    best = min(math.log(1 + shared) / math.log(16), 1)
    fit = best + min(shared, 8) * math.log(reach) / 5
    return max(fit, -0.6 if names >= 0.7 else -1.2)
