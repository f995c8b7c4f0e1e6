"""The names under which the index knows a partition of the domains topic.

A partition that loses its end gives the same offsets to other records. The index must not take
those for the ones it has, so from there on the partition is a new log: its next generation.
Between generations, as between partitions, the later timestamp wins.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple


class Generation(NamedTuple):
    """The log to read next, from `position` on. At the offset `until`, a later one takes over."""

    log: str
    position: int
    until: float


def log_name(topic_id: str, partition: int) -> str:
    """The name of a partition's first generation."""
    return f"{topic_id}:{partition}"


def due_generation(positions: Mapping[str, int], topic_id: str, partition: int) -> Generation:
    """The first that has records left to store. It is the last, unless Redis has lost writes."""
    starts = _starts(positions, log_name(topic_id, partition))
    generations = (
        Generation(
            log,
            max(positions.get(log, 0), start),
            min(list(starts.values())[later:], default=math.inf),
        )
        for later, (log, start) in enumerate(starts.items(), 1)
    )
    return next(one for one in generations if one.position < one.until)


def next_log_name(positions: Mapping[str, int], topic_id: str, partition: int, start: int) -> str:
    """The name holds the generation's number and start, so that positions alone describe it."""
    first = log_name(topic_id, partition)
    return f"{first}/{len(_starts(positions, first))}/{start}"


def _starts(positions: Mapping[str, int], first: str) -> dict[str, int]:
    """Each generation's log and first offset, oldest first."""
    later = {log: log.split("/")[-2:] for log in positions if log.startswith(f"{first}/")}
    numbered = sorted((int(number), int(start), log) for log, (number, start) in later.items())
    return {first: 0} | {log: start for _, start, log in numbered}
