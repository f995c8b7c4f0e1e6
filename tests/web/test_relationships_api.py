import json
from pathlib import Path

import jsonschema
import pytest

from serving import served
from shop import SHOP_KEYS, profiles_of, profiles_read, save_csv, shop, spelled

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/schemas/search-reply.json").read_bytes())


@pytest.fixture
def http(index, tmp_path):
    with served(index) as client:
        for file in save_csv(tmp_path, shop()).iterdir():
            client.put(f"/v1/tables/{file.name}", content=file.read_bytes()).raise_for_status()
        yield client


def test_uploaded_tables_have_their_profiles_and_relationships(http, index, tmp_path):
    assert profiles_of(index) == profiles_read(tmp_path)
    assert spelled(links := index.relationships()) == SHOP_KEYS
    reply = http.get("/v1/relationships").json()
    assert reply == {"relationships": [link.to_dict() for link in links]}
    jsonschema.validate(reply, SCHEMA)


def test_tables_are_chosen_in_the_url_or_the_body_and_the_answer_comes_in_any_format(http):
    tables = ["orders.csv", "customers.csv"]
    [link] = http.get("/v1/relationships", params={"table": tables}).json()["relationships"]
    assert http.post("/v1/relationships", json={"tables": tables}).json()["relationships"] == [link]
    text = http.get("/v1/relationships?around=customers.csv&format=sql")
    assert text.headers["content-type"].startswith("text/plain")
    assert text.text.endswith(f"{link['sql']};\n\n")
    unknown = http.get("/v1/relationships?table=order")
    assert (unknown.status_code, "'orders.csv'" in unknown.text) == (404, True)


def test_an_event_may_carry_a_profile_and_a_wrong_one_is_refused(http, index):
    event = {"values": [1, 2], "profile": {"kind": "integer", "distinct": 2, "rows": 2}}
    assert http.put("/v1/domains/t%23c", json=event).json()["applied"] == 1
    assert profiles_of(index)["t#c"].rows == 2
    assert "t#c" in [hit.id for hit in index.search([1, 2], unique=True).hits]
    event["profile"]["colour"] = "red"
    refused = http.put("/v1/domains/t%23c", json=event)
    assert (refused.status_code, "profile" in refused.text) == (422, True)
