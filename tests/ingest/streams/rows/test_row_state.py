import base64
import datetime as dt
import json
import random
from contextlib import closing
from decimal import Decimal

import pytest

from followed import Partition, entries, envelope, hashes, held
from joinable import InvalidInput, Unavailable
from joinable_ingest.streams.dead_letters import DeadLetters
from joinable_ingest.streams.replay import dead_letters, replay
from joinable_ingest.streams.rows import table as tables
from joinable_ingest.streams.rows.domains import Domains
from joinable_ingest.streams.rows.head import Reading
from joinable_ingest.streams.rows.logical_types import UNAVAILABLE
from joinable_ingest.streams.rows.state import TableState


@pytest.fixture
def letters(topics):
    with closing(DeadLetters(topics.broker)) as opened:
        yield opened


@pytest.fixture
def log(index, letters):
    return Partition(index, letters)


def test_a_value_leaves_with_its_last_row(log):
    for key in (1, 2):
        log.add(key, envelope("c", {"city": "Oslo"}))
    log.add(1, envelope("u", {"city": "Lima"}))
    assert log.take(1) == hashes({"city": ["Oslo", "Lima"]})
    log.add(2, envelope("d"))
    log.add(2, None)
    assert log.take() == hashes({"city": ["Lima"]})


@pytest.mark.parametrize("batch", [1, 10])
def test_a_row_keeps_what_an_update_left_out_even_under_a_new_key(log, batch):
    log.add(1, envelope("c", {"n": 1, "text": "long", "tags": ["a", "b"]}))
    left_out = {"text": UNAVAILABLE, "tags": [UNAVAILABLE]}
    log.add(1, envelope("u", {"n": 2, **left_out}))
    log.add(1, envelope("d"), [("__debezium.newkey", b"7")])
    log.add(1, None)
    log.add(7, envelope("c", {"n": 3, **left_out}), [("__debezium.oldkey", b"1")])
    assert log.take(batch) == hashes({"n": [3], "text": ["long"], "tags": "ab"})
    log.add(7, None)
    assert log.take() == {}


def test_logical_types_are_decoded_by_the_schema_of_each_message(log):
    def wrapped(scale, **spacing):
        fields = [
            {"field": "price", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal",
             "parameters": {"scale": str(scale)}},
            {"field": "day", "type": "int32", "name": "io.debezium.time.Date"},
            {"field": "raw", "type": "bytes"},
        ]  # fmt: skip
        row = {"price": "BOI=", "day": -1, "raw": base64.b64encode(b"\xff").decode()}
        message = {"schema": {"type": "struct", "fields": fields}, "payload": row}
        return json.dumps(message, **spacing).encode()

    log.add(1, wrapped(2, separators=",:"))
    log.add(2, wrapped(1, separators=",:"))
    log.add(3, wrapped(3))
    prices = [Decimal("12.5"), 125, 1.25]
    assert log.take() == hashes({"price": prices, "day": [dt.date(1969, 12, 31)], "raw": [b"\xff"]})


def test_a_missing_schema_is_named_once_with_its_setting(log, caplog):
    log.add(1, {"a": 1, "__deleted": "false", "__table": "t"})
    log.add(2, {"a": 2, "__deleted": "false"})
    log.add(2, {"a": None, "__deleted": "true"})
    assert log.take(1) == hashes({"a": [1]})
    assert caplog.text.count("value.converter.schemas.enable=true") == 1


def test_rows_without_keys_and_appended_ones_only_add(index, letters):
    log = Partition(index, letters, Reading(True, ("t#to", "n", "other#x"), ("*.secret",)))
    for key, n in [(None, 1), (1, 2), (1, 3)]:
        log.add(key, {"n": n, "x": 0, "to": {"city": "Oslo", "secret": "s"}})
    log.add(1, None)
    assert log.take() == hashes({"n": [1, 2, 3], "to.city": ["Oslo"]})
    assert TableState(index.store, "t").head.keyed.records == 0
    with pytest.raises(InvalidInput, match="joinable unfollow t"):
        Partition(index, letters).take()


def test_bad_rows_become_dead_letters_that_are_never_replayed_as_domains(log, topics, index):
    wide = {str(n): n for n in range(1_001)}
    bad = [b"{", b"[1]", b'{"a": "\\ud800"}', b"\xff", b"[" * 9_999, b"\0\0\0\0\1x", wide, b""]
    for number, value in enumerate([{"a": "first"}, *bad, {"a": "last"}]):
        log.add(number, value)
    assert log.take() == hashes({"a": ["first", "last"]})
    found = list(dead_letters(topics.broker))
    assert sorted(letter.source.offset for letter in found) == list(range(1, len(bad) + 1))
    assert all("row of t" in one.reason for one in replay(index.store, topics.broker, found))


@pytest.mark.parametrize("settings", [{}, {"shards": 3}, {"keep": 16}, {"profile": "compact"}])
def test_random_changes_with_crashes_between_the_steps_equal_plain_sets(
    opener, letters, monkeypatch, settings
):
    rng, rows, index = random.Random(1), {}, opener(**settings)
    log, write = Partition(index, letters), Domains.write
    monkeypatch.setattr(tables, "_PEER_SECONDS", 0)

    def crashing(self, differences):
        if rng.random() < 0.2:
            raise Unavailable("A crash.")
        write(self, differences)

    monkeypatch.setattr(Domains, "write", crashing)
    for step in range(3_000):
        key = rng.randrange(400)
        row = {"id": key, "n": rng.choice([None, rng.randrange(200)]), f"c{step // 900}": "x"}
        row["tags"] = rng.sample(range(30), rng.randrange(3))
        if step == 1_000:
            log.add(None, envelope("t"))
            rows.clear()
        rows[key] = None if rng.random() < 0.2 else row
        log.add(key, rows[key])
    for _ in range(100):
        with pytest.raises(Unavailable):
            log.take(rng.randrange(1, 150))
            raise Unavailable("The end.")
    Partition(index, letters).table.maintain("id")
    live, columns = list(filter(None, rows.values())), {}
    for name, cell in (pair for row in live for pair in row.items()):
        columns.setdefault(name, []).extend(cell if name == "tags" else [cell])
    keep = index.store.definition.keep
    assert held(index, "t") == {n: set(sorted(v)[:keep]) for n, v in hashes(columns).items()}
    profiles = {entry.labels.column: entry.profile for entry in entries(index, "t")}
    assert (profiles["n"].rows, profiles["n"].nulls) == (len(live), columns["n"].count(None))
    assert (profiles["id"].kind, profiles["id"].distinct) == ("integer", len(live))
    assert index.check().problems == []


def test_a_run_that_another_follower_took_is_not_counted_again(log, index, letters, monkeypatch):
    log.add(None, {"a": 1})
    (other := Partition(index, letters)).records = log.records
    commit, stalled = TableState.commit, []
    log.table.open("id")

    def late(self):
        if not stalled:
            stalled.append(self)
            other.take()
        commit(self)

    monkeypatch.setattr(TableState, "commit", late)
    log.take()
    assert stalled and TableState(index.store, "t").head.rows == 1


def test_unfollowing_frees_the_state_until_the_topic_is_named_again(log, index, cli, on_redis):
    log.add(1, {"a": [1, 2]})
    log.take()
    assert cli("unfollow", "t").status == 0
    shard = index.store.shard_of("t")
    assert not any(index.store.server.keys_under(shard.prefix + b"rows:"))
    assert held(index, "t") == {} and not tables.followed(index.store)
    assert "not followed" in cli("unfollow", "other").error
    tables.follow_again(index.store, "t")
    assert log.take() == hashes({"a": [1, 2]})


def test_excluded_fields_count_against_no_limit(index, letters):
    log = Partition(index, letters, Reading(exclude_columns=("k_*",)))
    for n in range(1_200):
        log.add(n, {"id": n, f"k_{n}": 1, "to": {"city": "Oslo"}})
    assert log.take() == hashes({"id": range(1_200), "to.city": ["Oslo"]})
