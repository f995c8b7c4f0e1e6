"""The clues in names: a child is named after its parent, after another, or as no reference."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from joinable_index.arrays import Floats, Mask
from joinable_query.inference import lexicon
from joinable_query.inference.keys import is_label
from joinable_query.inference.names import (
    MENTIONED,
    QUALIFIED,
    SAME,
    SAME_ENDING,
    SHORTENED,
    Words,
    agreement,
    completes,
    is_among,
    stem_marks,
    thing_marks,
)
from joinable_query.inference.pairs import Pairs
from joinable_query.inference.tables import Column, Table

# How much of a table's name passes to a column of it that is not named after the table.
_TO_PRIMARY, _TO_SECONDARY = 0.9, 0.7
# What two equal names are worth by themselves: in a key word, in a table's key, and elsewhere.
_KEYED_NAMESAKE, _PRIMARY_NAMESAKE, _OTHER_NAMESAKE = 0.75, 0.55, 0.4
_COMPLETED, _ABBREVIATED = 0.9, 0.75


class Naming(NamedTuple):
    """How the names of two columns relate: each field for one pair, or as an array for many."""

    agreement: Any
    names_table: Any
    is_completed: Any
    is_subtype: Any
    is_abbreviated: Any
    has_same_words: Any
    has_same_stem: Any
    are_like_texts: Any


def naming_of(pairs: Pairs) -> Naming:
    """Only names that share a mark are compared. For the others, all is 0."""
    ours, theirs = pairs.child.value(_child_marks), pairs.parent.value(_parent_marks)
    is_related = ~np.fromiter(map(frozenset.isdisjoint, ours, theirs), bool)
    found = np.zeros((len(Naming._fields), len(pairs)))
    if is_related.any():
        found[:, is_related] = np.array(list(starmap(_naming, pairs.marked(is_related)))).T
    return Naming(found[0], *(found[1:] > 0))


def name_clues(pairs: Pairs, naming: Naming) -> dict[str, Mask | Floats]:
    child, parent, names = pairs.child, pairs.parent, naming.agreement
    is_person = parent.has(lambda key: key.is_primary and key.table.has_people) & (names < SAME)
    is_unkeyed = ~child.is_keyed & ~naming.has_same_words
    is_explained = naming.names_table | naming.is_completed | naming.is_subtype
    words = child.number(lambda one: len(one.words.stem))
    is_tally = child.has(_is_plural_number) & ~naming.has_same_stem
    return {
        "names": names,
        "table_name": naming.names_table,
        "same_name": (words > 0) & ~pairs.is_within & naming.has_same_words,
        "completed_name": naming.is_completed,
        "subtype_name": naming.is_subtype,
        "other_table_name": ~is_explained & child.has(names_another_table),
        "abbreviated_name": naming.is_abbreviated,
        "other_qualifier": (names > 0) & (names <= SAME_ENDING) & (words > 1),
        "attribute_name": (names == MENTIONED) & is_unkeyed & (words > 1),
        "part_name": (names == SHORTENED) & is_unkeyed,
        "role": is_person & child.has(lambda one: one.role in ("account", "person")),
        "account_role": is_person
        & child.has(lambda one: one.role == "account")
        & parent.has(lambda key: key.table.has_accounts),
        "doer_name": is_person & child.has(lambda one: one.role == "doer"),
        "hierarchy_name": pairs.is_within
        & ~child.has(lambda one: lexicon.HIERARCHY_WORDS.isdisjoint(one.words.stem)),
        "key_name": child.is_keyed,
        "measure_name": (child.has(_is_measure) & (names < SAME)) | is_tally,
        "beside_type": child.has(lambda one: one.type_column) & ~naming.names_table,
    }


def _naming(child: Column, parent: Column) -> Naming:
    names, has_same_words = name_agreement(child, parent), child.words == parent.words
    return Naming(
        agreement=names,
        names_table=names > 0 and _names_table(child, parent.table),
        is_completed=_is_completed(child, parent),
        is_subtype=has_same_words and _is_subtype(child, parent),
        is_abbreviated=_best(child.expansions, parent.table.titles) >= QUALIFIED,
        has_same_words=has_same_words,
        has_same_stem=child.words.stem == parent.words.stem,
        are_like_texts=has_same_words and are_like_texts(child, parent),
    )


def _child_marks(child: Column) -> frozenset[str]:
    return _all_marks(stem_marks, (child.words.stem, *child.stems, *child.expansions))


def _parent_marks(parent: Column) -> frozenset[str]:
    titles, stem = parent.table.titles, parent.words.stem
    return _all_marks(thing_marks, (stem, *parent.stems, *titles, *_qualified(parent)))


@lru_cache(2**15)
def _all_marks(
    marks: Callable[[Words], frozenset[str]], names: tuple[Words, ...]
) -> frozenset[str]:
    """Two columns with no stem have the same one, and so need a mark too."""
    return frozenset[str]().union(*(marks(name) or {""} for name in names))


def _qualified(parent: Column) -> tuple[Words, ...]:
    """A column's name after its table's, where it does not already say whose it is."""
    if not (stem := parent.words.stem) or parent.own >= SHORTENED:
        return ()
    return tuple([title + stem for title in parent.table.titles])


def name_agreement(child: Column, parent: Column) -> float:
    """The child may be named after the parent's table, after its column, or after both."""
    stems, titles, theirs = child.stems, parent.table.titles, parent.words.stem
    by_table = max(_best(stems, titles), _ABBREVIATED * _best(child.expansions, titles))
    if by_table and _is_completed(child, parent):
        by_table = max(by_table, _COMPLETED)
    if not parent.is_primary and not parent.own:
        # A `city` holds the `name` of `cities`.
        is_text = parent.may_be_key and parent.profile.kind in ("text", "uuid")
        by_table = _TO_SECONDARY * (is_text and by_table == SAME)
    elif theirs and parent.own < SHORTENED and not is_label(parent):
        by_table *= _TO_PRIMARY if parent.is_primary else _TO_SECONDARY
    if by_column := _best(stems, parent.stems):
        alone = _PRIMARY_NAMESAKE if parent.is_primary else _OTHER_NAMESAKE
        alone = _KEYED_NAMESAKE if child.words.keyed else alone
        by_column *= alone + (1 - alone) * parent.own
    best = max(by_table, by_column)
    if len(child.words.stem) > 1:
        both = _best(stems, _qualified(parent))
        best = max(best, both * (both >= QUALIFIED))
    if child.table is parent.table and (best < QUALIFIED or child.words == parent.words):
        return 0.0  # A table's columns often share its name: `store_id`, `store_type_id`.
    if are_like_texts(child, parent):
        return best and max(best, MENTIONED)
    # `order_count` and `item_price` are about a table, and do not point at it.
    return best if child.words.keyed or best >= SHORTENED else MENTIONED * (best >= MENTIONED)


def are_like_texts(child: Column, parent: Column) -> bool:
    """Whether they are texts of one name. Two that are just called `name` are about two things."""
    is_text = child.profile.kind in ("text", "uuid")
    return is_text and child.words == parent.words and not is_label(child)


def part_agreement(child: Column, parent: Column) -> float:
    """Within a composite key, equal names are all that one can ask: no part is the table's own."""
    if child.words.stem and child.words == parent.words:
        return SAME
    by_table = _best(child.stems, parent.table.titles) * is_label(parent)
    return max(by_table, _best(child.stems, parent.stems), name_agreement(child, parent))


def is_series(children: Sequence[Column], parents: Sequence[Column]) -> bool:
    """Whether rows look up a thing's measurements at a time, under the very same names."""
    is_timed = sum(column.profile.kind == "date" for column in parents) == 1
    return is_timed and all(a.words == b.words for a, b in zip(children, parents, strict=True))


def names_another_table(column: Column) -> bool:
    return len(column.named_tables) > column.named_tables.count(column.table)


def extends(table: Table, other: Table) -> bool:
    """Whether a table is named after another, as `vendor_ratings` is after `vendors`."""
    is_longer = len(table.words) > len(other.words)
    return is_longer and agreement(table.words, other.words) >= MENTIONED


@lru_cache(2**16)
def _best(stems: tuple[Words, ...], things: tuple[Words, ...]) -> float:
    return max([agreement(stem, thing) for stem in stems for thing in things], default=0.0)


def _names_table(child: Column, table: Table) -> bool:
    """A table of another source is meant only where the child's own has none of that name."""
    if child.named_tables or table.home == child.table.home:
        return table in child.named_tables
    return _best(child.stems, table.titles) == SAME


def _is_completed(child: Column, parent: Column) -> bool:
    """A table of kinds may end in a word such as `type`, which its children leave out."""
    if child.table is parent.table or not (stem := child.words.stem):
        return False
    if child.words == parent.words and parent.own < SHORTENED:
        return False
    own, words = child.table.words, parent.table.words
    is_of_kinds = bool(words) and is_among(words[-1], lexicon.TYPE_WORDS)
    return completes(stem, own, words) or (is_of_kinds and completes(stem, own, words[:-1]))


def _is_subtype(child: Column, parent: Column) -> bool:
    """Whether a parent of the same name is a kind of what that name says.

    Where `vendors` are keyed by `party_id`, that column of `vendor_ratings` means a vendor.
    """
    if not parent.is_primary or parent.own >= SHORTENED or not extends(child.table, parent.table):
        return False
    return agreement(child.table.words[: len(parent.table.words)], parent.table.words) == SAME


def _is_plural_number(column: Column) -> bool:
    """A number that is called `doors` counts them, unless the key is called so too."""
    stem, keyed = column.words
    if keyed or not stem or column.profile.kind != "integer" or column.is_unpacked:
        return False
    return stem[-1].endswith("s") and not stem[-1].endswith(lexicon.SINGULAR_ENDINGS)


def _is_measure(column: Column) -> bool:
    stem, keyed = column.words
    if keyed or not stem or column.profile.kind in ("text", "date"):
        return False
    return stem[0] in lexicon.FLAG_WORDS or any(is_among(w, lexicon.MEASURE_WORDS) for w in stem)
