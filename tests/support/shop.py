"""Made-up tables with known keys, and ways to save and index them. A table maps names to cells."""

import csv
import random
import sqlite3
from contextlib import closing

from joinable_ingest.tables import read_tables

SHOP_KEYS = {
    "orders.customer_id > customers.id",
    "order_lines.order_id > orders.id",
    "order_lines.product_id > products.id",
    "shipments.order_id+line_no > order_lines.order_id+line_no",
    "shipments.order_id > orders.id",
}


def draws(pool, count, seed=0):
    return random.Random(seed).choices(list(pool), k=count)


def words(count, seed=0):
    """Text that no other seed gives."""
    rng = random.Random(f"words {seed}")
    return ["".join(rng.choices("bcdfghklmnprstvaeiou", k=9)) for _ in range(count)]


def columns(rows, *names):
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def shop():
    """Every id is a row counter, so every one of them overlaps every other."""
    sizes = draws(range(1, 5), 120, 1)
    lines = [(order, n + 1) for order, size in enumerate(sizes, 1) for n in range(size)]
    shipped = sorted(draws(lines, 150, 2))
    return {
        "customers": {"id": range(1, 61), "name": words(60, 1), "age": draws(range(18, 60), 60)},
        "products": {"id": range(1, 41), "title": words(40, 2)},
        "orders": {"id": range(1, 121), "customer_id": draws(range(1, 61), 120, 3)},
        "order_lines": columns(lines, "order_id", "line_no")
        | {"product_id": draws(range(1, 41), len(lines), 4)}
        | {"quantity": draws(range(1, 9), len(lines), 5)},
        "shipments": {"id": range(1, 151)} | columns(shipped, "order_id", "line_no"),
    }


def rows_of(table):
    return list(zip(*table.values(), strict=True))


def save_csv(folder, tables):
    for name, table in tables.items():
        (path := folder / f"{name}.csv").parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([list(table), *rows_of(table)])
    return folder


def save_sqlite(path, tables):
    def quoted(name):
        return '"' + name.replace('"', '""') + '"'

    with closing(sqlite3.connect(path)) as database, database:
        for name, table in tables.items():
            database.execute(f"CREATE TABLE {quoted(name)} ({', '.join(map(quoted, table))})")
            marks = ", ".join("?" * len(table))
            database.executemany(f"INSERT INTO {quoted(name)} VALUES ({marks})", rows_of(table))
    return path


def put(target, path):
    """Index a folder or a file, under ids that start below the folder or at the file."""
    root = path if path.is_dir() else path.parent
    target.write(write for table in read_tables(path, root=root) for write in table.writes())
    target.flush()


def spelled(links):
    """Each link as `child.column > parent.column`, without folders and endings."""

    def end(table, names):
        return f"{table.rpartition('/')[2].removesuffix('.csv')}.{'+'.join(names)}"

    return {f"{end(x.child, x.child_columns)} > {end(x.parent, x.parent_columns)}" for x in links}


def profiles_of(index):
    return {
        id: state.domain.profile
        for shard in index.store.shards
        for id, state in shard.states()
        if state.domain
    }


def profiles_read(folder):
    tables = read_tables(folder, root=folder)
    return {column.id: column.profile for table in tables for column in table.columns}
