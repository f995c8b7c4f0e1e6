"""From a column's tally to its profile, by the same rules for a reader and a follower."""

from typing import Any

from joinable_index.arrays import Hashes
from joinable_index.values.cells import Hasher
from joinable_index.values.profiles import Profile, shape_of
from joinable_index.values.row_counts import RowCounts
from joinable_index.values.spellings import spellings_bytes
from joinable_index.values.tally import Tally


def profile_of(
    cells: Tally, saved: int, numbers: dict[str, Any], rows: int, position: int, hasher: Hasher
) -> tuple[Profile, Hashes]:
    """A column's profile, and the sorted hashes of its values.

    `saved` has traits that all cells share, and `numbers` is the `integer_shape` of its integers.
    """
    census: dict[int, int] = {}
    for traits, count in cells.census().items():
        census[traits | saved] = census.get(traits | saved, 0) + count
    values, filled, shape = cells.by_value(), cells.total, shape_of(census, numbers)
    counts = b""
    if filled > len(values.keys) and shape["kind"] not in ("decimal", "boolean"):
        counts = RowCounts.of(values.keys, values.counts, hasher.digest).to_bytes()
    spellings = b"" if shape["kind"] == "decimal" else spellings_bytes(cells, hasher.digest)
    rows = max(rows, filled)  # A list gives a row several cells.
    profile = Profile(
        distinct=len(cells.keys), rows=rows, nulls=rows - filled, position=position,
        normalised=len(values.keys), row_counts=counts, spellings=spellings, **shape,
    )  # fmt: skip
    return profile, values.keys


def wants_key_sample(profile: Profile) -> bool:
    """A column whose cells mostly differ may be a parent, and keeps more of its loose form."""
    return 2 * profile.distinct > profile.rows - profile.nulls
