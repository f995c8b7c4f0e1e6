import io
import json
import sqlite3
import subprocess
import sys
import threading
import time
import zipfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import openpyxl
import pytest

import joinable
from joinable import schemas
from joinable.local import LocalRedis
from joinable_index.kafka.broker import Broker
from joinable_index.operations import metrics
from joinable_ingest.streams.consumer import IngestWorker
from joinable_query.tuning.recall import RecallSample
from pipeline import running
from segments import views_of
from serving import served
from waiting import eventually

DOCS = Path(__file__).parents[2] / "docs"
TOWNS = "town,river\nOslo,Aker\nLima,Rimac\nBern,Aare\n"


@pytest.fixture
def http(index):
    with served(index) as client:
        yield client


def ids(response):
    assert response.status_code == 200, response.text
    return [hit["id"] for hit in response.json()["hits"]]


def test_a_domain_is_written_found_and_deleted_under_any_id(http, index):
    path, id = "/v1/domains/a/b%20%C3%BC.csv%23name%3F", "a/b ü.csv#name?"
    assert http.put(path, json={"values": ["Oslo", 42.0], "version": 2}).json()["applied"] == 1
    assert http.put(path, json={"values": ["stale"], "version": 1}).json()["applied"] == 0
    found = http.post("/v1/search", json={"values": ["oslo", "42"]})
    assert (ids(found), found.json()) == ([id], index.search(["oslo", 42]).to_dict())
    assert http.get(path).json()["size"] == 2
    assert http.delete(path).status_code == 200
    assert http.get(path).status_code == 404
    assert http.get("/v1/stats").json()["domains"] == 0


def test_a_batch_is_made_in_order_or_not_at_all(http, index):
    good = [{"id": "a", "values": [1]}, {"id": "a", "op": "add", "values": [2]}]
    refused = http.post("/v1/domains", json={"events": [*good, {"id": "b", "value": [1]}]})
    assert (refused.status_code, index.stats().domains) == (422, 0)
    assert refused.json()["error"]["message"].startswith("Event 2")
    assert http.post("/v1/domains", json={"events": good}).json() == {"writes": 2, "applied": 2}
    assert index.search([1, 2], 1).total == 1


def test_tables_are_added_browsed_searched_replaced_and_removed(http):
    for name in ("geo/a.csv", "geo/b.csv", "other.csv"):
        assert http.put(f"/v1/tables/{name}", content=TOWNS).json()["applied"] == 2
    first = http.get("/v1/tables", params={"prefix": "geo/", "limit": 1}).json()
    last = http.get("/v1/tables", params={"prefix": "geo/", "after": first["next"]}).json()
    assert [t["table"] for t in first["tables"] + last["tables"]] == ["geo/a.csv", "geo/b.csv"]
    assert last["next"] is None
    http.put("/v1/tables/geo/b.csv", content="town\nOslo\nLima\n")
    http.delete("/v1/tables/other.csv")
    assert http.get("/v1/tables/other.csv").status_code == 404
    tables = http.post("/v1/search/table?filename=q.csv", content=TOWNS).json()["tables"]
    assert [(t["table"], len(t["pairs"])) for t in tables] == [("geo/a.csv", 2), ("geo/b.csv", 1)]


def test_a_file_of_several_tables_is_replaced_and_removed_as_a_whole(http):
    def names():
        return [table["table"] for table in http.get("/v1/tables").json()["tables"]]

    for members in ("ab", "ac"):
        http.put("/v1/tables/geo/all.zip", content=zip_of(members))
    http.delete("/v1/tables/geo")
    assert names() == ["geo/all.zip/a.csv", "geo/all.zip/c.csv"]
    http.delete("/v1/tables/geo/all.zip")
    assert names() == []


def database_of(tables):
    with closing(sqlite3.connect(":memory:")) as database:
        for table in tables:
            database.execute(f"CREATE TABLE {table} AS SELECT 'Oslo' AS town")
        return database.serialize()


def workbook_of(sheets):
    book = openpyxl.Workbook(write_only=True)
    for sheet in map(book.create_sheet, sheets):
        sheet.append(["town"])
        sheet.append(["Oslo"])
    book.save(data := io.BytesIO())
    return data.getvalue()


def zip_of(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for member in members:
            archive.writestr(f"{member}.csv", TOWNS)
    return data.getvalue()


@pytest.mark.parametrize(
    ("file_of", "name", "usual", "part"),
    [
        (database_of, "app.db3", "db", ""),
        (workbook_of, "export", "xlsx", ""),
        (zip_of, "all.bin", "zip", ".csv"),
    ],
)
def test_a_file_of_several_tables_is_known_by_its_contents(http, file_of, name, usual, part):
    def names():
        return [table["table"] for table in http.get("/v1/tables").json()["tables"]]

    http.put(f"/v1/tables/only/one.{usual}", content=file_of("a"))
    for tables in ("ab", "ac"):
        http.put(f"/v1/tables/geo/{name}", content=file_of(tables))
    for folder in ("geo", "only"):
        http.delete(f"/v1/tables/{folder}")
    assert names() == [f"geo/{name}/a{part}", f"geo/{name}/c{part}", f"only/one.{usual}"]
    http.delete(f"/v1/tables/geo/{name}")
    assert names() == [f"only/one.{usual}"]


def test_a_formula_stays_text_in_csv(http):
    http.put("/v1/tables/t.csv", content="=1+1,b\nOslo,x\nLima,y\n")
    assert ",'=1+1," in http.post("/v1/search?format=csv", json={"values": ["oslo"]}).text


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"{", 422, "JSON"),
        (b'{"values": []}', 422, "no values"),
        (b'{"values": [1], "threshold": 2}', 422, "from 0 to 1"),
        (b'{"id": "nobody"}', 404, "nobody"),
        (b'{"format": 2}', 409, "Upgrade"),
    ],
)
def test_a_bad_search_gets_its_status_and_cause(http, body, status, cause):
    response = http.post("/v1/search", content=body)
    assert response.status_code == status
    assert cause in response.json()["error"]["message"]


def test_with_kafka_writes_go_through_the_log(index, kafka, prefix):
    with joinable.connect(kafka.hosts, prefix=prefix) as log, served(index, log) as http:
        assert http.put("/v1/domains/a", json={"values": [None]}).status_code == 422
        assert http.put("/v1/domains/a", json={"values": [1]}).status_code == 202
        assert index.stats().domains == 0
        with running(IngestWorker(index.store, Broker(kafka.hosts, prefix))):
            eventually(lambda: ids(http.post("/v1/search", json={"values": [1]})) == ["a"])


def test_liveness_follows_the_loops_and_readiness_the_dependencies(tmp_path):
    loop = SimpleNamespace(ready=threading.Event(), last_beat=time.monotonic())
    with (
        LocalRedis(tmp_path) as server,
        joinable.open(server.url) as index,
        served(index, roles={"loop": loop}) as http,
    ):
        assert http.get("/readyz").json() == {"failing": ["loop"]}
        loop.ready.set()
        assert http.get("/readyz").status_code == 200
        server.kill()
        assert (http.get("/readyz").status_code, http.get("/livez").status_code) == (503, 200)
        assert http.post("/v1/search", json={"values": [1]}).status_code == 503
        loop.last_beat -= 1_000
        assert http.get("/livez").status_code == 503


def test_sampled_recall_falls_when_buckets_are_lost(opener):
    index = opener(shards=1, partitions=1)
    index.upsert_many((f"c{n}", range(n, n + 20)) for n in range(20))
    sample = RecallSample(index.store)
    sample.measure()
    assert sample.ratio == 1
    index.store.merge()
    [view] = views_of(index)
    index.store.shards[0].command("HSET", f"segment:{view.segment.name}", 1, "noise")
    sample = RecallSample(opener().store)
    sample.measure()
    assert sample.ratio == 0


def test_the_published_schemas_are_current_and_fit_real_messages(index):
    published = {file.name: file.read_text() for file in (DOCS / "schemas").iterdir()}
    assert published == schemas.documents(), "Run: python -m joinable.schemas docs/schemas"
    index.upsert("c", range(3_000))
    reply = json.loads(json.dumps(index.search(range(2_000), explain=True).to_dict()))
    jsonschema.validate(reply, json.loads(published["search-reply.json"]))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"values": [[1]]}, json.loads(published["domain-event.json"]))


def test_every_metric_and_route_is_documented(http):
    public = [m for name, m in vars(metrics).items() if name.isupper() and name[0] != "_"]
    families = [metric.describe()[0] for metric in public]
    assert [
        f.name
        for f in families
        if f"`{f.name}" not in (DOCS / "reference/monitoring.md").read_text()
    ] == []
    paths = http.get("/openapi.json").json()["paths"]
    assert [
        path for path in paths if f"{path}`" not in (DOCS / "reference/http.md").read_text()
    ] == []


def test_schemathesis_finds_no_server_error(http, index, tmp_path):
    index.upsert("a", [1, 2], table="t")
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{http.base_url}/openapi.json",
    ]
    command += ["--checks", "not_a_server_error,response_schema_conformance"]
    command += ["--max-examples", "25", "--seed", "1", "--phases", "coverage,fuzzing"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6_000:] + done.stderr
