"""`joinable mcp`, through the client of the official library."""

import asyncio
import json
import os
import sqlite3
import sys
from contextlib import closing

import pytest
from mcp import Client, StdioServerParameters

from joinable import Hit
from joinable.mcp.server import make_server
from joinable_query.requests.messages import REQUESTS
from shop import draws, put, save_sqlite, shop, words

ORDERS, PRODUCTS = "shop.sqlite/orders", "shop.sqlite/products"


@pytest.fixture
def database(index, tmp_path):
    put(index, path := save_sqlite(tmp_path / "shop.sqlite", shop()))
    return path


@pytest.fixture
def call(index, database):
    async def ask(tool, arguments):
        async with Client(make_server(index, may_decide=True)) as client:
            return await client.call_tool(tool, arguments)

    return lambda tool, **arguments: asyncio.run(ask(tool, arguments))


def test_an_unknown_argument_is_refused_by_name(call):
    for tool in ("list_tables", "stats", "confirm"):
        answer = call(tool, no_such_option=True)
        assert answer.is_error and "no argument no_such_option" in answer.content[0].text


def test_no_refusal_shows_a_password(call):
    url = "jdbc:databricks://127.0.0.1:1/default;Auth_AccessToken=" + "hunter2" * 6
    for answer in call("join_path", start=url, end=ORDERS), call("relationships", tables=url):
        assert answer.is_error and "hunter2" not in answer.content[0].text


def test_the_command_offers_read_only_tools_and_a_path_whose_sql_runs(database, redis_url, name):
    async def converse():
        arguments = ["-m", "joinable", "mcp", "--index", redis_url, "--name", name, "--all-tools"]
        server = StdioServerParameters(command=sys.executable, args=arguments, env=dict(os.environ))
        async with Client(server) as client:
            path = await client.call_tool("join_path", {"start": ORDERS, "end": PRODUCTS})
            return (await client.list_tools()).tools, path.structured_content

    tools, path = asyncio.run(converse())
    assert {tool.name for tool in tools} == {"list_tables"} | {
        op.replace("-", "_")
        for op in REQUESTS
        if op not in ("draft-decisions", "last-decisions", "map", "link-sql", "standings", "health")
        and op != "suggest-tables"
    }
    assert all(tool.annotations.read_only_hint and tool.description for tool in tools)
    assert [step["parent"] for step in path["steps"]] == [ORDERS, PRODUCTS]
    with closing(sqlite3.connect(database)) as opened:
        assert len(opened.execute(path["sql"]).fetchall()) == len(shop()["order_lines"]["line_no"])


def test_tables_are_listed_in_pages(call):
    first = call("list_tables", limit=3).structured_content
    rest = call("list_tables", after=first["next"]).structured_content
    listed = [table["table"] for table in first["tables"] + rest["tables"]]
    assert (listed, rest["next"]) == (sorted(f"shop.sqlite/{name}" for name in shop()), None)


def test_searches_and_relationships_equal_those_of_python(call, index):
    titles = shop()["products"]["title"]
    found = call("search", values=titles).structured_content["hits"]
    assert list(map(Hit.from_dict, found)) == index.search(titles).hits
    hits = call("search", column_id=f"{ORDERS}#customer_id").structured_content["hits"]
    assert hits[0]["id"] == "shop.sqlite/customers#id"
    links, page = index.relationships(), call("relationships", limit=2).structured_content
    assert (page["total"], page["next"]) == (len(links), "2")
    assert [(one["sql"], one["reasons"]) for one in page["relationships"]] == [
        (link.sql, list(link.reasons)) for link in links[:2]
    ]


def test_an_assistant_is_told_what_was_wrong(call):
    unknown = call("relationships", around="order")
    assert unknown.is_error
    assert ORDERS in unknown.content[0].text
    assert "either values or an id" in call("search").content[0].text


def test_with_the_flag_an_assistant_decides_and_is_named_for_it(call, index):
    [question] = call("questions", limit=1).structured_content["relationships"]
    ends = {name: question[name] for name in ("child", "child_columns", "parent", "parent_columns")}
    assert call("confirm", **ends).structured_content["by"] == "assistant"
    link = index.relationships()[0]
    assert (link.confirmed_by, link.reasons[0]) == ("assistant", "An assistant confirmed this.")
    assert call("verify").structured_content["broken"] == []
    assert (
        call(
            "search_table", columns=[{"name": "title", "values": shop()["products"]["title"]}]
        ).structured_content["tables"][0]["table"]
        == PRODUCTS
    )


def test_an_assistant_gets_types_keys_rows_and_the_warnings_of_a_path(call):
    tables = {one["table"]: one for one in call("list_tables").structured_content["tables"]}
    assert tables[ORDERS]["rows"] == len(shop()["orders"]["id"])
    assert tables[ORDERS]["keys"] == [{"columns": ["id"], "declared": False}]
    assert {one["column"]: one["type"] for one in tables[ORDERS]["columns"]}["id"] == "integer"
    [path, *_] = call("join_paths", start="orders", end="products").structured_content["paths"]
    assert path["repeats_rows"]
    assert path["warnings"][0].startswith("Rows repeat")
    assert [step["direction"] for step in path["steps"]] == ["to-child", "to-parent"]


def test_only_the_tools_for_a_question_are_listed_and_the_others_still_answer(index, database):
    async def converse():
        async with Client(make_server(index)) as client:
            return (await client.list_tools()).tools, await client.call_tool("stats", {})

    tools, stats = asyncio.run(converse())
    assert [tool.name for tool in tools] == ["find", "describe", "join_paths", "search"]
    assert sum(len(tool.model_dump_json(exclude_none=True)) for tool in tools) < 4_000
    assert stats.structured_content["domains"] == index.stats().domains


def test_three_calls_lead_from_a_question_to_sql_that_runs(call, database):
    found = call("find", words="Which products has each customer bought?").structured_content
    ends = [one["table"] for one in found["tables"][:2]]
    assert sorted(ends) == ["shop.sqlite/customers", PRODUCTS]
    described = call("describe", tables=ends).structured_content["tables"]
    assert all(one["columns"] and one["keys"] for one in described)
    [path, *_] = call("join_paths", start=ends[0], end=ends[1]).structured_content["paths"]
    assert {*path["tables"]} <= {one["table"] for one in found["tables"]}
    with closing(sqlite3.connect(database)) as opened:
        assert len(opened.execute(path["sql"]).fetchall()) == len(shop()["order_lines"]["line_no"])


def test_a_large_schema_comes_in_small_pages_that_add_up(call, index, tmp_path):
    names = words(64)
    tables = {
        name: {"id": range(1, 41), f"{names[at - 1]}_id": draws(range(1, 41), 40, at)}
        | {word: draws(range(900), 40, word) for word in words(12 if at else 400, name)}
        for at, name in enumerate(names)
    }
    put(index, save_sqlite(tmp_path / "large.sqlite", tables))

    def items(tool, field, **arguments):
        after, found = "", []
        while after is not None:
            reply = call(tool, after=after, **arguments)
            assert len(reply.content[0].text) < 16_000
            assert json.loads(reply.content[0].text) == reply.structured_content
            found += reply.structured_content.get(field, [])
            after = reply.structured_content["next"]
        return found

    listed = items("list_tables", "tables", prefix="large")
    assert [one["table"] for one in listed] == sorted(f"large.sqlite/{name}" for name in names)
    links = items("relationships", "relationships")
    assert [one["on"] for one in links] == [link.on for link in index.relationships()]
    assert len(links) > 64
    described = items("describe", "tables", tables=[names[0]])
    assert [c["column"] for one in described for c in one["columns"]] == list(tables[names[0]])
    assert "after takes the next" in call("relationships", after="soon").content[0].text
