"""The listings of a catalogue by SQLAlchemy's inspector, for engines that have no statements."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from joinable_index.keys.types import is_nested
from joinable_ingest.cleaning.dialect import matches
from joinable_ingest.engines.catalogue import Listing, Rows
from joinable_ingest.engines.relations import Relation
from joinable_ingest.sources.sessions import Session

Row = tuple[object, ...]


class Inspection(NamedTuple):
    """Listing a schema may take seconds, so only those are that fit the `schemas` patterns."""

    session: Session
    schemas: Sequence[str]

    def rows(self, listing: Listing, relation: Relation) -> Rows:
        return list(getattr(self, f"_{listing}")(relation))

    def _relations(self, wanted: Relation) -> Iterator[Row]:
        schemas = [self._normal(wanted.schema)]
        if not wanted.schema:
            every, own = self._ask("get_schema_names") or [None], self.session.engine.system_schemas
            names = [one for one in every if not matches([one or ""], own)]
            schemas = [one for one in names if matches([one or ""], self.schemas or ["*"])]
        for schema in schemas:
            # Some dialects put the schema before each name, and list a view as a table too.
            found = {
                self._stored(name).removeprefix(f"{schema}."): is_view
                for is_view, listing in ((False, "get_table_names"), (True, "get_view_names"))
                for name in self._ask(listing, schema=schema) or ()
            }
            yield from ((self._stored(schema), name, found[name], None) for name in sorted(found))

    def _columns(self, relation: Relation) -> Iterator[Row]:
        """BigQuery's dialect also lists each field of a record, after the record."""
        records: tuple[str, ...] = ()
        for name, own_type, default, comment in self._described(relation):
            if name.startswith(records):
                continue
            collation = ""
            if is_nested(own_type):
                records += (f"{name}.",)
            else:
                own_type, _, collation = own_type.partition(" collate ")
            yield name, own_type, "", "", collation, default, comment, True

    def _described(self, relation: Relation) -> list[tuple[str, str, str | None, str | None]]:
        """Each column's name, type, default and comment."""
        engine = self.session.engine
        if engine.describe:
            self.session.execute(engine.describe.format(engine.name_of(relation)))
            rows = self.session.fetchall()
            return [(name, kind.lower(), None, comment) for name, kind, comment, *_ in rows]
        columns = self._about("get_columns", relation) or ()
        return [
            (
                self._stored(one["name"]),
                self._type_name(one["type"]),
                one.get("default"),
                one.get("comment"),
            )
            for one in columns
        ]

    def _comment(self, relation: Relation) -> Iterator[Row]:
        yield ((self._about("get_table_comment", relation) or {}).get("text"),)

    def _foreign_keys(self, relation: Relation) -> Iterator[Row]:
        """A parent with no schema is in the login's own, wherever its child is."""
        default = self.session.connection.dialect.default_schema_name
        for id, key in enumerate(self._about("get_foreign_keys", relation) or ()):
            schema = self._stored(key["referred_schema"] or default) or relation.schema
            ours, theirs = key["constrained_columns"], key["referred_columns"]
            for pair in zip(ours, theirs, strict=True) if len(ours) == len(theirs) else ():
                yield id, schema, self._stored(key["referred_table"]), *map(self._stored, pair)

    def _unique_keys(self, relation: Relation) -> Iterator[Row]:
        primary = self._about("get_pk_constraint", relation) or {}
        others = self._about("get_unique_constraints", relation) or ()
        keys = [primary.get("constrained_columns"), *(key["column_names"] for key in others)]
        return ((id, self._stored(name)) for id, key in enumerate(keys) for name in key or ())

    def _about(self, what: str, relation: Relation) -> Any:
        return self._ask(what, self._normal(relation.name), schema=self._normal(relation.schema))

    def _ask(self, what: str, *arguments: Any, **named: Any) -> Any:
        """None where the dialect cannot answer that."""
        import sqlalchemy as sa

        def ask() -> Any:
            with suppress(NotImplementedError), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of types that it does not know.
                return getattr(sa.inspect(self.session.connection), what)(*arguments, **named)

        return self.session.call(ask)

    def _type_name(self, kind: Any) -> str:
        try:
            return str(kind.compile(dialect=self.session.connection.dialect)).lower()
        except Exception:  # It is unknown, or holds a type that is.
            return type(kind).__name__.lower().replace("nulltype", "unknown")

    def _stored(self, name: str | None) -> str:
        return stored_name(self.session.connection.dialect, name)

    def _normal(self, name: str) -> Any:
        from sqlalchemy import quoted_name

        dialect = self.session.connection.dialect
        if "." in name:  # Some dialects would take it for several names.
            return quoted_name(name, quote=True)
        return dialect.normalize_name(name) if dialect.requires_name_normalize else name or None


def stored_name(dialect: Any, name: str | None) -> str:
    """SQLAlchemy gives in lower case what Oracle and Snowflake store in capitals."""
    if name and dialect.requires_name_normalize:
        return str(dialect.denormalize_name(name))
    return name or ""
