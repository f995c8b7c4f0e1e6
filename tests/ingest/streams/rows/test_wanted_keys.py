"""A follower's tally of a key is the one that a reader would make of the same rows."""

import random
import uuid

import pytest
from kafka import TopicPartition

from followed import Partition, assert_same_tally, domain_of, envelope, refreshed, tally_read
from joinable import Unavailable
from joinable_index.keys.key import Filter, Key, KeyColumn, LiveRows
from joinable_index.keys.steps import KINDS, KeyStep
from joinable_index.keys.tally import PLACEHOLDERS
from joinable_index.keys.types import family_of, key_type
from joinable_index.store.key_domains import KeyDomains
from joinable_index.values.spellings import spelled_values
from joinable_ingest.streams.rows import facts
from joinable_ingest.streams.rows import table as tables
from joinable_ingest.streams.rows.logical_types import UNAVAILABLE
from joinable_ingest.streams.rows.state import TableState
from waiting import eventually

ARGUMENTS = {
    "split": ",", "json": "$.a[*]", "clean": "\u00a0", "lower": "Ø", "local-date": "dmy",
    "drop-prefix": "3", "drop-ending": "2", "drop-punctuation": "-.", "space-punctuation": "-",
    "pad-zeros": "5", "head": "4", "cut": "??-000",
}  # fmt: skip
STEPS = [KeyStep(name, ARGUMENTS.get(name, "")) for name in KINDS]
TEXTS = [
    "oslo", "OSLO", "Oslo", "oSlo", "Oslo ", "  Oslo", "oslo\t", "TROMSØ", "Tromsø", "ab-007",
    "AB-7", "007", "7", "7 ", "-1", "0", "1.50", "1E3", "N/A", "null", "", "a  b", '="7"', "x,7,,y",
    '{"a": [1, "b"]}', '{"a": []}', "2024-01-31", "2024-01-31T00:00:00", "31/01/2024", "12 kg",
    str(uuid.UUID(int=2**127 + 11)), str(uuid.UUID(int=2**127 + 11)).upper(), "1234567890123456789",
]  # fmt: skip
DATES = ["2024-01-31", "2024-02-01T10:00:00", "2024-02-01T10:00:00Z", "9999-12-31", "soon", None]


def column(name, *steps):
    return KeyColumn(name, steps=tuple(KeyStep(one, ARGUMENTS.get(one, "")) for one in steps))


PAIR = Key("t", (column("a"), column("n")))


def random_row(rng, has_lists=False):
    row = {name: rng.choice([*TEXTS, None]) for name in "ab"}
    row |= {"n": rng.choice([None, rng.randrange(-1, 40)]), "kind": rng.choice(TEXTS[:6])}
    row |= {name: rng.choice(DATES) for name in ("from", "to")}
    return row | ({"tags": rng.sample(TEXTS, rng.randrange(3))} if has_lists else {})


def random_key(rng, first, has_lists):
    """A key whose first column begins with this step."""

    def steps(most):
        return tuple(rng.sample([one for one in STEPS if not one.unpacks], rng.randrange(most)))

    name = rng.choice(["a", "A", "n", "tags" if has_lists else "a"])
    columns = [KeyColumn(name, steps=(first, *steps(2)))]
    if not first.unpacks and name != "tags" and rng.random() < 0.6:
        columns.append(KeyColumn("b", steps=steps(3)))
    only = (Filter("kind", "Oslo"), KeyColumn("kind", steps=steps(2))) if rng.random() < 0.3 else ()
    dates = tuple(map(column, rng.choice([(), (), ("from",), ("from", "to")])))
    return Key("t", tuple(columns), *only, dates=dates, twins_apart=rng.random() < 0.2)


def want(index, *keys):
    index.store.companion(KeyDomains).want(keys)


def assert_exact(index, keys, rows):
    for key in keys:
        assert_same_tally(domain_of(index, key), tally_read(index, key, list(rows)), key)


def change(op, before, after, lsn, **more):
    return envelope(op, after, lsn) | {"before": before} | more


@pytest.mark.parametrize("is_wanted_first", [True, False])
def test_the_live_rows_of_a_key_are_those_that_a_reader_finds(index, is_wanted_first):
    marks = [*TEXTS, None, "true", "True ", "tRue", "Y", "n", "1", "1.0", "NULL", "\\N"]
    rows = [{"a": f"k{at % 20}", "mark": mark} for at, mark in enumerate(marks)]
    filters = [LiveRows("mark", state) for state in ("true", "not true", "empty")]
    keys = [Key("t", (column("a"),), filtered=column("mark"), live=one) for one in filters]
    keys.append(Key("t", (column("a", "integer"),)))  # A cast is wanted while there is no column.
    log = Partition(index)
    want(index, *keys * is_wanted_first)
    log.take()
    for at, row in enumerate(rows):
        log.add(at, change("c", None, row, at + 1))
    log.take()
    want(index, *keys)
    log.keep_keys()
    assert_exact(index, keys, rows)


@pytest.mark.parametrize(
    ("has_key", "settings"), [(True, {}), (False, {}), (True, {"keep_case": True, "shards": 2})]
)
def test_every_step_gives_a_readers_tally_whenever_its_key_is_wanted(opener, has_key, settings):
    rng, rows, index = random.Random(3), {}, opener(**settings)
    keys, log = [random_key(rng, step, has_key) for step in STEPS], Partition(index)
    rng.shuffle(keys)
    wanted = keys[::3]
    want(index, *wanted)
    log.take()
    for more in ([], keys[1::3], keys[2::3], []):
        for _ in range(150):
            id, row = rng.randrange(120), random_row(rng, has_key)
            old = rows.pop(id, None)
            row = None if old and rng.random() < 0.3 else rows.setdefault(id, row)
            op = "c" if not old else "u" if row else "d"
            log.add(id if has_key else None, change(op, old, row, len(log.records) + 1))
        want(index, *(wanted := wanted[3:] + more))
        log.keys.update([log.table])  # Rows come while it catches up.
        records, log = log.records, Partition(index)
        log.records = records
        log.take(rng.randrange(40, 150))
        assert_exact(index, wanted, rows.values())


def test_the_stored_rows_give_columns_filters_cases_integers_and_days_without_kafka(index):
    rng, log = random.Random(4), Partition(index)
    rows = [random_row(rng) | {"from": f"19{70 + n % 30}-02-1{n % 9}"} for n in range(300)]
    for id, row in enumerate(rows):
        log.add(id, row)
    log.take()
    log.first = len(rows)
    keys = [
        Key("t", (column("a"), column("b"), column("n"))),
        Key("t", (column("kind", "trim", "upper"), column("n", "pad-zeros"))),
        Key("t", (column("kind", "lower", "trim"),), dates=(column("from"),)),
        Key("t", (column("a"),), Filter("kind", "Oslo"), column("kind")),
    ]
    want(index, *keys, lost := Key("t", (column("a", "drop-prefix"),)))
    log.take()
    assert_exact(index, keys, rows)
    assert "Kafka no longer has all the rows" in domain_of(index, lost)
    for id, row in enumerate(rows):
        log.add(id, row)
    log.take()
    assert_exact(index, [lost], rows)


@pytest.mark.parametrize("steps", [["lower"], ["upper"], ["trim"], ["upper", "trim", "lower"]])
def test_what_a_cells_record_tells_of_its_case_and_padding_is_what_its_text_does(index, steps):
    log, rows = Partition(index), [{"a": text} for text in TEXTS]
    for id, row in enumerate(rows):
        log.add(id, row)
    log.take()
    want(index, key := Key("t", (column("a", *steps),)))
    log.take()
    assert_exact(index, [key], rows)


@pytest.mark.parametrize("order", [1, -1])
def test_a_placeholder_stays_apart_from_a_key_that_the_steps_make_equal_to_it(index, order):
    log, rows = Partition(index), [{"a": text} for text in ["-1", "1", "1.", *TEXTS][::order]]
    want(index, key := Key("t", (column("a", "instant", "drop-punctuation"),)))
    for id, row in enumerate(rows):
        log.add(id, row)
    log.take()
    assert_exact(index, [key], rows)
    found = domain_of(index, key)
    assert found.rows[found.placeholders == 1 + PLACEHOLDERS.index("-1")].tolist() == [2]


def test_rows_without_a_key_that_kafka_has_dropped_give_a_reason_until_a_snapshot(index):
    log, rows = Partition(index), [{"a": f"a{n % 5}", "n": n} for n in range(20)]
    for row in rows:
        log.add(None, envelope("c", row))
    log.take()
    log.first = 3
    want(index, PAIR, single := Key("t", (column("a"),)))
    log.take()
    assert "some of their changes are missing" in domain_of(index, PAIR)
    assert_exact(index, [single], rows)
    for row in rows:
        log.add(None, envelope("r", row) | {"source": {"snapshot": row["n"] == 0 and "first"}})
    log.take()
    assert_exact(index, [PAIR, single], rows)


def test_rows_without_a_key_are_read_again_past_truncates_replays_and_bad_rows(index):
    log, rows = Partition(index), [{"a": f"a{n % 5}", "n": n} for n in range(200)]
    for at, row in enumerate(rows):
        log.add(None, envelope("c", row, at + 1))
        if at == 90:
            log.add(None, envelope("t"))
    log.records.pop()
    for value in (b"{", b'{"a": "\\ud800"}', envelope("c", rows[95], 96)):
        log.add(None, value)
    log.take()
    want(index, PAIR)
    log.take()
    assert_exact(index, [PAIR], rows[91:-1])


def test_no_tally_outlives_a_truncate_a_rename_a_new_topic_or_an_unfollow(index):
    log, row = Partition(index), {"a": "x", "n": 1, "z": 0}

    def taken_without_keys(*messages):
        for at, message in enumerate(messages, len(log.records)):
            log.add(1, message | {"source": {"table": "t", "lsn": at + 1}})
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(log, "keep_keys", list)
            log.take()

    want(index, PAIR)
    for message in (envelope("t"), envelope("u", {"b": "x", "n": 1, "z": 0})):
        taken_without_keys(envelope("c", row))
        log.take()
        assert_exact(index, [PAIR], [row])
        taken_without_keys(message)
        assert "has yet to count" in domain_of(index, PAIR)
    log.take()
    assert "t has no column a" in domain_of(index, PAIR)
    taken_without_keys(envelope("u", row))
    log.take()
    assert_exact(index, [PAIR], [row])
    log.table.open("another id")
    assert "has yet to count" in domain_of(index, PAIR)
    log.keep_keys()
    assert domain_of(index, PAIR).total_rows == 0
    tables.unfollow(index.store, "t")
    log.keep_keys()
    assert "t is no longer followed" in domain_of(index, PAIR)
    assert not any(index.store.server.keys_under(index.store.shard_of("t").prefix + b"rows:"))


def test_a_domain_is_mended_after_a_crash_and_after_another_writes_an_older_one(index, monkeypatch):
    log, rows = Partition(index), [{"a": "x", "n": 1}, {"a": "y", "n": 2}]
    want(index, PAIR)
    log.add(0, rows[0])
    log.take()
    older = domain_of(index, PAIR)
    log.add(1, rows[1])

    def crash(*_):
        raise Unavailable("A crash.")

    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr(KeyDomains, "put", crash)
        log.take()
    (other := Partition(index)).keep_keys()
    assert_exact(index, [PAIR], rows)
    index.store.companion(KeyDomains).put(PAIR, older, None)
    other.keep_keys()
    assert_exact(index, [PAIR], rows)


def test_a_cell_that_an_update_left_out_keeps_its_key(index):
    log, key = Partition(index), Key("t", (column("a", "drop-prefix"), column("n")))
    want(index, key)
    log.add(1, envelope("c", {"a": "id-long", "n": 1}))
    log.add(1, envelope("d"), [("__debezium.newkey", b"7")])
    log.add(7, envelope("c", {"a": UNAVAILABLE, "n": 2}), [("__debezium.oldkey", b"1")])
    log.take(1)
    assert_exact(index, [key], [{"a": "id-long", "n": 2}])


def test_what_is_kept_for_a_key_follows_the_present_rows_and_goes_with_the_key(index):
    log, key = Partition(index), Key("t", (column("a", "digits"),))
    want(index, key)
    for batch in range(10):
        for id in range(500):
            log.add(id, {"a": f"x{batch}-{id}"})
        log.take()
    [part] = TableState(index.store, "t").head.key_parts.values()
    assert part.records.records <= 2_000
    assert_exact(index, [key], [{"a": f"x9-{id}"} for id in range(500)])
    want(index)
    log.take()
    assert TableState(index.store, "t").head.size_bytes == 500 * (16 + 48)


@pytest.mark.parametrize(
    ("id", "cell", "key", "why"),
    [
        (1, ["x", "y"], PAIR, "holds lists, which only a key of one column may"),
        (None, ["x", "y"], Key("t", (column("a"),)), "its rows have no key"),
        (1, " ", Key("t", (column("a", "pad-zeros"),)), "keeps no blank or overlong cells"),
        (1, '{"a": ["\\ud800"]}', Key("t", (column("a", "json"),)), "is not valid Unicode"),
        (1, "7.0", Key("t", (column("a", "integer"),)), "only some databases cast"),
    ],
)
def test_a_key_that_cannot_be_exact_says_why(index, id, cell, key, why):
    want(index, key)
    (log := Partition(index)).add(id, {"a": cell, "n": 1})
    log.take()
    assert why in domain_of(index, key)


def test_followers_of_several_partitions_read_kafka_again_for_a_new_key(index, topics, follow):
    topic, rng = f"{topics.broker.prefix}.public.t", random.Random(5)
    topics.admin.create_topics({topic: {"num_partitions": 3, "replication_factor": 1}})
    rows = {id: random_row(rng) for id in range(200)}
    for id, row in rows.items():
        topics.send(topic, str(id), row)
    follow([topic]), follow([topic])
    eventually(lambda: TableState(index.store, topic).head.rows == len(rows))
    key = Key(topic, (column("a", "drop-prefix"), column("n")), dates=(column("from"),))
    want(index, key)
    for id in range(190, 220):
        topics.send(topic, str(id), rows.setdefault(id, random_row(rng)))
    expected = tally_read(index, key, list(rows.values())).to_bytes()
    eventually(lambda: getattr(domain_of(index, key), "to_bytes", str)() == expected)
    topics.admin.delete_records({TopicPartition(topic, number): -1 for number in range(3)})
    want(index, lost := Key(topic, (column("b", "drop-ending"),)))
    eventually(lambda: "Kafka no longer has all the rows" in domain_of(index, lost))


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ({"shop": "south"}, "orphans"),
        ({"shop": "NORTH"}, "respelled"),
        ({"shop": "north "}, "respelled"),
        ({"no": "1"}, "retyped"),
    ],
)
def test_one_row_breaks_a_followed_link_of_two_columns_and_mends_it(index, cells, problem):
    bills, lines = Partition(index, topic="bills"), Partition(index, topic="lines")
    rows = [{"shop": "south" if no % 2 == 0 else "north", "no": no} for no in range(1, 41)]

    def problems():
        for log in (bills, lines):
            log.take()
        found = index.verification()
        return [link.problems for link in found.broken], len(found.unchecked)

    for id, row in enumerate(rows):
        for log in (bills, lines):
            log.add(id, row)
    for log in (bills, lines):
        log.take()
        refreshed(log)
    index.confirm("lines", ["shop", "no"], "bills", ["shop", "no"])
    eventually(lambda: problems() == ([], 0))
    lines.add(0, rows[0] | cells)
    lines.take()
    assert problem in problems()[0][0]
    lines.add(0, rows[0])
    assert problems() == ([], 0)


def test_a_columns_type_follows_its_newest_rows(index):
    log, key = Partition(index), Key("t", (column("n"),))
    want(index, key)
    for cell, name, kind in [
        (7, "integer", "number"), ("7", "string", "text"), (None, "string", "text"),
        (7.5, "number", "fraction"), (7, "number", "fraction"),
    ]:  # fmt: skip
        log.add(len(log.records), {"n": cell})
        log.take()
        assert (refreshed(log)["n"].type, domain_of(index, key).types) == (name, ({kind},))


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("number", "int16 int64 SERIAL INT4 io.debezium.time.Year real numeric(9,0)"),
        ("fraction", "float64 double number numeric(9,2)"),
        ("number", "org.apache.kafka.connect.data.Decimal io.debezium.data.VariableScaleDecimal"),
        ("date", "io.debezium.time.Date io.debezium.time.MicroTimestamp TIMESTAMPTZ"),
        ("date", "io.debezium.time.ZonedTimestamp io.debezium.time.IsoDate"),
        ("date", "org.apache.kafka.connect.data.Timestamp io.debezium.time.StructuredDate"),
        ("text", "string VARCHAR BPCHAR"),
        ("uuid", "io.debezium.data.Uuid"),
        ("binary", "bytes"),
        ("", "io.debezium.time.MicroTime io.debezium.time.Interval io.debezium.data.Json array"),
    ],
)
def test_connects_types_have_their_key_types(kind, names):
    assert {key_type(family_of(name), name) for name in names.split()} == {kind}


@pytest.mark.parametrize("texts", [["a", "b", "c"], ["a", "B", "Cd", "cD", "e "]])
@pytest.mark.parametrize("is_long", [False, True])
def test_a_profile_has_the_spelling_of_each_value(index, monkeypatch, texts, is_long):
    monkeypatch.setattr(facts, "KEY_TUPLES", 1 if is_long else facts.KEY_TUPLES)
    log = Partition(index)
    for id, text in enumerate(texts):
        log.add(id, {"a": text})
    log.take()
    spellings, values = refreshed(log)["a"].spellings, index.store.domain("t#a").signature.hashes
    read = tally_read(index, Key("t", (column("a", "trim"),)), [{"a": one} for one in texts])
    found = zip(*spelled_values(spellings, values, 0), strict=True)
    assert sorted(found) == sorted(zip(read.values, read.spellings, strict=True))


def test_spellings_are_not_believed_of_values_that_changed_since_the_refresh(index):
    log = Partition(index)
    for id, text in enumerate(["a", "B"]):
        log.add(id, {"a": text})
    log.take()
    spellings = refreshed(log)["a"].spellings
    log.add(0, {"a": "c"})
    log.take()
    assert spelled_values(spellings, index.store.domain("t#a").signature.hashes, 0) is None


def test_padding_leaves_the_profile_with_the_last_padded_row(index):
    log = Partition(index)
    for id, text in enumerate(["a", "a", "b"]):
        log.add(id, {"a": text})
    for text, spelling in [("a ", ("padded",)), ("a", ())]:
        log.add(1, {"a": text})
        log.take()
        profile = refreshed(log)["a"]
        assert (profile.spelling, profile.distinct, profile.rows) == (spelling, 2, 3)
