"""PostgreSQL, whichever driver reads it."""

from joinable_index.keys.types import family_of
from joinable_ingest.engines.engine import Engine
from joinable_ingest.engines.relations import Field

# A table changes with its partitions and heirs. This takes no lock on any of them.
_RELATIONS = """
    WITH RECURSIVE family (root, id) AS (
        SELECT oid, oid FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f')
        UNION SELECT root, inhrelid FROM family JOIN pg_inherits ON inhparent = id
    ), changes AS (
        SELECT root, concat(sum(pg_relation_filenode(id)::bigint), ' ', sum(
            pg_stat_get_tuples_inserted(id) + pg_stat_get_tuples_updated(id)
            + pg_stat_get_tuples_deleted(id))) AS mark
        FROM family GROUP BY root
    )
    SELECT n.nspname, c.relname, c.relkind IN ('v', 'm', 'f'), concat_ws(' ', c.xmin, (
        SELECT string_agg(a.xmin::text, ' ') FROM pg_attribute a WHERE a.attrelid = c.oid
    ), (
        SELECT string_agg(d.xmin::text, ' ' ORDER BY objsubid) FROM pg_description d
        WHERE objoid = c.oid AND classoid = 'pg_class'::regclass
    ), mark)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN changes ON root = c.oid
    WHERE NOT c.relispartition ORDER BY 1, 2
"""
# A user's own type may have the name of a built-in one. Its kind is `[]`, `string` or nothing.
_COLUMNS = """
    WITH RECURSIVE bases (number, type, size) AS (
        SELECT attnum, atttypid, atttypmod FROM pg_attribute
        WHERE attrelid = {name}::regclass AND attnum > 0 AND NOT attisdropped
        UNION ALL SELECT number, typbasetype, typtypmod
        FROM bases JOIN pg_type ON oid = type AND typtype = 'd'
    )
    SELECT attname, format_type(atttypid, atttypmod),
        CASE WHEN coalesce(e.typnamespace, t.typnamespace) = 'pg_catalog'::regnamespace
            THEN format_type(t.oid, NULL)
            WHEN t.typcategory = 'A' THEN '[]' WHEN t.typcategory = 'S' THEN 'string' END,
        CASE WHEN t.oid <> atttypid THEN format_type(t.oid, size) END,
        (SELECT CASE WHEN collisdeterministic THEN collname ELSE 'nondeterministic' END
            FROM pg_collation WHERE oid = attcollation AND collname <> 'default'),
        (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef
            WHERE adrelid = attrelid AND adnum = attnum),
        col_description(attrelid, attnum), has_column_privilege(attrelid, attnum, 'SELECT')
    FROM bases JOIN pg_attribute ON attrelid = {name}::regclass AND attnum = number
        JOIN pg_type t ON t.oid = type AND t.typtype <> 'd'
        LEFT JOIN pg_type e ON e.oid = t.typelem AND t.typcategory = 'A'
    ORDER BY attnum
"""
# A key of any partition counts for the whole table, at either end.
_FOREIGN_KEYS = """
    SELECT k.oid, s.nspname, p.relname, own.attname, theirs.attname
    FROM pg_constraint k
        JOIN pg_class p ON p.oid = coalesce(pg_partition_root(k.confrelid), k.confrelid)
        JOIN pg_namespace s ON s.oid = p.relnamespace
        CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY u (n, m, at)
        JOIN pg_attribute own ON own.attrelid = k.conrelid AND own.attnum = n
        JOIN pg_attribute theirs ON theirs.attrelid = k.confrelid AND theirs.attnum = m
    WHERE k.contype = 'f' AND k.conparentid = 0
        AND coalesce(pg_partition_root(k.conrelid), k.conrelid) = {name}::regclass
    ORDER BY k.conkey, 2, 3, k.oid, at
"""
_UNIQUE_KEYS = """
    SELECT indexrelid, attname
    FROM pg_index CROSS JOIN unnest(indkey) WITH ORDINALITY u (n, at)
        JOIN pg_attribute ON attrelid = indrelid AND attnum = n
    WHERE indrelid = {name}::regclass AND indisunique AND indisvalid AND indimmediate
        AND indpred IS NULL AND indexprs IS NULL AND at <= indnkeyatts
    ORDER BY NOT indisprimary, indexrelid, at
"""
_EXACT = 'CASE WHEN {0} IS NOT NULL THEN concat({0}) END COLLATE "C"'


class PostgreSQL(Engine):
    name, package, dialect = "postgresql", "psycopg[binary]", "postgres"
    steps, system_schemas = 1, ("information_schema", "pg_*")
    relations, columns = _RELATIONS, _COLUMNS
    foreign_keys, unique_keys = _FOREIGN_KEYS, _UNIQUE_KEYS
    comment = "SELECT obj_description({name}::regclass, 'pg_class')"
    hides_rows = "SELECT row_security_active({name}::regclass)"
    text = "CAST({} AS TEXT)"
    sample, chance = "TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)", "RANDOM() < {share}"
    groups_exactly = True
    read_only, time_limit = "SET TRANSACTION READ ONLY", "SET LOCAL statement_timeout = {ms}"
    session_id, kill = "SELECT pg_backend_pid()", "SELECT pg_cancel_backend({session})"

    def literal(self, text: str) -> str:
        """This form means the same under any setting."""
        return "E'" + text.replace("\\", "\\\\").replace("'", "''") + "'"

    def field(self, column: Field) -> Field:
        """Some types have no equality, and some text has one that ignores case."""
        kind = column.kind
        family = "nested" if kind.endswith("[]") else family_of(kind)
        is_odd_text = family == "text" and (kind == "string" or column.collation)
        is_odd = is_odd_text or (family == "other" and not kind.startswith("time"))
        return column._replace(family=family, grouped=_EXACT if is_odd else "{}")
