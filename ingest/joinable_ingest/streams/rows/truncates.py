"""A truncate, which empties one of the tables that a topic carries.

It has no key, so other partitions may have been read to before it, or past it. They go back to its
time. Then its table's rows from before it are passed over, as are other tables' that came already.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, takewhile

from joinable_ingest.streams.rows.events import CLOCK_MARGIN_MS, NO_ORDER, Event
from joinable_ingest.streams.rows.head import Head, Truncate


def still_due(head: Head, events: list[Event]) -> list[Event]:
    if not head.truncates:
        return events
    return [one for one in events if not _was_applied(head, one) and not _precedes(head, one)]


def next_truncate(events: Sequence[Event]) -> tuple[Event, bool] | None:
    """The first truncate to deal with, and whether no other table's row must be applied first."""
    if not (first := next((event for event in events if event.change.is_truncate), None)):
        return None
    own = (event for event in events if event.record.partition == first.record.partition)
    alike = takewhile(lambda event: event.change.origin in ("", first.change.origin), own)
    last = [event for event in alike if event.change.is_truncate][-1:]
    return (last[0], True) if last else (first, False)


def rewind(head: Head, truncate: Event, offsets_at: Callable[[int], Mapping[int, int]]) -> None:
    """Move the head past a truncate whose rows are gone."""
    record, origin = truncate.record, truncate.change.origin
    offsets = offsets_at(max(record.timestamp - CLOCK_MARGIN_MS, 0))
    if len(offsets) > 1:
        for other in head.origins if origin else ():
            done = head.applied.get(other, {})
            head.applied[other] = {n: max(at, done.get(n, 0)) for n, at in head.positions.items()}
        head.applied.pop(origin, None)
        place = record.timestamp, record.partition, record.offset
        head.truncates[origin] = Truncate(truncate.change.order, *place)
    head.positions |= {str(n): min(at, head.positions.get(str(n), 0)) for n, at in offsets.items()}
    head.positions[str(record.partition)] = record.offset + 1


def _was_applied(head: Head, event: Event) -> bool:
    """A tombstone names no table, and the delete before it has done its work."""
    record, origin = event.record, event.change.origin
    marks = [head.applied.get(origin, {})] if origin else head.applied.values()
    return any(record.offset < own.get(str(record.partition), 0) for own in marks)


def _precedes(head: Head, event: Event) -> bool:
    record, change = event.record, event.change
    if not (truncate := head.truncates.get(change.origin) or head.truncates.get("")):
        return False
    is_beside = record.partition == truncate.partition
    if is_beside and record.offset <= truncate.offset:
        return True
    if change.order is NO_ORDER or record.timestamp > truncate.timestamp_ms + CLOCK_MARGIN_MS:
        return False
    if is_beside:  # A connector that restarts may send an earlier change again.
        return bool(change.order.lsn) and change.order < truncate.order
    return not truncate.order < change.order


def has_parents_rows(head: Head, events: Sequence[Event]) -> bool:
    """Whether a snapshot seems to send each row for a partitioned table, and for its partition.

    Their keys differ by their schemas' names, so the two may be read in either order.
    """
    names = sorted(head.origins)
    has_schemas = any((one.record.key or b"").startswith((b'{"schema"', b"\0")) for one in events)
    return has_schemas and any(later.startswith(f"{first}_") for first, later in pairwise(names))
