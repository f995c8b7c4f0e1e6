"""Choosing the MinHash bands that find the K best matches at a wanted recall, with least work."""

import math
import random
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from joinable_index.errors import InvalidInput, UnknownDomain
from joinable_index.limits import checked_integer, checked_number
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_query.search.column_search import search
from joinable_query.search.options import VALUE_BANDS, Options
from joinable_query.search.results import Hit
from joinable_query.tuning.gamma import Similarities

_LEAST_DOMAINS = 20


@dataclass(frozen=True, slots=True)
class Tuning(Serialisable):
    """Selectivity is the share of all domains that become candidates.

    The measured figures come from other domains than those that the model was fitted to.
    """

    measure: str
    k: int
    wanted_recall: float
    b: int
    r: int
    predicted_recall: float
    measured_recall: float
    predicted_selectivity: float
    measured_selectivity: float
    warnings: list[str]


class _Neighbours(NamedTuple):
    """All that overlap with a sampled domain, best first."""

    id: str
    size: int
    hits: list[Hit]


class _Model(NamedTuple):
    """`certain` is the share that has no bands, and so is always found by its values."""

    certain: float
    parts: list[Similarities]

    def found(self, b: int, r: int) -> float:
        return self.certain + sum(part.found(b, r) for part in self.parts)


def tune(
    store: Store, recall: float = 0.9, k: int = 10, measure: str = "jaccard", sample: int = 200
) -> Tuning:
    recall, k = checked_number(recall, "recall", 0.01, 1), checked_integer(k, "k", 1, 1_000)
    options = Options(0, k, measure, method="minhash")
    domains, definition = int(store.histogram().domains.sum()), store.definition
    drawn = _sampled(store, 2 * checked_integer(sample, "sample", 10, 2_000), options)
    fitting, testing = drawn[::2], drawn[1::2]
    if domains < _LEAST_DOMAINS or not all(
        any(n.hits for n in half) for half in (fitting, testing)
    ):
        raise InvalidInput("Too few of the domains overlap to tune by. Index more tables first.")
    ranks = [[(one, one.hits[at]) for one in fitting if at < len(one.hits)] for at in range(k)]
    everything = [[(one, hit) for one in fitting for hit in one.hits]]
    best = sum(map(len, ranks))
    fitted, seen = (_model(store, ranks, best, fit) for fit in (True, False))
    selectivity = _model(store, everything, len(fitting) * domains, True)

    def predicted(b: int, r: int) -> float:
        """A gamma can flatter a lake, so the sample itself has a say."""
        return min(fitted.found(b, r), seen.found(b, r))

    def fewest_bands(r: int) -> int:
        counts = range(1, definition.rows // r + 1)
        return 1 + bisect_left(counts, aim, key=lambda b: predicted(b, r))

    aim = recall + math.sqrt(recall * (1 - recall) / len(fitting))  # One standard error to spare.
    choices = [(b, r) for r in definition.widths if (b := fewest_bands(r)) * r <= definition.rows]
    if fitted.certain == 1:
        choices = []  # None of the best matches has bands, so the sample says nothing of them.
    narrowest = (definition.rows // min(definition.widths), min(definition.widths))
    b, r = min(choices, key=lambda choice: selectivity.found(*choice), default=narrowest)
    expected, share, warnings = predicted(b, r), selectivity.found(b, r), []
    if not choices and definition.keep:
        (b, r), expected, share = VALUE_BANDS, 1.0, len(everything[0]) / (len(fitting) * domains)
        warnings.append(
            f"No wide bands are seen to reach {recall}, so every value bucket is probed."
        )
    elif not choices:
        warnings.append(f"The stored bands cannot reach {recall}; these come nearest.")
    measured, candidates = _measured(store, testing, replace(options, bands=(b, r), explain=True))
    selectivities = share, candidates / domains
    return Tuning(measure, k, recall, b, r, expected, measured, *selectivities, warnings)


def apply(store: Store, measure: str, b: int, r: int) -> None:
    """Make these the bands of every later `minhash` search by this measure."""
    Options(measure=measure, method="minhash", bands=(b, r)).require_fit(store.definition)
    store.shards[0].command("HSET", "tuning", measure, f"{b} {r}")


def _sampled(store: Store, count: int, options: Options) -> list[_Neighbours]:
    share = -(-count // len(store.shards))
    drawn = [one for part in store.each(lambda shard: store.sample(shard, share)) for one in part]
    random.shuffle(drawn)
    # The classic profile knows no values. All its rows, one to a band, are the next best thing.
    full = replace(options, limit=None, method="auto")
    if not store.definition.keep:
        full = replace(options, limit=None, bands=(store.definition.rows, 1))
    sampled = []
    for id, size in drawn:
        try:
            hits = search(store, id, replace(full, exclude_ids=[id])).hits
        except UnknownDomain:
            continue
        sampled.append(_Neighbours(id, size, hits))
    return sampled


def _model(
    store: Store, groups: Sequence[Sequence[tuple[_Neighbours, Hit]]], total: int, fit: bool
) -> _Model:
    """Bands collide by Jaccard similarity, whichever measure has ranked the matches."""
    certain, parts = 0, []
    for group in groups:
        banded = [(one, hit) for one, hit in group if hit.size >= store.definition.banded_from]
        certain += len(group) - len(banded)
        jaccards = np.array([h.overlap / (one.size + h.size - h.overlap) for one, h in banded])
        parts.append((Similarities.fitted if fit else Similarities.seen)(jaccards, total))
    return _Model(certain / total, parts)


def _measured(store: Store, queries: list[_Neighbours], options: Options) -> tuple[float, float]:
    """The recall, where a tie with the K-th match counts as found, and the mean candidates."""
    found = wanted = candidates = 0
    for query in queries:
        try:
            result = search(store, query.id, replace(options, exclude_ids=[query.id]))
        except UnknownDomain:
            continue
        if best := query.hits[: options.limit]:
            good = {hit.id for hit in query.hits if hit.score >= best[-1].score}
            found, wanted = found + sum(hit.id in good for hit in result.hits), wanted + len(best)
        candidates += sum(step.candidates for step in result.plan or ())
    return found / max(wanted, 1), candidates / len(queries)
