"""Cells are judged and hashed in bulk, and must come out as they would one by one."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

import joinable
from joinable_index.values import tally, traits
from joinable_index.values.cells import Hasher
from joinable_index.values.packed import Packed
from joinable_index.values.row_counts import RowCounts, heads_of
from joinable_index.values.tally import Runs, Tally

SHAPES = {
    traits.INTEGER: r"-?\d{1,18}(\.0*)?",
    traits.DECIMAL: r"[-+]?(\d{1,18}(\.\d*)?|\.\d+)([eE][-+]?\d+)?",
    traits.DATE: r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?",
    traits.UUID: r"(?i)([{(]|urn:uuid:|0x)?[0-9a-f]{8}(-?[0-9a-f]{4}){4}[0-9a-f]{8}[})]?",
}
MOMENT = r"(0000|2021)-[01][023]-[03][01]([T ][02][04]:00:[06]0(\.00000[01])?Z?)?"
CELLS = st.one_of(
    st.text("0019.-+e", min_size=1, max_size=7),
    st.text("aB9 -É\u200b\t", min_size=1, max_size=120),
    st.uuids().flatmap(lambda u: st.sampled_from([str(u), u.hex.upper(), f"{{{u}}}", u.urn])),
    st.from_regex(MOMENT, fullmatch=True),
    st.sampled_from(["NA", "na", "Yes", "t", '="007"', "Ab Cd", "US", "\\N"]),
).map(str.strip).filter(bool)  # fmt: skip


@given(st.lists(CELLS, min_size=1, max_size=30), st.sampled_from([0, 9]), st.booleans())
def test_bulk_hashes_are_those_of_the_normalised_cells(cells, seed, keep_case):
    hashed = Hasher(seed, keep_case).cells(Packed.of(cells * 70)).at(slice(len(cells)))
    texts = [joinable.normalise(cell, keep_case=keep_case) for cell in cells]
    assert hashed.values.tolist() == [
        xxh3_64_intdigest(t.encode(), seed) if t else 0 for t in texts
    ]
    filled = {cell for cell, text in zip(cells, texts, strict=True) if text}
    assert len(set(hashed.ids[hashed.values != 0].tolist())) == len(filled)
    assert np.array_equal(hashed.short, Hasher().cells(Packed.of(cells)).short)


@given(st.lists(CELLS.filter(lambda c: c.isprintable() and '"' not in c), min_size=1, max_size=30))
def test_traits_agree_with_patterns_and_with_python(cells):
    bits, integers, _ = traits.traits_of(Packed.of(cells))
    for cell, own, integer in zip(cells, bits.tolist(), integers.tolist(), strict=True):
        if cell.lower() in traits.PLACEHOLDERS:
            assert own == traits.PLACEHOLDER
            continue
        for trait, pattern in SHAPES.items():
            is_due = bool(re.fullmatch(pattern, cell, re.ASCII))
            assert bool(own & trait) == is_due or (trait, cell[-1]) == (traits.INTEGER, "."), cell
        assert not own & traits.INTEGER or integer == int(cell.partition(".")[0])
        assert bool(own & traits.FLAG) == (cell.lower() in traits.FLAGS)
        assert bool(own & traits.UPPER) == (cell != cell.lower())
        assert (own & (traits.UPPER | traits.UNTITLED) == traits.UPPER) == cell.istitle()


@pytest.mark.parametrize("seed", range(6))
def test_runs_add_up_to_the_counts_of_all_their_cells(seed, monkeypatch):
    monkeypatch.setattr(tally, "_MARK_KEYS", 4)
    monkeypatch.setattr(tally, "_BLOCK_MARKS", 8)
    monkeypatch.setattr(tally, "_FEWEST_MERGED", 500)
    draw, cells, numbers, every = np.random.default_rng(seed), Runs(), Runs(), []
    for size in draw.integers(1, 3_000, 12):
        drawn = draw.integers(-(10 ** (seed + 1)), 10 ** (seed + 1), size)
        hashed = Hasher().cells(Packed.of([f"{'kK'[n % 2]}{n // 2}" for n in drawn.tolist()]))
        cells.add(Tally.of(hashed.values, np.ones(size, np.int64), hashed.traits, hashed.tags))
        numbers.add(Tally.of_numbers(drawn))
        every += drawn.tolist()
    found = numbers.pop()
    assert list(zip(found.keys.tolist(), found.counts.tolist(), strict=True)) == sorted(
        Counter(every).items()
    )
    written = cells.pop()
    assert (len(written.keys), written.total) == (len(set(every)), len(every))
    values = Counter(xxh3_64_intdigest(f"k{n // 2}".encode()) for n in every)
    found = written.by_value()
    assert list(zip(found.keys.tolist(), found.counts.tolist(), strict=True)) == sorted(
        values.items()
    )


@pytest.mark.parametrize("skew", [0, 0.7, 1, 1.5])
@pytest.mark.parametrize("lost_share", [0.01, 0.3])
def test_sampled_row_counts_give_the_share_of_rows(skew, lost_share):
    draw = np.random.default_rng(1)
    hashes = np.sort(draw.integers(0, 2**64, 100_000, np.uint64))
    weights = draw.permutation(1 / np.arange(1, len(hashes) + 1) ** skew)
    counts = 1 + draw.multinomial(2_000_000, weights / weights.sum())
    listed = RowCounts.from_bytes(RowCounts.of(hashes, counts, 0).to_bytes())
    is_lost = draw.random(len(hashes)) < lost_share
    share = listed.share(
        len(hashes), is_lost.sum(), np.isin(listed.heads, heads_of(hashes[is_lost]))
    )
    assert share == pytest.approx(counts[~is_lost].sum() / counts.sum(), abs=0.02)
    assert not listed.add_up_to(len(hashes), int(counts.sum()))


@pytest.mark.parametrize(
    "facts",
    [
        {"row_counts": "AAAA"},
        {"place": "here"},
        {"type": 7},
        {"empty_columns": "a"},
        {"normalised": -1},
    ],
)
def test_damaged_facts_are_refused_by_name(facts):
    with pytest.raises(joinable.InvalidInput, match=next(iter(facts))):
        joinable.Profile.from_dict({"kind": "text", "distinct": 1} | facts)
