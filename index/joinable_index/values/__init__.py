"""Cells and columns: when two cells are one value, their hashes, and a column's profile."""

from joinable_index.values.normalisation import (
    NORMALISATION_VERSION,
    Values,
    cell_hashes,
    hashed,
    normalise,
    normalised,
)

__all__ = ["NORMALISATION_VERSION", "Values", "cell_hashes", "hashed", "normalise", "normalised"]
