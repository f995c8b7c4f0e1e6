"""Finds the column that tells a parent's rows apart where their keys are the same."""

from typing import NamedTuple

import numpy as np

from joinable.joining.matching import Matcher
from joinable.joining.rows import Parent
from joinable_index.arrays import Hashes, contained, distinct, mix
from joinable_ingest.keys.cells import Found, key_cells
from joinable_query.search.routes.legs import is_time

# A column that tells this much of what the best one does is as good, if it has fewer values.
_NEARLY = 0.6
_LEAST_KEYS = 0.3  # `--only` with a rarer value would lose more rows than it settles.


class Telling(NamedTuple):
    """A column, and a value of it that many of the parent's keys have, if there is one."""

    column: str
    value: str | None


def telling_column(parent: Parent, matcher: Matcher, ambiguous: Hashes) -> Telling | None:
    """`ambiguous` are the sorted keys that fitted several rows."""
    is_rival = contained(matcher.parent_keys.hashes, ambiguous)
    keys, rows = matcher.parent_keys.hashes[is_rival], matcher.parent_rows[is_rival]
    columns = [one for one in parent.reader.facts.columns if one.name in parent.rows.columns]
    gains, sizes, groups = {}, {}, len(distinct(keys))
    for column in columns:
        codes = parent.codes(column.name)[rows].astype(np.uint64)
        gains[column] = len(distinct(mix(keys) + codes)) - groups
        sizes[column] = len(distinct(codes))
    labels = [one for one in columns if gains[one] and one.profile.kind != "decimal"]
    if not (columns := labels or [one for one in columns if gains[one]]):
        return None
    least = _NEARLY * max(gains[one] for one in columns)
    best = min((c for c in columns if gains[c] >= least), key=lambda c: (not is_time(c), sizes[c]))
    cells = key_cells(Found(parent.rows.columns[best.name]), ())
    counts = np.bincount(cells.codes[matcher.parent_rows], minlength=len(cells.texts)).tolist()
    counted = zip(counts, cells.written.to_pylist(), strict=True)
    least_keys = _LEAST_KEYS * len(distinct(matcher.parent_keys.hashes))
    _, count, text = max((bool(text), count, text) for count, text in counted)
    return Telling(best.name, text if count >= least_keys else None)
