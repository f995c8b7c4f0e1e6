"""Real Debezium on PostgreSQL and MySQL: every column type, with schema changes among the rows."""

import random
from functools import partial

import pymysql
import pytest

from followed import hashes, held
from joinable_ingest.streams.rows.table import followed
from lakehouse import domains
from servers.databases import LocalMySQL, mysqld
from servers.debezium import LocalDebezium
from source_servers import Database, started
from waiting import eventually

DAYS = ["'1969-12-31'", "'2024-02-29'", "'1000-01-01'"]
MOMENTS = ["'2024-03-01 10:30:00.5'", "'2024-03-01 00:00:00'", "'1971-01-01 23:59:59.123456'"]
COMMON = {
    "smallint": ["-32768", "7"],
    "integer": ["0", "2147483647"],
    "bigint": ["9223372036854775807", "-5"],
    "decimal(12, 3)": ["12.5", "-0.001", "1000"],
    "double precision": ["0.1", "1e20", "-2.5"],
    "float4": ["0.1", "52.52"],
    "char(5)": ["'ab'", "'Ærø'"],
    "varchar(20)": ["' x '", "'a\"b,c'", "''"],
    "text": ["'story'", "repeat('long ', 3000)"],
    "date": DAYS,
    "json": ["""'{"a": [1, "x,y:z"], "b": null}'""", "'7'"],
    "boolean": ["true", "false"],
    "bit(10)": ["b'0100000101'", "b'0000000000'"],
}
POSTGRESQL = COMMON | {
    "numeric": ["-1.230", "1e30", "'NaN'"],
    "money": ["12.5"],
    "timestamp": [*MOMENTS, "'infinity'"],
    "timestamp(3)": MOMENTS,
    "timestamptz": ["'2024-03-01 12:30+02'", "'1999-12-31 23:59:59.25-08'"],
    "time": ["'10:30:01'", "'00:00:00.25'"],
    "timetz": ["'12:30:00+02'", "'00:30:00.5+05:30'"],
    "interval": ["'1 month'", "'2 years'", "'3 days 04:05:06.5'", "'-1 day'"],
    "uuid": ["gen_random_uuid()"],
    "bytea": ["'\\x01ff'", "'text'"],
    "mood": ["'glad'", "'sad'"],
    "jsonb": ["""'{"b": 1, "a": 2.50}'"""],
    "xml": ["'<a>1</a>'"],
    "inet": ["'10.0.0.1'", "'10.0.0.0/8'"],
    "cidr": ["'10.1.0.0/16'"],
    "macaddr": ["'08:00:2b:01:02:03'"],
    "int4range": ["'[1,5)'"],
    "daterange": ["'[2024-01-01,2024-02-01)'"],
    "point": ["'(1.5,-2)'"],
    "oid": ["12"],
    "integer[]": ["'{1,NULL,2}'", "'{}'"],
    "text[]": ["'{a,\"b c\"}'"],
    "numeric(4, 1)[]": ["'{1.5,2}'"],
    "date[]": ["'{2024-01-01}'"],
}
MYSQL = COMMON | {
    "tinyint": ["-128", "5"],
    "mediumint unsigned": ["16777215"],
    "int(6) zerofill": ["42", "4294967295"],
    "bigint unsigned": ["18446744073709551615", "3"],
    "bit(1)": ["b'1'", "b'0'"],
    "datetime": ["'2024-03-01 10:30:00'", "'1000-01-01 00:00:00'"],
    "datetime(6)": MOMENTS,
    "timestamp(3)": MOMENTS,
    "time": ["'30:00:00'", "'-01:02:03'", "'10:30:01'", "'24:00:00'"],
    "time(3)": ["'100:00:00.5'", "'00:00:00.25'"],
    "year": ["2024", "1901"],
    "binary(4)": ["x'01ff'", "x'01020304'"],
    "varbinary(16)": ["uuid_to_bin(uuid())"],
    "blob": ["x'00ff'", "'text'"],
    "enum('glad', 'sad')": ["'glad'", "'sad'"],
    "set('a', 'b')": ["'a,b'", "'b'"],
    "point": ["point(1.5, -2)"],
    "geometry": ["ST_GeomFromText('LINESTRING(0 0, 1 1)')"],
}
CHANGES = [
    "ALTER TABLE t RENAME COLUMN c3 TO price",
    "ALTER TABLE t RENAME COLUMN id TO ident",
    "ALTER TABLE t DROP COLUMN c6",
    "ALTER TABLE t ADD COLUMN later integer",
    "ALTER TABLE t RENAME COLUMN c0 TO first_one",
]


def change_at_random(database, types, catch_up, steps=300):
    """A schema change shows only in the rows that follow it, so a row follows each.

    A renamed key sends rows to other partitions, so a topic that has several must catch up first.
    """
    rng, key, live = random.Random(1), "id", []
    columns = {f"c{at}": cells for at, cells in enumerate(types.values())}
    for step in range(10, steps):
        chance = rng.random()
        if not step % 50:
            if " id " in (change := CHANGES[step // 50 - 1]):
                catch_up()
            database.run(change)
            old, *_, new = change.split()[5:] * 2
            columns |= {"later": ["1", "2"]} if "ADD" in change else {}
            cells, chance = columns.pop(old, None) if "ADD" not in change else None, 0
            columns |= {new: cells} if cells and "RENAME" in change else {}
            key = new if old == "id" else key
        row = {name: rng.choice([*cells, "NULL"]) for name, cells in columns.items()}
        if chance < 0.45 or not live:
            live.append(step)
            names, cells = ", ".join(row), ", ".join(row.values())
            database.run(f"INSERT INTO t ({key}, {names}) VALUES ({step}, {cells})")
        elif chance < 0.75:
            some = ", ".join(f"{name} = {row[name]}" for name in rng.sample(sorted(row), 5))
            database.run(f"UPDATE t SET {some} WHERE {key} = {rng.choice(live)}")
        else:
            database.run(f"DELETE FROM t WHERE {key} = {live.pop(rng.randrange(len(live)))}")


def create(database, types):
    columns = ", ".join(f"c{at} {kind} NULL" for at, kind in enumerate(types))
    database.run(f"CREATE TABLE t (id integer PRIMARY KEY, {columns})")
    for id in range(4):
        cells = ", ".join(own[id % len(own)] for own in types.values())
        database.run(f"INSERT INTO t VALUES ({id}, {cells})")


def assert_followed(index, topic, url):
    """Each column is as our own reader finds it in the database."""
    [direct] = domains(url).values()
    expected, differing = hashes(direct), {}

    def is_equal():
        found = held(index, topic)
        differing.clear()
        differing.update(
            (n, (direct.get(n), f"{len(found.get(n, ()))} followed"))
            for n in {*found, *expected}
            if found.get(n) != expected.get(n)
        )
        return not differing

    try:
        eventually(is_equal, 60)
    except AssertionError:
        pytest.fail(f"{topic} differs in {differing!s:.2000}")


def test_postgresql(
    postgresql, postgresql_server, kafka, prefix, index, follow, tmp_path, cli, on_redis
):
    postgresql.run("CREATE TYPE mood AS ENUM ('glad', 'sad')")
    create(postgresql, POSTGRESQL)
    postgresql.run("""
        CREATE TABLE parts (id int, n int, PRIMARY KEY (id)) PARTITION BY RANGE (id);
        CREATE TABLE parts_1 PARTITION OF parts FOR VALUES FROM (0) TO (100);
        CREATE TABLE parts_2 PARTITION OF parts FOR VALUES FROM (100) TO (200);
        INSERT INTO parts SELECT n, n % 150 FROM generate_series(0, 199) n;
        CREATE TABLE keyless (n int, day date); ALTER TABLE keyless REPLICA IDENTITY FULL;
        INSERT INTO keyless VALUES (1, '2024-01-01'), (1, '2024-01-01'), (2, '2024-01-02');
        INSERT INTO keyless VALUES (3, NULL);
        CREATE TABLE ends (id int PRIMARY KEY, at time); INSERT INTO ends VALUES (1, '24:00');
        CREATE TABLE usual (id int PRIMARY KEY, n int DEFAULT 7); INSERT INTO usual VALUES (1, NULL)
    """)
    own = {"database.dbname": postgresql.url.rpartition("/")[2]}
    routed = {
        "topic.creation.default.partitions": 3,
        "provide.transaction.metadata": "true",
        "transforms": "route",
        "transforms.route.type": "org.apache.kafka.connect.transforms.RegexRouter",
        "transforms.route.regex": "(.*parts)_.",
        "transforms.route.replacement": "$1",
    }
    structured = {"time.precision.mode": "structured", "interval.handling.mode": "string"}
    cloud = {
        "value.converter": "io.debezium.converters.CloudEventsConverter",
        "table.include.list": "public.t",
        "tombstones.on.delete": "false",
    }
    forms = {"a": routed | {"table.exclude.list": "public.parts"}, "b": structured, "c": cloud}
    connectors = {f"{prefix}{form}": own | settings for form, settings in forms.items()}
    connectors[f"{prefix}d"] = own | routed | {"table.include.list": "public.parts.*"}
    with LocalDebezium(tmp_path / "debezium", kafka.hosts, postgresql_server, connectors):
        follow([f"{prefix}*"])
        assert_followed(index, f"{prefix}a.public.parts", f"{postgresql.url}/parts")
        catch_up = partial(assert_followed, index, f"{prefix}a.public.t", f"{postgresql.url}/t")
        change_at_random(postgresql, POSTGRESQL, catch_up)
        postgresql.run("""
            UPDATE parts SET n = 500 WHERE id IN (5, 105); TRUNCATE parts_1;
            INSERT INTO parts VALUES (6, 600); DELETE FROM parts WHERE id = 199;
            UPDATE keyless SET day = '2025-01-01' WHERE n = 1; DELETE FROM keyless WHERE n = 2
        """)
        for form in forms:
            assert_followed(index, f"{prefix}{form}.public.t", f"{postgresql.url}/t")
        assert_followed(index, f"{prefix}a.public.parts", f"{postgresql.url}/parts")
        assert_followed(index, f"{prefix}b.public.keyless", f"{postgresql.url}/keyless")
        assert_followed(index, f"{prefix}a.public.ends", f"{postgresql.url}/ends")
        postgresql.run("TRUNCATE parts_2")
        assert_followed(index, f"{prefix}a.public.parts", f"{postgresql.url}/parts")
    assert followed(index.store)[f"{prefix}a.transaction"].positions
    assert not held(index, f"{prefix}a.transaction")
    assert followed(index.store)[f"{prefix}b.public.t"].notes in ([], ["lost-key"])
    assert followed(index.store)[f"{prefix}d.public.parts"].notes == ["parent"]
    said = " ".join(cli("doctor", "--kafka", kafka.hosts, "--prefix", prefix).out.split())
    assert "usual: The column 'n' has a default" in said and "replace.null.with.default" in said
    assert index.check().problems == []


def test_mysql(kafka, prefix, index, follow, tmp_path):
    with (
        started(LocalMySQL, mysqld) as server,
        pymysql.connect(host="127.0.0.1", port=server.port, user="root", autocommit=True) as own,
    ):
        database = Database(f"mysql://root@{server.address}/shop", "", own)
        database.run("CREATE DATABASE shop; USE shop")
        create(database, MYSQL)
        database.run("CREATE TABLE odd (id bigint unsigned PRIMARY KEY, day date NOT NULL)")
        precise = {
            "bigint.unsigned.handling.mode": "precise",
            "topic.creation.default.partitions": 3,
        }
        structured = {
            "time.precision.mode": "structured",
            "column.propagate.source.type": ".*[.]t[.].*",
        }
        connectors = {f"{prefix}a": precise, f"{prefix}b": structured, f"{prefix}c": {}}
        with LocalDebezium(tmp_path / "debezium", kafka.hosts, server, connectors):
            follow([f"{prefix}*"])
            catch_up = partial(assert_followed, index, f"{prefix}a.shop.t", f"{database.url}/t")
            change_at_random(database, MYSQL, catch_up)
            database.run(f"SET sql_mode = ''; INSERT INTO odd VALUES ({2**64 - 2}, '0000-00-00')")
            for form in "ab":
                assert_followed(index, f"{prefix}{form}.shop.t", f"{database.url}/t")
            odd = f"{prefix}c.shop.odd"
            eventually(lambda: held(index, odd), 60)
        assert followed(index.store)[odd].notes == ["unsigned id", "zero-date day"]
        for topic in (f"{prefix}a", f"{prefix}a.history"):
            assert followed(index.store)[topic].positions and not held(index, topic)
        for pushdown in (True, False):
            assert domains(f"{database.url}/t", pushdown=pushdown, all_columns=True) == domains(
                f"{database.url}/t"
            )
