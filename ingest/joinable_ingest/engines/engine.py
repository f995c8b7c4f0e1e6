"""A kind of database, as far as reading its tables goes. `joinable_query/sql` writes its joins."""

from typing import Any, ClassVar

from joinable_index.keys.types import family_of, is_nested
from joinable_ingest.engines.relations import Field, Relation


class Engine:
    """The defaults are standard SQL, and serve a database that has no class of its own."""

    name: ClassVar[str] = ""  # The scheme of its URLs.
    package = ""  # That of its SQLAlchemy dialect, and of any driver that this leaves out.
    dialect = ""  # By sqlglot's name.

    # A URL's path has so many `steps` before a table. With `has_schema`, the last names a schema.
    steps, has_schema = 0, False
    usual_schema: str | None = None  # The one that ids leave out, if every login has the same.
    system_schemas: tuple[str, ...] = ("information_schema",)

    # The statements that `Catalogue` describes. Where one is None, SQLAlchemy is asked instead.
    relations: str | None = None
    columns: str | None = None
    foreign_keys: str | None = None
    unique_keys: str | None = None
    comment: str | None = None
    describe = ""  # Gives a table's columns, types and comments, where SQLAlchemy is wrong.
    hides_rows = ""  # A query for whether the user may see only some of a table's rows.

    quotes, has_backslashes, text_prefix = '""', False, ""
    limit = "SELECT {columns} FROM {rest} LIMIT {rows}"
    text, count, estimate = "CAST({} AS VARCHAR)", "COUNT", ""
    no_table = ""  # What follows a SELECT of literals.
    # `sample` follows a table's name, and `chance` is a condition for where that cannot be used.
    sample, chance = "TABLESAMPLE SYSTEM ({percent})", ""
    is_untyped = False  # Whether any column may hold text.
    groups_exactly = False  # Whether `field` tells texts apart even where `=` does not.
    hides_columns = False  # Whether a table's name or an alias hides a column of that name.

    read_only = ""
    time_limit = ""  # It takes `ms` or `seconds`.
    # `kill` stops a statement from another connection. It takes what `session_id` has given, or
    # the `mark` that the statement has in a comment.
    session_id, kill = "", ""

    def quoted(self, name: str) -> str:
        first, last = self.quotes[0], self.quotes[-1]
        if self.has_backslashes:
            return first + name.replace("\\", "\\\\").replace(last, f"\\{last}") + last
        return first + name.replace(last, 2 * last) + last

    def literal(self, text: str) -> str:
        text = text.replace("\\", "\\\\") if self.has_backslashes else text
        quote = "\\'" if self.has_backslashes else "''"
        return f"""{self.text_prefix}'{text.replace("'", quote)}'"""

    def name_of(self, relation: Relation) -> str:
        return ".".join(map(self.quoted, filter(None, relation[:2])))

    def field(self, column: Field) -> Field:
        """A column as the catalogue has it, with its family and the SQL that reads it."""
        own = column.stored_type
        found = column._replace(family="nested" if is_nested(own) else family_of(own, self.name))
        return found._replace(grouped=self.text) if own.startswith("json") else found

    def send(self, cursor: Any, query: str, mark: str, timeout_seconds: float | None) -> None:
        cursor.execute(f"/* {mark} */ {query}" if "{mark}" in self.kill else query)

    def cancel(self, connection: Any, mark: str) -> bool:
        """Stop a statement by a call of this engine's own driver. False if there is none."""
        return False


def as_text(field: Field, template: str) -> Field:
    """For a type that its engine can neither group nor compare, and can write as text."""
    return field._replace(family="other", select=template, grouped=template, ungrouped="{}")
