"""ClickHouse."""

import re

from joinable_ingest.engines.engine import Engine, as_text
from joinable_ingest.engines.relations import Field

_WRAPPED = re.compile(r"(?:nullable|lowcardinality)\((.*)\)", re.S).fullmatch


class ClickHouse(Engine):
    """Its primary key only sorts, so it has no keys. A table that is not stored counts as a view,
    since reading one of a queue would take its messages.
    """

    name, package, dialect = "clickhouse", "clickhouse-sqlalchemy", "clickhouse"
    steps, has_schema = 1, True
    system_schemas = ("information_schema", "system")
    relations = """
        SELECT database, name, NOT match(engine, 'MergeTree$|Log$|^Memory$|^Distributed$'), NULL
        FROM system.tables WHERE NOT is_temporary AND NOT startsWith(name, '.inner') ORDER BY 1, 2
    """
    columns = """
        SELECT name, lower(type), '', '', '', '', comment, 1 FROM system.columns
        WHERE database = {schema} AND table = {table} AND default_kind <> 'EPHEMERAL'
        ORDER BY position
    """
    comment = "SELECT comment FROM system.tables WHERE database = {schema} AND name = {table}"
    foreign_keys = unique_keys = ""
    has_backslashes = hides_columns = True
    text, estimate = "toString({})", "uniq({})"
    sample, chance = "", "randCanonical() < {share}"
    kill = "KILL QUERY WHERE startsWith(query, '/* {mark} */')"

    def field(self, column: Field) -> Field:
        while wrapped := _WRAPPED(column.type):
            column = column._replace(type=wrapped[1])
        found = super().field(column)
        if found.family == "nested":  # Over HTTP it would come as ClickHouse's own text.
            return found._replace(select="toJSONString({})")
        if found.type.startswith("fixedstring"):  # This drops the zeros that pad it.
            return found._replace(select=self.text)
        return as_text(found, self.text) if found.family == "other" else found
