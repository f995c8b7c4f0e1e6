"""Real Debezium on real PostgreSQL, in its three forms of message."""

import json
import random

from followed import held, selected
from servers.debezium import LocalDebezium
from waiting import eventually

TABLES = """
    CREATE TYPE mood AS ENUM ('glad', 'sad');
    CREATE TABLE typed (id int PRIMARY KEY, price numeric(8, 2), free numeric, day date,
        naive timestamp, coarse timestamp(3), moment timestamptz, clock time, token uuid,
        code char(5), mood mood, yes bool, ratio float4, raw bytea, prices numeric(4, 1)[]);
    INSERT INTO typed VALUES (1, 12.50, -1.230, '1969-12-31', '2024-03-01 10:30:00.5', '2024-03-01',
        '2024-03-01 12:30+02', '10:30:01', gen_random_uuid(), 'ab', 'glad', true, 0.1, '\\x01ff',
        '{1.5,2}');
    CREATE TABLE plain (id int PRIMARY KEY, city text, story text);
    ALTER TABLE plain ALTER story SET STORAGE EXTERNAL;
    INSERT INTO plain VALUES (1, 'Oslo', repeat('a', 9000)), (2, 'Oslo', NULL)
"""
FORMS = {
    "whole": {"topic.creation.default.partitions": 3},
    "bare": {
        f"{part}.converter{setting}": value
        for part in ("key", "value")
        for setting, value in [
            ("", "org.apache.kafka.connect.json.JsonConverter"),
            (".schemas.enable", "false"),
        ]
    },
    "flat": {
        "transforms": "flat",
        "transforms.flat.type": "io.debezium.transforms.ExtractNewRecordState",
        "transforms.flat.delete.tombstone.handling.mode": "rewrite",
        "transforms.flat.add.fields": "op,table,source.ts_ms",
    },
}


def test_followers_that_are_killed_keep_every_column_equal_to_select_distinct(
    postgresql, postgresql_server, kafka, prefix, index, on_redis, python, tmp_path
):
    postgresql.run(TABLES)
    own = {"database.dbname": postgresql.url.rpartition("/")[2]}
    connectors = {f"{prefix}{form}": own | settings for form, settings in FORMS.items()}

    def start():
        place = "--kafka", kafka.hosts, "--prefix", prefix
        return python("-m", "joinable", "follow", f"{prefix}*.public.*", *place)

    def assert_equal(table, forms):
        for form in forms:
            topic, expected = f"{prefix}{form}.public.{table}", selected(postgresql, table)
            eventually(lambda: held(index, topic) == expected, 60)  # noqa: B023

    with LocalDebezium(tmp_path / "debezium", kafka.hosts, postgresql_server, connectors):
        followers, rng = [start(), start()], random.Random(1)
        assert_equal("typed", ["whole", "flat"])
        postgresql.run("""
            UPDATE plain SET city = 'Lima' WHERE id = 1; DELETE FROM plain WHERE id = 2;
            ALTER TABLE plain ADD n int; INSERT INTO plain VALUES (3, 'Rome', 'short', 7)
        """)
        assert_equal("plain", FORMS)
        postgresql.run("UPDATE plain SET id = 9 WHERE id = 1")
        assert_equal("plain", ["bare"])
        postgresql.run("TRUNCATE plain")
        for step in range(1_500):
            id, n = rng.randrange(200), rng.randrange(300)
            upsert = f"INSERT INTO plain VALUES ({id}, 'c{n % 40}', NULL, {n}) ON CONFLICT (id) "
            upsert += "DO UPDATE SET city = excluded.city, n = excluded.n"
            postgresql.run(f"DELETE FROM plain WHERE id = {id}" if n < 60 else upsert)
            if step % 500 == 250:
                followers.pop(0).process.kill()
                followers.append(start())
        assert_equal("plain", ["whole", "bare"])
    assert index.check().problems == []


def test_later_snapshots_and_a_replaced_column_are_followed(
    postgresql, postgresql_server, kafka, prefix, index, follow, tmp_path
):
    postgresql.run("""
        CREATE TABLE signals (id text PRIMARY KEY, type text, data text);
        CREATE TABLE t (id int PRIMARY KEY, buyer int, city text);
        INSERT INTO t SELECT n, n + 100, 'c' || n FROM generate_series(1, 12) n;
        CREATE TABLE keyless (n int); ALTER TABLE keyless REPLICA IDENTITY FULL;
        INSERT INTO keyless VALUES (1), (2), (3)
    """)
    own = {
        "database.dbname": postgresql.url.rpartition("/")[2],
        "signal.data.collection": "public.signals",
        "topic.creation.groups": "wide",
        "topic.creation.wide.include": ".*[.]t",
        "topic.creation.wide.partitions": 3,
    }

    def change(table, script, snapshot=None):
        postgresql.run(script)
        if snapshot:
            asked = json.dumps({"data-collections": [f"public.{table}"], "type": snapshot})
            postgresql.run(f"INSERT INTO signals VALUES ('{table}', 'execute-snapshot', '{asked}')")
        expected = selected(postgresql, table)
        eventually(lambda: held(index, f"{prefix}.public.{table}") == expected)

    with LocalDebezium(tmp_path / "debezium", kafka.hosts, postgresql_server, {prefix: own}):
        follow([f"{prefix}.public.*"])
        change("t", "SELECT 1")
        change("t", "ALTER TABLE t ADD tier int DEFAULT 7", "incremental")
        change("t", "ALTER TABLE t ADD fresh bigint; UPDATE t SET fresh = buyer + 500")
        change(
            "t",
            "ALTER TABLE t DROP buyer; ALTER TABLE t RENAME fresh TO buyer;"
            "INSERT INTO t VALUES (13, 'c13', 8, 613)",
        )
        change("t", "TRUNCATE t; INSERT INTO t VALUES (50, 'new', 9, 650)")
        change("keyless", "ALTER TABLE keyless ADD tier int DEFAULT 7", "blocking")
        change("keyless", "DELETE FROM keyless WHERE n = 1")
