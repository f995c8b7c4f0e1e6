"""Follows a table's renamed and dropped columns, which Debezium shows only by its rows' fields.

Partitions are read in any order, so a row of an earlier shape may come after the change. The head
remembers what each of the last few shapes' fields is called now.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from itertools import groupby

from xxhash import xxh3_64_hexdigest

from joinable_ingest.streams.rows.debezium import key_mark
from joinable_ingest.streams.rows.events import Change, Event, Row, Shape, key_hash
from joinable_ingest.streams.rows.head import Head, Version

# For each field that has changed, its new name, or empty text if it was dropped.
Renames = dict[str, str]

_MOST_VERSIONS = 16


def schema_changes(head: Head, events: Sequence[Event]) -> Iterator[Renames]:
    """Brings the head to the events' newest shape, and gives each step that changes a column."""
    shapes = {id(event.change.shape): event.change.shape for event in events}
    if {*shapes.values()} <= {None, _shape_in(head)}:
        return
    changes = sorted((e.change for e in events if e.change.shape), key=lambda one: one.order)
    for shape, (first, *_) in groupby(changes, lambda one: one.shape):
        assert shape
        if _is_news(head, first, shape):
            renames = _step(head, shape, first.order)
            yield from [renames] * bool(renames)


def in_todays_names(head: Head, events: Sequence[Event]) -> list[Event]:
    """The events with each row's fields as they are called now, and each key as it was first
    called.
    """
    if not head.versions:
        return [_rekeyed(head, one) if one.change.key_fields else one for one in events]
    is_mixed = len({event.change.key_fields for event in events}) > 1
    found = _in_database_order(events) if is_mixed else list(events)
    since, today = head.versions[-1].since, tuple(head.fields)
    first_key = tuple(head.key_names[0]) if head.key_names else ()
    for at, event in enumerate(found):
        record, key, row, change = found[at] = event if event.key else _with_key(head, event)
        if (shape := change.shape) and (change.order < since or shape.fields != today):
            renames = _renames_for(head, shape, change.order)
            change = change._replace(before=_renamed(change.before, renames))
            found[at] = Event(record, key, _renamed(row, renames), change)
            if [*change.key_fields] in head.key_names[:-1] and change.order < since:
                _note(head, "moved-key")
        if change.key_fields and change.key_fields != first_key:
            found[at] = _rekeyed(head, found[at])
            first_key = tuple(head.key_names[0]) if head.key_names else ()
    return found


def _in_database_order(events: Sequence[Event]) -> list[Event]:
    """A key of another name goes to another partition. Each partition keeps its own order."""
    latest, orders = defaultdict[int, int](int), []
    for event in events:
        partition = event.record.partition
        latest[partition] = max(latest[partition], event.change.order)
        orders.append(latest[partition])
    return [events[at] for at in sorted(range(len(events)), key=orders.__getitem__)]


def _with_key(head: Head, event: Event) -> Event:
    """PostgreSQL's connector leaves the key out if its column was renamed since the change."""
    row = event.row or event.change.before or {}
    for names in head.key_names:
        if all(type(row.get(name)) in (int, str) for name in names):
            text = json.dumps({n: row[n] for n in names}, ensure_ascii=False, separators=(",", ":"))
            key = text.encode(errors="replace")
            _note(head, "lost-key")
            change = event.change._replace(key=key, key_fields=tuple(names), before=None)
            return Event(event.record, key_hash(key), event.row, change)
    return event


def _note(head: Head, note: str) -> None:
    if note not in head.notes:
        head.notes.append(note)


def _shape_in(head: Head) -> Shape:
    return Shape(tuple(head.fields), tuple(head.types), frozenset(head.defaults))


def _is_news(head: Head, change: Change, shape: Shape) -> bool:
    """Tables that share a topic may be changed one at a time, so none of them goes back."""
    if not head.versions:
        return True
    since, digest = head.versions[-1].since, _digest(shape)
    is_former = digest != head.versions[-1].digest and any(
        v.digest == digest for v in head.versions
    )
    is_late = change.order < since or (
        is_former and (change.order == since or len(head.origins) > 1)
    )
    return shape != _shape_in(head) and not is_late


def _step(head: Head, shape: Shape, order: int) -> Renames:
    old = _shape_in(head)
    if not head.versions:  # An earlier release noted only the columns.
        names = tuple(one.name for one in head.columns if one.name)
        is_flat = not any("." in name for name in names) and len(head.origins) < 2
        old = Shape(names, ("",) * len(names)) if is_flat else old
    renames, doubts = _compared(old, shape)
    if head.rows:
        types, known = (
            dict(zip(old.fields, old.types, strict=True)),
            {*old.fields, *renames.values()},
        )
        new = list(zip(shape.fields, shape.types, strict=True))
        notes = [f"renamed {name}" for name in doubts]
        notes += [f"new-default {n}" for n in sorted(shape.defaults - known) if head.versions]
        notes += [f"new-type {n}" for n, kind in new if kind and (types.get(n) or kind) != kind]
        head.notes += [note for note in notes if note not in head.notes]
    if renames and not head.versions:
        head.versions = [Version(_digest(old), 0, {})]
    for version in head.versions:
        version.now = _after(version.now, renames)
    if not head.versions or _digest(shape) != head.versions[-1].digest:
        head.versions = [*head.versions, Version(_digest(shape), order, {})][-_MOST_VERSIONS:]
    head.fields, head.types, head.defaults = [*shape.fields], [*shape.types], sorted(shape.defaults)
    return renames


def _compared(old: Shape, new: Shape) -> tuple[Renames, list[str]]:
    """A field that takes another's place and type has its values. Also gives the doubtful ones.

    A new column comes last, so only there may it merely follow one that was dropped.
    """
    gone, come = {*old.fields} - {*new.fields}, {*new.fields} - {*old.fields}
    renames, doubts = dict.fromkeys(sorted(gone), ""), []
    blocks = SequenceMatcher(None, old.fields, new.fields, autojunk=False).get_opcodes()
    for _, start, stop, first, end in blocks if gone and come else ():
        for at, to in zip(range(start, stop), range(first, end), strict=False):
            is_alike = old.types[at] == new.types[to] or not (old.types[at] and new.types[to])
            if is_alike and old.fields[at] in gone and new.fields[to] in come:
                renames[old.fields[at]] = new.fields[to]
                is_sure = end < len(new.fields) and stop - start == end - first
                doubts += [new.fields[to]] * (not is_sure)
    return renames, doubts


def _after(earlier: Mapping[str, str], later: Mapping[str, str]) -> Renames:
    return {**later, **{old: later.get(new, new) for old, new in earlier.items()}}


def _renames_for(head: Head, shape: Shape, order: int) -> Renames:
    digest = _digest(shape)
    if not (same := [version for version in head.versions if version.digest == digest]):
        return _compared(shape, _shape_in(head))[0]
    return next((one for one in reversed(same) if one.since <= order), same[0]).now


def _renamed(row: Row | None, renames: Renames) -> Row | None:
    if not row or not renames:
        return row
    return {new: cell for name, cell in row.items() if (new := renames.get(name, name))}


def _rekeyed(head: Head, event: Event) -> Event:
    """A key's hash is of its text, so a renamed field gets its first name back."""
    change, names = event.change, list(event.change.key_fields)
    if not head.key_names:
        # A key that a plain producer gives a tombstone says nothing of any table.
        head.key_names = [_first_names(head, names)] if change.order or change.shape else []
    if not head.key_names:
        return event
    if names not in head.key_names:
        replaced = {*head.key_names[-1]} - {*names}
        is_renamed = len(names) == len(head.key_names[0]) and replaced.isdisjoint(event.row or ())
        if not (replaced and is_renamed):
            _note(head, "new-key")
            return event
        head.key_names.append(names)
    pairs = list(zip(names, head.key_names[0], strict=True))
    former = change.former_key and _respelled(change.former_key, pairs)
    key = key_hash(_respelled(change.key, pairs))
    return Event(event.record, key, event.row, change._replace(former_key=former))


def _first_names(head: Head, names: list[str]) -> list[str]:
    """The first change that this release sees of an older table may be that of its key's name."""
    first = head.versions[0] if head.versions else None
    earlier = {new: old for old, new in first.now.items()} if first and not first.since else {}
    return [earlier.get(name, name) for name in names]


def _respelled(key: bytes, pairs: Sequence[tuple[str, str]]) -> bytes:
    parts = []
    for name, first in pairs:
        before, _, key = key.partition(key_mark(name))
        parts += [before, key_mark(first)]
    return b"".join([*parts, key])


def _digest(shape: Shape) -> str:
    return xxh3_64_hexdigest(ascii(sorted(shape.fields)).encode())
