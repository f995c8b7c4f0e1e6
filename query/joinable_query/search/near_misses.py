"""Naming the columns that a query misses only by the way in which its values are written."""

import heapq
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import filterfalse
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from joinable_index.keys.steps import KeyStep, in_words, stepped
from joinable_index.sketches.signature import Signature
from joinable_index.values import Values, normalised, portable
from joinable_index.values.cleaning import cleaned
from joinable_index.values.loose import PUNCTUATION, marks_in, token_ends
from joinable_query.search.options import Options
from joinable_query.search.results import Hit, NearMiss, Result

Search = Callable[[Values | Signature, Options], Result]

SUCCESS = 0.95
_LEAST_SCORE = 0.5
_LEAST_GAIN = 0.05
_SAMPLE_VALUES = 1_024
_GLANCE_VALUES = 96
_SCREENED_VALUES = 24
_LONGEST_CODE = 18
_LONGEST_VALUE = 200
_HITS = 20
_MOST_NAMED = 3
_is_digits = re.compile(r"[0-9]+").fullmatch
_is_signed_or_fraction = re.compile(r"-[0-9]+|-?[0-9]+\.[0-9]+").fullmatch
_has_letter = re.compile(r"[^\W\d_]").search
_is_count = re.compile(r"0|[1-9][0-9]{0,17}").fullmatch
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~¡«·»¿\u2010-\u2027]")
_has_changeable = re.compile(rf"{_PUNCTUATION.pattern}|[^\0-\x7f]|^[0-9]+$", re.MULTILINE).search
_ZEROS = KeyStep("strip-zeros")


class Change(NamedTuple):
    """Some steps to try on a query. `wording` stands in for their own words."""

    steps: tuple[KeyStep, ...]
    wording: str = ""

    @property
    def words(self) -> str:
        return self.wording or in_words(step for step in self.steps if not step.only_respells)


def search_with_near_misses(search: Search, values: Values | Signature, options: Options) -> Result:
    """A signature has no spelling left to change, so it gets the plain search."""
    if isinstance(values, Signature) or not applies(options):
        return search(values, options)
    if isinstance(values, Iterator):
        values = portable(values)  # They may be read again.
    result = search(values, options)
    if (best := _best_score(result.hits)) < SUCCESS:
        texts, crowded = normalised(values, keep_case=True), any(h.chance for h in result.hits)
        if result.hits and _is_run(texts):
            return result
        result.near_misses = near_misses_of(search, texts, options, best, crowded=crowded)
        result.warnings += [miss.warning for miss in result.near_misses]
    return result


def applies(options: Options) -> bool:
    return options.measure == "containment" and options.method == "auto"


def _best_score(hits: Iterable[Hit]) -> float:
    return next((hit.score for hit in hits if not hit.chance or _fills(hit)), 0.0)


def _is_run(texts: set[str]) -> bool:
    """Plain numbers that are small or leave few gaps, whose hits are all there is to find."""
    if not all(map(_is_count, texts)):
        return False
    numbers = list(map(int, texts))
    return max(numbers, default=0) < 100 or max(numbers) - min(numbers) < 2 * len(numbers)


def _fills(hit: Hit) -> bool:
    return 2 * hit.overlap >= hit.size


def near_misses_of(
    search: Search, texts: set[str], options: Options, best: float, *, crowded: bool
) -> list[NearMiss]:
    """A query is `crowded` if it lies inside other columns by chance. Its changes will too."""
    # Beside a true hit, only a change that some values need and others do not can gain.
    is_partial = best >= _LEAST_SCORE
    if is_partial and not _has_changeable("\n".join(texts)):
        return []
    if 2 * sum(map(bool, map(_is_signed_or_fraction, texts))) > len(texts):
        return []
    sample = heapq.nsmallest(_SAMPLE_VALUES, texts, lambda text: xxh3_64_intdigest(text.encode()))
    least = max(options.threshold, _LEAST_SCORE, (1 + best) / 2, best + _LEAST_GAIN)

    def gainful(some: list[str], share: float) -> Iterator[tuple[Change, list[str], list[str]]]:
        for change, changed in _changed(some, whole=not is_partial):
            pairs = zip(some, changed, strict=True)
            fresh = [new for old, new in pairs if new != old and cleaned(new.strip())]
            # A change that makes many values one has thrown away what told them apart.
            if len(fresh) >= share * len(some) and len({*changed}) >= 0.9 * len(some):
                yield change, changed, fresh

    glance = gainful(sample[:_GLANCE_VALUES], (least - best) / 3)
    probes = [value for _, _, fresh in glance for value in fresh[:_SCREENED_VALUES]]
    asked = replace(options, threshold=least, limit=_HITS, explain=False, exact=False)
    if not probes or not search(probes, replace(asked, threshold=0, limit=1)).total:
        return []
    found: dict[str, NearMiss] = {}
    doubted = set()
    for change, changed, _ in gainful(sample, least - best):
        result = search(changed, asked)
        for hit in result.hits:
            # Row numbers match many columns, and almost any small numbers lie in a long column.
            is_one_of_many = hit.chance and result.total > (_MOST_NAMED if _fills(hit) else 1)
            if is_one_of_many or (crowded and not _fills(hit)):
                doubted.add(hit.id)
            elif hit.id not in doubted and (hit.id not in found or hit.score > found[hit.id].score):
                exact = hit.exact and len(sample) == len(texts)
                found[hit.id] = NearMiss(
                    hit.id, hit.table, hit.column, hit.score, exact, change.words
                )
    if not found:
        return []
    # The result's own hits may be cut off by its limit or threshold, or passed over as chance.
    as_written = search(sample, replace(asked, threshold=least / 2, limit=None)).hits
    for hit in as_written:
        if hit.id in found and found[hit.id].score < hit.score + _LEAST_GAIN:
            del found[hit.id]
    return sorted(found.values(), key=lambda miss: -miss.score)[:_MOST_NAMED]


def _changed(texts: list[str], *, whole: bool) -> Iterator[tuple[Change, list[str]]]:
    """Each change that gives something new, the simplest first, with what it makes of the values.

    Those that would change every value are tried only for the `whole` query.
    """
    if sum(map(len, texts)) > _LONGEST_VALUE * len(texts):
        return
    # A measurement means something else without its sign or point, and only numbers are padded.
    codes = list(filterfalse(_is_signed_or_fraction, texts))
    numbers = list(filter(_is_digits, codes))
    seen = [texts]
    for cells, changes in (
        (codes, [Change((_ZEROS,), "stripping leading zeros")] if _has_zeros(codes) else ()),
        (numbers, _paddings(numbers)),
        (codes, _unmarkings("".join(codes))),
        (texts, _shortenings(texts) if whole else ()),
    ):
        for change in changes:
            changed = stepped(cells, change.steps).keys
            if len(cells) < len(texts):
                changed = list(map(dict(zip(cells, changed, strict=True)).get, texts, texts))
            if changed not in seen:
                seen.append(changed)
                yield change, changed


def _has_zeros(texts: list[str], after: str = "") -> bool:
    """Whether a zero begins any value, or follows its prefix."""
    return f"\n{after}0" in "\n".join(["", *texts])


def _paddings(numbers: list[str]) -> Iterator[Change]:
    unpadded = stepped(numbers, [_ZEROS]).keys
    for width in range(max(map(len, unpadded)), _LONGEST_CODE + 1) if numbers else ():
        pad = KeyStep("pad-zeros", str(width))
        yield Change((pad,) if unpadded == numbers else (_ZEROS, pad), pad.words)


def _unmarkings(text: str) -> Iterator[Change]:
    """The changes to the accents, punctuation and spaces that some values have between them."""
    marks = "".join(sorted(set(_PUNCTUATION.findall(text))))
    dropped = (KeyStep("drop-punctuation", marks),) if marks else ()
    ways: list[tuple[KeyStep, ...]] = []
    if marks:
        spaced = KeyStep("space-punctuation", marks)
        ways += [(step, KeyStep("single-spaces")) for step in (*dropped, spaced)]
    if " " in text:
        ways.append((*dropped, KeyStep("drop-spaces")))
    if letters := "".join(mark for mark in marks_in(text) if mark not in PUNCTUATION):
        accents = KeyStep("drop-accents", letters)
        ways = [(accents,), *ways, *((accents, *way) for way in ways)]
    return map(Change, ways)


def _shortenings(texts: list[str]) -> Iterator[Change]:
    """The changes that drop a constant prefix or ending. A query has its text, so they quote it."""
    endings = [start[::-1] for start in _constant_starts([text[::-1] for text in texts])]
    for end, constants in (("prefix", _constant_starts(texts)), ("ending", endings)):
        for constant in constants:
            step = KeyStep(f"drop-{end}", str(len(constant)))
            yield Change((step,), words := f"removing the {end} {constant!r:.60}")
            if _has_zeros(texts, after=constant if end == "prefix" else ""):
                yield Change((step, _ZEROS), f"{words} and leading zeros")


def _constant_starts(texts: list[str]) -> list[str]:
    """The two longest that end where a word or a number begins, and have a letter."""
    first, last = min(texts), max(texts)
    starts = (
        first[:end] for end in token_ends(first) if first != last and first[end:][:1].isalnum()
    )
    return [start for start in starts if last.startswith(start) and _has_letter(start)][:-3:-1]
