"""Looking at a followed table, and feeding one without Kafka's consumer in between."""

import json
from contextlib import suppress
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from joinable_index.keys.key import column_named
from joinable_index.store.catalogue import columns_in
from joinable_index.store.faults import Fenced
from joinable_index.store.key_domains import KeyDomains
from joinable_index.values.hashing import hashed
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.keys.hashing import KeyHasher
from joinable_ingest.streams.member import Run
from joinable_ingest.streams.rows.head import Reading
from joinable_ingest.streams.rows.table import FollowedTable, Log
from joinable_ingest.streams.rows.wanted_keys import WantedKeys


def entries(index, table):
    return [entry for shard in index.store.shards for entry in columns_in(shard, [table])]


def held(index, table):
    """The hashes of each column that the index has."""
    domains = {entry.labels.column: index.store.domain(entry.id) for entry in entries(index, table)}
    return {name: set(one.signature.hashes.tolist()) for name, one in domains.items() if one}


def hashes(columns):
    found = {name: set(hashed(list(values)).tolist()) for name, values in columns.items()}
    return {name: values for name, values in found.items() if values}


def selected(database, table):
    """What `SELECT DISTINCT` gives for each column."""
    cursor = database.connection.execute(f"SELECT * FROM {table}")
    names, rows = [column.name for column in cursor.description], cursor.fetchall()

    def flat(cells):
        return [one for cell in cells for one in (cell if isinstance(cell, list) else [cell])]

    return hashes({name: flat(row[at] for row in rows) for at, name in enumerate(names)})


def envelope(op, after=None, lsn=0):
    return {"before": None, "after": after, "source": {"lsn": lsn}, "op": op, "ts_ms": 1}


class Partition:
    """The records of one partition, and the table that takes them.

    Those before the offset `first` can no longer be read again.
    """

    def __init__(self, index, dead_letters=None, reading=None, registry=None, topic="t"):
        self.records, self.index = [], index
        self.table = FollowedTable(index.store, topic, reading or Reading(), registry)
        self.dead_letters = dead_letters or SimpleNamespace(deliver=list, forget=list)
        self.first, self.keys = 0, WantedKeys(index.store, self)

    def read(self, topic, starts, batch=70):
        run = self.records[(start := max(starts[0], self.first)) : start + batch]
        return {0: Run(starts[0], start + len(run), run)}

    def close(self):
        pass

    def keep_keys(self):
        while self.keys.update([self.table]):
            pass

    def add(self, key, value, headers=()):
        key, value = (
            one if isinstance(one, bytes | None) else json.dumps(one).encode()
            for one in (key, value)
        )
        place = {
            "topic": self.table.topic,
            "partition": 0,
            "offset": len(self.records),
            "timestamp": 1,
        }
        self.records.append(SimpleNamespace(**place, key=key, value=value, headers=list(headers)))

    def take(self, batch=10**6):
        log = Log("id", lambda _: {0: 0})
        while (start := self.table.open("id").head.positions.get("0", 0)) < len(self.records):
            run = self.records[start : start + batch]
            self.table.take({0: Run(start, start + len(run), run)}, log, self.dead_letters)
        self.keep_keys()
        return held(self.index, self.table.topic)


def refreshed(partition):
    """The profile of each column by its name, as a follower that has just started leaves it."""
    index, topic = partition.index, partition.table.topic
    FollowedTable(index.store, topic, Reading(), None).maintain("id")
    partition.keep_keys()
    return profiles_in(index, topic)


def profiles_in(index, table):
    return {
        entry.labels.column: profile
        for shard in index.store.shards
        for entries in [columns_in(shard, [table])]
        for entry, profile in zip(entries, shard.profiles(entries), strict=True)
    }


def domain_of(index, key):
    """The stored tally of a wanted key, or why there is none."""
    domains = index.store.companion(KeyDomains)
    while True:
        if not (domain := domains.domains().get(key.digest)):
            return "none is stored"
        with suppress(Fenced):
            return domain.why_not or domains.tally(key, domain)


def tally_read(index, key, rows):
    """The tally that a reader makes of these rows."""
    columns = {name: pa.array([row[name] for row in rows]) for name in rows[0]}
    names = {one.name: column_named(one.name, columns, "") for one in key.used}
    return KeyHasher(index.store.definition.hasher()).tally(
        Rows(len(rows), columns, {}), key, names
    )


def assert_same_tally(found, expected, key):
    assert not isinstance(found, str), (found, key)
    for name in (one.name for one in fields(expected)):
        assert np.array_equal(getattr(found, name), getattr(expected, name)), (name, key)
