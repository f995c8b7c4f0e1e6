import datetime as dt
import sqlite3
import tempfile
import uuid
from contextlib import closing
from decimal import Decimal
from functools import partial

import duckdb
import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pymysql
import pytest

import joinable
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.sources.locations import source_at
from joinable_ingest.sources.schemes.postgresql import PostgreSQL
from lakehouse import domains, stored
from servers.databases import LocalMariaDB, LocalPostgreSQL, mariadbd, postgres
from source_servers import Database, started
from waiting import eventually

TOKEN = uuid.UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")
CELLS = {
    "price": Decimal("12.50"), "token": TOKEN, "code": "ab", "mood": "glad", "big": 2**63 - 1,
    "moment": dt.datetime(2024, 3, 1, 10, 30, tzinfo=dt.UTC), "day": dt.date(2024, 3, 1),
    "naive": dt.datetime(2024, 3, 1, 10, 30, 0, 500_000), "ratio": 0.1, "note": 'a,"b"\nc',
    "clock": dt.time(10, 30), "raw": b"\1\2",
}  # fmt: skip
EXPECTED = {name: {joinable.normalise(cell)} for name, cell in CELLS.items()}
TYPED = f"""
    CREATE TABLE t (price decimal(8, 2), token uuid, code char(5), mood {{}}, big bigint,
        moment {{}}, day date, naive {{}}, ratio float4, note text, clock time, raw {{}});
    INSERT INTO t VALUES (12.50, '{TOKEN}', 'ab', 'glad', {2**63 - 1}, '2024-03-01 12:30:00{{}}',
        '2024-03-01', '2024-03-01 10:30:00.5', 0.1, 'a,"b"\nc', '10:30', {{}});
    INSERT INTO t (note) VALUES (NULL)
"""
ENUM = "CREATE TYPE mood AS ENUM ('glad');"
SHOP = """
    CREATE TABLE people (id int PRIMARY KEY, name text);
    CREATE TABLE slots (a int, b int, PRIMARY KEY (a, b));
    CREATE TABLE visits (x int, p int, q int, FOREIGN KEY (x) REFERENCES people (id),
        FOREIGN KEY (p, q) REFERENCES slots (a, b));
    INSERT INTO people VALUES (1, 'Ada'), (2, 'Bo'); INSERT INTO slots VALUES (1, 1), (2, 2);
    INSERT INTO visits VALUES (1, 1, 1), (2, 2, 2), (2, NULL, NULL);
"""
ORPHANS = "INSERT INTO visits VALUES (7, 1, 2), (8, 1, 1)"


@pytest.fixture(params=["postgresql", "mariadb", pytest.param("mysql", marks=pytest.mark.heavy)])
def database(request):
    return request.getfixturevalue(request.param)


def test_a_value_is_the_same_from_every_source(postgresql, mariadb, lake):
    postgresql.run(
        ENUM + TYPED.format("mood", "timestamptz", "timestamp", "bytea", "+02", r"'\x0102'")
    )
    types = "enum('glad')", "timestamp NULL", "datetime(6)", "blob"
    mariadb.run("SET time_zone = '+02:00';" + TYPED.format(*types, "", "x'0102'"))
    with duckdb.connect("d.duckdb") as file:
        file.execute(
            ENUM + TYPED.format("mood", "timestamptz", "timestamp", "blob", "+02", r"'\x01\x02'")
        )
    pq.write_table(pa.Table.from_pylist([CELLS]), "t.parquet")
    for source in (postgresql.url, mariadb.url, "d.duckdb", "t.parquet"):
        assert list(domains(source).values()) == [EXPECTED], source


def test_postgresql_has_types_of_its_own(postgresql):
    postgresql.run("""
        CREATE DOMAIN amount AS numeric;
        CREATE TABLE "a ""b"" %s" (n amount, "tags%" int[], day date,
            yes bool, span interval, one text);
        INSERT INTO "a ""b"" %s" VALUES (1e3, '{1,NULL,2}', 'infinity', true, '1 day', '\\.'),
            ('NaN', NULL, '2024-01-01', NULL, NULL, NULL);
        CREATE TABLE p (n int) PARTITION BY RANGE (n); CREATE TABLE nothing ();
        CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (9); INSERT INTO p VALUES (4)
    """)
    span = {joinable.normalise(dt.timedelta(1))}
    odd = {"n": {"1000"}, "tags%": {"1", "2"}, "day": {"2024-01-01"}, "yes": {"true"}}
    tables = {'a "b" %s': odd | {"span": span, "one": {"\\."}}, "p": {"n": {"4"}}, "nothing": {}}
    assert domains(postgresql.url) == {postgresql.id + name: one for name, one in tables.items()}


def test_mysql_zero_dates_are_no_values_and_zerofill_is_a_number(mariadb):
    mariadb.run("""
        SET sql_mode = ''; CREATE TABLE `a``%` (d date, n int(5) zerofill, b bit(3));
        INSERT INTO `a``%` VALUES ('0000-00-00', 7, 5), ('2024-00-10', 7, 5), ('2024-01-10', 7, 5)
    """)
    expected = {"d": {"2024-01-10"}, "n": {"7"}, "b": {"5"}}
    assert domains(mariadb.url) == {mariadb.id + "a`%": expected}


def test_a_mysql_float_keeps_all_of_its_digits(mariadb):
    mariadb.run("CREATE TABLE t (n float); INSERT INTO t VALUES (1234567), (1234568), (52.520008)")
    assert domains(mariadb.url) == {mariadb.id + "t": {"n": {"1234567", "1234568", "52.520008"}}}


def test_an_element_of_an_array_equals_the_same_value_in_a_column(postgresql):
    postgresql.run(
        ENUM + TYPED.format("mood", "timestamptz", "timestamp", "bytea", "+02", r"'\x0102'")
    )
    postgresql.run("ALTER TABLE t ADD e interval DEFAULT '1 day', ADD yes bool DEFAULT true")
    arrays = ", ".join(f"ARRAY[{name}, NULL] AS {name}" for name in [*CELLS, "e", "yes"])
    postgresql.run(f"CREATE TABLE u AS SELECT {arrays} FROM t; INSERT INTO u (e) VALUES ('{{}}')")
    plain, listed = domains(postgresql.url).values()
    assert listed == plain


def test_rows_hidden_by_a_policy_are_warned_of_and_never_empty_a_table(postgresql, index):
    postgresql.run(SHOP)
    index.index(postgresql.url)
    before, user = stored(index), f"u{uuid.uuid4().hex[:8]}"
    postgresql.run(f"""
        CREATE USER {user} PASSWORD 'p'; GRANT SELECT ON people TO {user};
        ALTER TABLE people ENABLE ROW LEVEL SECURITY
    """)
    url = f"postgresql://{user}:p@{postgresql.url.partition('@')[2]}/people"
    assert "Row-level security" in index.index(url).skipped[0].reason
    assert stored(index) == before
    postgresql.run("CREATE POLICY first ON people USING (id = 1)")
    [table] = joinable.read_tables(url)
    assert "Row-level security" in table.warnings[0] and len(table.columns[0].values) == 1


def declared(index):
    links = [link for link in index.relationships() if link.declared]
    return {(link.child_columns, link.parent_columns): link.orphans for link in links}


def test_declared_keys_are_reported_with_their_orphans_and_their_sql_runs(
    database, index, cli, on_redis
):
    database.run(SHOP)
    index.index(database.url)
    assert declared(index) == {(("x",), ("id",)): 0, (("p", "q"), ("a", "b")): 0}
    links = [link for link in index.relationships() if link.declared]
    assert sorted(len(database.run(link.sql)) for link in links) == [2, 3]
    is_mysql = database.url.startswith("mysql")
    unchecked = "foreign_key_checks = 0" if is_mysql else "session_replication_role = replica"
    database.run(f"SET {unchecked}; {ORPHANS}")
    index.index(database.url)
    assert declared(index) == {(("x",), ("id",)): 2, (("p", "q"), ("a", "b")): 1}
    assert "[declared, 2 orphans]" in cli("relationships").out


def test_a_listing_shows_schemas_and_its_names_can_be_asked_for(postgresql, cli, on_redis):
    postgresql.run(SHOP + "CREATE SCHEMA crm; ALTER TABLE people SET SCHEMA crm")
    cli("index", postgresql.url)
    for name in ("people", "crm.people"):
        listed = cli("relationships", "--around", name).out
        assert "public.visits.x  crm.people.id" in listed and "slots" not in listed


def test_database_files_declare_keys_too(lake, index):
    with duckdb.connect("shop.duckdb") as file:
        file.execute(SHOP + "CREATE SCHEMA s; CREATE TABLE s.t AS SELECT 1 AS n")
        file.execute("CREATE VIEW secret AS FROM read_text('shop.duckdb')")
    report = index.index("shop.duckdb", views=True)
    assert [error.path for error in report.skipped] == ["shop.duckdb/secret"]
    assert {"shop.duckdb/s.t#n", "shop.duckdb/people#id"} < (before := stored(index))
    assert set(declared(index).values()) == {0}
    index.index("shop.duckdb", tables="people")
    assert stored(index) == before
    with sqlite3.connect("shop.sqlite") as file:
        file.executescript(SHOP + ORPHANS)
    index.index("shop.sqlite")
    links = index.relationships(["shop.sqlite/visits", "shop.sqlite/people"])
    assert [(link.declared, link.orphans, link.coverage) for link in links[:1]] == [(True, 2, 0.5)]


def test_patterns_choose_tables_and_prune_takes_only_dropped_ones(database, cli, on_redis, index):
    database.run(SHOP + "CREATE VIEW names AS SELECT name FROM people")

    def tables(*options):
        assert cli("index", database.url, *options).status == 0
        return {id.removeprefix(database.id).partition("#")[0] for id in stored(index)}

    assert tables("--table", "*S", "--exclude-table", "vis*") == {"slots"}
    assert tables() == {"slots", "people", "visits"}
    database.run("DROP TABLE visits")
    assert tables("--views", "--table", "names", "--prune") == {"slots", "people", "names"}
    found = cli("search", f"{database.url}/names", "--column", "name", "--json")
    assert found.scores == {f"{database.id}people#name": 1.0}
    assert "several tables" in cli("search", database.url).error


def test_a_closed_table_is_named_and_kept_while_the_rest_go_on(postgresql, index, monkeypatch):
    postgresql.run(SHOP)
    index.index(postgresql.url)
    before, user = stored(index), f"u{uuid.uuid4().hex[:8]}"
    postgresql.run(f"CREATE USER {user} PASSWORD 'a@b/c'; GRANT SELECT ON visits, people TO {user}")
    place = postgresql.url.partition("@")[2]
    monkeypatch.setenv("PGPASSWORD", "a@b/c")
    for url in (f"postgres://{user}@{place}", f"postgresql+psycopg://{user}:a@b/c@{place}"):
        report = index.index(url, prune=True)
        assert [error.path for error in report.skipped] == [f"{postgresql.id}slots"]
        assert "permission denied" in report.skipped[0].reason
        assert (report.tables, stored(index)) == (2, before)
        monkeypatch.setenv("PGPASSWORD", "wrong")


def test_a_mysql_table_that_is_hidden_from_the_user_is_not_pruned(
    mariadb, index, monkeypatch, tmp_path
):
    mariadb.run(SHOP)
    index.index(mariadb.url)
    before, user = stored(index), f"u{uuid.uuid4().hex[:8]}"
    mariadb.run(f"CREATE USER {user} IDENTIFIED BY 'p#é'; GRANT SELECT ON people TO {user}")
    (tmp_path / ".my.cnf").write_text(
        f'!includedir /none\n[client]\nquick\n  user={user} # me\n    password="p#é" # mine\n'
    )
    monkeypatch.setenv("HOME", str(tmp_path))
    assert index.index(mariadb.id, prune=True).tables == 1
    assert stored(index) == before


def test_a_dropped_connection_leaves_the_old_domains_and_prunes_nothing(
    postgresql, index, monkeypatch
):
    postgresql.run(SHOP + "CREATE TABLE gone AS SELECT 1 AS n")
    index.index(postgresql.url)
    postgresql.run("DROP TABLE gone; UPDATE people SET name = 'Cy'")
    before, fields = stored(index), PostgreSQL.fields

    def cut(self, cursor, relation, warnings):
        if relation.name == "people":
            postgresql.run(
                f"SELECT pg_terminate_backend({cursor.connection.info.backend_pid}, 5000)"
            )
        return fields(self, cursor, relation, warnings)

    monkeypatch.setattr(PostgreSQL, "fields", cut)
    report = index.index(postgresql.url, prune=True)
    assert (len(report.skipped), report.tables, stored(index)) == (1, 2, before)
    assert index.search(["Ada"]).hits


def test_wrong_credentials_get_one_line_without_the_password(database, cli, on_redis):
    scheme, place = database.url.partition("://")[0], database.url.partition("@")[2]
    for url in (
        f"{scheme}://nobody:hunter2@{place}",
        f"{scheme}://{place}?user=nobody&password=hunter2",
    ):
        for command in ("index", "search"):
            line = cli(command, url).error
            assert "Check the user" in line and "hunter2" not in line
    for number in range(30):  # MySQL refuses unknown users in several ways, picked at random.
        assert "Check the user" in cli("index", f"{scheme}://nobody{number}:x@{place}").error


@pytest.mark.parametrize(
    "source",
    [
        "oracle://u:hunter2@127.0.0.1/db", "postgresql://u:hunter2/db", "s3://key:hunter2@bucket",
        "postgresql:/u:hunter2@127.0.0.1:1/db", "host=127.0.0.1 password=hunter2",
        "u:hunter2@127.0.0.1/db", "mysql://u:hunter2?x=1@127.0.0.1:1/db",
        "mysql://127.0.0.1:1/db;password=hunter2", "mysql://127.0.0.1:1/db?ssl&password=hunter2",
        "postgresql://127.0.0.1:1/db?sslmode=disable?password=hunter2",
    ],
)  # fmt: skip
def test_no_mistyped_source_shows_its_password(source, cli, on_redis):
    assert "hunter2" not in cli("index", source).error + cli("search", source).error


def test_a_missing_driver_is_named_with_its_install_command(cli, on_redis, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "psycopg", None)
    assert "pip install 'joinable[postgresql]'" in cli("index", "postgresql://127.0.0.1:1/x").error


def test_a_watch_follows_a_database(database, python, on_redis, index):
    database.run(SHOP)
    watch = python("-m", "joinable", "index", database.url, "--watch", "--watch-interval", 0.1)
    watch.wait_for("Indexed 7 columns")
    database.run("UPDATE people SET name = 'Cy'")
    eventually(lambda: index.search(["Cy"]).hits, 60)


def marks_of(url):
    with closing(source_at(url, None, Selection())) as source:
        return {item.name: item.mark() for item in source.items()}


def test_a_change_in_an_heir_changes_the_table_that_it_inherits_from(postgresql):
    postgresql.run(
        "CREATE TABLE a (n int); CREATE TABLE b () INHERITS (a); CREATE TABLE c () INHERITS (b)"
    )
    before = marks_of(postgresql.url)[f"{postgresql.id}a"]
    postgresql.run("INSERT INTO c VALUES (1); SELECT pg_stat_force_next_flush()")
    eventually(lambda: marks_of(postgresql.url)[f"{postgresql.id}a"] != before, 60)


def test_a_standby_is_read_again_only_so_often(postgresql, postgresql_server, monkeypatch):
    postgresql.run(SHOP)
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalPostgreSQL(folder, primary=postgresql_server) as standby,
        closing(
            source_at(standby.url(postgresql.url.rpartition("/")[2]), None, Selection())
        ) as source,
    ):
        before = [item.mark() for item in source.items()]
        postgresql.run("INSERT INTO people VALUES (3, 'Cy'); CREATE TABLE z (n int)")
        eventually(lambda: len(list(source.items())) == 4, 60)
        assert [item.mark() for item in source.items()][:3] == before
        monkeypatch.setattr("joinable_ingest.sources.schemes.postgresql._STANDBY_SECONDS", 0)
        assert next(source.items()).mark() != before[0]


def test_keys_of_partitions_and_of_empty_columns_are_listed_and_break_nothing(
    postgresql, index, lake
):
    postgresql.run("""
        CREATE TABLE people (id int PRIMARY KEY); INSERT INTO people VALUES (1), (2);
        CREATE TABLE paid (n int, x int, y int REFERENCES people) PARTITION BY RANGE (n);
        CREATE TABLE paid_1 PARTITION OF paid FOR VALUES FROM (0) TO (9);
        ALTER TABLE paid_1 ADD FOREIGN KEY (x) REFERENCES people;
        INSERT INTO paid VALUES (4, 1, NULL)
    """)
    for _ in range(2):
        index.index(postgresql.url)
        assert declared(index) == {(("x",), ("id",)): 0, (("y",), ("id",)): 0}
        (lake / "joins.yml").write_text(index.joins_file())
        assert not index.verify() and not index.verify(lake / "joins.yml")
    assert sorted(len(postgresql.run(link.sql)) for link in index.relationships()) == [0, 1]


def test_views_that_are_passed_over_are_counted(database, cli, on_redis):
    database.run(SHOP + "CREATE VIEW names AS SELECT name FROM people")
    assert "Passed over 1 view. --views reads them." in cli("index", database.url).out
    assert "Passed over" not in cli("index", database.url, "--views").out


def test_a_lock_a_timeout_and_an_empty_view_cost_only_their_own_tables(postgresql, index):
    name = postgresql.url.rpartition("/")[2]
    postgresql.run(f"""
        {SHOP} CREATE MATERIALIZED VIEW unfilled AS SELECT 1 AS n WITH NO DATA;
        CREATE VIEW slow AS SELECT count(*) FROM pg_sleep(200);
        CREATE TABLE locked (n int) PARTITION BY RANGE (n);
        CREATE TABLE rest PARTITION OF locked DEFAULT;
        ALTER DATABASE {name} SET statement_timeout = '5s'; BEGIN; LOCK locked
    """)
    report = index.index(postgresql.url, views=True, exclude_tables="locked")
    slow, unfilled = (error.reason for error in report.skipped)
    assert report.tables == 3 and "statement timeout" in slow and "address" not in slow
    assert "not been populated" in unfilled and "Refresh it" in unfilled


def test_a_type_is_not_taken_for_the_built_in_one_of_its_name(postgresql):
    postgresql.run("""
        CREATE TYPE public."interval" AS ENUM ('weekly');
        CREATE TABLE t AS SELECT 'weekly'::public."interval" AS a,
            ARRAY['weekly'::public."interval"] AS b
    """)
    assert domains(postgresql.url) == {f"{postgresql.id}t": {"a": {"weekly"}, "b": {"weekly"}}}


@pytest.mark.heavy
def test_an_endless_interval_is_no_value():
    with started(partial(LocalPostgreSQL, version=18), partial(postgres, 18)) as server:
        with psycopg.connect(server.url()) as own:
            own.execute(
                "CREATE TABLE t AS SELECT unnest('{infinity,-infinity,1 day}'::interval[]) AS n"
            )
        assert list(domains(server.url()).values()) == [
            {"n": {joinable.normalise(dt.timedelta(1))}}
        ]


@pytest.mark.heavy
def test_a_server_wide_limit_on_rows_cuts_no_table_short():
    with started(LocalMariaDB, mariadbd) as server:
        with pymysql.connect(
            host="127.0.0.1", port=server.port, user="root", autocommit=True
        ) as own:
            Database("", "", own).run(
                f"CREATE DATABASE d; USE d; {SHOP} SET GLOBAL sql_select_limit = 1"
            )
        found = domains(f"mysql://root@{server.address}/d")
    assert len(found) == 3 and found[f"mysql://{server.address}/d/people"]["id"] == {"1", "2"}
