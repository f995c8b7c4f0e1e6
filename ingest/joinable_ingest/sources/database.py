"""What database servers have in common: choosing tables, reconnecting, and sending statements."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import TableId
from joinable_index.store.absences import Absence
from joinable_ingest.cleaning.dialect import Selection, matches
from joinable_ingest.engines.catalogue import Catalogue
from joinable_ingest.engines.engine import Engine
from joinable_ingest.engines.probe import Semantics, probe, semantics_in
from joinable_ingest.engines.relations import Field, Relation
from joinable_ingest.sources.source import Source
from joinable_ingest.sources.statements import Statements, checked_condition
from joinable_ingest.sources.url import DatabaseUrl

TOO_SLOW = (
    "Raise --statement-timeout or the server's own limit, or narrow it with --where or --sample."
)
_NO_POLICY = "Give the user a policy, or BYPASSRLS."
ROWS_HIDDEN = f"Row-level security may hide some of its rows from this user. {_NO_POLICY}"


class Database(Source):
    """Each table is read in one transaction, which is read-only where the server has such."""

    engine: Engine
    errors: type[Exception]
    # How a count of rows is read, beside cells.
    count_field = Field("n", family="integer")
    # How a column of any type is read in the server's own spelling.
    text_field = Field("")
    # What holds unless the user says otherwise.
    pushes_down, max_values = False, 1_000_000
    tells_of_changes = True

    def __init__(self, url: DatabaseUrl, selection: Selection) -> None:
        self.url, self.selection, self.label = url, selection, url.shown()
        self.scan = scan = selection.scan
        self.pushes_down = self.pushes_down if scan.pushdown is None else scan.pushdown
        self.max_values = scan.max_values or self.max_values
        self.prefix = ""  # Of its tables' ids. It is known once the driver has filled in the URL.
        # As of the last listing: every table by its id, and those that were asked for.
        self.listed: dict[str, Relation] = {}
        self.chosen: list[Relation] = []
        self.unread_views = 0
        self.unstopped = ""  # What to say of a statement that may still run.
        # The statements that read rows, and the cells that came back, since `take_traffic`.
        self._sent, self._cells = list[str](), 0
        self._connection: Any = None
        self._has_listed_all = self._lacks_named = False
        self._outage: InvalidInput | None = None

    @abstractmethod
    def connect(self) -> Any:
        """A connection of Python's database API. This also sets `prefix`."""

    @abstractmethod
    def begin(self, cursor: Any) -> None: ...

    @abstractmethod
    def fetch(self, cursor: Any, query: str, fields: Sequence[Field]) -> Iterator[Any]:
        """The query's rows as Arrow batches, of which there is at least one."""

    @abstractmethod
    def explain(self, error: Any) -> str: ...

    @abstractmethod
    def is_open(self, connection: Any) -> bool: ...

    @abstractmethod
    def cancel(self, connection: Any) -> None:
        """Have the server stop the statement that it is running for this connection."""

    def catalogue(self, cursor: Any) -> Catalogue:
        return Catalogue(self.engine, partial(_rows, cursor))

    def relations(self, cursor: Any) -> list[Relation]:
        return self.catalogue(cursor).relations()

    def fields(self, cursor: Any, relation: Relation, warnings: list[str]) -> list[Field]:
        """The columns that this user may read."""
        catalogue, sql = self.catalogue(cursor), Statements(self.engine, relation)
        fields, closed = catalogue.fields(relation)
        if not fields:  # The server then says why, unless the table has none.
            catalogue.run(sql.select(["*"], sql.source("1 = 0")))
        elif closed:
            warnings.append(f"This user may not read the columns {', '.join(map(repr, closed))}.")
        if fields and catalogue.hides_rows(relation):
            if not catalogue.run(sql.select(["1"], sql.source(), 1)):
                raise InvalidInput(f"Row-level security shows this user no row of it. {_NO_POLICY}")
            warnings.append(ROWS_HIDDEN)
        return fields

    def comment(self, cursor: Any, relation: Relation, warnings: list[str]) -> str:
        """A table's comment. Ask last in a transaction, which a refusal may have spoiled."""
        return self.catalogue(cursor).comment(relation)

    @cached_property
    def semantics(self) -> Semantics | None:
        """How the database compares, or None if it would not say. Ask outside a transaction."""
        with self.transaction():  # An outage is no answer.
            pass
        with suppress(InvalidInput), self.transaction() as cursor:
            return semantics_in(self.numbers(cursor, probe(self.engine)))
        return None

    def address_of(self, relation: Relation) -> str:
        """What tells a table from that of any other URL, even if its id does not."""
        return self.id_of(relation)

    def adopt_ids(self, addresses: Mapping[str, str]) -> bool:
        """Go on with the ids that an index has these tables under. Says whether that changed any.

        `addresses` has the index's, by id.
        """
        return False

    def holds(self, id: str) -> bool:
        """Whether a table of this id would be in this database."""
        return id.startswith(f"{self.prefix}/")

    def id_of(self, relation: Relation) -> str:
        return f"{self.prefix}/{relation.schema}.{relation.name}"

    def may_read(self, id: str) -> bool:
        """The other end of a link is read though it was not chosen, unless it was excluded."""
        unchosen = self.selection._replace(schemas=(), tables=(), views=True)
        return unchosen.has(*self.listed[id][:3])

    def statements_for(self, relation: Relation) -> Statements:
        """A table's statements, with the user's filters for it and the last of the samples that
        name it.
        """
        names, engine = (relation.name, f"{relation.schema}.{relation.name}"), self.engine
        conditions = (text for table, text in self.scan.filters if matches(names, [table]))
        shares = [share for table, share in self.scan.samples if matches(names, [table])]
        checked = tuple(checked_condition(text, engine) for text in conditions)
        return Statements(self.engine, relation, checked, shares[-1] if shares else 1.0)

    def batches(self, cursor: Any, query: str, fields: Sequence[Field]) -> Iterator[Any]:
        self._sent.append(query)
        with closing(self.fetch(cursor, query, fields)) as batches:  # type: ignore[type-var]
            for batch in batches:
                self._cells += batch.num_rows * batch.num_columns
                yield batch

    def numbers(self, cursor: Any, query: str) -> list[list[int]]:
        """The rows of a query that counts. The sum of no rows is 0."""
        self._sent.append(query)
        cursor.execute(query)
        rows = [[int(cell or 0) for cell in row] for row in cursor.fetchall()]
        self._cells += sum(map(len, rows))
        return rows

    def texts(self, cursor: Any, query: str) -> list[list[str]]:
        """The few rows of a query, with each cell as text."""
        self._sent.append(query)
        return [list(map(str, row)) for row in _rows(cursor, query)]

    def take_traffic(self) -> tuple[list[str], int]:
        traffic, self._sent, self._cells = (self._sent, self._cells), [], 0
        return traffic

    def list_tables(self) -> list[Relation]:
        """The tables that were asked for."""
        self._has_listed_all = self._lacks_named = False
        self._outage = self._outage if self.unstopped else None
        if self._connection:  # The server may have ended it while a watch slept.
            with suppress(InvalidInput), self.transaction():
                pass
        with self.transaction() as cursor:
            relations = self.relations(cursor)
        self.listed = {self.id_of(one): one for one in relations}
        if self.url.table:
            self.chosen = self._named(relations)
        else:
            self._has_listed_all, has = True, self.selection.has
            self.chosen = [one for one in relations if has(*one[:3])]
            self.unread_views = sum(has(*one[:2], False) for one in relations) - len(self.chosen)
        # A view may rest on any table.
        every = hash(tuple(one.mark for one in relations))
        return [one._replace(mark=every) if one.is_view else one for one in self.chosen]

    def is_gone(self, address: str) -> bool:
        is_ours = self._has_listed_all and address.startswith(f"{self.prefix}/")
        return is_ours and address not in self.listed

    def absence_of(self, address: str) -> Absence | None:
        if not self._lacks_named or not address.startswith(f"{self.prefix}/"):
            return None
        names = address.removeprefix(f"{self.prefix}/"), TableId.of(address).name
        return Absence("gone") if self.url.table in names else None

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(self.errors):
                connection.close()

    @contextmanager
    def transaction(self) -> Iterator[Any]:
        """A cursor in a transaction that only reads.

        After any failure the connection is made anew, as it may be in the middle of a result.
        """
        if self._outage:
            raise self._outage
        try:
            self._connection = self._connection or self.connect()
        except self.errors as error:
            self._has_listed_all, self._outage = False, InvalidInput(self.explain(error))
            raise self._outage from None
        try:
            self.begin(cursor := self._connection.cursor())
            yield cursor
            self._connection.rollback()
        except BaseException as error:
            if not self.is_open(self._connection):
                self._has_listed_all = False
            if not isinstance(error, self.errors):  # Such as Ctrl-C.
                with suppress(self.errors):
                    self.cancel(self._connection)
            self.close()
            if isinstance(error, self.errors):
                raise InvalidInput(self.explain(error)) from None
            raise

    def _named(self, relations: list[Relation]) -> list[Relation]:
        table = self.url.table
        found = [one for one in relations if self.id_of(one) == f"{self.prefix}/{table}"]
        if not (found := found or [one for one in relations if one.name == table]):
            self._lacks_named = True
            raise InvalidInput(f"It has no table {table!r:.200}. Check the name and its case.")
        return found


def _rows(cursor: Any, query: str) -> list[list[Any]]:
    """All of a query's rows. A driver may give text as bytes."""
    cursor.execute(query)
    return [
        [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in row]
        for row in cursor.fetchall()
    ]
