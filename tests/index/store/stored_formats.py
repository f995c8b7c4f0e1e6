"""Indexes and exports of each format, which every later release must open.

Run as a program, with `tests/support` on the path, this makes those of the current format.
Once a format is released, its files never change.
An index is kept as its keys and their contents, since no RDB version suits every server.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import redis

import joinable
from followed import Partition, envelope
from joinable.local import LocalRedis
from joinable_index.definition import FORMAT_VERSION
from joinable_index.operations.backup import export_index
from joinable_index.store import Span
from joinable_index.store.changes import Change, Labels, Origin
from joinable_ingest.streams.rows.head import FORMAT as STATE_FORMAT
from shop import save_csv, shop

FOLDER = Path(__file__).parent / "format-1"
CURRENT = FOLDER.with_name(f"format-{FORMAT_VERSION}")
SETTINGS = {"default": {"shards": 1}, "compact": {"shards": 3}, "classic": {"shards": 2}}
DOMAINS = {
    "ports": ["Oslo", "Bergen", "Tromsø", "Bodø"],
    "towns": ["Oslo", "Bergen", "Hamar"],
    "numbers": range(300),
}
# One value in more domains than a plain bucket holds.
CROWD = {f"crowd{n}": ["yes"] for n in range(1_030)}
LABELS = Labels("harbour.csv", "port", True, ("coast",))
WRITTEN_MS, TTL_SECONDS, LOG = 1_790_000_000_000, 90 * 365 * 86_400, "topic:0"

_READS = {
    b"string": ("SET", lambda client, key: [client.get(key)]),
    b"hash": ("HSET", lambda client, key: [x for f in client.hgetall(key).items() for x in f]),
    b"set": ("SADD", lambda client, key: sorted(client.smembers(key))),
    b"list": ("RPUSH", lambda client, key: client.lrange(key, 0, -1)),
    b"zset": (
        "ZADD",
        lambda client, key: [
            x for member, score in client.zscan_iter(key) for x in (b"%d" % score, member)
        ],
    ),
}


def domains_of(profile):
    return DOMAINS | (CROWD if profile == "default" else {})


def fill(index, profile):
    def change(offset, id, op, **more):
        signature = index.sign(DOMAINS[id]) if id in DOMAINS else None
        return Change(id, op, signature, origin=Origin(WRITTEN_MS, LOG, offset), **more)

    changes = [
        change(0, "ports", "upsert", version=7, labels=LABELS),
        change(1, "towns", "add", ttl_seconds=TTL_SECONDS),
        change(2, "numbers", "upsert"),
        change(3, "gone", "delete", version=3),
    ]
    index.store.write([each.checked(index.store.definition) for each in changes], Span(LOG, 0, 4))
    index.upsert_many(pair for pair in domains_of(profile).items() if pair[0] in CROWD)


def commands_for(client):
    """The commands that make all of a server's keys again, with bytes as Latin-1."""
    for key in sorted(client.scan_iter()):
        write, read = _READS[client.type(key)]
        yield [write, *(word.decode("latin-1") for word in (key, *read(client, key)))]


def load(url, profile, version=1):
    file = FOLDER.with_name(f"format-{version}") / f"{profile}.keys.json.gz"
    commands = json.loads(gzip.decompress(file.read_bytes()))
    with redis.Redis.from_url(url) as client:
        for command, *words in commands:
            client.execute_command(command, *(word.encode("latin-1") for word in words))


def make(profile, scratch):
    with LocalRedis(scratch) as server, redis.Redis.from_url(server.url) as client:
        with joinable.open(server.url, name=profile, profile=profile, **SETTINGS[profile]) as index:
            fill(index, profile)
            export_index(index.store, scratch / "export")
        keys = json.dumps(list(commands_for(client))).encode()
    for kind, data in (("keys.json", keys), ("export.jsonl", (scratch / "export").read_bytes())):
        (CURRENT / f"{profile}.{kind}.gz").write_bytes(gzip.compress(data, mtime=0))


def make_shop(scratch):
    """A folder as the `index` command stores it, with its record of the files that it has read."""
    folder = save_csv(scratch / "shop", shop())
    with LocalRedis(scratch) as server, redis.Redis.from_url(server.url) as client:
        command = ["-m", "joinable", "index", ".", "--index", server.url, "--name", "shop"]
        subprocess.run([sys.executable, *command], cwd=folder, check=True)
        keys = json.dumps(list(commands_for(client))).encode()
    (CURRENT / "shop.keys.json.gz").write_bytes(gzip.compress(keys, mtime=0))


def followed_rows():
    return [
        {"id": n, "code": f"{n:05}", "mail": f"User{n}@x.example", "land": ["NO", "SE"][n % 2]}
        for n in range(1, 61)
    ]


def followed_partition(index):
    partition = Partition(index)
    for row in followed_rows():
        partition.add({"id": row["id"]}, row)
    return partition


def spelled_rows():
    return [
        row
        | {"since": f"2020-01-{row['id'] % 28 + 1:02}T08:00:00", "grade": "AB"[row["id"] % 2] + " "}
        for row in followed_rows()
    ]


def spelled_partitions(index):
    """The same rows with a key, in the topic `t`, and without one, in `log`."""
    keyed, keyless = Partition(index), Partition(index, topic="log")
    for row in spelled_rows():
        keyed.add({"id": row["id"]}, row)
        keyless.add(None, envelope("c", row, row["id"]))
    return keyed, keyless


def make_followed(scratch):
    """Topics of rows, with their follower's state, which has a format of its own."""
    with LocalRedis(scratch) as server, redis.Redis.from_url(server.url) as client:
        with joinable.open(server.url, name="followed") as index:
            for partition in spelled_partitions(index):
                partition.take(batch=25)
                partition.table.maintain("id")
        keys = json.dumps(list(commands_for(client))).encode()
    (CURRENT / f"followed-{STATE_FORMAT}.keys.json.gz").write_bytes(gzip.compress(keys, mtime=0))


if __name__ == "__main__":
    CURRENT.mkdir(exist_ok=True)
    for profile in SETTINGS:
        with tempfile.TemporaryDirectory() as folder:
            make(profile, Path(folder))
    for maker in (make_shop, make_followed):
        with tempfile.TemporaryDirectory() as folder:
            maker(Path(folder))
