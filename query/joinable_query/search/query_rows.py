"""What a query keeps of its table's rows: how often each value occurs, and a sample of rows."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from random import Random

import numpy as np

from joinable_index.arrays import Hashes, Rows
from joinable_index.values.cells import Hasher, short_hashes
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import Profile
from joinable_index.values.row_counts import RowCounts
from joinable_index.values.row_hashes import SAMPLE_ROWS, RowHashes
from joinable_query.search.routes.reshaping import concatenations, digit_forms, may_be_reshaped

# Only so many columns bring facts about rows, which keeps a request small.
ROW_COLUMNS = 32
_MOST_COUNT_BYTES = 4_096
_PROBED_VALUES, _MOST_REHASHED = 20, 200_000

Profiled = dict[str, tuple[set[str], Profile]]


def with_rows_of(profile: Profile, cells: Sequence[str]) -> Profile:
    """A profile with the facts that a reader would have noted of these cells."""
    places = Random(0).sample(range(len(cells)), min(len(cells), SAMPLE_ROWS))
    sample = RowHashes(len(cells), _short([cells[at] for at in places]))
    counts = Counter(filter(None, cells))
    hashes, numbers = np.unique(_hashes(counts), return_inverse=True)
    rows = np.bincount(numbers, list(counts.values())).astype(np.int64)
    counted = RowCounts.of(hashes, rows, 0).to_bytes()
    return replace(profile, row_hashes=sample.to_bytes(), row_counts=counted)


def for_query(profile: Profile, *, keeps_rows: bool) -> Profile:
    """The profile without the facts that a search does not use."""
    bare = profile.without_facts().checked()
    if not keeps_rows:
        return bare
    sample = profile.row_hashes and RowHashes(*RowHashes.from_bytes(profile.row_hashes)[:2])
    counts = profile.row_counts if len(profile.row_counts) <= _MOST_COUNT_BYTES else b""
    return replace(bare, row_hashes=sample and sample.to_bytes(), row_counts=counts).checked()


def reshaped(columns: Profiled) -> Profiled:
    """Further columns, made from the sampled rows. Each is named as `--on` writes it."""
    rows, samples = dict[str, list[str]](), dict[str, RowHashes]()
    for name, (values, profile) in columns.items():
        is_small = profile.row_hashes and len(values) <= _MOST_REHASHED
        if is_small and may_be_reshaped(list(islice(values, _PROBED_VALUES))):
            samples[name] = RowHashes.from_bytes(profile.row_hashes)
            texts = dict(zip(_short(values).tolist(), values, strict=True))
            rows[name] = [texts.get(cell, "").strip() for cell in samples[name].cells.tolist()]
    if len({(one.reading, len(one.cells)) for one in samples.values()}) != 1:
        return {}
    operands = concatenations(rows)
    for name, cells in rows.items():
        operands += digit_forms(name, cells) if columns[name][1].kind == "text" else ()
    found = {}
    for operand in operands:
        cells, sample = operand.texts(rows), samples[operand.columns[0]]
        if values := set(filter(None, cells)):
            profile = Profile.of(values, len(cells), cells.count(""))
            hashes = RowHashes(sample.reading, _short(cells)).to_bytes()
            found[str(operand)] = values, replace(profile, row_hashes=hashes)
    return {name: column for name, column in found.items() if name not in columns}


def _hashes(texts: Collection[str] | Mapping[str, int]) -> Hashes:
    return Hasher().values(Packed.of([text.strip() for text in texts]))[0]


def _short(texts: Collection[str]) -> Rows:
    return short_hashes(_hashes(texts))
