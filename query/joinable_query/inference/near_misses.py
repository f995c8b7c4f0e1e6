"""Candidates that hold only once cells are read in another form.

A child's cells may be lists or JSON with keys inside. In a near miss, both ends are brought to the
form that a change of spelling, a float or a cut has left of them.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from joinable_index.arrays import Hashes, contained, distinct
from joinable_index.keys.steps import KINDS, KeyStep, in_words, path_text
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.values import cell_hashes
from joinable_index.values.forms import Form, How
from joinable_index.values.loose import PUNCTUATION, Loose
from joinable_index.values.profiles import NEARLY_UNIQUE
from joinable_query.inference.candidates import (
    LEAST_COVERAGE,
    Candidate,
    Candidates,
    may_be_child,
    measured,
)
from joinable_query.inference.coverage import overlap_of
from joinable_query.inference.key_index import KeyIndex
from joinable_query.inference.keys import is_key
from joinable_query.inference.tables import Column

_LEAST_GAIN = 0.05
_FEWEST_COMPARED = 3
_FEWEST_SAMPLED_GAINS = 5
_WIDEST_GUESSED = 6
_LOOSE_KINDS = ("text", "integer", "uuid")
_DAMAGES: tuple[How, ...] = ("float", "digits", "head")


def unpacked_candidates(columns: Sequence[Column]) -> Iterator[Candidate]:
    """The candidates of the items of lists, and of the fields of JSON cells."""
    own = [column for column in columns if not column.table.is_neighbour]
    children = [one for how in ("list", "json") for one in _in_form(own, how)]
    for pairs in KeyIndex(filter(is_key, columns)).pairs_of(children) if children else ():
        for found in Candidates.among(pairs).as_written():
            found.written = _as_written(found)
            if found.share > found.written:
                yield found


def near_miss_candidates(columns: Sequence[Column]) -> Iterator[Candidate]:
    """The candidates whose change finds at least half of the values that are missing as written."""
    columns = [column for column in columns if is_key(column) or not column.table.is_neighbour]
    spelled = (c for c in columns if c.sample and c.profile.kind in _LOOSE_KINDS)
    loosened = [one for column in spelled for one in _loosened(column)]
    for stand_ins in (loosened, *(_in_form(columns, how) for how in _DAMAGES)):
        if any(column.change for column in stand_ins):
            children = [c for c in stand_ins if may_be_child(c) and not c.table.is_neighbour]
            for pairs in KeyIndex(filter(is_key, stand_ins)).pairs_of(children):
                is_changed = pairs.child.has(_change_of) | pairs.parent.has(_change_of)
                near = pairs.marked(is_changed & ~pairs.is_within & (pairs.distance <= 1))
                yield from filter(None, (_gainful(*pair, LEAST_COVERAGE) for pair in near))


def other_readings(child: Column, parent: Column) -> Iterator[Candidate]:
    """The ways in which a link that is given matches better than as it is written."""
    for inside in (one for how in ("list", "json") for one in _in_form([child], how)):
        found = measured(inside, parent)
        found.written = _as_written(found)
        if found.share > found.written and not found.measured:
            yield found
    pairs = list(product(_loosened(child), _loosened(parent)))
    for how in _DAMAGES:
        keys = (key for key in _in_form([parent], how) if key.size >= NEARLY_UNIQUE * parent.size)
        pairs += product(_in_form([child], how), keys)
    yield from filter(None, (_gainful(*pair, 0) for pair in pairs))


def steps_of(column: Column) -> tuple[KeyStep, ...]:
    """The steps by which a stand-in's values are made from its original's."""
    change, steps = column.change, []
    if isinstance(change, Form):
        steps.append(
            {
                "list": KeyStep("split", change.separator),
                "json": KeyStep("json", path_text(change.path)),
                "float": KeyStep("round-float"),
                "digits": KeyStep("round-digits"),
                "head": KeyStep("head", str(change.chars)),
            }[change.how]
        )
    elif change:
        if change.prefix_chars:
            steps.append(KeyStep("drop-prefix", str(change.prefix_chars)))
        if change.ending_chars:
            steps.append(KeyStep("drop-ending", str(change.ending_chars)))
        if accents := "".join(mark for mark in change.marks if mark not in PUNCTUATION):
            steps.append(KeyStep("drop-accents", accents))
        if " " in change.marks:
            steps.append(KeyStep("drop-spaces"))
        if marks := "".join(mark for mark in change.marks if mark in PUNCTUATION.strip()):
            steps.append(KeyStep("drop-punctuation", marks))
        if change.zeros:
            steps.append(KeyStep("strip-zeros"))
    return tuple(steps)


def change_of(near: Candidate) -> str:
    """The change that a near miss needs, in words. What both ends lose alike goes unsaid."""
    ours, theirs = steps_of(near.child), steps_of(near.parent)
    both = sorted((*ours, *theirs), key=lambda step: list(KINDS).index(step.name))
    # Two ends that both have leading zeros may still have different numbers of them.
    telling = [s for s in both if s.name == "strip-zeros" or (s in ours) != (s in theirs)]
    return in_words(telling or both)


def _in_form(columns: Sequence[Column], how: How) -> list[Column]:
    return [
        column.changed(form, Signature(form.size, form.hashes, hashing=sample.hashing), form.shape)
        for column in columns
        if (sample := column.sample)
        for form in column.forms
        if form.how == how
    ]


def _loosened(column: Column) -> list[Column]:
    """The column in its loose form, which may be its own, and then without any constant ending."""
    loose, hashing = column.row_hashes.loose, Hashing()
    if not loose and not column.profile.rows and (signature := column.signature):
        loose, hashing = _guessed(signature), signature.hashing
    if not loose:
        return [column]
    shape: dict[str, Any] | None = None
    if column.is_profiled and column.profile.kind == "integer":
        shape = {}
    stand_ins = [
        column.changed(form, Signature(form.size, form.hashes, hashing=hashing), shape)
        for form in loose.forms
    ]
    return stand_ins if loose.changes_cells else [column, *stand_ins]


def _change_of(column: Column) -> Loose | Form | None:
    return column.change


def _may_differ(child: Column, parent: Column) -> bool:
    """Whether one end may be the other, damaged.

    `CUST-7`, `ORD-7`, `7-EU` and `7-US` all differ on purpose.
    """
    ours, theirs = child.change, parent.change
    if isinstance(ours, Form) and isinstance(theirs, Form):
        return ours.how != "head" or ours.chars < theirs.chars
    looses = [change for change in (ours, theirs) if isinstance(change, Loose)]
    prefixes = {loose.prefix_digest for loose in looses} - {0}
    if unended := [loose for loose in looses if loose.ending_chars]:
        return len(unended) == 1 and prefixes <= {unended[0].prefix_digest}
    return bool(looses) and len(prefixes) < 2


def _gainful(child: Column, parent: Column, least_coverage: float) -> Candidate | None:
    if not _may_differ(child, parent):
        return None
    if not (ours := child.signature) or not (theirs := parent.signature):
        return None
    compared = ours.hashes[ours.hashes <= np.uint64(theirs.cutoff)]
    found = int(np.count_nonzero(contained(compared, theirs.hashes)))
    if found < max(least_coverage * len(compared), _FEWEST_COMPARED):
        return None
    share, exact = found / len(compared), len(compared) == child.size
    near = Candidate(child, parent, share * child.size, (1 - share) * child.size, exact)
    near.written = written = _as_written(near)
    by_luck = not exact and written > 0.5 and (share - written) * found < _FEWEST_SAMPLED_GAINS
    return near if share - written >= max((1 - written) / 2, _LEAST_GAIN) and not by_luck else None


def _as_written(candidate: Candidate) -> float:
    ours, theirs = (end.original.signature for end in (candidate.child, candidate.parent))
    return overlap_of(ours, theirs).shared / ours.size if ours and theirs else 0.0


def _guessed(signature: Signature) -> Loose | None:
    """Guess the loose form of a column with no reader's profile.

    Short padded numbers can be told by their hashes.
    """
    padded, plain = _padded_numbers(signature.hashing)
    if not signature.whole or not (held := contained(signature.hashes, padded)).any():
        return None
    hashes = signature.hashes.copy()
    hashes[held] = plain[padded.searchsorted(hashes[held])]
    return Loose(len(hashes := distinct(hashes)), 0, 0, True, "", hashes)


@lru_cache(2)
def _padded_numbers(hashing: Hashing) -> tuple[Hashes, Hashes]:
    """Their sorted hashes, and for each that of the number without its zeros."""
    numbers = list(map(str, range(10 ** (_WIDEST_GUESSED - 1))))
    widths = range(2, _WIDEST_GUESSED + 1)
    texts = [text.zfill(width) for width in widths for text in numbers[: 10 ** (width - 1)]]
    padded, plain = (cell_hashes(own, seed=hashing.seed) for own in (texts, numbers))
    plain = np.concatenate([plain[: 10 ** (width - 1)] for width in widths])
    return np.sort(padded), plain[padded.argsort()]
