"""The SQL by which a database's table is read. Each statement is a SELECT with quoted names."""

from collections.abc import Sequence
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_ingest.columns.declared import keys_query
from joinable_ingest.sources.engines import Engine
from joinable_ingest.sources.relations import Field, Relation

_WRITING = {"INSERT", "UPDATE", "DELETE", "MERGE", "INTO", "CREATE", "ALTER", "DROP", "TRUNCATE"}


class Syntax(NamedTuple):
    """How a database quotes a name, limits a query's rows, and makes text of a cell."""

    engine: Engine
    quotes: str = '""'
    limit: str = "SELECT {columns} FROM {rest} LIMIT {rows}"
    text: str = "CAST({} AS TEXT)"

    def quoted(self, name: str) -> str:
        first, last = self.quotes[0], self.quotes[-1]
        return first + name.replace(last, 2 * last) + last

    def name_of(self, relation: Relation) -> str:
        return ".".join(map(self.quoted, filter(None, relation[:2])))


class Statements(NamedTuple):
    """Writes the statements for one table's rows, as far as `conditions` and a sample's `share` let
    them through.
    """

    syntax: Syntax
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
        engine, table = self.syntax.engine, self.syntax.name_of(self.relation)
        every = [*(f"({one})" for one in self.conditions), *conditions]
        if self.share < 1:
            shares = {"percent": _plain(100 * self.share), "share": _plain(self.share)}
            if engine.chance and (self.relation.is_view or not engine.sample):
                every.append(engine.chance.format(**shares))
            else:
                table += f" {engine.sample.format(**shares)}"
        return f"{table} WHERE {' AND '.join(every)}" if every else table

    def select(self, columns: Sequence[str], rest: str, limit: int | None = None) -> str:
        if limit is None:
            return f"SELECT {', '.join(columns)} FROM {rest}"
        return self.syntax.limit.format(columns=", ".join(columns), rest=rest, rows=limit)

    def rows(self, fields: Sequence[Field], limit: int | None = None, *conditions: str) -> str:
        cells = [field.select.format(self.syntax.quoted(field.name)) for field in fields]
        return self.select(cells, self.source(*conditions), limit)

    def row_count(self, most: int) -> str:
        return f"SELECT COUNT(*) FROM ({self.select(['1 AS n'], self.source(), most)}) t"

    def profile(self, fields: Sequence[Field]) -> str:
        """The rows, each column's filled rows and, where the engine can, its values by estimate."""
        estimate = self.syntax.engine.estimate
        counts = [f"COUNT({self.syntax.quoted(field.name)})" for field in fields]
        estimates = [estimate.format(key) for key in self._keys(fields) if estimate]
        return self.select(["COUNT(*)", *counts, *estimates], self.source())

    def values(self, fields: Sequence[Field], limit: int) -> str:
        """Each combination of these columns' cells, and then how many rows have it."""
        cells = [field.select.format(f"k{at}") for at, field in enumerate(fields)]
        return self.select(
            [*cells, "n"], f"({keys_query(self.source(), self._keys(fields))}) t", limit
        )

    def size(self, field: Field) -> str:
        """A column's values, rows and filled rows, and the least and greatest of its integers."""
        figures = ["COUNT(k0)", "SUM(n)", "SUM(CASE WHEN k0 IS NULL THEN 0 ELSE n END)"]
        if field.family == "integer":
            cell = field.select.format("k0")
            if self.syntax.engine.is_untyped:
                cell = f"CASE WHEN {cell} = CAST({cell} AS INTEGER) THEN {cell} END"
            figures += [f"{end}({cell})" for end in ("MIN", "MAX")]
        return self.select(figures, f"({keys_query(self.source(), self._keys([field]))}) t")

    def _keys(self, fields: Sequence[Field]) -> list[str]:
        return [field.grouped.format(self.syntax.quoted(field.name)) for field in fields]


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


def _plain(number: float) -> str:
    return f"{number:.10f}".rstrip("0").rstrip(".")
