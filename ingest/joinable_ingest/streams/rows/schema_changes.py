"""Follows a table's renamed and dropped columns, which Debezium shows only by its rows' fields.

Partitions are read in any order, so a row of an earlier shape may come after the change. The head
remembers what each of the last few shapes' fields is called now.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from joinable_ingest.streams.rows.debezium import key_mark
from joinable_ingest.streams.rows.events import NO_ORDER, Change, Event, Order, Row, Shape, key_hash
from joinable_ingest.streams.rows.head import Head, Version
from joinable_ingest.streams.rows.renames import Renames, compared

_MOST_VERSIONS = 16


def schema_changes(head: Head, events: Sequence[Event]) -> Iterator[Renames]:
    """Brings the head to the events' newest shape, and gives each step that changes a column."""
    sent = {(id(e.change.shape), e.change.origin): e.change for e in events if e.change.shape}
    today, origins = _shape_in(head), head.versions[-1].origins if head.versions else []
    if all(one.shape == today and one.origin in origins for one in sent.values()):
        return
    changes = sorted((e.change for e in events if e.change.shape), key=lambda one: one.order)
    for (shape, origin), (first, *_) in groupby(changes, lambda one: (one.shape, one.origin)):
        assert shape
        if _is_news(head, first, shape):
            renames = _step(head, first, shape)
            yield from [renames] * bool(renames)
        if (version := _version_of(head, shape, first.order)) and origin not in version.origins:
            version.origins.append(origin)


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
                head.note("moved-key")
        if change.key_fields and change.key_fields != first_key:
            found[at] = _rekeyed(head, found[at])
            first_key = tuple(head.key_names[0]) if head.key_names else ()
    return found


def _in_database_order(events: Sequence[Event]) -> list[Event]:
    """A key of another name goes to another partition. Each partition keeps its own order."""
    latest, orders = defaultdict[int, Order](Order), []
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
            head.note("lost-key")
            change = event.change._replace(key=key, key_fields=tuple(names), before=None)
            return Event(event.record, key_hash(key), event.row, change)
    return event


def _shape_in(head: Head) -> Shape:
    return Shape(tuple(head.fields), tuple(head.types), frozenset(head.defaults))


def _is_news(head: Head, change: Change, shape: Shape) -> bool:
    """Tables that share a topic may be changed one at a time, so one that has an earlier shape
    lags, unless it has had the newest.
    """
    if not head.versions:
        return True
    newest = head.versions[-1]
    is_former = not _fits(newest, shape) and any(_fits(one, shape) for one in head.versions)
    lags = not newest.since < change.order or change.origin not in newest.origins
    return shape != _shape_in(head) and not (change.order < newest.since or (is_former and lags))


def _step(head: Head, change: Change, shape: Shape) -> Renames:
    old = _shape_in(head)
    if not head.versions:  # An earlier release noted only the columns.
        names = tuple(one.name for one in head.columns if one.name)
        is_flat = not any("." in name for name in names) and len(head.origins) < 2
        old = Shape(names, ("",) * len(names)) if is_flat else old
    renames, notes = compared(old, shape, is_in_order=bool(head.versions))
    if head.versions and len(head.origins) > 1:
        own = _own_renames(head, change, renames)
        renames, notes = own, (notes if own else []) + ["unlike"] * (own != renames)
    if head.rows:
        types = {renames.get(n, n): kind for n, kind in zip(old.fields, old.types, strict=True)}
        new = list(zip(shape.fields, shape.types, strict=True))
        notes += [f"new-default {n}" for n in sorted(shape.defaults - {*types}) if head.versions]
        notes += [f"new-type {n}" for n, kind in new if kind and (types.get(n) or kind) != kind]
    if head.rows or head.versions:
        head.note(*notes)
    if renames and not head.versions:
        head.versions = [Version([*old.fields], NO_ORDER)]
    for version in head.versions:
        version.now = _after(version.now, renames)
    if not head.versions or not _fits(head.versions[-1], shape):
        head.versions = [*head.versions, Version([*shape.fields], change.order)][-_MOST_VERSIONS:]
    head.fields, head.types, head.defaults = [*shape.fields], [*shape.types], sorted(shape.defaults)
    return renames


def _own_renames(head: Head, change: Change, renames: Renames) -> Renames:
    """Of tables that share a topic, none drops or renames a column that it never had.

    One that is new since the last change may be a new partition, and is believed about a rename.
    """
    sent = [one for one in head.versions if change.origin in one.origins]
    had = {one.now.get(name, name) for one in sent for name in one.fields}
    is_new = not sent and head.versions[-1].since < change.order
    return {old: new for old, new in renames.items() if old in had or (is_new and new)}


def _after(earlier: Mapping[str, str], later: Mapping[str, str]) -> Renames:
    return {**later, **{old: later.get(new, new) for old, new in earlier.items()}}


def _fits(version: Version, shape: Shape) -> bool:
    return {*version.fields} == {*shape.fields}


def _version_of(head: Head, shape: Shape, order: Order) -> Version | None:
    same = [version for version in head.versions if _fits(version, shape)]
    return next((one for one in reversed(same) if not order < one.since), same[0]) if same else None


def _renames_for(head: Head, shape: Shape, order: Order) -> Renames:
    version = _version_of(head, shape, order)
    return version.now if version else compared(shape, _shape_in(head), is_in_order=False)[0]


def _renamed(row: Row | None, renames: Renames) -> Row | None:
    if not row or not renames:
        return row
    return {new: cell for name, cell in row.items() if (new := renames.get(name, name))}


def _rekeyed(head: Head, event: Event) -> Event:
    """A key's hash is of its text, so a renamed field gets its first name back."""
    change, names = event.change, list(event.change.key_fields)
    if not head.key_names:
        # A key that a plain producer gives a tombstone says nothing of any table.
        head.key_names = [_first_names(head, names)] if change.order is not NO_ORDER else []
    if not head.key_names:
        return event
    if names not in head.key_names:
        replaced = {*head.key_names[-1]} - {*names}
        is_renamed = len(names) == len(head.key_names[0]) and replaced.isdisjoint(event.row or ())
        if not (replaced and is_renamed):
            head.note("new-key")
            return event
        head.key_names.append(names)
    pairs = list(zip(names, head.key_names[0], strict=True))
    former = change.former_key and _respelled(change.former_key, pairs)
    key = key_hash(_respelled(change.key, pairs))
    return Event(event.record, key, event.row, change._replace(former_key=former))


def _first_names(head: Head, names: list[str]) -> list[str]:
    """The first change that this release sees of an older table may be that of its key's name."""
    older = [one.now for one in head.versions[:1] if one.since == NO_ORDER]
    earlier = {new: old for now in older for old, new in now.items()}
    return [earlier.get(name, name) for name in names]


def _respelled(key: bytes, pairs: Sequence[tuple[str, str]]) -> bytes:
    parts = []
    for name, first in pairs:
        before, _, key = key.partition(key_mark(name))
        parts += [before, key_mark(first)]
    return b"".join([*parts, key])
