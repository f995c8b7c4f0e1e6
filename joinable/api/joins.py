"""`Index.join`: from names, paths or frames to their joined rows."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from joinable.api.index import Index, open
from joinable.joining import files, mapping
from joinable.joining.bridges import Bridges
from joinable.joining.enrichment import Enrichment
from joinable.joining.options import File, JoinOptions
from joinable.joining.report import JoinReport
from joinable.joining.rows import Reader
from joinable.joining.tables import Given, Tables, reading_of
from joinable_index.errors import InvalidInput, UnknownDomain
from joinable_index.keys.table_ids import holders_of
from joinable_index.store.catalogue import table_names
from joinable_index.store.table_names import resolve_tables, table_named
from joinable_ingest.cleaning.dialect import Dialect, Selection
from joinable_ingest.sources.frames import is_frame
from joinable_ingest.sources.locations import list_all, source_at
from joinable_ingest.sources.url import Url
from joinable_ingest.sync.index_manifest import IndexManifest
from joinable_ingest.sync.manifest import Entry
from joinable_query.search.stored_tables import StoredTables
from joinable_query.sql.plan import End
from joinable_query.sql.planning import end_of

_OPTIONS = {one.name for one in fields(JoinOptions)}


def join(
    index: Index | None,
    child: Any,
    parent: Any,
    *,
    out: File | Callable[[Any], None] | None = None,
    sources: Sequence[Given] = (),
    check_bridge: Callable[[str], None] | None = None,
    **given: Any,
) -> JoinReport:
    """Join a table to one parent or a list of them, and report what matched.

    `given` are the fields of `JoinOptions`, and the options for reading files. Unless all the
    tables are in the index, they are put into one of their own for the while. `check_bridge` may
    refuse a bridge before it is read.
    """
    options = JoinOptions(**{name: given.pop(name) for name in _OPTIONS & given.keys()})
    dialect = Dialect(**given)  # Refuses an unknown option, also where no file will be read.
    if (draft := options.draft_mapping) and os.path.lexists(draft):
        raise InvalidInput(f"{draft} exists, and may have been corrected. Give a new name.")
    roles, doubts = _roles(child, parent), list[str]()
    with ExitStack() as stack:
        scratch = cache(lambda: stack.enter_context(_scratch_index(index)))
        ids = _ids_of(index, roles)
        urls = (one for role, one in roles.items() if _is_url(one) and one != ids[role])
        sources = [*urls, *sources]
        lake = Tables(index.store, sources) if index else None
        if not (tables := lake) or not all(ids.values()) or dialect.options:
            for role, one in roles.items():
                copied = _copied(index, ids[role], scratch(), sources, given)
                ids[role] = copied or _added(scratch(), role, one, given, doubts)
            frames = ({role: one} for role, one in roles.items() if is_frame(one))
            tables = Tables(scratch().store, [*sources, *frames])

        def bridge(name: str) -> Reader:
            if check_bridge:
                check_bridge(name)
            if lake and (id := _indexed(index, name)):
                return Reader(lake, id)
            id = _indexed(None, name) or _added(scratch(), name, name, {}, doubts)
            if isinstance(out, str | os.PathLike):
                files.check_target(Path(out), [name])
            return Reader(Tables(scratch().store, sources), id)

        if isinstance(out, str | os.PathLike):
            named = (options.mapping, *roles.values(), *sources)
            paths = [os.fspath(one) for one in named if isinstance(one, str | os.PathLike)]
            indexed = (path for one in (lake, tables) if one for path in one.addresses.values())
            files.check_target(Path(out), [*indexed, *paths])
        own, *parents = (Reader(tables, id or "") for id in ids.values())
        report = _written(Enrichment(own, parents, Bridges(lake, bridge), options), out)
    if draft:
        unmatched = {one.value: one for own in report.parents[::-1] for one in own.unmatched}
        mapping.draft(Path(draft), sorted(unmatched.values(), key=lambda one: -one.rows))
    return replace(report, warnings=list(dict.fromkeys(doubts + report.warnings)))


def _roles(child: Any, parent: Any) -> dict[str, Any]:
    """The tables by the ids that they get if they are frames."""
    if not (parents := parent if isinstance(parent, list | tuple) else [parent]):
        raise InvalidInput("A join needs at least one parent.")
    roles = ["parent"] if len(parents) == 1 else [f"parent{n + 1}" for n in range(len(parents))]
    return {"child": child} | dict(zip(roles, parents, strict=True))


def _written(job: Enrichment, out: File | Callable[[Any], None] | None) -> JoinReport:
    if out is None:
        return job.run(None)
    if callable(out):
        return job.run(lambda batch, _: out(batch))
    with files.writing(Path(out)) as output:
        report = job.run(output.put)
    return replace(report, guarded=output.guarded, warnings=report.warnings + output.warnings)


def _is_url(given: object) -> bool:
    return isinstance(given, str) and bool(Url.of(given))


def _ids_of(index: Index | None, roles: Mapping[str, Any]) -> dict[str, str | None]:
    """Short names are resolved together, so that one table's source settles another's."""
    names = {role: one for role, one in roles.items() if isinstance(one, str)}
    names = {role: one for role, one in names.items() if not (_is_url(one) or _holder_of(one))}
    found = (
        dict(zip(names, resolve_tables(index.store, [*names.values()]), strict=True))
        if index
        else {}
    )
    return {role: found.get(role) or _indexed(index, one) for role, one in roles.items()}


def _indexed(index: Index | None, given: Any) -> str | None:
    """The id of the table that is meant, or None if it must be read first."""
    if is_frame(given):
        return None
    if not isinstance(given, str | os.PathLike):
        raise InvalidInput(
            f"A table must be a name, a path or a frame; got {type(given).__name__}."
        )
    name = os.fspath(given)
    if Path(name).is_file():
        real = os.path.realpath(name)
        addresses = Tables(index.store, ()).addresses if index else {}
        named = [own for own, address in addresses.items() if address == real]
        return next(
            (own for own in named if index and table_names(index.store, own, limit=1) == [own]),
            None,
        )
    if index and _is_url(name) and {"@", "?"} & {*name}:
        with closing(source_at(name, None, Selection(views=True))) as source:
            items = list_all([source]).items
        name = items[0].name if len(items) == 1 else name
    try:
        if index:
            return table_named(index.store, name)
        raise UnknownDomain(f"There is no file {name}, and no index to look for such a table in.")
    except UnknownDomain:
        if _is_url(os.fspath(given)) or _holder_of(name):
            return None
        raise


def _holder_of(name: str) -> str | None:
    """The path that a name begins with, as `shop.sqlite/orders` does with its file."""
    with suppress(OSError):
        return (
            name
            if Path(name).is_dir()
            else next((one for one in holders_of(name) if Path(one).is_file()), None)
        )
    return None


def _added(own: Index, role: str, given: Any, reading: Mapping[str, Any], doubts: list[str]) -> str:
    """Index a table, and return its id. What its reader warns of goes into `doubts`."""
    if is_frame(given):
        if not own.index({role: given}).columns:
            raise InvalidInput(f"The {role} has no rows with values, so nothing can be joined.")
        return role
    name = os.fspath(given)
    location = name if _is_url(name) else _holder_of(name) or name
    return _put(own, location, name[len(location) :], reading, doubts)


def _copied(
    index: Index | None,
    id: str | None,
    own: Index,
    sources: Sequence[Given],
    reading: Mapping[str, Any],
) -> str | None:
    """An indexed table is read as it is now, with the options that it was indexed with."""
    if not index or not id:
        return None
    [table] = StoredTables(index.store).tables([id], with_values=False)
    end = end_of(table.columns[:1])
    with Tables(index.store, sources).item_of(end) as (item, inner):
        tables = item.read(_dialect_for(end, reading))
    [found] = [one for one in tables if one.name == item.name + inner] or tables[:1]
    # A file keeps its id, unless that is the path of another, which may be the child.
    is_renamed = not (inner or end.in_database or Path(id).exists())
    found = found.renamed(id) if is_renamed else found
    own.write(found.writes())
    IndexManifest(own.store).record({id if is_renamed else item.name: Entry(item.address, "", [])})
    return found.name


def _dialect_for(end: End, reading: Mapping[str, Any]) -> Dialect:
    said = {name: value for name, value in reading.items() if value}
    chosen = Selection(tables=(end.name,) * end.in_database, views=True)
    return replace(reading_of(end), selection=chosen, **said)


def _put(
    own: Index, location: str, inner: str, reading: Mapping[str, Any], doubts: list[str]
) -> str:
    with closing(source_at(location, None, Selection(views=True))) as source:
        items, unreadable = list_all([source])
    if len(items) != 1:
        raise (
            unreadable[0]
            if unreadable
            else InvalidInput(f"{source.label} holds several tables or none. Name one.")
        )
    if (report := own.index(location, views=True, **reading)).skipped:
        raise report.skipped[0]
    doubts += (f"{table}: {warning}" for table, warning in report.warnings)
    inside = table_names(own.store, items[0].name)
    wanted = (items[0].name + inner).casefold()
    if found := [one for one in inside if one.casefold() == wanted]:
        return found[0]
    names = ", ".join(one for one in inside if one.startswith(f"{items[0].name}/"))
    raise InvalidInput(
        f"Name one of the tables {names}."
        if names
        else f"{items[0].name} has no {'such table' if inner else 'rows'} with values."
    )


@contextmanager
def _scratch_index(lake: Index | None) -> Iterator[Index]:
    """It hashes as the lake does, so that its columns can be sought there."""
    names = ("seed", "keep_case", "normalisation") if lake else ()
    settings = {name: getattr(lake.store.definition, name) for name in names if lake}
    with (
        tempfile.TemporaryDirectory(prefix="joinable-") as folder,
        open(folder, **settings) as index,
    ):
        yield index
