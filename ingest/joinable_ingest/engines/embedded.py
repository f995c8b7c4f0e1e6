"""SQLite and DuckDB, as files or behind a URL."""

from joinable_ingest.engines.engine import Engine
from joinable_ingest.engines.relations import Field


class SQLite(Engine):
    """Virtual tables and columns that are not stored are left out, as reading them runs SQL."""

    name, dialect, usual_schema = "sqlite", "sqlite", "main"
    relations = r"""
        SELECT 'main', name, type = 'view', NULL FROM sqlite_master
        WHERE (type = 'view' OR type = 'table' AND rootpage > 0)
            AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name
    """
    columns = """
        SELECT name, type, '', '', '', dflt_value, '', 1 FROM pragma_table_xinfo({table})
        WHERE hidden <> 2
    """
    # A key may name a table that is not there, in any case, or leave out the parent's columns.
    foreign_keys = """
        SELECT k.id, 'main', t.name, k."from", (
            SELECT name FROM pragma_table_info(t.name)
            WHERE name = k."to" COLLATE NOCASE OR k."to" IS NULL AND pk = k.seq + 1
                AND (SELECT MAX(pk) FROM pragma_table_info(t.name))
                    = (SELECT COUNT(*) FROM pragma_foreign_key_list({table}) WHERE id = k.id))
        FROM pragma_foreign_key_list({table}) k
            JOIN sqlite_master t ON t.name = k."table" COLLATE NOCASE AND t.type = 'table'
        ORDER BY k.id, k.seq
    """
    unique_keys = """
        SELECT id, name FROM (
            SELECT -1 AS id, name, pk AS place FROM pragma_table_info({table}) WHERE pk
            UNION ALL SELECT i.seq, c.name, c.seqno
            FROM pragma_index_list({table}) i, pragma_index_info(i.name) c WHERE i.origin = 'u'
        ) ORDER BY id, place
    """
    comment = ""
    text, sample, chance = "CAST({} AS TEXT)", "", "ABS(RANDOM() / 9.2234e18) < {share}"
    is_untyped = groups_exactly = True
    read_only = "PRAGMA query_only = 1"

    def field(self, column: Field) -> Field:
        found = super().field(column._replace(type=column.type.lower()))
        return found._replace(type=column.type, grouped="{} COLLATE BINARY")


class DuckDB(Engine):
    name, package, dialect, usual_schema = "duckdb", "duckdb-engine", "duckdb", "main"
    relations = """
        SELECT table_schema, table_name, table_type = 'VIEW', NULL FROM information_schema.tables
        WHERE table_catalog = current_database() ORDER BY 1, 2
    """
    _OF_TABLE = (
        "database_name = current_database() AND schema_name = {schema} AND table_name = {table}"
    )
    columns = f"""
        SELECT column_name, data_type, '', '', '', column_default, comment, true
        FROM duckdb_columns() WHERE {_OF_TABLE} ORDER BY column_index
    """
    comment = """
        SELECT table_comment FROM information_schema.tables
        WHERE table_catalog = current_database() AND table_schema = {schema}
            AND table_name = {table}
    """
    # A key stays within its schema, and may spell its parent in another case.
    foreign_keys = f"""
        SELECT constraint_index, schema_name, (
            SELECT MIN(t.table_name) FROM duckdb_tables() t
            WHERE t.schema_name = k.schema_name AND LOWER(t.table_name) = LOWER(referenced_table)
        ), UNNEST(constraint_column_names), UNNEST(referenced_column_names)
        FROM duckdb_constraints() k WHERE constraint_type = 'FOREIGN KEY' AND {_OF_TABLE}
    """
    unique_keys = f"""
        SELECT constraint_index, UNNEST(constraint_column_names) FROM (
            FROM duckdb_constraints() WHERE constraint_type IN ('PRIMARY KEY', 'UNIQUE')
                AND {_OF_TABLE} ORDER BY constraint_type)
    """
    estimate, sample = "APPROX_COUNT_DISTINCT({})", "TABLESAMPLE BERNOULLI ({percent} PERCENT)"
    groups_exactly = True

    def field(self, column: Field) -> Field:
        found = super().field(column)
        return found._replace(grouped='{} COLLATE "C"') if found.type == "VARCHAR" else found
