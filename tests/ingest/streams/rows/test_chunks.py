"""A followed table's records, with chunks so small that a few rows need merges and many pages."""

import random
from contextlib import suppress

import pytest

import joinable
from followed import Partition, hashes
from joinable_index.store.commit import Commit
from joinable_ingest.streams.rows import records
from joinable_ingest.streams.rows.domains import Domains
from joinable_ingest.streams.rows.state import TableState


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    sizes = {"PAGE": 100, "HELD": 200, "ALWAYS_MERGED": 50, "MOST_CHUNK": 2_000}
    for name, size in sizes.items():
        monkeypatch.setattr(records, f"_{name}_BYTES", size)


def stored_keys(index):
    prefix = index.store.shard_of("t").prefix + b"rows:t:"
    return {
        key.removeprefix(prefix) for some in index.store.server.keys_under(prefix) for key in some
    }


def chunks_of(index):
    head = TableState(index.store, "t").head
    lists = head.keyed, head.listed, *(column.counts for column in head.columns)
    return [chunk for one in lists for chunk in one.chunks]


@pytest.mark.parametrize("seed", range(3))
def test_followers_that_take_turns_and_lose_commits_equal_plain_sets(index, monkeypatch, seed):
    rng, rows, logs, run = random.Random(seed), {}, [Partition(index), Partition(index)], Commit.run
    logs[1].records = logs[0].records

    def sometimes_lost(commit, shard):
        if "followed_tokens" in commit.expected and rng.random() < 0.2:
            raise joinable.Unavailable("The connection broke.")
        return run(commit, shard)

    monkeypatch.setattr(Commit, "run", sometimes_lost)
    for step in range(40):
        for _ in range(rng.choice([1, 10, 80])):
            id = rng.randrange(400)
            rows[id] = {"id": id, "n": rng.randrange(150), "tags": rng.sample(range(99), 2)}
            rows[id] |= {"late": f"x-{rng.randrange(50)}"} if step > 20 else {}
            if rng.random() < 0.2:
                del rows[id]
            logs[0].add(id, rows.get(id))
        found = None
        while found is None:
            with suppress(joinable.Unavailable):
                found = rng.choice(logs).take()
        expected = {
            name: [row[name] for row in rows.values() if name in row]
            for name in ("id", "n", "late")
        }
        expected["tags"] = [tag for row in rows.values() for tag in row["tags"]]
        assert found == hashes({name: cells for name, cells in expected.items() if cells})
    monkeypatch.setattr(Commit, "run", run)
    Domains(index.store, TableState(index.store, "t")).rebuild(anew=True)
    assert logs[0].take() == found
    chunks = chunks_of(index)
    names = {one.name for one in chunks} | {f"{one.name}:dead" for one in chunks if one.dead}
    assert stored_keys(index) == {name.encode() for name in names}
    assert 10 < len(chunks) < 80 and all(3 * one.dead <= one.records for one in chunks)


def test_a_chunk_that_redis_has_lost_is_named(index):
    log = Partition(index)
    for id in range(100):
        log.add(id, {"id": id})
    log.take()
    index.store.shard_of("t").command("DEL", f"rows:t:{chunks_of(index)[0].name}")
    log.add(1, None)
    with pytest.raises(joinable.Unavailable, match="lost a part of the rows of t"):
        log.take()
