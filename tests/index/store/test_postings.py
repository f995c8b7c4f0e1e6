from collections import Counter

import numpy as np
import pytest

from joinable_index.store.postings import PAGE_BYTES, Guide, Postings, pages_of

PIECES = 30_000


def some_pairs(seed, count, distinct):
    """A few keys are in most pieces, and many differ only in their last bits."""
    rng = np.random.default_rng(seed)
    known = rng.integers(0, 2**64, distinct, np.uint64)
    known[1::9] = known[:-1:9] ^ np.uint64(1)
    keys = known[(distinct * rng.random(count) ** 6).astype(int)]
    return keys, np.sort(rng.integers(0, PIECES, count)).astype(np.uint16), known


@pytest.mark.parametrize(("count", "distinct"), [(1, 2), (8, 2), (9_000, 50), (400_000, 200_000)])
def test_whole_and_paged_postings_count_as_a_counter_does(count, distinct):
    keys, places, known = some_pairs(count, count, distinct)
    whole = Postings.of(keys, places)
    pages, fences = whole.to_pages()
    assert max(map(len, pages)) <= PAGE_BYTES
    assert len(pages) < 3 or min(map(len, pages[:-1])) > 0.98 * PAGE_BYTES
    again = Postings.from_pages(pages)
    again.guide = Guide.of(again.keys)
    for size, least in ((1, 1), (6, 4), (60, 3), (900, 5)):
        query = np.unique(np.append(known[:size], np.array([0, 2**64 - 1], np.uint64)))
        hits = Counter(places[np.isin(keys, query)].tolist())
        expected = {place: n for place, n in hits.items() if n >= least} | {7: hits[7]}
        paged = Postings.from_pages([pages[at] for at in pages_of(query, fences)])
        for postings in (whole, again, paged):
            found = postings.count(query, least, PIECES, np.array([7]))
            assert dict(zip(found.places.tolist(), found.hits.tolist(), strict=True)) == expected


def test_the_longest_runs_are_not_read_where_the_others_decide():
    keys = [np.array([1, 2, 3, 10 + n // 2], np.uint64) for n in range(PIECES)]
    found = Postings.of_pieces(keys).count(keys[0], 4, PIECES)
    assert (found.places.tolist(), found.hits.tolist(), found.entries) == ([0, 1], [4, 4], 2)
