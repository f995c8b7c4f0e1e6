"""MySQL and MariaDB, whichever driver reads them."""

from joinable_ingest.engines.engine import Engine
from joinable_ingest.engines.relations import Field

# A change's time has whole seconds, so the mark moves once more when that second is over.
_RELATIONS = """
    SELECT table_schema, table_name, table_type = 'VIEW', CONCAT_WS(' ', create_time, update_time,
        update_time > NOW() - INTERVAL 2 SECOND)
    FROM information_schema.tables
    WHERE (table_schema = DATABASE() OR DATABASE() IS NULL) AND table_type <> 'SEQUENCE'
    ORDER BY 1, 2
"""
_OF_TABLE = "table_schema = {schema} AND table_name = BINARY {table}"
_COLUMNS = f"""
    SELECT column_name, column_type, data_type, '', collation_name,
        IF(column_default = '', '''''', column_default), column_comment,
        LOCATE('select', privileges) > 0
    FROM information_schema.columns WHERE {_OF_TABLE} ORDER BY ordinal_position
"""
# A view can have none, and says "VIEW".
_COMMENT = f"""
    SELECT table_comment FROM information_schema.tables WHERE {_OF_TABLE} AND table_type <> 'VIEW'
"""
_FOREIGN_KEYS = f"""
    SELECT constraint_name, referenced_table_schema, referenced_table_name, column_name,
        referenced_column_name
    FROM information_schema.key_column_usage
    WHERE {_OF_TABLE} AND referenced_table_name IS NOT NULL
    ORDER BY constraint_name, ordinal_position
"""
_UNIQUE_KEYS = f"""
    SELECT index_name, column_name FROM information_schema.statistics
    WHERE {_OF_TABLE} AND non_unique = 0 ORDER BY index_name <> 'PRIMARY', index_name, seq_in_index
"""
_IN_UTF8 = "CONVERT({} USING utf8mb4)"


class MySQL(Engine):
    name, package, dialect = "mysql", "pymysql", "mysql"
    steps, has_schema = 1, True
    system_schemas = ("information_schema", "performance_schema", "mysql", "sys")
    relations, columns, comment = _RELATIONS, _COLUMNS, _COMMENT
    foreign_keys, unique_keys = _FOREIGN_KEYS, _UNIQUE_KEYS
    quotes, text = "``", "CAST({} AS CHAR)"
    sample, chance = "", "RAND(0) < {share}"
    groups_exactly = True
    read_only = "START TRANSACTION READ ONLY"
    session_id, kill = "SELECT CONNECTION_ID()", "KILL QUERY {session}"

    def literal(self, text: str) -> str:
        """What a backslash means depends on the server's mode."""
        return f"_utf8mb4 X'{text.encode().hex()}'" if "\\" in text else super().literal(text)

    def field(self, column: Field) -> Field:
        found = super().field(column)
        if found.family in ("text", "uuid") or found.kind == "json":
            return found._replace(grouped=f"CAST({_IN_UTF8} AS BINARY)", ungrouped=_IN_UTF8)
        return found
