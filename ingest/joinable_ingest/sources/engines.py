"""What is known of each kind of database: its dialect's package, and the SQL that differs."""

from typing import NamedTuple


class Engine(NamedTuple):
    """The defaults are standard SQL. `dialect` is sqlglot's name.

    `sample` follows a table's name, and `chance` is a condition for where there is no such clause.
    A URL's path has so many `steps` before a table. With `has_schema`, the last names a schema.
    In one that `is_untyped`, any column may hold text.
    """

    package: str = ""
    dialect: str = ""
    estimate: str = ""
    sample: str = "TABLESAMPLE SYSTEM ({percent})"
    chance: str = ""
    steps: int = 0
    has_schema: bool = False
    read_only: str = ""
    time_limit: str = ""
    is_untyped: bool = False


_TRINO = Engine(
    "trino", "trino", "APPROX_DISTINCT({})", "TABLESAMPLE BERNOULLI ({percent})",
    steps=2, has_schema=True, time_limit="SET SESSION query_max_run_time = '{ms}ms'",
)  # fmt: skip
_ESTIMATE = "APPROX_COUNT_DISTINCT({})"

ENGINES = {
    "trino": _TRINO,
    "postgresql": Engine(
        "psycopg[binary]", "postgres", "", "TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)",
        "RANDOM() < {share}", 1, False, "SET TRANSACTION READ ONLY",
        "SET LOCAL statement_timeout = {ms}",
    ),
    "mysql": Engine(
        "pymysql", "mysql", "", "", "RAND(0) < {share}", 1, True, "START TRANSACTION READ ONLY"
    ),
    "sqlite": Engine(
        "", "sqlite", "", "", "ABS(RANDOM() / 9.2234e18) < {share}",
        read_only="PRAGMA query_only = 1", is_untyped=True,
    ),
    "snowflake": Engine(
        "snowflake-sqlalchemy", "snowflake", _ESTIMATE, "SAMPLE SYSTEM ({percent}) SEED (0)",
        "UNIFORM(0::FLOAT, 1::FLOAT, RANDOM()) < {share}", 2, True,
    ),
    "bigquery": Engine(
        "sqlalchemy-bigquery", "bigquery", _ESTIMATE, "TABLESAMPLE SYSTEM ({percent} PERCENT)",
        "RAND() < {share}", 1, True,
    ),
    "mssql": Engine("pyodbc", "tsql", "", "TABLESAMPLE ({percent} PERCENT)", steps=1),
    "oracle": Engine("oracledb", "oracle", _ESTIMATE, "SAMPLE BLOCK ({percent})", steps=1),
    "redshift": Engine("sqlalchemy-redshift", "redshift", "", "", "RANDOM() < {share}", 1),
    "databricks": Engine(
        "databricks-sqlalchemy", "databricks", _ESTIMATE, "TABLESAMPLE ({percent} PERCENT)"
    ),
    "clickhouse": Engine(
        "clickhouse-sqlalchemy", "clickhouse", "uniq({})", "", "randCanonical() < {share}", 1, True
    ),
    "awsathena": _TRINO._replace(package="pyathena", dialect="athena", steps=1, time_limit=""),
    "duckdb": Engine("duckdb-engine", "duckdb", _ESTIMATE, "TABLESAMPLE ({percent} PERCENT)"),
}  # fmt: skip
