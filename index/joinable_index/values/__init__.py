"""Cells and columns: when two cells are one value, their hashes, and a column's profile."""

from joinable_index.values.hashing import cell_hashes, hashed
from joinable_index.values.normalisation import (
    NORMALISATION_VERSION,
    Values,
    normalise,
    normalised,
    portable,
    portable_text,
)

__all__ = [
    "NORMALISATION_VERSION",
    "Values",
    "cell_hashes",
    "hashed",
    "normalise",
    "normalised",
    "portable",
    "portable_text",
]
