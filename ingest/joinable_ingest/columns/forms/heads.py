"""The "head" form: the start of each code, which a code that was cut short still has.

Only one length is kept. Hashes of several would give a secret away a few characters at a time.
"""

import re

import pyarrow.compute as pc

from joinable_index.arrays import distinct
from joinable_index.values.cells import HashedCells, Hasher
from joinable_index.values.forms import Form
from joinable_index.values.profiles import NEARLY_UNIQUE, Profile
from joinable_index.values.traits import PLACEHOLDER
from joinable_ingest.cleaning.arrays import packed, text_array
from joinable_ingest.columns.facts import wants_key_sample
from joinable_ingest.columns.forms.run import Run, nearly_all
from joinable_ingest.columns.forms.sample import Sample

# After the prefix that all cells share. Git's short hashes have as many.
HEAD_CHARS = 7
# A column that repeats is a child, and a few of its heads show whether a parent has them.
CHILD_HASHES = 128

# Fewer have no prefix to speak of.
_FEWEST_VALUES = 3
_MOST_PREFIX_CHARS = 64  # Bounds the lengths at which a long column is sampled.
# A Salesforce id has this many characters before its check letters, and often a long prefix.
_SALESFORCE_CHARS = 15
_is_salesforce_id = re.compile(r"[0-9A-Za-z]{15}(?:[0-5A-Z]{3})?").fullmatch
# Unlike a word, a code has a digit, or a capital after a small letter.
_is_code = re.compile(r"(?=\D*\d|.*[a-z][A-Z])[\w{][\w#:.{}-]*", re.ASCII).fullmatch
_is_figure = re.compile(r"[\d.]+(?:[eE]-\d+)?|\d{4}-\d\d-\d\d(?:T.*)?|[\d:.]+").fullmatch


class Heads:
    """Finds the head of a column of codes.

    A later run may shorten the prefix, so a long column is sampled at each length it may need.
    """

    def __init__(self, hasher: Hasher) -> None:
        self._hasher, self._longest = hasher, 0
        self._prefix: bytes | None = None
        self._samples: dict[int, Sample] = {}
        self._most_chars = _MOST_PREFIX_CHARS + HEAD_CHARS

    def add(self, run: Run) -> bool:
        """Tell whether the column may still have this form."""
        if run.is_only and (run.longest_bytes < HEAD_CHARS or len(run.cells) < _FEWEST_VALUES):
            return False
        if not nearly_all(_is_code, run.glance) or nearly_all(_is_figure, run.glance):
            return False
        self._longest = max(self._longest, run.longest_bytes)
        is_first, self._prefix = self._prefix is None, _shared_prefix(run, self._prefix)
        if is_first:
            if all(map(_is_salesforce_id, run.glance)):
                self._most_chars = _SALESFORCE_CHARS
            if run.is_only and not self._is_long_enough:
                return False
            least = self._chars if run.is_only else HEAD_CHARS
            self._samples = {chars: Sample() for chars in range(least, self._chars + 1)}
        self._samples = self._sampled(run)
        return bool(self._samples)

    def forms(self, profile: Profile) -> list[Form]:
        sample = self._samples.get(self._chars)
        if not sample or not self._is_long_enough or profile.kind not in ("text", "uuid"):
            return []
        form = sample.form("head", chars=self._longest)
        if not form or form.size < NEARLY_UNIQUE * profile.normalised:
            return []
        hashes = form.hashes if wants_key_sample(profile) else form.hashes[:CHILD_HASHES]
        return [form._replace(size=min(form.size, profile.normalised), hashes=hashes)]

    @property
    def _chars(self) -> int:
        return min(len(self._prefix or b"") + HEAD_CHARS, self._most_chars)

    @property
    def _is_long_enough(self) -> bool:
        """A prefix with a short counter, as in `ORD-123`, fills no head and so can meet none."""
        return self._longest >= self._chars

    def _sampled(self, run: Run) -> dict[int, Sample]:
        """Add the run to the samples, and leave out the lengths at which its cells meet."""
        kept, values = {}, len(distinct(run.hashed.values))
        for chars in sorted(self._samples, reverse=True):
            if chars <= self._chars:
                heads = self._heads(run, chars)
                if heads is not run.hashed and len(distinct(heads.values)) < NEARLY_UNIQUE * values:
                    break
                kept[chars] = self._samples[chars]
                kept[chars].add(heads)
        return kept

    def _heads(self, run: Run, chars: int) -> HashedCells:
        if run.longest_bytes <= chars:
            return run.hashed
        heads = pc.utf8_slice_codeunits(text_array(run.cells), 0, chars)
        return self._hasher.cells(packed(pc.utf8_rtrim_whitespace(heads)))


def _shared_prefix(run: Run, known: bytes | None) -> bytes:
    """What all cells begin with, but for those such as `NA`. It is no longer than the `known`."""
    cells = run.cells
    starts = cells.starts[run.hashed.traits & PLACEHOLDER == 0]
    if known is None:
        known = cells.data[starts[0] : starts[0] + _MOST_PREFIX_CHARS].partition(b"\0")[0]
    for at, byte in enumerate(known):
        if byte > 127 or (cells.bytes[starts + at] != byte).any():
            return known[:at]
    return known
