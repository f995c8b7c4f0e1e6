"""Finds where an indexed table lives, and reads its rows again."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import TableId, holders_of
from joinable_index.store import Store
from joinable_ingest.cleaning.dialect import Dialect, Selection
from joinable_ingest.columns.row_builder import Take
from joinable_ingest.columns.table import Unreadable
from joinable_ingest.sources.frames import Frames
from joinable_ingest.sources.locations import list_all, source_at
from joinable_ingest.sources.source import Item, Source
from joinable_ingest.sources.url import Url
from joinable_ingest.sync.index_manifest import IndexManifest
from joinable_query.sql.plan import End

Given = str | os.PathLike[str] | Mapping[str, Any]

_EVERYTHING = Selection(views=True)


class Tables:
    """`sources` are frames by their ids, and URLs with their passwords, which no index stores."""

    def __init__(self, store: Store, sources: Sequence[Given]) -> None:
        self.store, self._sources = store, sources
        self.addresses = {name: one.path for name, one in IndexManifest(store).entries().items()}

    def read(self, end: End, take: Take) -> list[str]:
        """Hand over a table's rows, a batch at a time. Returns the reader's warnings."""
        with self.item_of(end) as (item, inner):
            wanted, seen = item.name + inner, list[str]()

            def receiver(name: str) -> Take | None:
                # The one table of a file goes by the file's name.
                if name == wanted or (not inner and seen in ([], [name])):
                    seen[:] = [name]
                    return guarded
                return None

            def guarded(rows: Any) -> None:
                try:
                    take(rows)
                except Exception as error:
                    raise _Passed(error) from None

            chosen = Selection(tables=(end.name,), views=True) if end.in_database else _EVERYTHING
            try:
                tables = item.read(replace(reading_of(end), selection=chosen, receiver=receiver))
            except _Passed as passed:
                raise passed.args[0] from None
            own = [table for table in tables if table.name in (wanted, *seen)]
            if not seen or any(table.unread for table in own):
                reason = next((table.unread for table in own), None)
                raise Unreadable(
                    end.table, reason or "It is no longer there. Index its file again."
                )
            return [warning for table in own for warning in table.warnings]

    @contextmanager
    def item_of(self, end: End) -> Iterator[tuple[Item, str]]:
        """The item that holds a table, with the rest of the table's id where the item holds
        several.
        """
        failures: list[Unreadable] = []
        for source, known_as in self._candidates(end):
            with closing(source):
                items, unreadable = list_all([source])
                failures += unreadable
                for item in items:
                    name = known_as if known_as and len(items) == 1 else item.name
                    if end.in_database and self.addresses.get(end.table) == item.address:
                        name = end.table
                    if f"{end.table}/".startswith(f"{name}/"):
                        yield item, end.table[len(name) :]
                        return
        if end.layout.format == "frame":
            raise InvalidInput(f"The frame {end.table} is no longer held. Give it in sources.")
        cause = f" {failures[0].reason}" if failures else ""
        raise InvalidInput(
            f"The rows of {end.table} cannot be read again.{cause} Give its path, or its "
            "database's URL with a user, as --source."
        )

    def _candidates(self, end: End) -> Iterator[tuple[Source, str | None]]:
        """Each place where it may be, with the name that its item had when it was indexed."""
        for given in self._sources:
            if isinstance(given, Mapping):
                yield Frames(given), None
            elif not Url.of(os.fspath(given)) or Url.of(end.table):
                yield source_at(given, None, _EVERYTHING), None
        if end.in_database and (TableId.of(end.table).on_server or end.table.startswith("sqlite:")):
            yield source_at(TableId.of(end.table).source, None, _EVERYTHING), None
            return
        for name in holders_of(end.table):
            for address in dict.fromkeys((self.addresses.get(name, name), name)):
                is_whole = Path(address).is_file() or (name == end.table and Path(address).is_dir())
                if is_whole or (name in self.addresses and address.startswith("s3://")):
                    yield source_at(address, None, _EVERYTHING), name


class _Passed(BaseException):
    """Carries an error of the join through a reader, which would blame its file for it."""


def reading_of(end: End) -> Dialect:
    """The options that the table was indexed with."""
    try:
        return Dialect(**json.loads(end.layout.options or "{}"))
    except (ValueError, TypeError):
        raise InvalidInput(f"The options of {end.table} are damaged. Index it again.") from None
