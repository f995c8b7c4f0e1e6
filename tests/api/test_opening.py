import json
import socket

import pytest

import joinable
from oracle import scores


@pytest.mark.parametrize(
    "setting",
    [{"profile": "compact"}, {"partitions": 4}, {"shards": 2}, {"keep": 99}, {"keep_case": True}],
)
def test_settings_that_contradict_the_stored_ones_are_refused_by_name(index, opener, setting):
    with pytest.raises(joinable.Mismatch, match=f"{next(iter(setting))}="):
        opener(**setting)


def test_stored_settings_need_not_be_repeated(opener):
    opener(profile="compact", keep=64, shards=2, partitions=3).upsert("c", range(500))
    stats = opener().stats()
    assert (stats.profile, stats.shards, len(stats.partitions)) == ("compact", 2, 3)


def test_a_newer_format_is_refused_by_name(index, opener):
    shard = index.store.shards[0]
    stored = json.loads(shard.command("HGET", "state", "definition"))
    shard.command("HSET", "state", "definition", json.dumps({**stored, "format": 3}))
    with pytest.raises(joinable.Mismatch, match=r"format 3.*Upgrade"):
        opener()


def test_indexes_in_one_redis_keep_apart(index, redis_url, name):
    index.upsert("mine", [1])
    with joinable.open(redis_url, name=f"{name}.other") as other:
        other.upsert("theirs", [1])
        assert scores(other.search([1])) == {"theirs": 1.0}


def test_reading_alone_makes_no_index(opener, tmp_path):
    with pytest.raises(joinable.IndexMissing, match="no index named"):
        opener(create=False)
    with pytest.raises(joinable.IndexMissing, match="no index in"):
        joinable.open(tmp_path / "new", create=False)
    assert not (tmp_path / "new").exists()


def test_an_unreachable_server_is_named_without_its_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(joinable.Unavailable, match=f"Cannot reach Redis at {address}") as error:
            joinable.open(f"redis://me:hunter2@{address}")
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"location": "postgres://db"}, "redis://"),
        ({"name": "a}b"}, "letters, digits"),
        ({"profile": "tiny"}, "Choose default, compact, classic"),
        ({"partitions": 0}, "partitions must be from 1"),
    ],
)
def test_bad_settings_name_the_fix(redis_url, name, arguments, complaint):
    with pytest.raises(joinable.InvalidInput, match=complaint):
        joinable.open(**{"location": redis_url, "name": name, **arguments})


def test_a_closed_index_says_so(index):
    index.close()
    with pytest.raises(joinable.JoinableError, match="closed"):
        index.search([1])


def test_repartitioning_reaches_equal_depths(index):
    index.upsert_many((f"c{size}", range(size)) for size in range(1, 81))
    assert index.repartition().drift_after == 0
    bounds = [(part.lower, part.upper, part.domains) for part in index.stats().partitions]
    assert bounds == [(lower, lower + 9, 10) for lower in range(1, 81, 10)]
