"""Counts the links between a database's tables inside it, and brings back only the figures."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.keys.key import Filter
from joinable_index.values.forms import forms_from
from joinable_index.values.normalisation import normalise
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import arrow_table
from joinable_ingest.columns.declared import filled, keys_query, orphans_query
from joinable_ingest.columns.spelling import column_names
from joinable_ingest.columns.table import Column
from joinable_ingest.sources.database import ROWS_HIDDEN, Database
from joinable_ingest.sources.pushdown.tables import FIRST_ROWS
from joinable_ingest.sources.relations import Field
from joinable_ingest.sources.statements import Statements

_PROBES = 20
_PROBED_COLUMNS = 50  # In one statement.
_GLANCED_ROWS = 100_000
_TEXTS = ("text", "other")
_NUMBERS = {"integer", "number", "fraction"}


class Key(NamedTuple):
    """Some columns of the table with this id, by the names that the index gives them."""

    table: str
    columns: tuple[str, ...]


class Figures(NamedTuple):
    values: int
    orphans: int
    rows: int
    lost_rows: int


class LinkCounter:
    """Keys of one type are compared as they are, and others as text.

    Where it `normalises`, text is first trimmed and put in lower case, as the index does. In a
    `dry_run` it sends nothing, notes what is `planned`, and hopes the best of each answer.
    """

    def __init__(self, database: Database, *, normalises: bool = False, dry_run: bool = False):
        self._database, self._normalises, self._dry_run = database, normalises, dry_run
        self.planned: list[str] = []
        self.warnings: list[str] = []
        self.fields, self._numbers = cache(self._fields), cache(self._send)
        self._first_rows = cache(self._first_columns)

    def can_compare(self, child: Key, parent: Key) -> bool:
        """Whether both keys are whole columns, of which neither is bytes unless the other is."""
        ends = [[self.fields(key.table).get(n) for n in key.columns] for key in (child, parent)]
        pairs = [{one and one.family for one in pair} for pair in zip(*ends, strict=True)]
        return not any(own & {None, "nested"} or {"binary"} < own for own in pairs)

    def figures(self, child: Key, parent: Key, only: Filter | None = None) -> Figures:
        ours, theirs = self._sides(child, parent)
        conditions = [self._type_test(child.table, only)] if only else []
        sources = self._sql(child).source(*conditions), self._sql(parent).source()
        query = orphans_query(sources[0], ours, sources[1], theirs)
        return Figures(*self._numbers(query, ((1, 0, 1, 0),))[0])

    def duplicates(self, key: Key, *, glancing: bool = False) -> int:
        """How many rows repeat a key. `glancing` looks among the first rows alone."""
        sql, syntax = self._sql(key), self._database.syntax
        names, source = [syntax.quoted(one.name) for one in self._fields_of(key)], sql.source()
        if glancing:
            source = f"({sql.select(names, source, _GLANCED_ROWS)}) f"
        keys = [self._as_written(one) for one in self._fields_of(key)]
        where = filled(f"k{at}" for at in range(len(keys)))
        query = f"SELECT SUM(n) - COUNT(*) FROM ({keys_query(source, keys)}) t WHERE {where}"
        return self._numbers(query, ((0,),))[0][0]

    def promising(self, children: Sequence[Key], parent: Key) -> list[Key]:
        """The children that have half of their first cells in the parent.

        One scan of it serves many.
        """
        by_key: dict[str, list[tuple[Key, str]]] = {}
        for child in children:
            [ours], [theirs] = self._sides(child, parent)
            by_key.setdefault(theirs, []).append((child, ours))
        return [
            child
            for theirs, own in by_key.items()
            for at in range(0, len(own), _PROBED_COLUMNS)
            for child in self._probed(own[at : at + _PROBED_COLUMNS], parent, theirs)
        ]

    def has_keys_inside(self, key: Key) -> bool:
        """Whether a column's cells are lists or JSON, as far as its type and first rows show."""
        if any(field.family == "nested" for field in self._fields_of(key)):
            return True
        profiles = (column.profile for column in self._first_rows(key))
        forms = (form for one in profiles if one for form in forms_from(one.forms, 0))
        return any(form.how in ("list", "json") for form in forms)

    def is_spelled_apart(self, child: Key, parent: Key) -> bool:
        """Whether text meets a typed key in a spelling that only the index reads, as `12.0` is."""
        for names in zip(child.columns, parent.columns, strict=True):
            ends = [Key(key.table, (n,)) for key, n in zip((child, parent), names, strict=True)]
            texts = [end for end in ends if self._fields_of(end)[0].family in _TEXTS]
            columns = self._first_rows(texts[0]) if len(texts) == 1 else ()
            cells = (cell for column in columns for cell in column.values)
            if any(normalise(cell) not in (cell.lower(), None, "") for cell in cells):
                return True
        return False

    def _first_columns(self, key: Key) -> list[Column]:
        """The first rows of a key's columns of text."""
        if not (texts := [field for field in self._fields_of(key) if field.family in _TEXTS]):
            return []
        query = self._sql(key).rows(texts, FIRST_ROWS)
        if self._dry_run:
            self.planned.append(query)
            return []
        with self._database.transaction() as cursor:
            batches = self._database.batches(cursor, query, texts)
            return arrow_table(key.table, batches, Dialect(), cuts=True).columns

    def _probed(self, children: list[tuple[Key, str]], parent: Key, theirs: str) -> list[Key]:
        def first_cells(at: int, child: Key, ours: str) -> str:
            sql = self._sql(child)
            cells = sql.select([f"{ours} AS k0"], sql.source(filled([ours])), _PROBES)
            return f"SELECT {at} AS i, k0 FROM ({cells}) c{at}"

        probes = " UNION ALL ".join(first_cells(at, *one) for at, one in enumerate(children))
        keys = f"SELECT {theirs} AS k0 FROM {self._sql(parent).source()}"
        query = (
            f"SELECT c.i, COUNT(*) FROM ({keys}) p JOIN ({probes}) c ON p.k0 = c.k0 GROUP BY c.i"
        )
        found = self._numbers(query, ())
        return [children[at][0] for at, hits in found if 2 * hits >= _PROBES]

    def _sides(self, child: Key, parent: Key) -> tuple[list[str], list[str]]:
        """The expressions that are to be equal."""
        ours, theirs = [], []
        for one, other in zip(self._fields_of(child), self._fields_of(parent), strict=True):
            families = {one.family, other.family}
            is_text = not families.isdisjoint(_TEXTS)
            is_alike = len(families) == 1 or families <= _NUMBERS
            spell = self._as_text if not is_alike or (is_text and self._normalises) else self._as_is
            ours.append(spell(one))
            theirs.append(spell(other))
        return ours, theirs

    def _name(self, field: Field) -> str:
        return self._database.syntax.quoted(field.name)

    def _as_is(self, field: Field) -> str:
        """Empty text is no key, and text equals only itself, whatever its collation."""
        name, syntax = self._name(field), self._database.syntax
        if field.family == "text":
            text = name if syntax.exact == "{}" else syntax.text.format(name)
            return syntax.exact.format(f"NULLIF({text}, '')")
        return f"NULLIF({name}, '')" if syntax.engine.is_untyped else name

    def _as_written(self, field: Field) -> str:
        """The index, too, counts as repeats only the cells that are spelled alike."""
        if not self._normalises:
            return self._as_is(field)
        is_text = field.family == "text"
        cell = f"NULLIF(TRIM({self._name(field)}), '')" if is_text else self._as_is(field)
        return field.grouped.format(cell)

    def _as_text(self, field: Field) -> str:
        name, text = self._name(field), self._database.syntax.text
        if field.family in ("number", "fraction"):  # 7.00 is 7.
            whole = text.format(f"CAST({name} AS DECIMAL(38, 0))")
            cell = f"CASE WHEN {name} = FLOOR({name}) THEN {whole} ELSE {text.format(name)} END"
        else:
            cell = text.format(field.select.format(name) if field.family == "integer" else name)
        exact = self._database.syntax.exact
        return exact.format(f"NULLIF(LOWER(TRIM({cell})), '')")

    def _type_test(self, table: str, only: Filter) -> str:
        from sqlglot import exp

        [field] = self._fields_of(Key(table, (only.column,)))
        value = exp.Literal.string(only.value.lower()).sql(self._database.syntax.engine.dialect)
        return f"{self._as_text(field)} = {value}"

    def _sql(self, key: Key) -> Statements:
        """As in reading it, a sample leaves a small table whole."""
        sql = self._database.statements_for(self._database.listed[key.table])
        if sql.share < 1:
            [[rows]] = self._numbers(sql.unsampled.row_count(FIRST_ROWS + 1), ((FIRST_ROWS + 1,),))
            return sql.unsampled if rows <= FIRST_ROWS else sql
        return sql

    def _fields_of(self, key: Key) -> list[Field]:
        fields = self.fields(key.table)
        if absent := [name for name in key.columns if name not in fields]:
            raise InvalidInput(f"{key.table} has no column {absent[0]!r:.200}.")
        return [fields[name] for name in key.columns]

    def _fields(self, table: str) -> dict[str, Field]:
        said: list[str] = []
        with self._database.transaction() as cursor:
            fields = self._database.fields(cursor, self._database.listed[table], said)
        self.warnings += [f"{table}: {warning}" for warning in said if warning == ROWS_HIDDEN]
        return dict(zip(column_names([field.name for field in fields]), fields, strict=True))

    def _send(self, query: str, hoped: Sequence[Sequence[int]]) -> Sequence[Sequence[int]]:
        if self._dry_run:
            self.planned.append(query)
            return hoped
        with self._database.transaction() as cursor:
            return self._database.numbers(cursor, query)
