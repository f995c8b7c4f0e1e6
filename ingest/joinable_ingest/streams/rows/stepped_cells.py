"""What each cell of a followed column becomes in a wanted key, found by the cell's id.

That depends on the cell's text alone. So it can be learned at any time and in any order, and is
never out of date: from a row that comes, from the cell's record, or from the topic read again.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from joinable_index.arrays import (
    Counts,
    Hashes,
    Mask,
    contained,
    ranges,
    run_starts,
    sorted_with_order,
)
from joinable_index.errors import InvalidInput
from joinable_index.keys.key import Key, KeyColumn, filter_text
from joinable_index.keys.tally import PLACEHOLDERS, placeholder_hashes, placeholders_among
from joinable_index.values import traits
from joinable_index.values.cells import Hasher
from joinable_index.values.packed import Packed
from joinable_index.values.spellings import UNRULY, spelling_codes
from joinable_ingest.cleaning.arrays import text_array
from joinable_ingest.keys.cells import Found
from joinable_ingest.keys.hashing import ColumnKeys, Hashed, KeyHasher, passing, times_in
from joinable_ingest.streams.rows import counts
from joinable_ingest.streams.rows.cells import NOT_ONLY_SPACES, NULL, Cells
from joinable_ingest.streams.rows.head import KeyPart
from joinable_ingest.streams.rows.records import as_words, keys_of
from joinable_ingest.streams.rows.state import TableState

# After its cell's id, a record has a key's value, a date's time, or a filter's two marks. Then come
# a key's spelling, its placeholder and whether it is refused. A cell has one for each of its keys.
_RESULT, _DETAILS = slice(2, 4), 4
_PLACEHOLDER_SHIFT, _REFUSED_SHIFT = 16, 24
_UNREADABLE = 2**32 - 1  # In place of those, where the steps make text that cannot be hashed.
_MEANT, _MISSED = np.uint64(1), np.uint64(2)

_CASE_STEPS = ("lower", "upper")
_STEPS_WITHOUT_TEXT = {"text", "trim", *_CASE_STEPS}
_DAYS = "1900-01-01", "2101-01-01"
_LAST_DAYS = ["0001-01-01", "2999-12-31", "9999-01-01", "9999-12-31"]


class SteppedCells:
    def __init__(self, state: TableState, part: KeyPart, hasher: Hasher) -> None:
        self._stored = state.opened(part.records, part.words)
        self._key, self._hasher = part.key, hasher

    def unknown(self, ids: Hashes) -> Mask:
        return ~contained(ids, np.sort(keys_of(self._stored.find(ids))))

    def learn(self, cells: Cells) -> None:
        ids, firsts = np.unique(cells.ids, return_index=True)
        if (is_new := self.unknown(ids)).any():
            texts = cells.spellings.written[cells.codes[firsts[is_new]]].tolist()
            self._stored.put(_of_texts(self._key, self._hasher, ids[is_new], texts))

    def add(self, records: np.ndarray) -> None:
        self._stored.put(records[self.unknown(keys_of(records))])

    def keep_only(self, ids: Hashes) -> None:
        records = np.concatenate(list(self._stored.scan()))
        self._stored.clear()
        self._stored.put(records[contained(keys_of(records), np.sort(ids))])

    def look_up(
        self, ids: Hashes, owners: Counts | None
    ) -> tuple[np.ndarray, Counts | None] | None:
        """The records of these cells and the row of each, or None unless all are known."""
        empty = _of_texts(self._key, self._hasher, np.array([NULL]), [""])
        records = np.concatenate([empty, self._stored.project(range(empty.shape[1]))])
        order, known = sorted_with_order(keys_of(records))
        # Both sides are sorted, since a search in order is several times faster.
        asked, ordered = sorted_with_order(ids)
        starts = np.empty(len(ids), np.int64)
        starts[asked] = known.searchsorted(ordered)
        if (known.take(starts, mode="clip") != ids).any():
            return None
        if not run_starts(known).all():
            stops = known.searchsorted(ids, "right")
            owners = np.repeat(np.arange(len(ids)) if owners is None else owners, stops - starts)
            starts = ranges(starts, stops)
        return records.take(order[starts], axis=0), owners


def keys_in(records: np.ndarray, owners: Counts | None) -> ColumnKeys:
    details = records[:, _DETAILS]
    placeholders = (details >> _PLACEHOLDER_SHIFT).astype(np.uint8)
    keys = Hashed(results_in(records), details.astype(np.uint16), placeholders)
    return ColumnKeys(keys, owners, details >> _REFUSED_SHIFT > 0)


def has_unreadable(records: np.ndarray) -> bool:
    return bool((records[:, _DETAILS] == _UNREADABLE).any())


def results_in(records: np.ndarray) -> Hashes:
    return keys_of(records[:, _RESULT])


def marks_in(results: Hashes) -> tuple[Mask, Mask]:
    """What `passing` said of a filter's cells."""
    return results & _MEANT > 0, results & _MISSED > 0


def recovered(key: Key, hasher: Hasher, cells: np.ndarray) -> Iterator[np.ndarray]:
    """The records of those cells for which their count records tell enough."""
    is_told, told = _without_text(key, hasher, cells)
    yield told[is_told]
    if len(cells := cells[~is_told]):
        texts = _likely_texts(key, cells)
        ids, firsts = np.unique(hasher.cells(Packed.of(texts)).ids, return_index=True)
        is_found = contained(ids, np.sort(keys_of(cells)))
        if len(firsts := firsts[is_found]):
            yield _of_texts(key, hasher, ids[is_found], [texts[at] for at in firsts.tolist()])


def _of_texts(key: Key, hasher: Hasher, ids: Hashes, texts: Sequence[str]) -> np.ndarray:
    """The records of some cells. A bad one is found by halving, and must not stop its table."""
    with suppress(InvalidInput):
        return _stepped(key, hasher, ids, texts)
    if len(ids) == 1:
        records = _records(ids, ids)
        records[:, _DETAILS] = _UNREADABLE
        return records
    halves = slice(len(ids) // 2), slice(len(ids) // 2, None)
    return np.concatenate([_of_texts(key, hasher, ids[half], texts[half]) for half in halves])


def _stepped(key: Key, hasher: Hasher, ids: Hashes, texts: Sequence[str]) -> np.ndarray:
    found, column = Found(text_array(texts)), key.used[0]
    if key.only:
        meant, missed = passing(found, key.only, column, len(texts))
        return _records(ids, meant * _MEANT | missed * _MISSED)
    if key.dates:
        return _records(ids, times_in(found, column, len(texts)).view(np.uint64))
    keys, owners, refused = KeyHasher(hasher).column(found, column, key.twins_apart)
    records = _of_keys(ids if owners is None else ids[owners], keys, refused)
    if owners is None:
        return records
    keyless = np.delete(ids, owners)  # A cell that holds no key must be known too.
    return np.concatenate([records, _records(keyless, np.zeros_like(keyless))])


def _of_keys(ids: Hashes, keys: Hashed, refused: Mask | None = None) -> np.ndarray:
    records = _records(ids, keys.values)
    records[:, _DETAILS] = keys.placeholders.astype(np.uint32) << _PLACEHOLDER_SHIFT
    records[:, _DETAILS] |= keys.spellings
    if refused is not None:
        records[:, _DETAILS] |= refused.astype(np.uint32) << _REFUSED_SHIFT
    return records


def _records(ids: Hashes, results: Hashes) -> np.ndarray:
    return np.pad(as_words(np.column_stack([ids, results])), ((0, 0), (0, 1)))


def _without_text(key: Key, hasher: Hasher, cells: np.ndarray) -> tuple[Mask, np.ndarray]:
    """Trimming and changing the case of plain text leave a value, and give a spelling by rule."""
    names, bits = [step.name for step in key.used[0].steps], cells[:, counts.TRAITS]
    paddings, values = counts.paddings_in(cells), counts.values_in(cells)
    codes = spelling_codes(cells[:, counts.TAG] ^ paddings, bits)
    is_told = bits & counts.KNOWN > 0
    if live := key.live:  # A cell that is none of the words in any spelling needs no text.
        is_told &= ~np.isin(values, hasher.values(Packed.of(live.words))[0])
        marks = np.full(len(cells), _MEANT * (live.state == "not true"))
        return is_told & (not hasher.rules.keep_case), _records(keys_of(cells), marks)
    is_told &= {*names} <= _STEPS_WITHOUT_TEXT and not (key.dates or key.twins_apart)
    if case := next((name for name in reversed(names) if name in _CASE_STEPS), None):
        has_letters = bits & (traits.UPPER | traits.LOWER | traits.NOT_ASCII) > 0
        is_told &= ~has_letters | (bits & UNRULY == 0) & (not hasher.rules.keep_case)
        is_told &= (bits & traits.PLACEHOLDER == 0) & ((paddings == 0) | ("trim" in names))
        is_upper = np.full(len(cells), case == "upper", np.uint32)
        codes = np.where(has_letters, spelling_codes(is_upper, is_upper * traits.UPPER), codes)
    if "trim" in names:
        is_told &= paddings & NOT_ONLY_SPACES == 0
    else:
        codes = np.where(paddings, paddings.astype(np.uint16), codes)
    known = placeholder_hashes(hasher.seed, hasher.rules.keep_case)
    keys = Hashed(values, codes, placeholders_among(values, known))
    if not key.filter:
        return is_told, _of_keys(keys_of(cells), keys)
    text = Found(text_array([filter_text(key.filter.value, key.used[0].steps)]))
    wanted = KeyHasher(hasher).column(text, KeyColumn(""), False).keys
    is_meant = values == wanted.values
    marks = is_meant * _MEANT | (is_meant & (codes != wanted.spellings)) * _MISSED
    # A filter means every case of its value, and under the present rules.
    is_usual = Hasher(0, hasher.rules.keep_case, hasher.rules.version).digest == 0
    return is_told & is_usual, _records(keys_of(cells), marks)


def _likely_texts(key: Key, cells: np.ndarray) -> list[str]:
    """Texts that some of these cells may have. Their hashes will show which do."""
    bits = cells[:, counts.TRAITS]
    words = [*PLACEHOLDERS, "true", "false", key.filter.value.strip() if key.filter else ""]
    words += key.live.words if key.live else ()
    texts = [spell(word) for word in words for spell in (str, str.lower, str.upper, str.title)]
    integers = cells[bits & traits.INTEGER > 0]
    numbers = counts.numbers_in(integers, counts.NUMBER).view(np.int64).tolist()
    lengths = (integers[:, counts.TRAITS] >> counts.LENGTH_SHIFT).tolist()
    texts += map(str.zfill, map(str, numbers), lengths)
    if (bits & traits.DATE).any():
        texts += [*np.arange(*_DAYS, dtype="datetime64[D]").astype(str).tolist(), *_LAST_DAYS]
    return texts
