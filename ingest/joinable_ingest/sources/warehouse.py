"""Any database that SQLAlchemy has a dialect for, through the user's own package of that."""

import datetime as dt
import json
import math
import re
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import pyarrow as pa

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import TEXT
from joinable_ingest.cleaning.dialect import Selection, matches
from joinable_ingest.columns.arrow_text import typed_field
from joinable_ingest.columns.spelling import spelled
from joinable_ingest.sources.database import ROWS_HIDDEN, TOO_SLOW
from joinable_ingest.sources.database_table import DatabaseSource
from joinable_ingest.sources.engines import ENGINES, Engine
from joinable_ingest.sources.relations import Family, Field, ForeignKey, Relation
from joinable_ingest.sources.sessions import DriverError, Session, TimedOut
from joinable_ingest.sources.source import sentence
from joinable_ingest.sources.statements import Syntax
from joinable_ingest.sources.url import DatabaseUrl, Url

_BATCH_ROWS = 16_384
_SYSTEM_SCHEMAS = ("information_schema", "pg_*", "sys", "guest", "db_*")
_SECRET_OPTION = re.compile("pass|pwd|secret|token|key|credential|odbc_connect|headers", re.I)
_KNOWN_CELLS = (str, bytes, memoryview, Number, uuid.UUID, dt.date, dt.time, dt.timedelta)
# By the name of a column's type. The first that fits counts.
_FAMILIES: dict[Family, str] = {
    "nested": r"array|map|row|struct|list|.*\[\]$",
    "uuid": r"uuid|uniqueidentifier",
    "other": r"\w+range|interval|json|xml|variant|object|geo|n?clob",
    "integer": r"u?(tiny|small|medium|big|huge)?(int|serial)|(dec|num)\w+\(\d+(, ?0)?\)",
    "fraction": r"float|double|real|binary_(float|double)|money|(decimal|numeric|number)\(",
    "number": r"decimal|numeric|number|bignumeric",
    "boolean": r"bool|bit$",
    "time": r"date|time|smalldatetime",
    "binary": r"(var)?binary|bytea|bytes|(tiny|medium|long)?blob|raw|image",
    "text": r"n?(var)?char|n?(tiny|medium|long)?text|string",
}


def has_dialect(scheme: str) -> bool:
    with suppress(ImportError):
        from sqlalchemy import dialects, exc

        with suppress(exc.NoSuchModuleError):
            return bool(dialects.registry.load(scheme))
    return scheme in ENGINES


class Warehouse(DatabaseSource):
    errors = DriverError
    pushes_down, tells_of_changes = True, False

    def __init__(self, url: Url, selection: Selection) -> None:
        self._kind = kind = ENGINES.get(url.scheme, Engine())
        parts = DatabaseUrl.of(url)
        steps = [parts.database, *(parts.table.split("/") if parts.table else ())]
        # With no host, the path is a file's.
        count = kind.steps if kind.steps and parts.host else len(steps)
        path, table = steps[:count], "/".join(steps[count:])
        super().__init__(replace(parts, database="/".join(path), table=table), selection)
        self._schema = path[-1] if kind.has_schema and len(path) == kind.steps else ""
        self._default_schema: str | None = None
        self._engine = self._engine_for(f"{url.scheme}+{url.driver}" if url.driver else url.scheme)
        above = "/".join(path[:-1] if self._schema and url.scheme != "mysql" else path)
        self.prefix = replace(self.url, database=above).shown().rstrip("/")
        self.syntax = Syntax(kind)

    def _engine_for(self, name: str) -> Any:
        url, driver = self.url, name.partition("+")[2]
        if url.scheme in ("sqlite", "duckdb") and not Path(url.database).is_file():
            raise InvalidInput(f"There is no file {url.database}. Check the path.")
        try:
            import sqlalchemy as sa

            address = sa.URL.create(
                name, url.user or None, url.password or None, url.host or None,
                int(url.port) if url.port else None, url.database or None, url.options,
            )  # fmt: skip
            return sa.create_engine(address, poolclass=sa.pool.NullPool)
        except Exception as error:
            if not isinstance(error, ImportError) and type(error).__name__ != "NoSuchModuleError":
                raise InvalidInput(f"{self.label}: {self.explain(DriverError(error))}") from None
            is_builtin = url.scheme in ("postgresql", "mysql", "mssql", "oracle")
            package = driver if is_builtin and driver else self._kind.package
            wanted = " ".join(f"'{one}'" for one in ("joinable[warehouse]", package) if one)
            raise InvalidInput(
                f"Reading {name}:// needs SQLAlchemy and its dialect for that, and one is not "
                f"installed. Run: pip install {wanted}"
            ) from None

    def connect(self) -> Session:
        import sqlalchemy as sa

        session, dialect = Session(self._engine, self.scan.timeout_seconds), self._engine.dialect
        self._default_schema = self._stored(dialect.default_schema_name)
        if self.url.scheme in ("postgresql", "mysql") and self.url.host:
            port = self.url.port or {"postgresql": 5432, "mysql": 3306}[self.url.scheme]
            self.prefix = self.url.shown(port=port)

        def written(clause: Any) -> str:
            return " ".join(str(clause.compile(dialect=dialect, compile_kwargs=literal)).split())

        # The dialect writes each once, with marks where the parts are to go.
        literal, marks = {"literal_binds": True}, dialect.identifier_preparer
        rows: Any = (
            sa.select(sa.literal_column("{columns}")).select_from(sa.text("{rest}")).limit(12_345)
        )
        is_sized = self.url.scheme in ("mssql", "oracle")
        text = sa.cast(sa.literal_column("{}"), sa.String(4_000 if is_sized else None))
        quotes = marks.initial_quote + marks.final_quote
        self.syntax = Syntax(
            self._kind, quotes, written(rows).replace("12345", "{rows}"), written(text)
        )
        return session

    def id_of(self, relation: Relation) -> str:
        if self.url.scheme == "postgresql":
            return super().id_of(relation)
        is_named = self._kind.has_schema and self.url.scheme != "mysql"
        steps = [relation.schema] * (is_named or relation.schema != self._default_schema)
        return "/".join(
            [self.prefix, *(step.replace("/", "%2F") for step in (*steps, relation.name))]
        )

    def is_open(self, connection: Any) -> bool:
        return False  # No driver can be asked, so after any failure nothing is pruned.

    def is_gone(self, address: str) -> bool:
        """Whether a table is gone, which is known only in the schemas that were listed."""
        schemas = {id.rpartition("/")[0] for id in self.listed}
        is_listed = self.url.scheme == "postgresql" or address.rpartition("/")[0] in schemas
        return is_listed and super().is_gone(address)

    def cancel(self, connection: Session) -> None:
        connection.cancel()

    def begin(self, cursor: Session) -> None:
        # The server's own limit ends a statement even if this process is killed.
        seconds, kind = self.scan.timeout_seconds, self._kind
        limit = kind.time_limit.format(ms=math.ceil(1_000 * (seconds + 1))) if seconds else ""
        for statement in filter(None, (kind.read_only, limit)):
            cursor.execute(statement)

    def relations(self, cursor: Session) -> list[Relation]:
        schemas = [self._schema] if self._schema else self._inspect(cursor, "get_schema_names")
        if not self._schema:
            patterns = self.selection.schemas or ["*"]
            schemas = [one for one in schemas if not matches([one], _SYSTEM_SCHEMAS)]
            if self.url.scheme != "postgresql":  # Listing a warehouse's schema may take seconds.
                schemas = [one for one in schemas if matches([one], patterns)]
        found = [
            Relation(self._stored(schema) or "", self._stored(name) or "", is_view)
            for schema in schemas
            for is_view, listing in ((False, "get_table_names"), (True, "get_view_names"))
            for name in self._inspect(cursor, listing, schema=schema) or ()
        ]
        # Some dialects put the schema before each name, and list a view as a table too.
        plain = (one._replace(name=one.name.removeprefix(f"{one.schema}.")) for one in found)
        return sorted({one[:2]: one for one in plain}.values())

    def fields(self, cursor: Session, relation: Relation, warnings: list[str]) -> list[Field]:
        if self.url.scheme == "postgresql":
            name = self.syntax.name_of(relation).replace("'", "''")
            cursor.execute(f"SELECT row_security_active('{name}')")
            warnings += [ROWS_HIDDEN] * cursor.fetchall()[0][0]
        found = []
        for column in self._about(cursor, "get_columns", relation) or ():
            own_type = self._type_name(column["type"])
            signs = _FAMILIES.items()
            family: Family = next((one for one, sign in signs if re.match(sign, own_type)), "other")
            text = self.syntax.text if family == "other" and own_type.startswith("json") else "{}"
            grouped = "{}" if self._kind.dialect == "trino" else text
            name = self._stored(column["name"]) or ""
            found.append(Field(name, family, grouped=grouped, type=own_type))
        return found

    def fetch(self, cursor: Session, query: str, fields: Sequence[Field]) -> Iterator[Any]:
        cursor.execute(query)
        yield _batch(fields, rows := cursor.fetchmany(_BATCH_ROWS))
        while rows and (rows := cursor.fetchmany(_BATCH_ROWS)):
            yield _batch(fields, rows)

    def foreign_keys(self, cursor: Session, relation: Relation) -> list[ForeignKey]:
        def parent_of(key: dict[str, Any]) -> Relation:
            schema = self._stored(key["referred_schema"]) or self._default_schema
            if not key["referred_schema"] and self.url.scheme != "postgresql":
                schema = relation.schema
            return Relation(schema or "", self._stored(key["referred_table"]) or "")

        return [
            ForeignKey(self._names(key["constrained_columns"]), parent_of(key), theirs)
            for key in self._about(cursor, "get_foreign_keys", relation) or ()
            if len(theirs := self._names(key["referred_columns"]))
            == len(key["constrained_columns"])
        ]

    def unique_keys(self, cursor: Session, relation: Relation) -> list[list[str]]:
        primary = self._about(cursor, "get_pk_constraint", relation) or {}
        others = self._about(cursor, "get_unique_constraints", relation) or ()
        keys = [primary.get("constrained_columns"), *(key["column_names"] for key in others)]
        return [self._names(key) for key in keys if key]

    def explain(self, error: Any) -> str:
        if isinstance(error, TimedOut):
            ending = (
                "was cancelled" if error.args[0] else "may still run, as its driver cannot stop it"
            )
            return (
                f"A statement took over {self.scan.timeout_seconds:g} s, and {ending}. {TOO_SLOW}"
            )
        cause = error.args[0]
        said = str(getattr(cause, "message", "") or cause) or type(cause).__name__
        hidden = (value for key, value in self.url.options.items() if _SECRET_OPTION.search(key))
        for secret in filter(None, (self.url.password, *hidden)):
            for spelling in (
                secret,
                quote(secret, safe=""),
                quote_plus(secret),
                repr(secret)[1:-1],
            ):
                said = said.replace(spelling, "***")
        fix = ""
        if re.search("password|credential|authenticat|unauthorized|401", said, re.I):
            fix = " Check the user and the password."
        elif re.search("connect|resolve|unreachable", said, re.I):
            fix = " Check the address, and that the server is up."
        elif re.search("denied|privilege|permission", said, re.I):
            fix = " Grant SELECT on it, or leave it out with --exclude-table."
        return f"{self.url.scheme} says: {sentence(said)}{fix}"

    def _about(self, session: Session, what: str, relation: Relation) -> Any:
        normal = self._normal
        return self._inspect(session, what, normal(relation.name), schema=normal(relation.schema))

    def _inspect(self, session: Session, what: str, *arguments: Any, **named: Any) -> Any:
        """Ask the catalogue, or give None where the dialect cannot answer that."""
        import sqlalchemy as sa

        def ask() -> Any:
            with suppress(NotImplementedError), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of types that it does not know.
                return getattr(sa.inspect(session.connection), what)(*arguments, **named)

        return session.call(ask)

    def _type_name(self, kind: Any) -> str:
        try:
            return str(kind.compile(dialect=self._engine.dialect)).lower()
        except Exception:
            return str(getattr(kind, "__visit_name__", "")).lower().replace("null", "unknown")

    def _names(self, names: Sequence[str]) -> list[str]:
        return [self._stored(name) or "" for name in names]

    def _stored(self, name: str | None) -> str | None:
        """SQLAlchemy gives in lower case what Oracle and Snowflake store in capitals."""
        dialect = self._engine.dialect
        return (
            str(dialect.denormalize_name(name))
            if name and dialect.requires_name_normalize
            else name
        )

    def _normal(self, name: str) -> Any:
        dialect = self._engine.dialect
        return dialect.normalize_name(name) if dialect.requires_name_normalize else name or None


def _batch(fields: Sequence[Field], rows: list[Any]) -> Any:
    by_column = list(zip(*rows, strict=True)) or [()] * len(fields)
    made = [_cells(field, cells) for field, cells in zip(fields, by_column, strict=True)]
    schema = pa.schema(
        typed_field(field.name, cells.type, field.type, is_spelled=is_spelled)
        for field, (cells, is_spelled) in zip(fields, made, strict=True)
    )
    return pa.record_batch([cells for cells, _ in made], schema=schema)


def _cells(field: Field, cells: Sequence[Any]) -> tuple[Any, bool]:
    """A driver's cells in Arrow's own type or else spelled as text, and which of the two it is."""
    if field.family == "other":
        cells = list(map(_known, cells))
    elif field.family == "nested":
        cells = list(map(_plain, cells))
    if field.family != "uuid":
        with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
            return pa.array(cells, pa.float32() if field.type == "real" else None), False
    spell: Callable[[Any], str] = str if field.family == "nested" else spelled
    return pa.array([None if cell is None else spell(cell) for cell in cells], TEXT), True


def _known(cell: Any) -> Any:
    """A cell as it is, or as text if its class is a driver's own, such as an address or a range."""
    if isinstance(cell, dict | list):
        return json.dumps(cell, default=str)
    return cell if cell is None or isinstance(cell, _KNOWN_CELLS) else str(cell)


def _plain(cell: Any) -> Any:
    """A cell with plain lists and dicts in place of a driver's own rows."""
    if isinstance(cell, tuple):
        names = getattr(cell, "_names", None) or getattr(cell, "_fields", [None] * len(cell))
        cell = {
            name or f"field{at}": one
            for at, (name, one) in enumerate(zip(names, cell, strict=False))
        }
    if isinstance(cell, dict):
        return {str(name): _plain(one) for name, one in cell.items()}
    if isinstance(cell, list):
        return list(map(_plain, cell))
    return str(cell) if isinstance(cell, uuid.UUID) else cell
