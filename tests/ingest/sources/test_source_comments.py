"""The comments of databases and of files' schemas, from their sources into the index."""

import deltalake
import duckdb
import fastavro
import pyarrow as pa
import pytest
from sqlalchemy.dialects.postgresql.psycopg import PGDialect_psycopg

from comments import comments_in
from compiled_engines import catalogue_of
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.engines.relations import Relation
from joinable_ingest.sources.locations import source_at
from lakehouse import iceberg_table

SAID = {"": "Who's bought 100% — <b>", "id": "Номер"}
TABLE, COLUMN = (f"""'{text.replace("'", "''")}'""" for text in SAID.values())
PLAIN = "CREATE TABLE t (id int, n int); INSERT INTO t VALUES (1, 2);"
STANDARD = f"COMMENT ON TABLE t IS {TABLE}; COMMENT ON COLUMN t.id IS {COLUMN};"
VIEW = "CREATE VIEW v AS SELECT n FROM t;"
ON_VIEW = "COMMENT ON VIEW v IS 'Seen'; COMMENT ON COLUMN v.n IS 'Count'"


def marks(url):
    source = source_at(url, None, Selection())
    try:
        return [item.mark() for item in source.items()]
    finally:
        source.close()


@pytest.mark.parametrize("scheme", ["postgresql", "postgresql+psycopg", "catalogued"])
def test_postgresql(postgresql, index, unknown_engines, scheme):
    url = postgresql.url.replace("postgresql", scheme)
    url += f"?catalog={url.rpartition('/')[2]}" if scheme == "catalogued" else ""
    postgresql.run(PLAIN + STANDARD + VIEW + ON_VIEW)
    assert not index.index(url, views=True).warnings
    assert comments_in(index, "t") == SAID
    assert comments_in(index, "v") == {"": "Seen", "n": "Count"}
    postgresql.run("COMMENT ON TABLE t IS NULL; COMMENT ON COLUMN t.n IS 'New'")
    index.index(url)
    assert comments_in(index, "t") == {"id": SAID["id"], "n": "New"}


def test_a_watch_sees_a_comment_change_in_postgresql(postgresql):
    postgresql.run("CREATE TABLE t (id int)")
    seen = [marks(postgresql.url)]
    for change in ("TABLE t IS 'a'", "COLUMN t.id IS 'a'", "COLUMN t.id IS 'b'"):
        postgresql.run(f"COMMENT ON {change}")
        assert marks(postgresql.url) not in seen
        seen.append(marks(postgresql.url))


@pytest.mark.heavy
@pytest.mark.parametrize("driver", ["", "+pymysql"])
@pytest.mark.parametrize("server", ["mariadb", "mysql"])
def test_mysql(request, index, server, driver):
    database = request.getfixturevalue(server)
    url = database.url.replace("mysql", f"mysql{driver}")
    database.run(f"{PLAIN} ALTER TABLE t COMMENT {TABLE}, MODIFY id int COMMENT {COLUMN}; {VIEW}")
    index.index(url, views=True)
    assert (comments_in(index, "t"), comments_in(index, "v")) == (SAID, {})
    database.run("ALTER TABLE t COMMENT 'New'")
    index.index(url)
    assert comments_in(index, "t") == SAID | {"": "New"}


@pytest.mark.parametrize("scheme", ["", "duckdb:///"])
def test_duckdb(index, tmp_path, scheme):
    with duckdb.connect(path := tmp_path / "d.duckdb") as database:
        database.execute(PLAIN + STANDARD + VIEW + ON_VIEW)
    index.index(f"{scheme}{path}", views=True)
    assert comments_in(index, "t") == SAID
    assert comments_in(index, "v") == {"": "Seen", "n": "Count"}
    with duckdb.connect(path) as database:
        database.execute("COMMENT ON TABLE t IS 'New'")
    index.index(f"{scheme}{path}")
    assert comments_in(index, "t") == SAID | {"": "New"}


def test_trino(trino, index):
    for statement in filter(str.strip, (PLAIN + STANDARD + VIEW + ON_VIEW).split(";")):
        trino.run(statement)
    assert not index.index(trino.url, views=True).skipped
    assert comments_in(index, "t") == SAID
    assert comments_in(index, "v") == {"": "Seen", "n": "Count"}


@pytest.mark.heavy
def test_clickhouse_where_it_counts_the_values(clickhouse, index):
    clickhouse.run(f"""
        CREATE TABLE t (id Int32 COMMENT {COLUMN}, n Int32) ORDER BY id COMMENT {TABLE};
        INSERT INTO t SELECT number, 1 FROM numbers(1500)
    """)
    index.index(clickhouse.url)
    assert comments_in(index, "t") == SAID


def test_a_comment_that_is_closed_to_the_user_costs_no_table(
    postgresql, index, unknown_engines, monkeypatch
):
    def refused(self, connection, *_, **__):
        connection.exec_driver_sql("SELECT 1 FROM closed_catalogue")

    monkeypatch.setattr(PGDialect_psycopg, "get_table_comment", refused)
    postgresql.run(PLAIN + STANDARD)
    url = postgresql.url.replace("postgresql", "catalogued")
    report = index.index(f"{url}?catalog={url.rpartition('/')[2]}")
    [(_, warning)] = report.warnings
    assert warning.startswith("Its comment could not be read: ")
    assert comments_in(index, "t") == {"id": SAID["id"]}


def test_databricks_describes_its_columns_with_their_comments(monkeypatch):
    catalogue = catalogue_of("databricks", monkeypatch, [("a", "int", "Age"), ("b", "int", None)])
    assert [one.comment for one in catalogue.fields(Relation("s", "t"))[0]] == ["Age", ""]


def rows_with(key):
    fields = [pa.field("id", pa.int64(), metadata={key: SAID["id"]}), pa.field("n", pa.int64())]
    return pa.table([[1], [2]], schema=pa.schema(fields))


def test_delta(index, tmp_path):
    deltalake.write_deltalake(tmp_path / "t", rows_with("comment"), description=SAID[""])
    index.index(tmp_path)
    assert comments_in(index, "t") == SAID
    deltalake.DeltaTable(tmp_path / "t").alter.set_table_description("New")
    index.index(tmp_path)
    assert comments_in(index, "t") == SAID | {"": "New"}


def test_iceberg(index, tmp_path):
    table = iceberg_table(tmp_path, "t", rows_with("doc"))
    index.index(tmp_path)
    assert comments_in(index, "t") == {"id": SAID["id"]}
    table.transaction().set_properties(comment=SAID[""]).commit_transaction()
    index.index(tmp_path)
    assert comments_in(index, "t") == SAID


def test_avro_whose_nested_field_speaks_for_its_leaves(index, tmp_path):
    home = {"type": "record", "name": "home", "fields": [{"name": "town", "type": "string"}]}
    fields = [
        {"name": "id", "type": "long", "doc": SAID["id"]},
        {"name": "n", "type": "long", "doc": 7},
        {"name": "home", "type": home, "doc": "Address"},
    ]
    schema = {"type": "record", "name": "t", "doc": SAID[""], "fields": fields}
    with (tmp_path / "t.avro").open("wb") as file:
        fastavro.writer(file, schema, [{"id": 1, "n": 2, "home": {"town": "Oslo"}}])
    index.index(tmp_path)
    assert comments_in(index, "t") == SAID | {"home.town": "Address"}
