"""A file, read and made ready to write. As a program, this reads files for another process."""

import gc
import marshal
import os
import sys
from dataclasses import fields, replace
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

from joinable_index.definition import Definition
from joinable_index.sketches.signature import Signature
from joinable_index.store.changes import Labels, may_be_key
from joinable_index.values.profiles import Place, Profile
from joinable_index.values.storage import Layout, Quirks
from joinable_ingest.cleaning.dialect import Selection, Signing
from joinable_ingest.sources.files import LocalFile
from joinable_ingest.sources.source import Item
from joinable_ingest.sync.allocator import reuse_freed_memory
from joinable_ingest.tables import Column, Dialect, Table, Unreadable
from joinable_ingest.writes import Write

_profile_fields = attrgetter(*(field.name for field in fields(Profile)))
_said_in = attrgetter(*(field.name for field in fields(Dialect) if field.compare))
# Marshal takes only plain types.
_PLACE_AT, _QUIRKS_AT, _LAYOUT_AT = map(
    [field.name for field in fields(Profile)].index, ("place", "quirks", "layout")
)


class ReadTable(NamedTuple):
    name: str
    values: int
    empty_columns: int
    warnings: list[str]
    unread: str | None
    left_out: list[str]
    writes: list[Write]

    @classmethod
    def of(cls, table: Table, ttl: float | None) -> Self:
        values = sum(map(_values_read, table.columns))
        said = table.warnings, table.unread, table.left_out
        return cls(table.name, values, len(table.empty), *said, list(table.writes(ttl)))


def _values_read(column: Column) -> int:
    extent = column.profile and column.profile.extent
    return len(column.values) if extent and extent.too_many else column.size


Outcome = list[ReadTable] | Unreadable


class Reader(NamedTuple):
    """Reads items into writes.

    Where the dialect has an index's definition, writes have signatures in place of values.
    """

    dialect: Dialect
    ttl: float | None

    def read(self, item: Item) -> Outcome:
        try:
            return [ReadTable.of(table, self.ttl) for table in item.read(self.dialect)]
        except Unreadable as error:
            return error

    def request(self, files: list[Item]) -> bytes:
        *rules, selection = _said_in(self.dialect)
        definition, _ = self.dialect.signing
        stored = definition.to_json() if definition else None
        settings = rules, selection[:-1], stored  # A file has no scan.
        return marshal.dumps((*settings, [(str(file.label), file.name) for file in files]))

    def outcomes(self, reply: bytes) -> list[Outcome]:
        return [
            list(map(self._table, found))
            if isinstance(found, list)
            else Unreadable(Path(found[0]), found[1])
            for found in marshal.loads(reply)
        ]

    def _table(self, plain: Any) -> ReadTable:
        table = ReadTable(*plain)
        return table._replace(writes=[self._write(*write) for write in plain[-1]])

    def _write(self, id: str, values: Any, labels: Any, profile: Any) -> Write:
        values = Signature.from_bytes(values) if isinstance(values, bytes) else values
        profile[_PLACE_AT] = Place(*profile[_PLACE_AT])
        profile[_QUIRKS_AT] = Quirks.from_dict(profile[_QUIRKS_AT])
        profile[_LAYOUT_AT] = Layout.parsed(profile[_LAYOUT_AT])
        facts = Profile(*profile)
        return Write(id, values, labels=Labels(*labels), ttl=self.ttl, profile=facts)


def _reply(request: bytes) -> bytes:
    rules, selection, stored, files = marshal.loads(request)
    definition = stored and Definition.from_json(stored)
    dialect = replace(
        Dialect(*rules), selection=Selection(*selection), signing=Signing(definition, 1)
    )
    reader = Reader(dialect, None)

    def read(path: str, name: str) -> Outcome:
        (file := LocalFile(Path(path), None)).name = name
        return reader.read(file)

    def plain(write: Write) -> object:
        values: Any = write.values
        if definition:
            is_key = may_be_key(write.labels, write.profile)
            values = definition.storable(values, is_key=is_key).to_bytes()
        profile = list(_profile_fields(write.profile))
        profile[_PLACE_AT] = tuple(profile[_PLACE_AT])
        for at in (_QUIRKS_AT, _LAYOUT_AT):
            profile[at] = profile[at] and profile[at].to_dict()
        return write.id, values if definition else [*values], tuple(write.labels), profile

    return marshal.dumps(
        [
            (str(outcome.path), outcome.reason)
            if isinstance(outcome, Unreadable)
            else [(*head, list(map(plain, writes))) for *head, writes in outcome]
            for outcome in (read(*file) for file in files)
        ]
    )


def send(pipe: Any, message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def receive(pipe: Any) -> bytes:
    size = int.from_bytes(pipe.read(8))
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return bytes(message)


def _serve() -> None:
    """Ends with its parent, whose pipes close. Whatever a library prints must stay out of them."""
    reuse_freed_memory()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    gc.freeze()
    while True:
        send(replies, _reply(receive(sys.stdin.buffer)))


if __name__ == "__main__":
    _serve()
