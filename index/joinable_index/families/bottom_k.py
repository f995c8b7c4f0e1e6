"""Value buckets: each kept value hash is the key of a bucket, so hits count the overlap."""

import math

_SAFE_DEVIATIONS = 3.5


def least_hits(overlap: int, sampled_share: float) -> int:
    """The fewest hits to expect of an overlap, when only a share of all hashes is compared."""
    mean = overlap * sampled_share
    return max(1, math.floor(mean - _SAFE_DEVIATIONS * math.sqrt(mean * (1 - sampled_share))))


def recall(overlap: int, sampled_share: float) -> float:
    """The chance that an overlap shows in the sample: twice, or once where it is a single value."""
    missed = 1 - sampled_share
    once = overlap * sampled_share * missed ** (overlap - 1) if overlap > 1 else 0
    return 1 - missed**overlap - once
