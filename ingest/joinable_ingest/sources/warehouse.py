"""Any database that SQLAlchemy has a dialect for, through the user's own package of that."""

import json
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

from joinable_index.errors import InvalidInput
from joinable_index.redaction import redacted
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.engines import ENGINES
from joinable_ingest.engines.catalogue import Catalogue
from joinable_ingest.engines.engine import Engine
from joinable_ingest.engines.relations import Field, Relation
from joinable_ingest.sources.database import TOO_SLOW
from joinable_ingest.sources.database_table import DatabaseSource
from joinable_ingest.sources.driver_cells import batch_of
from joinable_ingest.sources.inspection import Inspection, stored_name
from joinable_ingest.sources.sessions import DriverError, Session, TimedOut
from joinable_ingest.sources.source import sentence
from joinable_ingest.sources.url import DatabaseUrl, Url, is_secret
from joinable_ingest.sources.warehouse_ids import Naming, prefix_of, schema_in_options

_BATCH_ROWS = 16_384
_USUAL_PORTS = {"postgresql": 5432, "mysql": 3306}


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
        self.engine = engine = ENGINES.get(url.scheme, Engine)()
        parts = DatabaseUrl.of(url, is_form=True)
        steps = [parts.database, *(parts.table.split("/") if parts.table else ())]
        # With no host, the path is a file's.
        count = engine.steps if engine.steps and parts.host else len(steps)
        path, table = steps[:count], "/".join(steps[count:])
        super().__init__(replace(parts, database="/".join(path), table=table), selection)
        in_path = path[-1] if engine.has_schema and len(path) == engine.steps else ""
        self._schema = in_path or schema_in_options(parts)
        self._above = replace(self.url, database="/".join(path[:-1] if in_path else path))
        self._connector = self._connector_for(url)
        self._is_adopted = False
        self._name_tables("")

    def connect(self) -> Session:
        session = Session(self._connector.connect, self.engine, self.scan.timeout_seconds)
        dialect = self._connector.dialect
        if not self.engine.name:
            _learn_syntax(self.engine, dialect)
        self._name_tables(stored_name(dialect, dialect.default_schema_name))
        return session

    def id_of(self, relation: Relation) -> str:
        return self._former.id_of(relation) if self._is_adopted else self.address_of(relation)

    def address_of(self, relation: Relation) -> str:
        if self.url.scheme == "postgresql":
            return super().id_of(relation)
        return self._naming.id_of(relation)

    def adopt_ids(self, addresses: Mapping[str, str]) -> bool:
        """Ids once left out what a URL's options and its login chose. The first URL that is read
        into an index with such ids keeps them, and its addresses show that from then on.
        """
        if self._is_adopted or self.url.scheme == "postgresql":
            return False
        own = {self._former.id_of(one): self.address_of(one) for one in self.listed.values()}
        known = {id: addresses[id] for id in own if id in addresses and id != own[id]}
        is_ours = any(address == own[id] for id, address in known.items())
        is_free = all(id == address for id, address in known.items())
        has_new_ids = any(address in addresses for id, address in own.items() if id != address)
        if is_ours or (known and is_free and not has_new_ids):
            self._is_adopted, self.prefix = True, self._former.prefix
            self.listed = {self.id_of(one): one for one in self.listed.values()}
        return self._is_adopted

    def holds(self, id: str) -> bool:
        """The ids of another catalogue may begin as adopted ones do."""
        is_below = super().holds(id)
        return is_below and (not self._is_adopted or id.count("/") <= self.prefix.count("/") + 2)

    def is_open(self, connection: Any) -> bool:
        return False  # No driver can be asked, so after any failure nothing is pruned.

    def is_gone(self, address: str) -> bool:
        """Whether a table is gone, which is known only in the schemas that were listed."""
        if self.url.scheme == "postgresql":
            return super().is_gone(address)
        present = {*self.listed, *map(self.address_of, self.listed.values())}
        schemas = {one.rpartition("/")[0] for one in present}
        is_listed = self._has_listed_all and address.rpartition("/")[0] in schemas
        return is_listed and address not in present

    def cancel(self, connection: Session) -> None:
        if not connection.cancel():
            warnings.warn(self._give_up(connection), RuntimeWarning, stacklevel=1)

    def begin(self, cursor: Session) -> None:
        # The server's own limit ends a statement even if this process is killed.
        self._session, limit = cursor, ""
        if seconds := self.scan.timeout_seconds and self.scan.timeout_seconds + 1:
            limit = self.engine.time_limit.format(
                ms=math.ceil(1_000 * seconds), seconds=math.ceil(seconds)
            )
        for statement in filter(None, (self.engine.read_only, limit)):
            cursor.execute(statement)

    def catalogue(self, cursor: Session) -> Catalogue:
        inspection = Inspection(cursor, self.selection.schemas)
        return super().catalogue(cursor)._replace(inspect=inspection.rows)

    def relations(self, cursor: Session) -> list[Relation]:
        return self.catalogue(cursor).relations(stored_name(self._connector.dialect, self._schema))

    def comment(self, cursor: Session, relation: Relation, warnings: list[str]) -> str:
        """Some keep comments in a catalogue that is closed to a user who may read the rows."""
        try:
            return super().comment(cursor, relation, warnings)
        except TimedOut:
            raise
        except DriverError as error:
            said = sentence(self._without_secrets(_words_of(error)))
            warnings.append(f"Its comment could not be read: {said}")
            return ""

    def fetch(self, cursor: Session, query: str, fields: Sequence[Field]) -> Iterator[Any]:
        cursor.execute(query)
        yield batch_of(fields, rows := cursor.fetchmany(_BATCH_ROWS))
        while rows and (rows := cursor.fetchmany(_BATCH_ROWS)):
            yield batch_of(fields, rows)

    def explain(self, error: Any) -> str:
        if isinstance(error, TimedOut):
            took = f"A statement took over {self.scan.timeout_seconds:g} s"
            if error.args[0]:
                return f"{took}, and was cancelled. {TOO_SLOW}"
            return f"{took}. {self._give_up(self._session)} {TOO_SLOW}"
        said = self._without_secrets(_words_of(error))
        fix = ""
        if re.search("password|credential|authenticat|unauthorized|401", said, re.I):
            fix = " Check the user and the password."
        elif re.search("connect|resolve|unreachable", said, re.I):
            fix = " Check the address, and that the server is up."
        elif re.search("denied|privilege|permission", said, re.I):
            fix = " Grant SELECT on it, or leave it out with --exclude-table."
        return f"{self.url.scheme} says: {sentence(said)}{fix}"

    def _give_up(self, session: Session) -> str:
        """After a statement that could not be stopped, no other is sent."""
        self.unstopped = (
            f"A statement could not be stopped, so {self.label} may still run and bill it, and no "
            f"more are sent. Stop it there. It begins: {session.statement:.200}"
        )
        self._outage = InvalidInput("It was not read, since an earlier statement may still run.")
        return self.unstopped

    def _name_tables(self, default_schema: str) -> None:
        url, engine = self.url, self.engine
        if url.scheme in _USUAL_PORTS:
            port = (url.port or _USUAL_PORTS[url.scheme]) if url.host else ""
            self._naming = Naming(replace(url, database="").shown(port=port)[:-1], None)
            self.prefix = url.shown(port=port, database=url.options.get("dbname", ""))
            self._former = Naming(self.prefix, default_schema)
            self.prefix = self.prefix if url.scheme == "postgresql" else self.prefix.rstrip("/")
            return
        # A database of which nothing is known may give each login a schema of its own.
        usual = engine.usual_schema if engine.name else (default_schema, None)[bool(self._schema)]
        # BigQuery's project may come from the credentials alone.
        project = getattr(self._connector.dialect, "project_id", None)
        self._naming = Naming(
            prefix_of(replace(self._above, host=url.host or project or "")), usual
        )
        former_schema = None if engine.has_schema else default_schema
        self._former = Naming(self._above.shown().rstrip("/"), former_schema)
        self.prefix = (self._former if self._is_adopted else self._naming).prefix

    def _connector_for(self, given: Url) -> Any:
        url, options = self.url, dict(self.url.options)
        name = f"{url.scheme}+{given.driver}" if given.driver else url.scheme
        if url.scheme in ("sqlite", "duckdb") and not Path(url.database).is_file():
            raise InvalidInput(f"There is no file {url.database}. Check the path.")
        arguments = _connect_arguments(options.pop("connect_args", "{}"))
        try:
            import sqlalchemy as sa

            address = sa.URL.create(
                name, url.user or None, url.password or None, url.host or None,
                int(url.port) if url.port else None, url.database or None, options,
            )  # fmt: skip
            return sa.create_engine(address, poolclass=sa.pool.NullPool, connect_args=arguments)
        except Exception as error:
            if not isinstance(error, ImportError) and type(error).__name__ != "NoSuchModuleError":
                raise InvalidInput(f"{self.label}: {self.explain(DriverError(error))}") from None
            is_builtin = url.scheme in ("postgresql", "mysql", "mssql", "oracle")
            package = given.driver if is_builtin and given.driver else self.engine.package
            wanted = " ".join(f"'{one}'" for one in ("joinable[warehouse]", *package.split()))
            raise InvalidInput(
                f"Reading {name}:// needs SQLAlchemy and its dialect for that, and one is not "
                f"installed. Run: pip install {wanted}"
            ) from None

    def _without_secrets(self, said: str) -> str:
        options = self.url.options
        given = {**options, **_connect_arguments(options.get("connect_args", "{}"))}
        hidden = (str(v) for name, v in given.items() if is_secret(name) or name == "odbc_connect")
        for secret in filter(None, (self.url.password, *hidden)):
            for spelling in (
                secret,
                quote(secret, safe=""),
                quote_plus(secret),
                repr(secret)[1:-1],
            ):
                said = said.replace(spelling, "***")
        return redacted(said)


def _words_of(error: DriverError) -> str:
    cause = error.args[0]
    return str(getattr(cause, "message", "") or cause) or type(cause).__name__


def _connect_arguments(text: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    raise InvalidInput('connect_args is a JSON object, as in ?connect_args={"name": "value"}.')


def _learn_syntax(engine: Engine, dialect: Any) -> None:
    """For a database that has no class, its dialect writes each form once, with marks in it."""
    import sqlalchemy as sa

    def written(clause: Any) -> str:
        compiled = clause.compile(dialect=dialect, compile_kwargs={"literal_binds": True})
        return " ".join(str(compiled).split())

    rows: Any = sa.select(sa.literal_column("{columns}"))
    engine.no_table = written(rows).partition("{columns}")[2]
    limited = written(rows.select_from(sa.text("{rest}")).limit(12_345))
    engine.limit = limited.replace("12345", "{rows}")
    engine.text = written(sa.cast(sa.literal_column("{}"), sa.Unicode(4_000)))
    marks = dialect.identifier_preparer
    engine.quotes = marks.initial_quote + marks.final_quote
