"""The "list" form: the items of cells that hold several keys, such as `4101,4102` or `a1; b2`."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import chain

import numpy as np
import pyarrow.compute as pc

from joinable_index.arrays import Counts, distinct
from joinable_index.values.cells import Hasher
from joinable_index.values.forms import ARRAY_LITERAL, SEPARATORS, Form
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import Profile
from joinable_index.values.traits import DATE, DECIMAL, INTEGER
from joinable_ingest.cleaning.arrays import packed, text_array
from joinable_ingest.columns.forms.run import Run, nearly_all, pieces_of, spelled_integers
from joinable_ingest.columns.forms.sample import KEY_KINDS, Sample

# One cell with a separator may be a slip of the hand.
_FEWEST_LISTS = 2
_JUDGED_CELLS = 100
# `Smith, John` and `Paris, Texas, USA` have no more parts.
_MOST_NAME_PARTS = 3
# Where more cells have one number of parts, those are fields, as in a phone number.
_FIXED_SHARE = 0.8
# Sentences have several times this share of small words.
_PROSE_SHARE = 0.05
_SMALL_WORDS = frozenset(re.findall(r"\w+", "the of and to in for or with on is by not de la"))

_ITEM = r"[\w#-][\w.:/#@+=-]{0,63}+"
# A space also parts words and times, so its items are in lower case or have a digit.
_SPACED_ITEM = r"(?=[\w-]*\d|[a-z_-]+(?: |$))\w[\w-]{0,63}+"
_FITS: dict[str, Callable[[str], object]] = {
    ARRAY_LITERAL: re.compile(rf'\{{(?:"?{_ITEM}"?(?:, ?"?{_ITEM}"?)*+)?\}}').fullmatch,
    **{
        mark: re.compile(rf"(?:{_ITEM})?+(?: *+[{mark}] *+(?:{_ITEM})?+)*+").fullmatch
        for mark in "|;,"
    },
    " ": re.compile(rf"{_ITEM}|{_SPACED_ITEM}(?: ++{_SPACED_ITEM})++").fullmatch,
}
_MARKS = {one: "," if one == ARRAY_LITERAL else one for one in SEPARATORS}
_is_item = re.compile(_ITEM).fullmatch
_has_digit = re.compile(r"\d").search
_is_name = re.compile(r"[^\W\d_a-z][^\W\d_]{3,}(?:-[^\W\d_]+)*").fullmatch


class Lists:
    """The first run that shows lists chooses the separator. Until then each cell is one item."""

    def __init__(self, hasher: Hasher) -> None:
        self._hasher, self._separator, self._items = hasher, "", Sample()

    def add(self, run: Run) -> bool:
        """Tell whether the column may still have this form."""
        self._separator = self._separator or _separator_of(run)
        if self._separator:
            if fits := nearly_all(_FITS[self._separator], run.glance):
                self._items.add(self._hasher.cells(_items_of(run.cells, self._separator)))
            return fits
        if fits := not run.is_only and _are_keys(run):
            self._items.add(run.hashed)
        return fits

    def add_integers(self, numbers: Counts) -> None:
        for piece in pieces_of(numbers) if self._separator else ():
            self._items.add(self._hasher.cells(spelled_integers(piece)))

    def forms(self, profile: Profile) -> list[Form]:
        form = self._items.form("list", separator=self._separator) if self._separator else None
        return [form] if form and form.shape["kind"] in KEY_KINDS else []


def _are_keys(run: Run) -> bool:
    traits = run.hashed.traits
    measures = int(np.count_nonzero((traits & (DECIMAL | DATE) > 0) & (traits & INTEGER == 0)))
    return 2 * measures < len(traits) and nearly_all(_is_item, run.glance)


def _separator_of(run: Run) -> str:
    for separator, mark in _MARKS.items():
        if mark.encode() in run.cells.data and nearly_all(_FITS[separator], run.glance):
            at = distinct(run.cells.stops.searchsorted((run.cells.bytes == ord(mark)).nonzero()[0]))
            holders = run.cells.take(at[:: -(-len(at) // _JUDGED_CELLS)])
            if nearly_all(_FITS[separator], holders) and _are_lists(holders, separator, run.cells):
                return separator
    return ""


def _are_lists(holders: list[str], separator: str, cells: Packed) -> bool:
    """Whether some cells that have the separator are lists, and not names, words or fields."""
    parts = (cell.replace(_MARKS[separator], " ").split() for cell in holders)
    lists = [items for items in parts if len(items) > 1]
    if len(lists) < _FEWEST_LISTS:
        return False
    if separator == ",":
        named = sum(any(map(_is_name, items)) for items in lists)
        return 2 * named < len(lists) or max(map(len, lists)) > _MOST_NAME_PARTS
    return separator != " " or _are_spaced_lists(lists, cells)


def _are_spaced_lists(lists: list[list[str]], cells: Packed) -> bool:
    items = list(chain.from_iterable(lists))
    spaces = np.add.reduceat(cells.bytes == ord(" "), cells.starts, dtype=np.int32)
    is_fixed = np.bincount(spaces)[1:].max() > _FIXED_SHARE * len(cells)
    if nearly_all(_has_digit, items):
        return not is_fixed or _share_values(lists)
    counts = Counter(items)
    small_words = sum(counts[word] for word in _SMALL_WORDS)
    if is_fixed or small_words > _PROSE_SHARE * len(items) or not nearly_all(str.islower, items):
        return False
    # The words must come from a vocabulary: they stand alone in other cells, or often repeat.
    alone = counts.keys() & cells.take((spaces == 0).nonzero()[0])
    if 2 * len(alone) >= len(counts):
        return True
    return 3 * len(_items_of(cells, " ")) <= len(cells) + int(spaces.sum())


def _share_values(lists: list[list[str]]) -> bool:
    """Whether first and last items come from one stock, as the fields of a code do not."""
    firsts, lasts = ({items[at] for items in lists} for at in (0, -1))
    return 5 * len(firsts & lasts) >= max(len(firsts), len(lasts))


def _items_of(cells: Packed, separator: str) -> Packed:
    """The distinct items, trimmed."""
    items = pc.split_pattern(text_array(cells), _MARKS[separator]).flatten()
    if separator == ARRAY_LITERAL:
        items = pc.replace_substring_regex(pc.utf8_trim(items, '{}" ').unique(), "^NULL$", "")
    items = pc.utf8_trim_whitespace(items).unique()
    return packed(items.filter(pc.binary_length(items).cast("bool")))
