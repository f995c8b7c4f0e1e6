"""Reads a database's tables, columns, keys and comments from the rows of five listings.

| Listing        | Each row has                                                                |
| `relations`    | schema, name, whether it is a view, a mark of its changes                   |
| `columns`      | name, type, kind, base type, collation, default, comment, if it is open |
| `foreign_keys` | the key's id, parent's schema, parent, column, parent's column              |
| `unique_keys`  | the key's id, column                                                        |
| `comment`      | the table's comment                                                         |

Columns come in their order, and the primary key first. An engine's statements take a table's
`{schema}`, `{table}` and quoted `{name}`, each as a literal.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from joinable_ingest.cleaning.dialect import matches
from joinable_ingest.engines.engine import Engine
from joinable_ingest.engines.relations import Field, ForeignKey, Relation

Listing = Literal["relations", "columns", "foreign_keys", "unique_keys", "comment"]
Rows = Sequence[Sequence[Any]]


class Catalogue(NamedTuple):
    """`run` gives a query's rows, and `inspect` those of a listing that the engine has none for."""

    engine: Engine
    run: Callable[[str], Rows]
    inspect: Callable[[Listing, Relation], Rows] = lambda *_: ()

    def relations(self, schema: str = "") -> list[Relation]:
        """Those of one schema, or of all but the engine's own."""
        found = (
            Relation(own, name, _is_true(is_view), mark)
            for own, name, is_view, mark in self._rows("relations", Relation(schema, ""))
        )
        if schema:
            return [one for one in found if one.schema.casefold() == schema.casefold()]
        return [one for one in found if not matches([one.schema], self.engine.system_schemas)]

    def fields(self, relation: Relation) -> tuple[list[Field], list[str]]:
        """The columns that the user may read, and the names of the others."""
        fields, closed = [], []
        for *described, is_open in self._rows("columns", relation):
            if _is_true(is_open):
                fields.append(self.engine.field(Field(*(one or "" for one in described))))
            else:
                closed.append(described[0])
        return fields, closed

    def foreign_keys(self, relation: Relation) -> list[ForeignKey]:
        pairs: defaultdict[tuple[object, Relation], list[Sequence[str]]] = defaultdict(list)
        for id, schema, parent, *pair in self._rows("foreign_keys", relation):
            pairs[id, Relation(schema, parent)].append(pair)
        return [
            ForeignKey([ours for ours, _ in own], parent, [theirs for _, theirs in own])
            for (_, parent), own in pairs.items()
            if all(map(all, own))  # SQLite lets a key name a column that is not there.
        ]

    def unique_keys(self, relation: Relation) -> list[list[str]]:
        """The columns of each constraint or index that a foreign key could refer to."""
        keys: defaultdict[object, list[str]] = defaultdict(list)
        for id, column in self._rows("unique_keys", relation):
            keys[id].append(column)
        return list(keys.values())

    def comment(self, relation: Relation) -> str:
        return next((text for (text,) in self._rows("comment", relation) if text), "")

    def hides_rows(self, relation: Relation) -> bool:
        query = self.engine.hides_rows
        return bool(query) and _is_true(self.run(self._filled(query, relation))[0][0])

    def _rows(self, listing: Listing, relation: Relation) -> Rows:
        if (query := getattr(self.engine, listing)) is None:
            return self.inspect(listing, relation)
        return self.run(self._filled(query, relation)) if query else ()

    def _filled(self, query: str, relation: Relation) -> str:
        names = relation.schema, relation.name, self.engine.name_of(relation)
        schema, table, name = map(self.engine.literal, names)
        return query.format(schema=schema, table=table, name=name)


def _is_true(cell: object) -> bool:
    """Some drivers give every cell as text."""
    return cell in (True, "1")
