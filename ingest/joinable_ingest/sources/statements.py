"""The SQL by which a database's table is read. Each statement is a SELECT with quoted names."""

from collections.abc import Sequence
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_ingest.columns.declared import keys_query
from joinable_ingest.engines.engine import Engine
from joinable_ingest.engines.relations import Field, Relation

_WRITING = {"INSERT", "UPDATE", "DELETE", "MERGE", "INTO", "CREATE", "ALTER", "DROP", "TRUNCATE"}


class Statements(NamedTuple):
    """Writes the statements for one table's rows, as far as `conditions` and a sample's `share` let
    them through.
    """

    engine: Engine
    relation: Relation
    conditions: tuple[str, ...] = ()
    share: float = 1.0

    @property
    def is_sampled(self) -> bool:
        return bool(self.conditions) or self.share < 1

    @property
    def unsampled(self) -> "Statements":
        return self._replace(share=1.0)

    def source(self, *conditions: str) -> str:
        """What follows FROM."""
        engine, table = self.engine, self.engine.name_of(self.relation)
        filters = [f"({one})" for one in self.conditions]
        if self.share < 1:
            shares = {"percent": _plain(100 * self.share), "share": _plain(self.share)}
            if engine.chance and (self.relation.is_view or not engine.sample):
                filters.append(engine.chance.format(**shares))
            else:
                table += f" {engine.sample.format(**shares)}"
        if engine.hides_columns:
            table, filters = f"(SELECT * FROM {_where(table, filters)}) joinable_rows", []
        return _where(table, [*filters, *conditions])

    def select(self, columns: Sequence[str], rest: str, limit: int | None = None) -> str:
        if limit is None:
            return f"SELECT {', '.join(columns)} FROM {rest}"
        return self.engine.limit.format(columns=", ".join(columns), rest=rest, rows=limit)

    def rows(self, fields: Sequence[Field], limit: int | None = None, *conditions: str) -> str:
        cells = [field.select.format(self.engine.quoted(field.name)) for field in fields]
        return self.select(cells, self.source(*conditions), limit)

    def row_count(self, most: int) -> str:
        return (
            f"SELECT {self.engine.count}(*) FROM ({self.select(['1 AS n'], self.source(), most)}) t"
        )

    def changed_cells(self, fields: Sequence[Field]) -> str:
        """How many cells of each column its reader would change."""
        tests = (field.changed.format(self.engine.quoted(field.name)) for field in fields)
        counts = [f"{self.engine.count}(CASE WHEN {test} THEN 1 END)" for test in tests]
        return self.select(counts, self.source())

    def profile(self, fields: Sequence[Field]) -> str:
        """The rows, each column's filled rows and, where the engine can, its values by estimate."""
        count, estimate, keys = self.engine.count, self.engine.estimate, self._keys(fields)
        counts = [f"{count}({key})" for key in ("*", *keys)]
        return self.select(
            [*counts, *(estimate.format(k) for k in keys if estimate)], self.source()
        )

    def values(self, fields: Sequence[Field], limit: int) -> str:
        """Each combination of these columns' cells, and then how many rows have it."""
        cells = [(one.ungrouped or one.select).format(f"k{at}") for at, one in enumerate(fields)]
        return self.select([*cells, "n"], self._groups(fields), limit)

    def size(self, field: Field) -> str:
        """A column's values, rows and filled rows, and the least and greatest of its integers."""
        filled = "SUM(CASE WHEN k0 IS NULL THEN 0 ELSE n END)"
        figures = [f"{self.engine.count}(k0)", "SUM(n)", filled]
        if field.is_whole:
            cell = field.select.format("k0")
            if self.engine.is_untyped:
                cell = f"CASE WHEN {cell} = CAST({cell} AS INTEGER) THEN {cell} END"
            figures += [f"{end}({cell})" for end in ("MIN", "MAX")]
        return self.select(figures, self._groups([field]))

    def _groups(self, fields: Sequence[Field]) -> str:
        return f"({keys_query(self.source(), self._keys(fields), self.engine.count)}) t"

    def _keys(self, fields: Sequence[Field]) -> list[str]:
        return [field.grouped.format(self.engine.quoted(field.name)) for field in fields]


def checked_condition(text: str, engine: Engine) -> str:
    """A user's filter goes as it is typed, once it is sure to stay inside its brackets."""
    import sqlglot
    from sqlglot.tokenizer_core import TokenType

    steps, depth = {TokenType.L_PAREN: 1, TokenType.R_PAREN: -1}, 0
    try:
        tokens = sqlglot.tokenize(text, engine.dialect)
    except sqlglot.TokenError:
        tokens = []
    for token in tokens:
        depth += steps.get(token.token_type, 0)
        is_writing = token.token_type.name in _WRITING or token.token_type == TokenType.COMMAND
        if depth < 0 or token.comments or is_writing or token.token_type == TokenType.SEMICOLON:
            break
    else:
        if tokens and not depth:
            return text
    raise InvalidInput(
        f"--where takes one condition, with matching brackets and quotes, and with no comment, "
        f"semicolon or word that writes; got {text!r:.200}."
    )


def _where(table: str, conditions: Sequence[str]) -> str:
    return f"{table} WHERE {' AND '.join(conditions)}" if conditions else table


def _plain(number: float) -> str:
    return f"{number:.10f}".rstrip("0").rstrip(".")
