"""The wire format, without a server."""

import dataclasses
import datetime as dt
import json
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from joinable_index import limits
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput, LimitExceeded, Mismatch
from joinable_index.kafka.broker import Broker
from joinable_index.kafka.messages import encoded
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.store.changes import Origin
from joinable_ingest.streams.events import DomainEvent, event_of
from joinable_ingest.writes import Write
from joinable_query.requests.messages import fields_of, message_for, request_in
from joinable_query.requests.searches import SearchRequest
from joinable_query.search.options import Keywords, Options


def change_of(data, **settings):
    return DomainEvent.from_json(data).change("a", Definition.new(**settings), Origin(1))


def test_json_numbers_keep_every_digit():
    long = "9" * 5_000
    data = f'{{"values": [0.10000000000000000001, 12345678901234567891, 42.0, 1e3, {long}, NaN]}}'
    texts = ["0.10000000000000000001", "12345678901234567891", "42", "1000", long]
    assert change_of(data.encode()).signature == Signature.of(texts, Hashing())


cells = st.one_of(
    st.text(), st.integers(), st.floats(), st.booleans(), st.none(), st.dates(), st.datetimes(),
    st.times(), st.timedeltas(), st.binary(), st.uuids(), st.decimals(-1e9, 1e9),
    st.sampled_from(["1.50", "1E+3", "2020-01-01 00:00", " Straße ", "e\u0301", np.float32(0.1)]),
)  # fmt: skip


@given(st.lists(cells), st.booleans())
def test_an_event_signs_like_the_values_it_was_made_from(values, keep_case):
    write = Write("a", [*values, dt.date(2020, 1, 1), Decimal("1.10")])
    sent = change_of(event_of(write), keep_case=keep_case).signature
    assert sent == write.change(Definition.new(keep_case=keep_case)).signature


@pytest.mark.parametrize(
    ("data", "kind", "cause"),
    [
        (b"", InvalidInput, "not JSON"),
        (b"\xff", InvalidInput, "not UTF-8"),
        (b"[1]", InvalidInput, "JSON object"),
        (b"{}", InvalidInput, "values or a signature"),
        (b'{"values": []}', InvalidInput, "no values"),
        (b'{"values": "secret"}', InvalidInput, "field values"),
        (b'{"values": [["secret"]]}', InvalidInput, "Flatten"),
        (b'{"values": ["\\ud800"]}', InvalidInput, "surrogate"),
        (b'{"values": [1], "table": "\\ud800"}', InvalidInput, "nicode"),
        (b'{"values": ' + b"[" * 200_000, LimitExceeded, "nested"),
        (b'{"values": [1e999999]}', LimitExceeded, "exponent"),
        (b'{"values": [1], "valus": 1}', InvalidInput, "unknown field 'valus'"),
        (b'{"values": [1], "op": "expire"}', InvalidInput, "field op"),
        (b'{"values": [1], "op": "delete"}', InvalidInput, "takes no values"),
        (b'{"values": [1], "version": "7"}', InvalidInput, "field version"),
        (b'{"values": [1], "version": 9223372036854775808}', LimitExceeded, "version"),
        (b'{"values": [1], "ttl": NaN}', InvalidInput, "ttl"),
        (b'{"signature": "!"}', InvalidInput, "base64"),
        (b'{"format": 2, "novelty": 1}', Mismatch, "format 2"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_a_bad_event_is_refused_by_its_cause(data, kind, cause):
    with pytest.raises(kind, match=cause) as refusal:
        change_of(data)
    assert "secret" not in str(refusal.value)


def test_too_many_values_are_refused_on_both_sides(monkeypatch):
    monkeypatch.setattr(limits, "VALUES_PER_MESSAGE", 2)
    with pytest.raises(LimitExceeded, match="3 values"):
        change_of(b'{"values": [1, 2, 3]}')
    with pytest.raises(LimitExceeded, match="3 values"):
        event_of(Write("a", [1, 2, 3]))


def test_a_request_carries_every_option():
    assert {field.name for field in dataclasses.fields(Options)} <= set(
        message_for(SearchRequest).model_fields
    )
    options = Options(0.3, None, "containment", True, True, [], ["t"], ["i"], True)
    sent = encoded(fields_of(options, SearchRequest))
    assert dataclasses.asdict(request_in(sent)).items() >= dataclasses.asdict(options).items()


def test_the_models_describe_themselves_as_json_schema():
    for model in (DomainEvent, message_for(SearchRequest)):
        assert '"boolean", "null"' in json.dumps(model.model_json_schema()["properties"]["values"])


@pytest.mark.parametrize(
    "settings",
    [
        {"hosts": ""},
        {"hosts": "a:port"},
        {"prefix": "a b"},
        {"partitions": 0},
        {"options": {"x": 1}},
    ],
)
def test_bad_broker_settings_are_refused(settings):
    with pytest.raises(InvalidInput):
        Broker(**{"hosts": "127.0.0.1:1", **settings})


def test_a_broker_does_not_show_its_options():
    assert "hunter2" not in repr(Broker("127.0.0.1:1", options={"sasl_plain_password": "hunter2"}))


def test_the_keywords_of_a_search_are_its_options():
    assert Keywords.__annotations__ | {"threshold": float, "limit": int | None} == (
        Options.__annotations__
    )
