"""After a database's tables are read, has it count the links that the index cannot test.

Inference says which links those are. Their figures go into the profile of each child's column.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from joinable.counting.candidates import CandidateCounter
from joinable_index import progress
from joinable_index.decisions import Ends
from joinable_index.errors import InvalidInput
from joinable_index.keys.types import key_type
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.store import Store
from joinable_index.values.profiles import Kind, Place, Profile
from joinable_index.values.row_hashes import MOST_REPEATS
from joinable_index.values.storage import Count, Extent
from joinable_ingest.columns.spelling import column_name
from joinable_ingest.columns.table import Unreadable
from joinable_ingest.engines.probe import probe
from joinable_ingest.engines.relations import Field
from joinable_ingest.sources.database import Database
from joinable_ingest.sources.database_table import DatabaseTable
from joinable_ingest.sources.pushdown.columns import joinable_fields
from joinable_ingest.sources.pushdown.tables import FIRST_ROWS
from joinable_ingest.sync.load import Load
from joinable_ingest.sync.report import Report
from joinable_ingest.writes import Write
from joinable_query.inference.conventions import learn
from joinable_query.inference.partial import Proposal, proposals
from joinable_query.inference.tables import HELD_HASHES, Column, Table, stamp_of
from joinable_query.search.stored_tables import StoredTables


def with_counts(
    writes: Iterable[Write], load: Load, report: Report, store: Store | None
) -> Iterator[Write]:
    """The writes, and then those of the figures. A `store` adds the tables that it has already."""
    pushing = [database for database in load.databases if database.pushes_down]
    read: dict[str, Table] = {}
    for write in writes:
        if pushing and any(write.labels.table in one.listed for one in pushing):
            _note(write, read)
        yield write
    for database in pushing:
        if fresh := [table for table in read.values() if table.id in database.listed]:
            yield from _counts(database, fresh, store, report)
    for database in load.databases:
        statements, cells = database.take_traffic()
        report.statements += statements
        report.moved_cells += cells


def planned(load: Load) -> Iterator[str]:
    """Every statement that reading these sources may send, found from their catalogues alone."""
    if len(load.databases) < len(load.sources):
        raise InvalidInput("--dry-run is for a database's URL. Leave out it, or the other sources.")
    for error in load.everything.unreadable:
        raise error
    yield from (probe(database.engine) for database in load.databases if database.pushes_down)
    for item in load.everything.changed:
        yield from item.statements() if isinstance(item, DatabaseTable) else ()
    for database in (one for one in load.databases if one.pushes_down):
        counter = CandidateCounter(database, dry_run=True)
        columns = learn(list(_imagined(database, counter)))
        due = _touching(proposals(columns), {database.id_of(one) for one in database.chosen})
        list(_counted(counter, due, Report()))
        note = (
            "-- For each link that the index cannot test, if it has both tables. So is one that a "
            "probe finds.\n"
        )
        for at, statement in enumerate(counter.planned[1:]):  # The first is the probe.
            yield note * (not at) + statement


def _note(write: Write, tables: dict[str, Table]) -> None:
    """Keep a column's facts, and as few of its values as inference holds."""
    (id, name, unique, *_), values, profile = write.labels, write.values, write.profile
    if id and name and profile and values is not None:
        signature = values if isinstance(values, Signature) else Signature.of(values, Hashing())
        table = tables.setdefault(id, Table(id, place=profile.place))
        column = Column(table, write.id, name, signature.size, unique, profile)
        column.set_values(replace(signature, hashes=signature.hashes[:HELD_HASHES].copy()))


def _counts(
    database: Database, fresh: list[Table], store: Store | None, report: Report
) -> Iterator[Write]:
    ids = {table.id for table in fresh}
    others = sorted(id for id in database.listed.keys() - ids if database.may_read(id))
    stored = StoredTables(store).tables(others) if store and others else []
    # Of a table that was sampled in another run, this one would read every row.
    stored = [one for one in stored if one.columns[0].extent.sampled == _is_sampled(database, one)]
    columns = learn([*fresh, *stored])
    wanted = {
        (one.children, one.parents): one for one in (*proposals(columns), *_declared(columns))
    }
    due = _touching(wanted.values(), ids)
    counts: defaultdict[Column, list[Count]] = defaultdict(list)
    for child, count in _counted(CandidateCounter(database), due, report):
        counts[child].append(count)
        report.counted_links += 1
    for child, own in counts.items():
        kept = (count for count in child.extent.counts if count.parent not in ids)
        profile = replace(child.profile, extent=replace(child.extent, counts=(*kept, *own)))
        yield Write(child.id, (), "add", profile=profile)


def _is_sampled(database: Database, table: Table) -> bool:
    sql, first = database.statements_for(database.listed[table.id]), table.columns[0]
    is_small = first.profile.rows <= FIRST_ROWS and not first.extent.sampled
    return (sql.unsampled if is_small else sql).is_sampled


def _touching(links: Iterable[Proposal], tables: set[str]) -> list[Proposal]:
    return [one for one in links if {one.children[0].table.id, one.parents[0].table.id} & tables]


def _declared(columns: Sequence[Column]) -> Iterator[Proposal]:
    """The links that are declared, whatever inference would make of them now."""
    named = {(column.table.id, column.name): column for column in columns}
    declared = {
        Ends(column.table.id, key.columns, key.parent or column.table.id, key.parent_columns)
        for column in columns
        for key in column.row_hashes.references
        if not key.columns[1:]  # The reader has counted the others.
    }
    for ends in sorted(declared):
        ours = tuple(filter(None, (named.get((ends.child, name)) for name in ends.child_columns)))
        theirs = tuple(
            filter(None, (named.get((ends.parent, name)) for name in ends.parent_columns))
        )
        if len(ours) == len(theirs) == len(ends.child_columns):
            is_large = any(one.extent.too_many for one in (*ours, *theirs))
            if is_large or (theirs[1:] and theirs[0].extent.pushed):
                yield Proposal(ours, theirs, is_given=True)


def _counted(
    counter: CandidateCounter, due: list[Proposal], report: Report
) -> Iterator[tuple[Column, Count]]:
    """A statement that fails is reported, and the rest go on."""
    due = [one for one in due if _is_countable(counter, one)]
    unnamed: defaultdict[tuple[Column, ...], list[Proposal]] = defaultdict(list)
    for one in (one for one in due if not one.is_named):
        unnamed[one.parents].append(one)
    promising, keys = list[Proposal](), list[set[Column]]()
    due.sort(key=lambda one: len(one.parents))
    for one in progress.counted(due, "Counting links", "links"):
        ends, duplicates = Ends(*_names(one.children), *_names(one.parents)), 0
        try:
            if not one.is_named:
                promising += counter.promising(unnamed.pop(one.parents, []))
                if one not in promising:
                    continue
            if one.parents[1:]:
                is_needless = any(key < {*one.parents} for key in keys)
                if not one.is_given and (is_needless or not counter.may_be_key(one)):
                    continue
                duplicates = counter.duplicates(one)
                if duplicates > MOST_REPEATS * one.parents[0].profile.rows and not one.is_given:
                    continue
                if not duplicates:
                    keys.append({*one.parents})
            found = counter.figures(one)
        except InvalidInput as error:
            said = f"The link from {ends} could not be counted. {error}"
            report.skipped.append(Unreadable(ends.child, said))
            continue
        figures = found.values, found.orphans, found.keys, found.lost_keys, duplicates
        yield one.children[0], Count(*ends[1:], *figures, stamp_of(one.parents))


def _is_countable(counter: CandidateCounter, link: Proposal) -> bool:
    """A table that cannot be described fails again where it is counted, and is reported there."""
    with suppress(InvalidInput):
        return counter.can_compare(link)
    return True


def _names(columns: Sequence[Column]) -> tuple[str, tuple[str, ...]]:
    return columns[0].table.id, tuple(column.name for column in columns)


def _imagined(database: Database, counter: CandidateCounter) -> Iterator[Table]:
    """The tables that a run may read, with the profiles that would make it send the most."""
    size, extent = database.max_values + 1, Extent(pushed=True, too_many=True)
    for id, relation in database.listed.items():
        table, fields = Table(id, place=Place(database.prefix, *relation[:2])), dict[str, Field]()
        with suppress(InvalidInput):  # One that was chosen has failed already.
            fields = counter.fields(id) if database.may_read(id) else fields
        every = list(fields.values())
        for field in joinable_fields(every, (), database.scan.all_columns):
            # Text may turn out to hold another type's keys, so all but times are of one kind.
            kind: Kind = "date" if key_type(field.family) == "date" else "integer"
            name = column_name(field.name)
            profile = Profile(
                kind, size, size, 0, every.index(field), 0.001, extent=extent, partial=True
            )
            Column(table, f"{id}#{name}", name, size, None, profile).set_values(
                Signature.of([name], Hashing())
            )
        yield from [table] * bool(table.columns)
