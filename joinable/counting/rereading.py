"""Reads the key columns of tables again, and measures links on them. It needs no index.

Each file is read at most twice: once for its keys that are parents, which are held, and once for
those that are children, which pass through a batch at a time.
"""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from joinable.counting.locating import Holder, gone
from joinable_index import progress
from joinable_index.decisions import Decision
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.keys.key import Key, column_named
from joinable_index.keys.table_ids import short_name
from joinable_index.keys.tally import PLACEHOLDERS, KeyTally
from joinable_index.keys.terms import Terms
from joinable_index.processes import cores
from joinable_index.values.cells import Hasher
from joinable_ingest.cleaning.dialect import Dialect, Selection, Signing
from joinable_ingest.columns.row_builder import Rows, Take
from joinable_ingest.columns.spelling import column_name
from joinable_ingest.columns.table import Table, Unreadable
from joinable_ingest.keys.cells import leaf_names
from joinable_ingest.keys.hashing import KeyHasher
from joinable_query.inference import tables as inference
from joinable_query.inference.conventions import learn
from joinable_query.model.evidence import MOST_OFFENDERS
from joinable_query.model.figures import Obstacle
from joinable_query.relationships.given import GivenLink, given_link
from joinable_query.relationships.health.measurement import Measurement

Holders = Mapping[str, Holder]
Cells = tuple[str, ...]


@dataclass
class _Reading:
    """One key while its table is read. `seen` has those of its columns that have come."""

    key: Key
    takers: list[Callable[[KeyTally], None]] = field(default_factory=list)
    seen: set[str] = field(default_factory=set)
    has_rows: bool = False
    format: str = ""
    obstacle: Obstacle | None = None


def measurements_of(links: Sequence[Decision], holders: Holders) -> list[Measurement | Obstacle]:
    """`holders` has both tables of each link."""
    keys = [(link.terms or Terms()).keys(link) for link in links]
    parents = tallies_of({parent for _, parent in keys}, holders, None)
    children = {child: _Reading(child) for child, _ in keys}
    measurements: list[Measurement | Obstacle] = []
    for link, (child, parent) in zip(links, keys, strict=True):
        if isinstance(found := parents[parent], Obstacle):
            measurements.append(found)
        else:
            measurements.append(measurement := Measurement(link.terms or Terms(), parent, found))
            children[child].takers.append(measurement.add)
    _read([one for one in children.values() if one.takers], holders, KeyHasher())
    return [
        one if isinstance(one, Obstacle) else children[child].obstacle or one
        for one, (child, _) in zip(measurements, keys, strict=True)
    ]


def tallies_of(
    keys: Iterable[Key], holders: Holders, hasher: Hasher | None
) -> dict[Key, KeyTally | Obstacle]:
    """Each key's grouped tally. `hasher` is as for `KeyHasher`."""
    parts: dict[Key, list[KeyTally]] = {key: [] for key in keys}
    readings = [_Reading(key, [own.append]) for key, own in parts.items()]
    _read(readings, holders, KeyHasher(hasher))
    return {one.key: one.obstacle or KeyTally.merged(parts.pop(one.key)) for one in readings}


def keys_counted(link: Decision, holder: Holder) -> int | None:
    """How many keys a link's child has that are no placeholder. It needs no parent."""
    terms = link.terms or Terms()
    key, marks = terms.keys(link)[0], [PLACEHOLDERS.index(one) + 1 for one in terms.placeholders]
    # As in the SQL that lists them, a cell is filled whatever its steps make of it.
    columns = (replace(x, steps=tuple(s for s in x.steps if s.unpacks)) for x in key.columns)
    key = replace(key, columns=tuple(columns))
    if isinstance(tally := tallies_of([key], {key.table: holder}, None)[key], Obstacle):
        return None
    return int(tally.rows[~np.isin(tally.placeholders, marks)].sum())


def cells_of(key: Key, holder: Holder, counts: Mapping[int, int] | None) -> list[tuple[Cells, int]]:
    """How the keys with these ids are written, each with its count.

    With no `counts` they are the commonest keys on which a cast fails.
    """
    hasher, ids = KeyHasher(), None if counts is None else np.array(list(counts), np.uint64)
    written, refused = dict[int, Cells](), Counter[Cells]()

    def take(readings: list[_Reading], rows: Rows) -> None:
        if counts is None or len(written) < len(counts):
            for id, cells in hasher.cells_with(rows, key, _names_in(rows, key), ids):
                written.setdefault(id, cells)
                refused[cells] += 1

    if counts != {}:
        _read_item([_Reading(key)], {key.table: holder}, take)
    if counts is None:
        return refused.most_common(MOST_OFFENDERS)
    return [(cells, counts[id]) for id, cells in written.items()]


def as_inferred(link: Decision, holders: Holders) -> GivenLink | None:
    """A link with its columns as an index would have them, for inference to look at."""
    keys = (link.terms or Terms()).keys(link)
    tables = {
        id: table
        for id in {link.child, link.parent}
        if (table := inferred_table(id, holders[id], [key for key in keys if key.table == id]))
    }
    found = given_link(link, tables)
    return found if isinstance(found, GivenLink) else None


def inferred_table(
    id: str, holder: Holder, keys: Sequence[Key], is_whole: bool = False
) -> inference.Table | None:
    """The columns of some keys, or all, as an index would have them. None if there is none."""
    try:
        dialect = replace(_dialect(keys, [holder]), signing=Signing(Definition.new()))
        dialect = replace(dialect, is_wanted=None) if is_whole else dialect
        read = _table_of(holder, holder.item.read(dialect))
    except InvalidInput:
        return None
    table = inference.Table(id)
    for column in read.columns if read else ():
        if signature := column.signature:
            facts = column.id, column.name, signature.size, column.unique, column.profile
            inference.Column(table, *facts).set_values(signature)
    learn([table])
    return table if table.columns else None


def _read(readings: Sequence[_Reading], holders: Holders, hasher: KeyHasher) -> None:
    """Hand each key's tallies to its takers, and note any obstacle."""
    by_item: defaultdict[object, list[_Reading]] = defaultdict(list)
    for reading in readings:
        holder = holders[reading.key.table]
        by_item[holder.item.address, reading.key.reading].append(reading)
    with ThreadPoolExecutor(cores(), "joinable-keys") as threads:
        running = deque[Future[None]]()

        def take(own: list[_Reading], rows: Rows) -> None:
            names = leaf_names(rows)
            running.extend(threads.submit(_take, one, rows, names, hasher) for one in own)
            while len(running) > 2 * max(cores(), len(own)):
                running.popleft().result()

        items = progress.counted(by_item.values(), "Reading keys", "tables")
        found = [_read_item(own, holders, take) for own in items]
        for task in running:
            task.result()
    for own, tables in zip(by_item.values(), found, strict=True):
        for reading in own:
            holder = holders[reading.key.table]
            reading.obstacle = reading.obstacle or _obstacle(reading, holder, tables)


def _read_item(
    readings: list[_Reading], holders: Holders, take: Callable[[list[_Reading], Rows], None]
) -> list[Table] | InvalidInput:
    by_inner: defaultdict[str, list[_Reading]] = defaultdict(list)
    for reading in readings:
        by_inner[holders[reading.key.table].inner].append(reading)
    own = [holders[reading.key.table] for reading in readings]
    item, only = own[0].item, list[str]()

    def receiver(name: str) -> Take | None:
        takers = list(by_inner.get(name.removeprefix(item.name), ()) if name != item.name else ())
        if "" in by_inner and only in ([], [name]):  # A file's one table goes by the file's name.
            only[:] = [name]
            takers += by_inner[""]
        return partial(take, takers) if takers else None

    try:
        dialect = _dialect([reading.key for reading in readings], own)
        return item.read(replace(dialect, receiver=receiver))
    except InvalidInput as error:
        return error


def _take(reading: _Reading, rows: Rows, names: list[str], hasher: KeyHasher) -> None:
    """A part of a dataset may lack a column, whose cells are then empty."""
    found = {one.name: column_named(one.name, names, rows.format) for one in reading.key.used}
    reading.seen.update(name for name, own in found.items() if own)
    reading.has_rows, reading.format = reading.has_rows or rows.size > 0, rows.format
    try:
        tally = hasher.tally(rows, reading.key, {name: own or name for name, own in found.items()})
    except InvalidInput as error:
        reading.obstacle = Obstacle(f"its keys cannot be read. {str(error).removesuffix('.')}")
        return
    for taker in reading.takers:
        taker(tally)


def _names_in(rows: Rows, key: Key) -> dict[str, str]:
    names = leaf_names(rows)
    return {one.name: column_named(one.name, names, rows.format) or one.name for one in key.used}


def _dialect(keys: Sequence[Key], holders: Sequence[Holder]) -> Dialect:
    """Reads these keys' tables with their options, and no more columns than it must."""
    wanted = {column.name.casefold() for key in keys for column in key.used}

    def is_wanted(title: str) -> bool:
        name = column_name(title).casefold()
        return any(f"{one}.".startswith((f"{name}.", f"{name} (")) for one in wanted) or not name

    inners = [holder.inner.removeprefix("/") for holder in holders]
    selection = Selection(tables=tuple(inners) if all(inners) else (), views=True)
    try:
        options = Dialect(**json.loads(keys[0].reading or "{}"))
    except TypeError:
        raise InvalidInput("Its options for reading are not those of `joinable index`.") from None
    return replace(options, selection=selection, is_wanted=is_wanted)


def _table_of(holder: Holder, tables: list[Table]) -> Table | None:
    """A file that has come to hold only one table has given it its own name."""
    named = {table.name: table for table in tables}
    return named.get(holder.item.name + holder.inner) or named.get(holder.item.name)


def _obstacle(
    reading: _Reading, holder: Holder, tables: list[Table] | InvalidInput
) -> Obstacle | None:
    key, name = reading.key, short_name(reading.key.table)
    if isinstance(tables, InvalidInput):
        reason = tables.reason if isinstance(tables, Unreadable) else str(tables)
        if holder.database or holder.item.is_remote_file:
            return Obstacle(f"{key.table} could not be read. {reason.removesuffix('.')}")
        return Obstacle(f"The table {key.table} cannot be read. {reason}", "missing")
    table = _table_of(holder, tables)
    is_other = table and holder.inner and table.name == holder.item.name and not reading.has_rows
    if not table or is_other or table.unread == "":
        return gone(key.table)
    if table.unread:
        return Obstacle(f"The table {key.table} cannot be read. {table.unread}", "missing")
    if not table.rows:
        return Obstacle(f"The table {key.table} has no rows.", "empty")
    for column in (column.name for column in key.used if column.name not in reading.seen):
        if column in table.left_out:
            return Obstacle(f"{name}.{column} lies outside the records of its file")
        if not column_named(column, table.empty, reading.format):
            return Obstacle(f"{name} has no column {column}.", "missing")
    if not reading.has_rows:  # A reader passes on no batch that has only nulls.
        return Obstacle(f"{name}.{key.columns[0].name} is empty in every row.", "empty")
    return None
