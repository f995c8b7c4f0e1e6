"""A batch of rows as hashed cells. All columns share one array, so none has a cost of its own."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import compress
from operator import ne
from typing import Any, NamedTuple

import numpy as np

from joinable_index import limits
from joinable_index.arrays import Counts, Hashes, Mask, Rows, distinct
from joinable_index.definition import Definition
from joinable_index.values.cells import HashedCells, Hasher
from joinable_index.values.packed import Packed
from joinable_index.values.spellings import irregular_codes
from joinable_index.values.traits import PADDED
from joinable_ingest.cleaning.arrays import text_array
from joinable_ingest.columns.cells import SAVED_TRAITS
from joinable_ingest.columns.spelling import spelled
from joinable_ingest.keys.hashing import text_digests
from joinable_ingest.streams.rows.flattening import (
    KINDS,
    TYPE_NAMES,
    TYPES,
    Codes,
    Parsed,
    coded,
    flattened,
)

NULL, UNCHANGED = np.uint64(0), np.uint64(1)
# A cell's padding is a word: its spelling's code in the low half, more of its text's hash above
# that, and this bit if it is padded with other characters than spaces.
NOT_ONLY_SPACES = np.uint32(1 << 31)


_SAVED_TRAITS = np.array([SAVED_TRAITS.get(kind, 0) for kind in TYPES], np.uint32)


class BatchColumn(NamedTuple):
    """`type` is that of the column's last cell. `quirks` are as in `Column`."""

    type: str
    saved_traits: int
    quirks: set[str]


class Spellings(NamedTuple):
    """A batch's distinct cells, whichever columns have them. `written` has the `texts` untrimmed.

    `paddings` are mixed into the tags, so that a padded cell has an id of its own.
    """

    written: np.ndarray
    texts: np.ndarray
    lengths: Counts
    paddings: Rows
    hashed: HashedCells


class Cells(NamedTuple):
    """The values of some rows, with an item for each in every array. A list gives a row several.

    `owners` are places among the `columns`, and `codes` among the `spellings`.
    `unchanged` has, for a field, the rows in which Debezium left its value out.
    """

    columns: dict[str, BatchColumn]
    unchanged: dict[str, list[int]]
    spellings: Spellings
    rows: Counts
    owners: Counts
    codes: Counts
    ids: Hashes

    def at(self, places: Counts) -> "Cells":
        arrays = (array[places] for array in (self.rows, self.owners, self.codes, self.ids))
        return Cells(self.columns, self.unchanged, self.spellings, *arrays)  # type: ignore[arg-type]

    def of_column(self, name: str) -> "Cells":
        owner = list(self.columns).index(name) if name in self.columns else -1
        return self.at((self.owners == owner).nonzero()[0])


def cells_of(
    rows: Sequence[dict[str, Any]], definition: Definition, is_wanted: Callable[[str], bool]
) -> Cells:
    """Raises `InvalidInput` if any row is bad."""
    names, with_lists, unchanged, parsed, texts = flattened(rows, is_wanted)
    written, codes = _written(parsed, texts)
    spellings, quirky = _spellings(written, definition.hasher())
    columns = _columns(len(names), parsed)
    owners_with = {q: parsed.owners[has[codes]] for q, has in quirky.items() if has.any()}
    for quirk, owners in (owners_with | {"lists": np.array(with_lists, np.int64)}).items():
        for owner in distinct(owners).tolist():
            columns[owner].quirks.add(quirk)
    by_name, ids = dict(zip(names, columns, strict=True)), spellings.hashed.ids[codes]
    cells = Cells(by_name, unchanged, spellings, parsed.rows, parsed.owners, codes, ids)
    is_value = spellings.hashed.values != NULL
    return cells if is_value.all() else cells.at(is_value[codes].nonzero()[0])


def later_type(earlier: str, later: str) -> str:
    """A column with no schema has its newest cell's type, but an integer is a number too."""
    return earlier if not later or (earlier, later) == ("number", "integer") else later


def _columns(width: int, parsed: Parsed) -> list[BatchColumn]:
    """What the kinds of each column's cells say of it."""
    has, last = np.zeros((width, len(TYPES)), bool), np.zeros(width, np.uint8)
    has[parsed.owners, parsed.kinds] = True
    last[parsed.owners] = parsed.kinds
    saved = np.bitwise_or.reduce(has * _SAVED_TRAITS, axis=1)
    has_fractions = has[:, KINDS[Decimal]] | has[:, KINDS[float]]
    return [
        BatchColumn(
            later_type("number" if fractions else "", TYPE_NAMES.get(TYPES[kind], "")),
            traits,
            set(),
        )
        for fractions, kind, traits in zip(
            has_fractions.tolist(), last.tolist(), saved.tolist(), strict=True
        )
    ]


def _written(parsed: Parsed, texts: Codes) -> tuple[list[str], Counts]:
    """The distinct cells as they are written, and the place of each cell among them."""
    codes, integers = parsed.numbers.copy(), parsed.are(int).nonzero()[0]
    typed = (~parsed.are(int, str)).nonzero()[0]
    codes[typed] = coded(map(_text, parsed.objects[typed].tolist()), texts)
    numbers, places = np.unique(codes[integers], return_inverse=True)
    codes[integers] = len(texts) + places
    is_used = np.zeros(len(texts) + len(numbers), bool)  # Unwanted fields have left texts too.
    is_used[codes] = True
    written = [*compress(texts, is_used.tobytes()), *map(repr, numbers.tolist())]
    return written, (is_used.cumsum() - 1)[codes]


def _spellings(written: list[str], hasher: Hasher) -> tuple[Spellings, dict[str, Mask]]:
    """Hash distinct cells. Also marks those that give their columns each quirk."""
    texts, paddings = list(map(str.strip, written)), np.zeros(len(written), np.uint32)
    is_padded = np.zeros(len(written), bool)
    if texts != written:
        is_padded = np.fromiter(map(ne, texts, written), bool)
        paddings[is_padded] = _paddings(list(compress(written, is_padded.tolist())))
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    # An overlong cell is no key, and should not cost the rest of its row.
    for at in (is_overlong := lengths > limits.VALUE_CHARS).nonzero()[0].tolist():
        texts[at] = ""
    hashed = hasher.cells(Packed.of(texts))
    quirky = {
        "blanks": is_padded & (lengths == 0),
        "overlong": is_overlong,
        "tags": hashed.tags != 0,
    }
    hashed.traits[is_padded] |= PADDED
    hashed.tags[:] ^= paddings
    as_written, trimmed = (np.fromiter(own, object, len(own)) for own in (written, texts))
    return Spellings(as_written, trimmed, lengths, paddings, hashed), quirky


def _paddings(written: list[str]) -> Rows:
    digests = text_digests(text_array(written))
    is_odd = np.array([text.strip(" ") != text.strip() for text in written], bool)
    more = (digests >> np.uint64(49)).astype(np.uint32) << np.uint32(16)
    words: Rows = irregular_codes(digests) | more | is_odd * NOT_ONLY_SPACES
    return words


def _text(cell: object) -> str:
    """The common types are spelled here, at a tenth of the cost of the general way."""
    if type(cell) is bool:
        return "true" if cell else "false"
    if type(cell) is Decimal and "E" not in (text := str(cell)) and cell:
        return text.rstrip("0").rstrip(".") if "." in text else text
    return "" if isinstance(cell, bytes) and 2 * len(cell) > limits.VALUE_CHARS else spelled(cell)
