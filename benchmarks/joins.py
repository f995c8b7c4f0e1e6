"""Whether links' SQL and `join` give the rows that the index promises.

python benchmarks/joins.py FOLDER...    each SQLite file below them, or each folder of files
"""

import sqlite3
import sys
import tempfile
from collections import Counter
from contextlib import chdir, closing
from pathlib import Path

import duckdb

import joinable
from joinable.joining.bridges import Bridges
from joinable.joining.join import Join
from joinable.joining.links import pairs_of
from joinable.joining.lookup import Lookup
from joinable.joining.options import JoinOptions
from joinable.joining.plans import prepared
from joinable.joining.rows import Parent, Reader
from joinable.joining.tables import Tables

# A share of rows that comes from a sample of 200 is known to about this much.
SAMPLE_ERROR = 0.1


def joined(index, link):
    """The report of a join along just this link."""
    tables = Tables(index.store, ())
    child, parent = Reader(tables, link.child), Parent(Reader(tables, link.parent), "parent")
    route = prepared(child, parent, pairs_of(link), link, Bridges(None, None))
    Join(child, [lookup := Lookup(parent, route, None, "first")], JoinOptions(), None).run()
    return lookup.report(0, is_drafted=False)


def verdict(index, link, database):
    report = joined(index, link)
    has_many = link.plan.child.keys[0].has_many
    if link.row_coverage is not None and not (link.window or has_many):
        share = report.matched / (report.rows - report.empty)
        if abs(share - link.row_coverage) > (1e-9 if link.rows_exact else SAMPLE_ERROR):
            return "JOIN DIFFERS" if not link.caveats else "join differs, with a caveat"
    if not link.sql:
        return "no SQL, with a reason"
    try:
        [(rows,)] = database.execute(f"SELECT COUNT(*) FROM ({link.sql})").fetchall()
    except (sqlite3.Error, duckdb.Error) as error:
        print(error)
        return "SQL FAILS"
    if rows == report.matched:
        return "agree"
    is_told = link.caveats or has_many
    return "more rows, as the link says" if rows > report.matched and is_told else "SQL DIFFERS"


def rows(*folders):
    found = Counter()
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.sqlite"))]
    for place in [path.resolve() for path in files or map(Path, folders)]:
        with (
            tempfile.TemporaryDirectory() as scratch,
            joinable.open(scratch) as index,
            chdir(place.parent if files else place),
            closing(
                sqlite3.connect(f"file:{place}?mode=ro", uri=True) if files else duckdb.connect()
            ) as database,
        ):
            index.index(place)
            for link in index.relationship_report().relationships:
                found[said := verdict(index, link, database)] += 1
                if said.isupper():
                    print(said, link.ends, link.sql, sep="\n")
    print(f"{found.total():,} links: {dict(found)}")
    return any(map(str.isupper, found))


if __name__ == "__main__":
    sys.exit(rows(*sys.argv[1:]))
