"""Floods of bad records, and topics that will not take a dead letter or a reply."""

from contextlib import closing

import pytest
from scene import QUERY

import joinable

BAD = [b"{", b"\xff", b"[]", b'{"values": [[1]]}', b'{"values": []}', b'{"op": "drop"}']


def test_a_flood_of_bad_records_is_set_aside_whole_and_stops_no_good_one(scene):
    worker = scene.start()
    with closing(scene.broker.producer()) as producer:
        for n in range(3_000):
            producer.send(scene.broker.domains_topic, BAD[n % len(BAD)], b"kept%d" % n)
            if n % 300 == 0:
                scene.publish(20)
    scene.assert_current()
    letters = sorted((letter.key, letter.value) for letter in scene.dead_letters())
    assert letters == sorted((b"kept%d" % n, BAD[n % len(BAD)]) for n in range(3_000))
    assert len(scene.log(worker).splitlines()) < 300


def test_ingest_waits_while_dead_letters_are_refused(scene):
    topic = scene.broker.dead_letters_topic
    scene.topics.configure(topic, "max.message.bytes", 1)
    scene.topics.publish("bad", b"x")
    scene.publish()
    worker = scene.start()
    scene.await_log(worker, f"write to {topic}")
    assert not any(at for log, at in scene.index.store.positions().items() if log.endswith(":0"))
    scene.topics.configure(topic, "max.message.bytes", 100_000)
    scene.assert_current()
    assert [letter.key for letter in scene.dead_letters()] == [b"bad"]


def test_a_dead_letter_or_reply_too_large_for_its_topic_stops_no_later_one(scene):
    for topic in (scene.broker.dead_letters_topic, scene.broker.replies_topic):
        scene.topics.configure(topic, "max.message.bytes", 2_000)
    scene.start("serve")
    scene.topics.publish("large", b"x" * 5_000)
    scene.topics.publish("small", b"x")
    scene.publish(200)
    scene.assert_current()
    letters = {letter.key: letter for letter in scene.dead_letters()}
    assert dict(letters[b"large"].headers)["joinable_omitted_bytes"] == b"5000"
    assert letters[b"small"].value == b"x"
    with pytest.raises(joinable.LimitExceeded, match="takes fewer"):
        scene.client.search(QUERY)
    assert scene.client.search(QUERY, limit=1).total == len(scene.model.domains)
