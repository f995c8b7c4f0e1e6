"""Step 3: clues, the named numbers that speak for and against one candidate.

Most run from 0 to 1. These are the clues that the candidate shows by itself, and `context` adds
those that come from the others. `docs/how-it-works/evidence.md` explains each.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from joinable_index.arrays import Floats, Mask, contained
from joinable_query.inference.candidates import MOST_ORPHANS, Candidate, Candidates
from joinable_query.inference.chance import number_at, rarity, surprise, surprise_of_text
from joinable_query.inference.combination_clues import combination_clues
from joinable_query.inference.groups import same_layout
from joinable_query.inference.keys import MOST_REPEATS, is_calendar, is_label
from joinable_query.inference.live_rows import live_rows_of
from joinable_query.inference.names import MENTIONED, SHORTENED
from joinable_query.inference.naming import Naming, name_clues, names_another_table, naming_of
from joinable_query.inference.pairs import Pairs
from joinable_query.inference.rows import is_copy_in_rows, is_tree
from joinable_query.inference.tables import Column
from joinable_query.inference.weights import Weights

Clues = dict[str, float]
# Each clue's strength for many candidates.
Strengths = dict[str, Floats | Mask]

RARE = 0.6  # The rarity from which values speak for a link without any name.
_OVERWHELMING_NATS = 100.0
# So many values show how far a column reaches, and more show no more.
_TELLING_VALUES, _MOST_REACH_VALUES = 16, 8
_BEYOND_DOUBT = ("table_name", "many_rare_values", "all_names")
_EXCUSED = 0.7  # Of another source, where the values leave little doubt.
_ONE = math.log10(2.1)  # A little over the magnitude of 1.


def with_clues(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Give each candidate its clues. A call costs as much as a hundred further candidates do."""
    found = list(candidates)
    kinds: tuple[Callable[[Candidate], object], ...] = (
        lambda one: one.combination,
        lambda one: one.filter and not one.combination,
        lambda one: not one.filter and not one.combination,
    )
    for own in filter(None, (list(filter(is_kind, found)) for is_kind in kinds)):
        many = Candidates.of(own)
        if own[0].combination:
            each = [combination_clues(one, one.combination) for one in own if one.combination]
            strengths: Strengths = {n: np.array([one[n] for one in each], float) for n in each[0]}
        elif own[0].filter:
            is_primary = many.pairs.parent.is_primary
            strengths = {"type_names_table": np.ones(len(own)), "primary_parent": is_primary}
        else:
            strengths = _column_clues(many)
        _hand_out(_completed(many, strengths), own)
    return found


def strengths_of(many: Candidates) -> Strengths:
    """The clues of candidates of single columns."""
    return _completed(many, _column_clues(many))


def above(many: Candidates, weights: Weights, least_odds: float) -> list[Candidate]:
    """Those of some plain candidates whose log-odds are above the least, with their clues."""
    strengths = strengths_of(many)
    odds = sum(weights[name] * strength for name, strength in strengths.items())
    is_kept = np.greater(odds, least_odds)
    kept = many.only(is_kept).as_written()
    _hand_out({name: strength[is_kept] for name, strength in strengths.items()}, kept)
    return kept


def clues_of(candidate: Candidate) -> Clues:
    """One candidate's clues. For more than a few, `with_clues` is far quicker."""
    return with_clues([replace(candidate)])[0].clues


def surprises_of(many: Candidates) -> Floats:
    """How unlikely it is that two columns share so many values by chance, in nats."""
    pairs = many.pairs
    nats = surprise(pairs, many.shared, np.round(many.shared + many.missing + many.unseen))
    have_strays = pairs.child.has(_strays_in) & pairs.parent.has(_strays_in)
    strays = pairs.each(have_strays, lambda a, b: int(contained(a.strays, b.strays).sum()))
    return np.where(have_strays, np.maximum(nats, surprise_of_text(strays)), nats)


def surprise_of(candidate: Candidate) -> float:
    """The same for one candidate. For more than a few, `surprises_of` is far quicker."""
    return float(surprises_of(Candidates.of([candidate]))[0])


def _strays_in(column: Column) -> int:
    return len(column.strays)


def _hand_out(strengths: Strengths, candidates: Sequence[Candidate]) -> None:
    """Give each candidate those of its clues that are not zero."""
    matrix = np.array(list(strengths.values()), float).T
    rows, places = matrix.nonzero()
    names = np.array(list(strengths), object)[places].tolist()
    clues = zip(names, matrix[rows, places].tolist(), strict=True)
    for one, count in zip(candidates, np.count_nonzero(matrix, axis=1).tolist(), strict=True):
        one.clues = dict(islice(clues, count))


def _completed(many: Candidates, own: Strengths) -> Strengths:
    """The clues of one kind of candidate, and those that all kinds have."""
    clues: Strengths = {"link": np.ones(len(many.pairs)), **own}
    clues |= _flaw_clues(many, own) | _place_clues(many.pairs)
    far, none = many.pairs.distance, np.zeros(len(many.pairs))
    rare = own.get("rare_values", none) * own.get("names", none)
    excuse = np.maximum(rare, own.get("many_rare_values", none))
    clues["far_and_named"] = far * own.get("table_name", none)
    clues["other_source"] = np.multiply(far, 1 - _EXCUSED * excuse)
    return clues


def _flaw_clues(many: Candidates, own: Strengths) -> Strengths:
    """Orphans and repeats. The first few say the most, and near a gate no link is left."""
    parent, compared = many.pairs.parent, many.shared + many.missing
    orphans = many.missing / np.where(compared, compared, 1)
    repeats = parent.number(_unexplained_repeats) * ("combination" not in own)
    # Where the name or the values leave no doubt of the link, these show a fault in it.
    doubt = 1 - np.max([own.get(name, 0 * orphans) for name in _BEYOND_DOUBT], axis=0)
    return {
        "orphans": np.sqrt(orphans),
        "orphan_share": orphans * doubt,
        "repeating_parent": np.sqrt(repeats),
        "repeating_stranger": np.sqrt(repeats) * (parent.own < SHORTENED),
        "many_orphans": np.minimum(orphans / MOST_ORPHANS, 1) ** 3,
        "many_repeats": np.minimum(repeats / MOST_REPEATS, 1) ** 2,
    }


def _unexplained_repeats(parent: Column) -> float:
    return 0.0 if parent.is_versioned or live_rows_of(parent) else parent.repeats


def _column_clues(many: Candidates) -> Strengths:
    pairs, child, parent = many.pairs, many.pairs.child, many.pairs.parent
    naming, nats = naming_of(pairs), surprises_of(many)
    clues, names, rare = name_clues(pairs, naming), naming.agreement, rarity(nats)
    is_named = (names + clues["role"] + clues["doer_name"] + clues["hierarchy_name"]) > 0
    is_date, blanks = child.is_kind("date"), child.number(lambda column: len(column.blanks))
    is_of_days = is_date & (parent.has(is_calendar) if is_date.any() else False)
    may_be_unique = child.has(lambda column: column.unique is not False)
    # Two keys are compared, or else nothing says which of the like tables is meant.
    may_be_twin = ~pairs.is_within & ((names < SHORTENED) | (may_be_unique & naming.has_same_words))
    has_roots = pairs.is_within & child.has(lambda column: column.profile.nulls)
    return {
        **clues,
        **_parent_clues(pairs, naming, nats),
        **_range_clues(many, 1 - rare),
        "rare_values": rare,
        "unnamed_numbers": (parent.is_integer & ~is_named) * (1 - rare),
        "same_name_rare": clues["same_name"] * naming.are_like_texts * rare,
        "flag_values": child.is_integer & child.has(_is_zero_or_one),
        "calendar": is_of_days & ~child.is_unique,
        "same_codes": _are_like_codes(pairs),
        "one_value": (child.size - blanks <= 1) * (1 - rare),
        "only_blanks": child.size == blanks,
        "plain_dates": is_date & ~(child.is_keyed & naming.names_table) & ~is_of_days,
        "own_key": _is_own_key(pairs, names),
        "unique_child": child.is_unique & (child.size > 1) & (names < SHORTENED),
        "respelled": many.is_near_miss,
        "respelled_unnamed": many.is_near_miss & (names < MENTIONED) & (rare < RARE),
        "same_table": pairs.is_within,
        "tree": pairs.each(has_roots, is_tree),
        "same_row": pairs.each(pairs.is_within, is_copy_in_rows),
        "same_layout": pairs.each_of_tables(may_be_twin, same_layout),
    }


def _is_zero_or_one(column: Column) -> bool:
    return column.profile.low == 0 and column.profile.high <= _ONE


def _parent_clues(pairs: Pairs, naming: Naming, nats: Floats) -> Strengths:
    child, parent = pairs.child, pairs.parent
    is_own = parent.own >= SHORTENED
    is_second = ~parent.is_primary & ~is_own & ~parent.has(is_label)
    # A second key takes many rare values to show, and one list of words often lies in another.
    is_list = child.is_unique & child.is_kind("text") & ~child.is_keyed & ~naming.are_like_texts
    shown = np.minimum(nats / _OVERWHELMING_NATS, 1) * ~is_list
    is_replica = parent.has(lambda key: key.table.is_replica)
    return {
        "primary_parent": parent.is_primary,
        "borrowed_parent": ~is_own & parent.has(names_another_table),
        "replica_parent": pairs.each(is_replica, lambda a, b: b.table not in a.named_tables),
        "second_key": is_second * (1 - shown),
        "many_rare_values": child.is_kind("text", "uuid") * shown,
    }


def _are_like_codes(pairs: Pairs) -> Mask:
    """Whether both hold short codes of one length and case, as airports and currencies have."""
    child, parent = pairs.child, pairs.parent
    is_all = child.codes[:, 1:] == child.size[:, None]
    is_most = 2 * parent.codes[:, 1:] > parent.size[:, None]
    is_coded: Mask = (is_all & is_most).any(axis=1) & (child.size > 1)
    return is_coded & pairs.share(lambda column: column.profile.case) & ~child.is_unique


def _is_own_key(pairs: Pairs, names: Floats) -> Mask:
    """A table's own key refers to another table only where its name says so."""
    child, parent = pairs.child, pairs.parent
    is_key = child.has(lambda column: column.unique is not False or column.is_versioned)
    is_bare = child.has(lambda column: not column.words.stem)
    is_its_own = is_bare | ((child.own >= SHORTENED) & (child.own >= parent.own))
    is_stranger = (names < SHORTENED) | (pairs.distance > 1)
    return is_key & (is_its_own | (child.is_primary & is_stranger))


def _range_clues(many: Candidates, weight: Floats) -> Strengths:
    """A reference spreads over its key's whole range, and a count keeps to the low end."""
    child, parent, shared = many.pairs.child, many.pairs.parent, many.shared
    low = parent.number(lambda key: number_at(key.profile.low))
    high, top = (side.number(lambda one: number_at(one.profile.high)) for side in (parent, child))
    reach = ((top - low + 1) / (high - low + 1).clip(1)).clip(1e-9, 1)
    best = np.minimum(np.log(1 + shared) / math.log(_TELLING_VALUES), 1)
    fit = best + np.minimum(shared, _MOST_REACH_VALUES) * np.log(reach) / 5
    low_end = (-fit).clip(0, 1) * np.maximum(1 - shared / parent.size.clip(1), 0)
    weight = weight * (child.is_integer & parent.is_integer)
    return {"whole_range": weight * np.maximum(fit, 0), "low_end": weight * low_end}


def _place_clues(pairs: Pairs) -> Strengths:
    child, parent, is_near = pairs.child, pairs.parent, pairs.distance == 0
    are_grouped = child.has(_is_grouped) & parent.has(_is_grouped)
    is_placed = is_near & child.has(lambda column: column.table.placed)
    has_module = is_near & child.has(lambda column: column.table.prefix)
    return {
        "other_source": pairs.distance,
        "other_group": is_near & are_grouped & ~pairs.share(lambda column: column.table.group),
        "other_schema": is_placed & ~pairs.share(lambda column: column.table.schema),
        "same_module": has_module & pairs.share(lambda column: column.table.prefix),
    }


def _is_grouped(column: Column) -> bool:
    return column.table.is_grouped
