"""Polymorphic keys: an id beside a type column, which names the table that each row refers to.

No cell's text is stored, so the ways to spell each table's name are hashed and looked for.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from joinable_index.arrays import contained, distinct
from joinable_index.keys.key import Filter
from joinable_index.sketches.signature import Hashing
from joinable_index.values import cell_hashes
from joinable_index.values.cells import short_hashes
from joinable_query.inference import lexicon
from joinable_query.inference.candidates import LEAST_COVERAGE, Candidate
from joinable_query.inference.coverage import UNKNOWN, Coverage, overlap_of
from joinable_query.inference.groups import may_refer
from joinable_query.inference.names import lemmas, words_of
from joinable_query.inference.rows import sampled_cells
from joinable_query.inference.tables import Column, Table

_MOST_TYPES = 200
_LEAST_NAMED_TYPES = 0.5
_NAMESPACES = ("", "App\\", "App\\Models\\")  # Laravel stores the whole name of a class.

Spellings = dict[int, list[tuple[Table, str]]]


def polymorphic_candidates(columns: Sequence[Column]) -> Iterator[Candidate]:
    """One for each type that names a table."""
    homes: defaultdict[str, dict[Table, None]] = defaultdict(dict)
    for column in columns:
        homes[column.table.home][column.table] = None
    spellings = cache(lambda home, hashing: _spellings(list(homes[home]), hashing))
    for child in columns:
        kind = None if child.table.is_neighbour else child.type_column
        if not kind or kind.size > _MOST_TYPES or not kind.sample or not child.sample:
            continue
        known = spellings(child.table.home, kind.sample.hashing)
        types = [known[value] for value in kind.sample.hashes.tolist() if value in known]
        for tables in types if len(types) >= _LEAST_NAMED_TYPES * kind.size else ():
            for table, spelling in tables:
                keys = (key for key in table.columns if key.is_primary and key is not child)
                if may_refer(child.table, table):
                    found = (of_type(child, kind, spelling, key) for key in keys)
                    yield from (one for one in found if one.shared and one.share >= LEAST_COVERAGE)


def filter_for(child: Column, parent: Table) -> Filter | None:
    """The filter of a polymorphic link, where a type column beside the child has a value that names
    this table.
    """
    if not (kind := child.type_column) or not kind.sample or kind.size > _MOST_TYPES:
        return None
    known = _spellings([parent], kind.sample.hashing)
    spellings = (known[value][0][1] for value in kind.sample.hashes.tolist() if value in known)
    return next((Filter(kind.name, spelling) for spelling in spellings), None)


def _spellings(tables: Sequence[Table], hashing: Hashing) -> Spellings:
    spelled = [(table, text) for table in tables for text in sorted(_names_of(table))]
    hashes = cell_hashes(
        [text for _, text in spelled], seed=hashing.seed, keep_case=hashing.keep_case
    )
    found: defaultdict[int, dict[Table, str]] = defaultdict(dict)
    for value, (table, text) in zip(hashes.tolist(), spelled, strict=True):
        found[value][table] = text.lower()
    return {value: list(named.items()) for value, named in found.items()}


def _names_of(table: Table) -> set[str]:
    names = {table.name}
    for *first, last in {table.words, words_of(table.name)} - {()}:
        for words in ((*first, lemma) for lemma in lemmas(last)):
            camel, snake = "".join(map(str.capitalize, words)), "_".join(words)
            names |= {snake, snake.upper(), " ".join(words), *(at + camel for at in _NAMESPACES)}
            names |= {f"{table.prefix}.{''.join(words)}"} if table.prefix else set()
    return names - lexicon.KEY_WORDS


def of_type(child: Column, kind: Column, spelling: str, key: Column) -> Candidate:
    """The sampled rows of that type are looked up, where their hashes compare with the key's."""
    ours, theirs = child.signature, key.signature
    shared = overlap_of(ours, theirs).shared if ours and theirs else 0
    found = Candidate(
        child, key, shared, 0, False, filter=Filter(kind.name, spelling), measured=UNKNOWN
    )
    if key.is_partial:
        return found
    types, ids = sampled_cells((kind, child))
    ids = ids[types == short_hashes(cell_hashes([spelling]))[0]]
    if len(key.row_hashes.cells) == key.profile.rows > 0:
        held = distinct(key.row_hashes.cells)
    elif theirs and theirs.whole and theirs.hashing == Hashing():
        held = distinct(short_hashes(theirs.hashes))
    else:
        return found
    if not len(values := distinct(ids)):
        return found
    found.shared = int(np.count_nonzero(contained(values, held)))
    found.missing = orphans = len(values) - found.shared
    found.exact = exact = len(child.row_hashes.cells) == child.profile.rows
    share, rows = found.shared / len(values), float(contained(ids, held).mean())
    found.measured = Coverage(share, orphans if exact or not orphans else None, exact, rows, exact)
    return found
