"""The clues that a candidate of several columns shows by itself."""

import math

from joinable_query.inference import lexicon
from joinable_query.inference.candidates import Candidate, Combination
from joinable_query.inference.chance import (
    rarity,
    surprise_of_count,
)
from joinable_query.inference.groups import distance, same_layout
from joinable_query.inference.names import SAME
from joinable_query.inference.naming import extends, is_series, part_agreement
from joinable_query.inference.rows import repeats_of
from joinable_query.inference.tables import Column

_FEWEST_COMBINED = 3
_OVERWHELMING_NATS = 50.0
_SHORT_ROWS = 20  # In a table of a few rows, one repeat is a large share and says little.
_UNNAMED_REPEATS = 4
_OWN_REPEATS = 0.05  # Columns that repeat in this share of their rows are not their table's key.
_STRAY_SHARE = 0.1  # Even a key that has every combination of its values meets some orphans.


def combination_clues(candidate: Candidate, combination: Combination) -> dict[str, float]:
    children, parents = combination.children, combination.parents
    names = list(map(part_agreement, children, parents))
    sampled = round(candidate.shared + candidate.missing + candidate.unseen)
    nats = float(surprise_of_count(candidate.shared, sampled, math.sqrt(combination.filled)))
    variety = (1 + min(_FEWEST_COMBINED, *(c.size for c in children))) / (1 + _FEWEST_COMBINED)
    table = candidate.parent.table
    repeats = candidate.count.duplicates if candidate.count else repeats_of(parents)
    repeated = repeats / (parents[0].profile.rows + _SHORT_ROWS)
    is_own = combination.is_own_key and not extends(candidate.child.table, table)
    own_repeats = min(repeats_of(children) / max(candidate.child.profile.rows, 1) / _OWN_REPEATS, 1)
    # How surely many of the child's rows share a parent. One stray repeat does not show that.
    many = 0 if combination.is_unique else own_repeats or 1
    # Where a key has nearly every combination of its values, any pair of columns will nearly fit.
    by_chance = 1 if is_series(children, parents) else 1 - combination.filled
    found = 1 - candidate.missing / max(sampled, 1)
    missed = (1 - found) / (by_chance + _STRAY_SHARE)
    has_key = any(c.is_primary and _is_as_unique(c, repeats) for c in table.columns)
    others = (column for column in candidate.child.table.columns if column not in children)
    # Rows that name an event by its id do not look it up by its time.
    is_named = has_key and any(table in column.named_tables for column in others)
    is_lookup = min(names) == SAME and not combination.rank
    # A few crowded values can make any tuple likely.
    rare = rarity(nats) * variety
    return {
        "combination": 1.0,
        "all_names": min(names),
        "some_names": sum(names) / len(names),
        "key_names": sum(column.words.keyed for column in children) / len(children),
        "series": many * (is_series(children, parents) and not is_named),
        "measured_part": any(_is_measured(column) for column in parents),
        "rare_combinations": rare,
        "many_rare_combinations": min(nats / _OVERWHELMING_NATS, 1) * is_lookup * many * found,
        "distant_combination": distance(candidate.child.table, table) * rare * min(names),
        # Many combinations are nearly unique by accident, so the names must vouch for one.
        "repeated_combinations": repeated * (1 + _UNNAMED_REPEATS * (1 - min(names))),
        "orphan_combinations": min(missed, 1) ** 2,
        "single_key_exists": has_key,
        "later_combination": combination.rank > 0,
        "own_combination": is_own * (1 - own_repeats),
        "same_layout": same_layout(candidate.child.table, table),
    }


def _is_as_unique(column: Column, repeats: int) -> bool:
    """A row that was loaded twice repeats every key of its table."""
    return bool(column.unique) or 0 < column.profile.repeats <= repeats


def _is_measured(column: Column) -> bool:
    if column.words.keyed or column.profile.kind == "date":
        return False
    return not lexicon.MEASURE_WORDS.isdisjoint(column.words.stem[-1:])
