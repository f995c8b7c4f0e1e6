"""Notes the columns that repeat only in rows which are marked as deleted or as not current."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from joinable_index.arrays import Mask, Rows, distinct
from joinable_index.keys.key import EMPTY_WORDS, TRUE_WORDS, LiveRows
from joinable_index.values.cells import Hasher, short_hashes
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import Profile
from joinable_index.values.storage import LiveKey

_MOST_LOST = 2**15
_MOST_FLAGS = 3  # True, false, and a word for neither.
_marker_in = re.compile(
    r"(?:^|_)(?:is|soft)?(?:"
    r"(?P<dead>del|deleted?|removed|archived|discarded|trashed|obsolete|superseded|voided|retired"
    r"|inactive|deactivated|disabled)|current|active|latest|live|enabled|valid)"
    r"(?:_?(?:row|record|version))?"
    r"(?:_?(?:flag|flg|ind|indicator|yn|(?P<stamp>at|on|by|date|time|timestamp|ts|dt)))?_*$"
).search
_is_negated = re.compile(r"(?:^|_)(?:not|non|no|never|can)_").search


@lru_cache(4_096)
def may_be_marker(name: str) -> bool:
    """Whether a column is named as one that tells live rows from others."""
    return bool(_marker_in(words := _words(name))) and not _is_negated(words)


def live_keys(
    columns: Mapping[int, tuple[str, Profile]], cells_at: Callable[[int], Rows]
) -> dict[int, LiveKey]:
    """What is noted of each column that repeats and is unique among the live rows, by position.

    `columns` has names and profiles, and `cells_at` hashes a column's cell in every row.
    """
    found: dict[int, LiveKey] = {}
    for only, is_live in _markers(columns, cells_at):
        dead_rows = len(is_live) - np.count_nonzero(is_live)
        for at, (name, profile) in columns.items():
            may_be_key = profile.kind not in ("decimal", "boolean") and name != only.column
            if may_be_key and 0 < (profile.normalised_repeats or 0) <= dead_rows:
                own = _live_key(only, is_live, cells_at(at), profile.normalised)
                if own and (at not in found or len(own.lost) < len(found[at].lost)):
                    found[at] = own
    return found


def _markers(
    columns: Mapping[int, tuple[str, Profile]], cells_at: Callable[[int], Rows]
) -> Iterator[tuple[LiveRows, Mask]]:
    """Each filter that a column's name and cells suggest, with the rows that pass it."""
    for at, (name, profile) in columns.items():
        # SQL would have to clean such cells before it could read them.
        is_untidy = not {"spaced", "formula", "binary"}.isdisjoint(profile.spelling)
        if is_untidy or not may_be_marker(name) or not (said := _marker_in(_words(name))):
            continue
        if said["stamp"] or profile.kind == "date" or profile.normalised > _MOST_FLAGS:
            if said["dead"]:
                yield LiveRows(name, "empty"), np.isin(cells_at(at), _hashes(EMPTY_WORDS))
        elif said["dead"]:
            yield LiveRows(name, "not true"), ~np.isin(cells_at(at), _hashes(TRUE_WORDS))
        else:
            yield LiveRows(name, "true"), np.isin(cells_at(at), _hashes(TRUE_WORDS))


def _live_key(only: LiveRows, is_live: Mask, cells: Rows, size: int) -> LiveKey | None:
    every, live = distinct(cells[cells != 0]), cells[is_live & (cells != 0)]
    kept = distinct(live)
    # Short hashes of different values do meet in a long column, and are no repeat.
    chance_repeats = size - len(every)
    # Among a few live rows any column is unique, so most values must have one.
    if len(live) - len(kept) > chance_repeats or 2 * len(kept) <= size:
        return None
    if len(lost := np.setdiff1d(every, kept, assume_unique=True)) > _MOST_LOST:
        return None
    return LiveKey(only.column, only.state, len(cells), not chance_repeats, tuple(lost.tolist()))


def _words(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _hashes(words: tuple[str, ...]) -> Rows:
    return short_hashes(Hasher().values(Packed.of(words))[0])
