"""Which pieces share a segment. Each size partition gets its own, unless that would be small."""

import numpy as np

from joinable_index.arrays import Counts
from joinable_index.partitions.layout import Layout
from joinable_index.store.contents import weights_of

# A search pays a little for each segment, so below this weight skipping one saves nothing.
LEAST_WEIGHT = 2**20


def groups_of(pieces: np.ndarray, layout: Layout) -> list[Counts]:
    """The places of each group's pieces. No group would be cut again."""
    weights = weights_of(pieces)
    if (left := int(weights.sum())) < 2 * LEAST_WEIGHT:
        return [np.arange(len(pieces))]
    partitions = np.searchsorted(layout.uppers, pieces["size"])
    group_of, group, gathered = [], 0, 0
    for weight in np.bincount(partitions, weights).tolist():
        group_of.append(group)
        gathered, left = gathered + weight, left - weight
        if min(gathered, left) >= LEAST_WEIGHT:
            group, gathered = group + 1, 0
    groups = np.take(group_of, partitions)
    return [(groups == number).nonzero()[0] for number in range(group + 1)]
