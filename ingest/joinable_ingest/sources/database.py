"""What database servers have in common: choosing tables, reconnecting, and declared keys."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.values.profiles import Place
from joinable_index.values.row_hashes import Reference
from joinable_index.values.storage import UniqueKey
from joinable_ingest.cleaning.dialect import Dialect, Selection
from joinable_ingest.columns.builder import arrow_table
from joinable_ingest.columns.declared import orphans_query, quoted, with_references
from joinable_ingest.columns.table import Table
from joinable_ingest.sources.source import Item, Source
from joinable_ingest.sources.url import DatabaseUrl


class Relation(NamedTuple):
    """A table or view. `mark` is what the server's statistics say of its changes."""

    schema: str
    name: str
    is_view: bool = False
    mark: Hashable = None


class ForeignKey(NamedTuple):
    columns: list[str]
    parent: Relation
    parent_columns: list[str]


class Database(Source):
    """Each table is read in one read-only transaction."""

    quote = '"'
    errors: type[Exception]

    def __init__(self, url: DatabaseUrl, selection: Selection) -> None:
        self.url, self._selection, self.label = url, selection, url.shown()
        self.prefix = ""  # Of its tables' ids. It is known once the driver has filled in the URL.
        self._connection: Any = None
        self._listed: set[str] | None = None
        self._outage: InvalidInput | None = None

    @abstractmethod
    def connect(self) -> Any:
        """A connection of Python's database API. This also sets `prefix`."""

    @abstractmethod
    def begin(self, cursor: Any) -> None: ...

    @abstractmethod
    def relations(self, cursor: Any) -> list[Relation]: ...

    @abstractmethod
    def batches(self, cursor: Any, relation: Relation, warnings: list[str]) -> Iterator[Any]: ...

    @abstractmethod
    def foreign_keys(self, cursor: Any, relation: Relation) -> list[ForeignKey]: ...

    @abstractmethod
    def unique_keys(self, cursor: Any, relation: Relation) -> list[list[str]]:
        """The columns of each constraint or index that a foreign key could refer to."""

    @abstractmethod
    def explain(self, error: Any) -> str: ...

    @abstractmethod
    def is_open(self, connection: Any) -> bool: ...

    def id_of(self, relation: Relation) -> str:
        return f"{self.prefix}/{relation.schema}.{relation.name}"

    def sql_name(self, relation: Relation) -> str:
        return f"{quoted(relation.schema, self.quote)}.{quoted(relation.name, self.quote)}"

    def items(self) -> Iterator[Item]:
        self._listed = self._outage = None
        if self._connection:  # The server may have ended it while a watch slept.
            with suppress(InvalidInput), self.transaction():
                pass
        with self.transaction() as cursor:
            relations = self.relations(cursor)
        if self.url.table:
            chosen = self._named(relations)
        else:
            self._listed = set(map(self.id_of, relations))
            chosen = [one for one in relations if self._selection.has(*one[:3])]
        # A view may rest on any table.
        every = hash(tuple(one.mark for one in relations))
        return (_Table(self, r._replace(mark=every) if r.is_view else r) for r in chosen)

    def is_gone(self, address: str) -> bool:
        if self._listed is None or not address.startswith(f"{self.prefix}/"):
            return False
        return address not in self._listed

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(self.errors):
                connection.close()

    @contextmanager
    def transaction(self) -> Iterator[Any]:
        """After any failure the connection is made anew, as it may be in the middle of a result."""
        if self._outage:
            raise self._outage
        try:
            self._connection = self._connection or self.connect()
        except self.errors as error:
            self._listed, self._outage = None, InvalidInput(self.explain(error))
            raise self._outage from None
        try:
            self.begin(cursor := self._connection.cursor())
            yield cursor
            self._connection.rollback()
        except BaseException as error:
            if not self.is_open(self._connection):
                self._listed = None
            self.close()
            if isinstance(error, self.errors):
                raise InvalidInput(self.explain(error)) from None
            raise

    def _named(self, relations: list[Relation]) -> list[Relation]:
        table = self.url.table
        found = [one for one in relations if self.id_of(one) == f"{self.prefix}/{table}"]
        if not (found := found or [one for one in relations if one.name == table]):
            raise InvalidInput(f"It has no table {table!r:.200}. Check the name and its case.")
        return found


class _Table(Item):
    """It has no digest: a server's statistics lag and get reset, so they cannot vouch for it."""

    def __init__(self, database: Database, relation: Relation) -> None:
        super().__init__(database.id_of(relation))
        self._database, self._relation = database, relation

    def mark(self) -> Hashable:
        return self._relation.mark

    def tables(self, dialect: Dialect) -> list[Table]:
        database, warnings = self._database, list[str]()
        place = Place(database.prefix, *self._relation[:2])
        with database.transaction() as cursor:
            with closing(database.batches(cursor, self._relation, warnings)) as batches:  # type: ignore[type-var]
                table = arrow_table(self.name, batches, dialect, cuts=True, place=place)
            keys = [] if dialect.receiver else database.foreign_keys(cursor, self._relation)
            unique = [UniqueKey(tuple(own)) for own in database.unique_keys(cursor, self._relation)]
        table = replace(table, warnings=[*warnings, *table.warnings]).laid_out(
            format=database.url.scheme,
            unique_keys=tuple(unique),
            flags=("view",) * self._relation.is_view,
        )
        return [with_references(table, map(self._reference, keys))]

    def _reference(self, key: ForeignKey) -> Reference:
        database, counts = self._database, ()
        if len(key.columns) > 1:
            child, parent = map(database.sql_name, (self._relation, key.parent))
            query = orphans_query(child, key.columns, parent, key.parent_columns, database.quote)
            with (
                suppress(InvalidInput),
                database.transaction() as cursor,
            ):  # It may be closed to us.
                cursor.execute(query)
                (counts,) = cursor.fetchall()
        parent = database.id_of(key.parent)
        return Reference(tuple(key.columns), parent, tuple(key.parent_columns), *map(int, counts))
