"""Tables with each kind of link, and what the first release kept of them.

Run as a program with that release (6c4f372) on the path, this made the files in `kept-6c4f372`.
They never change.
"""

import gzip
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import redis

import joinable
from joinable.local import LocalRedis
from shop import draws, save_csv, shop, words

FOLDER = Path(__file__).parent / "kept-6c4f372"
CODES = [word.title() for word in words(40, 7)]


def kept_tables():
    likes = [f"P-{number}" for number in draws(range(1_000, 1_040), 90)]
    return shop() | {
        "posts": {"id": range(1_000, 1_040), "title": words(40, 3)},
        "likes": {"id": range(90), "post_id": likes},
        "depots": {"depot_code": CODES, "town": words(40, 8)},
        "parcels": {"id": range(200), "depot_code": [one.upper() for one in draws(CODES, 200)]},
    }


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "index/store"))
    from stored_formats import commands_for

    FOLDER.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalRedis(Path(scratch)) as server,
        chdir(save_csv(Path(scratch, "tables"), kept_tables())),
        joinable.open(server.url, name="kept") as index,
    ):
        index.index(".")
        index.confirm("likes", "post_id", "posts", "id")
        index.confirm("orders", "customer_id", "customers", "id")
        index.reject("order_lines", "quantity", "products", "id")
        assert not index.verify()
        (FOLDER / "joins.yml").write_text(index.joins_file(least_confidence=0.9))
        index.export(Path(scratch, "export"))
        keys = json.dumps(list(commands_for(redis.Redis.from_url(server.url)))).encode()
        for name, data in (
            ("keys.json", keys),
            ("export.jsonl", Path(scratch, "export").read_bytes()),
        ):
            (FOLDER / f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))
