"""How often `find` has a question's tables, how fast it is, and what it costs an assistant.

python benchmarks/finding.py questions DATA/schemas/spider QUESTIONS.csv
python benchmarks/finding.py growth [TABLES...]
python benchmarks/finding.py assistant DATA/applications/ofbiz.sqlite
"""

import asyncio
import csv
import os
import sqlite3
import sys
import tempfile
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from statistics import mean

import numpy as np
import pyarrow as pa
from mcp import Client, StdioServerParameters

import joinable
from joinable_query.keywords.finder import Finder
from schema_growth import word
from timing import embedded, p50, p99, timed

FIRST = 5
FOLDER_TABLES, VOCABULARY, ROWS, ASKED = 25, 5_000, 30, 40
# Model-written, each about two things that OFBiz keeps in different tables.
QUESTIONS = (
    "Which people placed the orders with the highest grand total?",
    "late orders by carrier",
    "the price of each product in a category",
    "payments applied to invoices",
    "inventory items by facility",
    "the postal address of each party",
    "shipments of each order item",
    "accounting transactions by invoice",
)


def questions(folder, file):
    with Path(file).open(encoding="utf-8") as opened:
        asked = list(csv.DictReader(opened))
    with embedded() as (index, _):
        index.index(folder, root=folder)
        for links in (False, True):
            hits = defaultdict(list)
            for one in asked:
                found = {x.table for x in index.find(one["question"], FIRST, links=links).tables}
                wanted = {f"{one['database']}/{table}" for table in one["tables"].split("+")}
                hits[one["database"]].append(wanted <= found)
            shares = sorted(map(mean, hits.values()))
            share = sum(map(sum, hits.values())) / len(asked)
            print(f"links={links}: {share:.3f}; by database {shares[0]:.2f} to {shares[-1]:.2f}")


def generated(count, draw):
    """Folders of linked tables. Names have two words, of which a few are in thousands."""
    words = [word(draw) for _ in range(VOCABULARY)]
    chances = 1 / np.arange(10, VOCABULARY + 10)
    picks = iter(draw.choice(words, 10 * count, p=chances / chances.sum()).tolist())
    for folder in range(count // FOLDER_TABLES):
        names = [f"{next(picks)}_{next(picks)}" for _ in range(FOLDER_TABLES)]
        for at, name in enumerate(names):
            ids = np.arange(1, ROWS + 1)
            columns = {"id": ids, "name": [f"{name} {folder} {n}" for n in ids]}
            columns[f"{names[at // 2]}_id"] = draw.choice(ids, ROWS)
            columns |= {f"{next(picks)}_{next(picks)}": draw.random(ROWS) for _ in range(3)}
            yield f"shop{folder}/{name}", pa.table(columns)


def growth(*counts):
    """The links are stored, and no word of a question is remembered from its first asking."""
    for count in map(int, counts or (5_000, 50_000)):
        draw = np.random.default_rng(0)
        tables = dict(generated(count, draw))
        chosen = [tables[name] for name in draw.choice(list(tables), ASKED).tolist()]
        asked = [" ".join(one.column_names[2:4]).replace("_", " ") for one in chosen]
        with embedded() as (index, _):
            index.index(tables)
            first = timed(index.find, asked[0])[0]
            cold = [timed(index.find, question)[0] for question in asked[1:]]
            finds, searches = [], []
            for question, table in [*zip(asked, chosen, strict=True)] * 6:
                index.store.companion(Finder)._postings.vocabulary._meant.clear()
                finds.append(timed(index.find, question)[0])
                searches.append(timed(index.search, table["name"])[0])
            finds, searches = finds[ASKED:], searches[ASKED:]
            index.index({"shop0/newest": chosen[0]})
            changed = timed(index.find, "newest")[0]
        print(
            f"{count:,} tables: find p50 {p50(finds):.2f} ms, p99 {p99(finds):.1f}; a search "
            f"{p50(searches):.2f} ms; ratio {p50(finds) / p50(searches):.1f}. The very first "
            f"{first / 1e3:.1f} s; with no links stored {p50(cold) / 1e3:.1f} s; after a change "
            f"{changed / 1e3:.1f} s"
        )


async def conversation(client, question):
    """The characters of three replies, and the SQL between the first two tables."""
    replies = [await client.call_tool("find", {"words": question})]
    start, end = (one["table"] for one in replies[0].structured_content["tables"][:2])
    replies.append(await client.call_tool("describe", {"tables": [start, end]}))
    replies.append(await client.call_tool("join_paths", {"start": start, "end": end}))
    path = replies[-1].structured_content["paths"][0]
    return sum(len(one.content[0].text) for one in replies), path


def assistant(file):
    async def converse(folder):
        arguments = ["-m", "joinable", "mcp", "--index", folder]
        server = StdioServerParameters(command=sys.executable, args=arguments, env=dict(os.environ))
        async with Client(server) as client:
            tools = (await client.list_tools()).tools
            listed = sum(len(tool.model_dump_json(exclude_none=True)) for tool in tools)
            print(f"{len(tools)} tools in {listed:,} characters")
            return [await conversation(client, question) for question in QUESTIONS]

    with tempfile.TemporaryDirectory() as folder, closing(sqlite3.connect(file)) as database:
        with joinable.open(folder) as index:
            index.index(file, root=Path(file).parent)
        for question, (chars, path) in zip(QUESTIONS, asyncio.run(converse(folder)), strict=True):
            [(rows,)] = database.execute(f"SELECT COUNT(*) FROM ({path['sql']})")
            tables = " ".join(table.rpartition("/")[2] for table in path["tables"])
            print(f"{chars:6,} characters, {rows:4} rows: {question} {tables}")


if __name__ == "__main__":
    {"questions": questions, "growth": growth, "assistant": assistant}[sys.argv[1]](*sys.argv[2:])
