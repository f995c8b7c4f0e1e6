import datetime as dt
import io
import json
import math
import threading
import uuid
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import fastavro
import pytest

from followed import Partition, envelope, hashes, held
from joinable_ingest.streams.rows import registry as registries
from pipeline import counted
from waiting import eventually


def create(topics, name, partitions=1):
    topic = f"{topics.broker.prefix}.public.{name}"
    topics.admin.create_topics({topic: {"num_partitions": partitions, "replication_factor": 1}})
    return topic


def test_a_pattern_takes_new_topics_which_relate_to_each_other_and_to_files(
    topics, follow, index, prefix, tmp_path
):
    follow([f"{prefix}.*"])
    lines, shipments = create(topics, "order_lines"), create(topics, "shipments")
    for n in range(60):
        pair = {"order_no": 500 + 7 * math.isqrt(n), "line_no": n - math.isqrt(n) ** 2}
        topics.send(lines, str(n), pair | {"product_id": f"p{n % 7}"})
        for parcel in range(n % 4):
            topics.send(shipments, f"{n} {parcel}", {"id": f"s{n}-{parcel}", **pair})
    (tmp_path / "products.csv").write_text("id\n" + "\n".join(f"p{n}" for n in range(9)))
    index.index(tmp_path, root=tmp_path)
    expected = {
        (lines, ("product_id",), "products.csv"),
        (shipments, ("order_no", "line_no"), lines),
    }
    eventually(
        lambda: {(r.child, r.child_columns, r.parent) for r in index.relationships()} == expected
    )
    eventually(lambda: counted("joinable_follow_rows", index, topic=lines) == 60)
    assert counted("joinable_follow_state_bytes", index, topic=lines) > 0


def test_a_truncate_reaches_every_partition_whatever_was_read_first(topics, follow, index):
    topic = create(topics, "t", 3)
    follow([topic])
    topics.send(topic, "1", envelope("c", {"a": "before"}, 1), partition=1)
    topics.send(topic, "2", envelope("c", {"a": "after"}, 5), partition=1)
    eventually(lambda: held(index, topic) == hashes({"a": ["before", "after"]}))
    topics.send(topic, None, envelope("t", None, 3), partition=0)
    topics.send(topic, "3", envelope("c", {"a": "before, but late"}, 2), partition=2)
    topics.send(topic, "4", envelope("c", {"a": "last"}, 6), partition=2)
    eventually(lambda: held(index, topic) == hashes({"a": ["after", "last"]}))
    # A connector that restarts sends its last changes again, and the truncate goes elsewhere.
    topics.send(topic, "0", envelope("c", {"a": "before, again"}, 1), partition=0)
    topics.send(topic, None, envelope("t", None, 3), partition=1)
    topics.send(topic, "5", envelope("c", {"a": "end"}, 7), partition=0)
    eventually(lambda: held(index, topic) == hashes({"a": ["after", "last", "end"]}))


def test_a_lost_index_and_a_topic_made_anew_are_read_from_the_start(topics, follow, index):
    topic = create(topics, "t")
    topics.send(topic, "1", {"a": 1})
    follow([topic])
    eventually(lambda: held(index, topic))
    server = index.store.server
    for shard in index.store.shards:
        for key in [key for keys in server.keys_under(shard.prefix) for key in keys]:
            server._client.delete(key)
    index.store.ensure()
    eventually(lambda: held(index, topic) == hashes({"a": [1]}))
    topics.admin.delete_topics([topic])
    eventually(lambda: topic not in topics.admin.list_topics())
    topics.send(create(topics, "t"), "2", {"a": 2})
    eventually(lambda: held(index, topic) == hashes({"a": [2]}))


def field(name, kind, **more):
    return {"name": name, "type": ["null", {"type": kind, **more} if more else kind]}


PLACE = {"type": "record", "name": "Place", "fields": [field("city", "string")]}
ROW = {
    "type": "record", "name": "Row",
    "fields": [
        field("price", "bytes", logicalType="decimal", precision=8, scale=2),
        field("day", "int", **{"connect.name": "io.debezium.time.Date"}),
        field("ratio", "float"), field("to", "Place"),
    ],
}  # fmt: skip
REFERENCES = [{"name": "Place", "subject": "place", "version": 1}]
GUID = uuid.UUID(int=7)
PRICE = {"title": "org.apache.kafka.connect.data.Decimal", "connect.parameters": {"scale": "2"}}
JSON_ROW = {
    "properties": {
        "price": {"oneOf": [{"type": "null"}, PRICE]},
        "day": {"$ref": "#/definitions/d"},
    },
    "definitions": {"d": {"type": "integer", "title": "io.debezium.time.Date"}},
}
REPLIES = {
    "/schemas/ids/77": {"schemaType": "PROTOBUF", "schema": "message Row {}"},
    "/schemas/ids/1": {"schema": json.dumps(ROW), "references": REFERENCES},
    "/subjects/place/versions/1": {"schema": json.dumps(PLACE)},
    **{f"/schemas/ids/{id}": {"schema": '"long"'} for id in (2, 3)},
    "/schemas/ids/4": {"schema": "{}", "schemaType": "JSON"},
    f"/schemas/guids/{GUID}": {"schema": json.dumps(JSON_ROW), "schemaType": "JSON"},
    "/schemas/ids/5": {"schema": '{"type": "nonsense"}'},
}


class Registry(BaseHTTPRequestHandler):
    """The routes that are used, as Confluent documents them."""

    def do_GET(self):
        status, reply = 200, REPLIES.get(self.path)
        if not self.server.is_up or self.headers["Authorization"] != "Basic bWU6c0Bm":
            status, reply = 401, {"error_code": 40101}
        elif not reply:
            status, reply = 404, {"error_code": 40403, "message": "Schema not found"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry():
    with HTTPServer(("127.0.0.1", 0), Registry) as server:
        server.is_up = False
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def framed(id, schema, value):
    fastavro.parse_schema(PLACE, named := {})
    fastavro.schemaless_writer(body := io.BytesIO(), fastavro.parse_schema(schema, named), value)
    return b"\0" + id.to_bytes(4) + body.getvalue()


def test_binary_keys_and_long_decimals_stay_apart_beside_a_registry(
    topics, follow, index, registry
):
    topic, registry.is_up = create(topics, "t"), True
    follow([topic], None, f"http://me:s%40f@127.0.0.1:{registry.server_port}")
    prices = [f"12345678901234567.8{n}" for n in range(1, 5)]
    topics.send(topic, b"\0\0\0\0\5key", b"\0\0\0\0\5row")
    for number, price in enumerate(prices, 1):
        row = b'\0\0\0\0\4{"price": %s}' % price.encode()
        topics.send(topic, (number * 2**24 + 5).to_bytes(8), row)
    eventually(lambda: held(index, topic) == hashes({"price": map(Decimal, prices)}))
    assert len(topics.read(topics.broker.dead_letters_topic, 1)) == 1


def test_avro_waits_for_its_registry_and_a_key_outlasts_its_schema(
    topics, follow, index, registry, caplog
):
    topic = create(topics, "t")
    follow([topic], None, f"http://me:s%40f@127.0.0.1:{registry.server_port}")
    row = {"price": Decimal("12.50"), "day": 1, "ratio": 0.1, "to": {"city": "Oslo"}}
    topics.send(topic, framed(2, "long", 5), framed(1, ROW, row | {"day": 9}))
    topics.send(topic, "other", framed(9, "long", 1))
    topics.send(topic, framed(3, "long", 5), framed(1, ROW, row))
    eventually(lambda: "schema registry" in caplog.text)
    registry.is_up = True
    expected = {"price": [12.5], "day": [dt.date(1970, 1, 2)], "ratio": [0.1], "to.city": ["Oslo"]}
    eventually(lambda: held(index, topic) == hashes(expected))
    assert len(topics.read(topics.broker.dead_letters_topic, 1)) == 1
    assert "s%40f" not in caplog.text and "s@f" not in caplog.text


def test_a_json_schema_is_decoded_also_where_a_header_names_it(index, registry):
    registry.is_up, refused = True, []
    url = f"http://me:s%40f@127.0.0.1:{registry.server_port}"
    letters = SimpleNamespace(deliver=refused.extend, forget=list)
    log = Partition(index, letters, registry=registries.Registry(url))
    log.add(1, {"price": "BOI=", "day": 1}, [("__value_schema_id", b"\1" + GUID.bytes)])
    log.add(
        2, framed(1, ROW, {"price": Decimal("3.00")})[5:], [("__value_schema_id", b"\0\0\0\0\1")]
    )
    log.add(3, b"\2row", [("apicurio.value.globalId", bytes(8))])
    log.add(4, b"\0\0\0\0\x4d\0row")
    log.add(5, {"specversion": "1.0", "iodebeziumop": "c", "data": "AAAAAAE="})
    assert log.take() == hashes({"price": [12.5, 3], "day": [dt.date(1970, 1, 2)]})
    for letter, name in zip(refused, ("Apicurio", "PROTOBUF", "CloudEvent"), strict=True):
        assert name in str(letter.error)
