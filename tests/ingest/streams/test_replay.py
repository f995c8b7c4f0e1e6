"""Listing dead letters and replaying them."""

import json

import pytest
import typer
from typer.testing import CliRunner

import joinable
from joinable.cli import dead_letters as command_module
from joinable.cli.options.groups import with_groups
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.store.changes import TOMBSTONE_MS, now_ms
from joinable_ingest.streams.consumer import IngestWorker
from joinable_ingest.streams.pieces import cut
from joinable_ingest.streams.replay import dead_letters, replay
from oracle import assert_holds
from pipeline import running

GOOD = '{"values": ["x"], "version": 5}'


@pytest.fixture
def command(broker, redis_url, name):
    app = typer.Typer()
    app.command()(with_groups(command_module.dead_letters))
    where = ["--kafka", broker.hosts, "--prefix", broker.prefix, "--index", redis_url]

    def run(*arguments):
        words = [*where, "--name", name, *map(str, arguments)]
        return CliRunner().invoke(app, words, catch_exceptions=False).stdout

    return run


def test_corrected_letters_are_applied_once_and_survive_a_rebuild(
    topics, broker, index, ingesting, command, tmp_path, redis_url, name
):
    for key in ("fixed", b"\xff\x1b", "overtaken"):
        topics.publish(key, b"{")
    topics.publish("overtaken", {"values": ["newer"]})
    topics.await_ingest(index)
    assert "\\x1b" in command()
    assert command("--replay").endswith("0 sent, 0 stale, 3 invalid.\n")
    file = tmp_path / "letters.json"
    file.write_text(json.dumps([{**one, "value": GOOD} for one in json.loads(command("--json"))]))
    for expected in (["sent", "invalid", "stale"], ["stale", "invalid", "stale"]):
        outcomes = json.loads(command("--replay", "--corrected", file, "--json"))
        assert [outcome["outcome"] for outcome in outcomes] == expected
        topics.await_ingest(index)
    with (
        joinable.open(redis_url, name=f"{name}-rebuilt") as rebuilt,
        running(IngestWorker(rebuilt.store, broker)),
    ):
        topics.await_ingest(rebuilt)
        for each in (index, rebuilt):
            assert_holds(each, {"fixed": ["x"], "overtaken": ["newer"]})
    assert command().endswith("3 dead letters.\n")
    for text, cause in (('[{"origin": "x"}]', "No dead letter"), ("[1]", "JSON list")):
        file.write_text(text)
        with pytest.raises(joinable.InvalidInput, match=cause):
            command("--replay", "--corrected", file)


def test_a_replay_loses_to_writes_and_deletes_that_were_still_on_their_way(topics, broker, index):
    topics.publish("deleted", {"values": ["old"], "version": 1})
    for key in ("deleted", "rewritten", "twice", "twice"):
        topics.publish(key, b"{")
    topics.publish("ancient", b"{", timestamp_ms=now_ms() - TOMBSTONE_MS)
    with running(IngestWorker(index.store, broker)):
        topics.await_ingest(index)
    topics.publish("deleted", None)
    topics.publish("rewritten", {"values": ["newer"]})
    *firsts, second, ancient = (one._replace(value=GOOD.encode()) for one in dead_letters(broker))
    second = second._replace(value=b'{"values": ["second"]}')
    outcomes = replay(index.store, broker, [second, *firsts, ancient])
    assert [outcome.verdict for outcome in outcomes] == ["sent"] * 4 + ["stale"]
    with running(IngestWorker(index.store, broker)):
        topics.await_ingest(index)
    assert_holds(index, {"rewritten": ["newer"], "twice": ["second"]})


def test_a_split_letter_that_another_index_takes_is_not_multiplied_by_a_replay(
    topics, broker, index, ingesting, redis_url, name
):
    values = range(100_000)
    event = json.dumps({"signature": Signature.of(values, Hashing(seed=1)).to_text()}).encode()
    for value, headers in cut(event):
        topics.publish("a", value, headers)
    topics.await_ingest(index)
    (letter,) = dead_letters(broker)
    assert (letter.value, letter.error) == (event, "mismatch")
    with joinable.open(redis_url, name=f"{name}-seeded", seed=1) as other:
        assert replay(other.store, broker, [letter])[0].verdict == "sent"
    topics.await_ingest(index)
    assert len(topics.read(broker.dead_letters_topic, 4)) == 4
    assert list(dead_letters(broker)) == [letter]
