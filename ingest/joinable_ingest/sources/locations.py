"""From what a user names, a path or a URL, to its source and its tables."""

import os
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.dialect import Dialect, Selection
from joinable_ingest.columns.choice import one_table
from joinable_ingest.columns.table import Table, Unreadable
from joinable_ingest.sources import schemes
from joinable_ingest.sources.files import LocalSource, Location, OnError, raise_error
from joinable_ingest.sources.source import Item, Source, naming
from joinable_ingest.sources.url import Url

_MOST_NAMED = 8
_OWN_DRIVERS = {"postgresql": "psycopg", "mysql": "pymysql"}


class Listing(NamedTuple):
    items: list[Item]
    unreadable: list[Unreadable]


def source_at(location: Location, root: Location | None, selection: Selection) -> Source:
    """A URL is served by the module of `schemes` that has its scheme's name, or by SQLAlchemy."""
    text = os.fspath(location)
    if not (url := Url.of(text)) or os.path.lexists(text):
        return LocalSource(Path(text), root)
    known = sorted(module.name for module in pkgutil.iter_modules(schemes.__path__))
    if url.scheme in known and not _is_for_sqlalchemy(url, selection):
        module = import_module(f"{schemes.__name__}.{url.scheme}")
        source: Source = module.open_source(url, selection)
        return source
    from joinable_ingest.sources.warehouse import Warehouse, has_dialect

    if not has_dialect(url.scheme):
        raise InvalidInput(
            f"No source starts with {url.scheme:.20}://. Give a path, or a URL that starts with "
            f"{', '.join(f'{scheme}://' for scheme in known)}. For another database, install "
            "'joinable[warehouse]' and the package of its SQLAlchemy dialect."
        )
    return Warehouse(url, selection)


def _is_for_sqlalchemy(url: Url, selection: Selection) -> bool:
    """Our own readers copy faster. A driver's name counts for pushdown, or if theirs is absent."""
    if not url.driver or not (own := _OWN_DRIVERS.get(url.scheme)):
        return False
    return bool(selection.scan.pushdown or not find_spec(own))


def list_all(sources: Iterable[Source]) -> Listing:
    """Each item once. A source that fails is named, and the rest go on."""
    items: dict[str, Item] = {}
    unreadable = []
    for source in sources:
        try:
            with naming(source.label):
                for found in source.items():
                    if isinstance(found, Unreadable):
                        unreadable.append(found)
                    else:
                        items.setdefault(found.address, found)
        except Unreadable as error:
            unreadable.append(error)
    return Listing(list(items.values()), unreadable)


def read_tables(
    path: Location,
    *,
    root: Location | None = None,
    dialect: Dialect | None = None,
    on_error: OnError = raise_error,
) -> Iterator[Table]:
    """The tables of a file, folder, database or bucket, one at a time.

    What cannot be read raises `Unreadable`; with `on_error`, it goes there and the rest is read.
    A file gives all of its tables or none. The path `-` is a list of values on standard input.
    """
    dialect = dialect or Dialect()
    with closing(source_at(path, root, dialect.selection)) as source:
        items, unreadable = list_all([source])
        for error in unreadable:
            on_error(error)
        for item in items:
            tables = _readable(item, dialect, on_error)
            while tables:
                yield tables.pop(0).with_sets()


def read_table(
    path: Location,
    root: Location | None = None,
    dialect: Dialect | None = None,
    part: str | None = None,
    column: str | None = None,
) -> Table:
    """The one table that a search means: that named `part`, or the only one with `column`."""
    dialect = dialect or Dialect()
    with closing(source_at(path, root, dialect.selection)) as source:
        items, unreadable = list_all([source])
        if unreadable and not items:
            raise unreadable[0]
        if part and len(items) > 1:
            endings = tuple(mark + part.casefold() for mark in "/.")
            items = [item for item in items if item.name.casefold().endswith(endings)] or items
        if len(items) != 1:
            raise InvalidInput(_which_of(source, items))
        failures: list[Unreadable] = []
        if not (tables := _readable(items[0], dialect, failures.append)) and failures:
            raise failures[0]
        return one_table(tables, part, column)


def _readable(
    item: Item, dialect: Dialect, on_error: Callable[[Unreadable], object]
) -> list[Table]:
    try:
        tables = item.read(dialect)
    except Unreadable as error:
        on_error(error)
        return []
    for table in tables:
        if table.unread:
            on_error(Unreadable(table.name, table.unread))
    return [table for table in tables if table.unread is None]


def _which_of(source: Source, items: Sequence[Item]) -> str:
    if isinstance(source, LocalSource):
        return f"{source.label} is a folder. Name one file in it."
    if not items:
        return f"{source.label} holds no table. Check the address."
    names = ", ".join(item.name for item in items[:_MOST_NAMED])
    more = f" and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return f"{source.label} holds several tables. Name one of: {names}{more}."
