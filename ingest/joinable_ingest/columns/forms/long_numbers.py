"""The "float" and "digits" forms: long integers as a float64 or a spreadsheet would leave them.

Both losses change nothing the second time, so a damaged child meets its sound parent in one form.
"""

from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa

from joinable_index.arrays import Counts, distinct
from joinable_index.keys.steps import KEPT_DIGITS, KeyStep, is_long_integer, stepped
from joinable_index.values.cells import Hasher
from joinable_index.values.forms import Form, How
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import Profile
from joinable_ingest.cleaning.arrays import numbers_in, text_array
from joinable_ingest.columns.forms.run import Run, nearly_all, pieces_of, spelled_integers
from joinable_ingest.columns.forms.sample import Sample

LEAST_LONG = 10**KEPT_DIGITS

# Up to here, the nearest float is still a 64-bit integer.
_MOST_IN_BULK = 2**63 - 2**10
_FIRST_WITH_DIGITS = 10 ** np.arange(KEPT_DIGITS, 19)


class LongNumbers:
    """Has its forms once any integer is long. Shorter ones stay as they are."""

    def __init__(self, hasher: Hasher) -> None:
        self._hasher, self._are_found = hasher, False
        self._samples: dict[How, Sample] = {"float": Sample(), "digits": Sample()}

    def add(self, run: Run) -> bool:
        """Tell whether the column may still have these forms."""
        data = run.cells.data
        may_be_long = run.longest_bytes > KEPT_DIGITS or b"e" in data or b"E" in data
        if (run.is_only and not may_be_long) or not nearly_all(is_long_integer, run.glance):
            return False
        if not may_be_long:
            for sample in self._samples.values():
                sample.add(run.hashed)
        elif (numbers := _in_bulk(run.cells)) is not None:
            self._add_bulk(numbers)
        else:
            self._add_each(list(filter(is_long_integer, run.cells)))
        return True

    def add_integers(self, ordered: Counts) -> None:
        if self._are_found or max(-ordered[0], ordered[-1]) >= LEAST_LONG:
            for piece in pieces_of(ordered):
                self._add_bulk(piece)

    def forms(self, profile: Profile) -> list[Form]:
        found = (sample.form(how) for how, sample in self._samples.items())
        return list(filter(None, found)) if self._are_found else []

    def _add_bulk(self, numbers: Counts) -> None:
        sizes = np.abs(numbers)
        self._are_found |= bool(sizes.max() >= LEAST_LONG)
        unit = 10 ** _FIRST_WITH_DIGITS.searchsorted(sizes, "right")
        rounded = numbers.astype(np.float64).astype(np.int64)
        cut = sizes // unit * unit * np.sign(numbers)
        self._keep(spelled_integers(distinct(rounded)), spelled_integers(distinct(cut)))

    def _add_each(self, cells: list[str]) -> None:
        self._are_found |= max(abs(Decimal(cell)) for cell in cells) >= LEAST_LONG
        steps = KeyStep("round-float"), KeyStep("round-digits")
        self._keep(*(Packed.of(set(stepped(cells, [step]).keys)) for step in steps))

    def _keep(self, rounded: Packed, cut: Packed) -> None:
        self._samples["float"].add(self._hasher.cells(rounded))
        self._samples["digits"].add(self._hasher.cells(cut))


def _in_bulk(cells: Packed) -> Counts | None:
    """The cells as integers, or None unless all are plain ones of 64 bits."""
    with suppress(pa.ArrowInvalid):
        numbers: Counts = numbers_in(text_array(cells).cast(pa.int64()), np.int64)
        if max(-int(numbers.min()), int(numbers.max())) <= _MOST_IN_BULK:
            return numbers
    return None
