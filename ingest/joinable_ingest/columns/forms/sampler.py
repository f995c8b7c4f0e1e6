"""All forms of one column, made from its distinct cells before their text is dropped."""

import threading

from joinable_index.arrays import Counts
from joinable_index.values.cells import HashedCells, Hasher
from joinable_index.values.forms import forms_bytes
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import Profile
from joinable_ingest.columns.forms.documents import Documents
from joinable_ingest.columns.forms.heads import Heads
from joinable_ingest.columns.forms.lists import Lists
from joinable_ingest.columns.forms.long_numbers import LongNumbers
from joinable_ingest.columns.forms.run import Run

_Finder = Lists | Documents | LongNumbers | Heads

# A shorter run says too little of its column to rule a form out.
_TELLING_CELLS = 100


class FormSampler:
    """Each kind of form is dropped at the first run that rules it out. Threads may share it."""

    def __init__(self, hasher: Hasher) -> None:
        self._hasher, self._lock = hasher, threading.Lock()
        self._finders: list[_Finder] | None = None

    def add(self, cells: Packed, hashed: HashedCells, *, is_only: bool = False) -> None:
        """Some trimmed cells with their hashes. `is_only` says that the column has no others."""
        if self._finders == [] or not len(cells):
            return
        run = Run.of(cells, hashed, is_only=is_only)
        is_telling = is_only or len(cells) >= _TELLING_CELLS
        with self._lock:
            self._finders = [one for one in self._started() if one.add(run) or not is_telling]

    def add_integers(self, ordered: Counts) -> None:
        """Plain integers that were never text. They come after all other cells."""
        for finder in self._started():
            if isinstance(finder, Lists | LongNumbers):
                finder.add_integers(ordered)

    def finished(self, profile: Profile) -> bytes:
        """The `forms` of the column's profile."""
        finders, self._finders = self._finders or [], []
        forms = [form for finder in finders for form in finder.forms(profile)]
        return forms_bytes(forms, self._hasher.digest)

    def _started(self) -> list[_Finder]:
        if self._finders is None:
            hasher = self._hasher
            self._finders = [Lists(hasher), Documents(hasher), LongNumbers(hasher), Heads(hasher)]
        return self._finders
