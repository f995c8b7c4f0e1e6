"""Relationships and table search against declared foreign keys, with timings."""

import argparse
import csv
from pathlib import Path
from statistics import mean

from declared import databases_in, f1, key_of, tables_in
from timing import embedded, timed

SURE = 0.9


def scores(databases, links_of):
    """F1 of each database at the top of the folder, their mean, and of all the others pooled."""
    counts = {
        name: database.counts(map(key_of, links_of(name))) for name, database in databases.items()
    }
    large = {Path(name).stem: f1([one]) for name, one in counts.items() if name.count("/") == 1}
    small = [one for name, one in counts.items() if name.count("/") > 1]
    pooled = {f"{len(small)} others, pooled": f1(small)} if small else {}
    return large | {"mean": mean(large.values())} | pooled


def show(title, figures):
    print(f"{title:<28}" + "  ".join(f"{name} {value:.3f}" for name, value in figures.items()))


def apart(index, databases):
    """Only the first call is timed, since a later one reads the links that it stored."""
    runs = {name: timed(index.relationships, [name]) for name in databases}
    links = {name: found for name, (_, found) in runs.items()}
    show("F1, taken apart", scores(databases, links.get))
    sure = [
        d.counts(key_of(x) for x in links[name] if x.confidence >= SURE)
        for name, d in databases.items()
    ]
    right, wrong, _ = map(sum, zip(*sure, strict=True))
    show(f"Confidence >= {SURE} ({right + wrong})", {"right": right / (right + wrong)})
    slowest = max((milliseconds, name) for name, (milliseconds, _) in runs.items())
    print(f"Slowest database: {slowest[1]}, {slowest[0] / 1000:.2f} s")


def together(index, databases):
    links = index.relationships()
    return scores(databases, lambda name: [x for x in links if x.child.startswith(f"{name}/")])


def table_search(index, databases, tables):
    """A query is a table's distinct values and profiles, as the command line sends them."""
    ranks = {"as its file": [], "nameless": []}
    for table in tables:
        database = databases.get(table.name.rpartition("/")[0])
        if not database or not (neighbours := database.neighbours(table.name)):
            continue
        query = {column.name: column.values for column in table.columns}
        profiles = {column.name: column.profile for column in table.columns}
        ways = {
            "as its file": {"exclude_tables": [table.name]},
            # Leaving out its columns, and not the table, keeps the index from knowing which it is.
            "nameless": {"exclude_ids": [column.id for column in table.columns]},
        }
        for way, options in ways.items():
            found = index.search_table(query, limit=3, profiles=profiles, **options).tables
            ranks[way].append([match.table in neighbours for match in found])
    for way, hits in ranks.items():
        shares = {"first": mean(any(h[:1]) for h in hits), "in three": mean(map(any, hits))}
        show(f"Search, {way} ({len(hits)})", shares)


def lake(index, databases, data):
    names = []
    for table in tables_in([data / "lake"], data):
        index.write(table.writes())
        names += [table.name] * bool(table.columns)
        if table.name.endswith("ourairports/runways.csv"):
            runways = table
    milliseconds, links = timed(index.relationships, names)
    print(f"The lake's {len(names):,} tables: {len(links):,} links in {milliseconds / 1000:.1f} s")
    show("F1, beside the lake", together(index, databases))
    declared, found = set(wals_keys(data)), set(map(key_of, index.relationships()))
    print(f"WALS: {len(declared & found)} of {len(declared)} keys found")
    found = index.search_table(
        {column.name: column.values for column in runways.columns},
        limit=3,
        profiles={column.name: column.profile for column in runways.columns},
        exclude_tables=[runways.name],
    )
    print(f"runways.csv: {', '.join(match.table for match in found.tables)}")


def wals_keys(data):
    """Those of single values whose column is not empty."""
    folder = data / "lake/wals/cldf"
    filled = {column.id for table in tables_in([folder], folder) for column in table.columns}
    with (data / "wals-keys/foreign_keys.csv").open(encoding="utf-8") as file:
        for child, column, parent, key, separator in list(csv.reader(file))[1:]:
            if f"{child}#{column}" in filled and not separator:
                yield (
                    f"lake/wals/cldf/{child}",
                    f"lake/wals/cldf/{parent}",
                    frozenset([(column, key)]),
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds schemas/, and may hold lake/ and wals-keys/")
    data = parser.parse_args().data.resolve()
    databases = databases_in(data / "schemas")
    tables = list(tables_in(sorted((data / "schemas").rglob("*.sqlite")), data))
    with embedded() as (index, _):
        index.write(write for table in tables for write in table.writes())
        apart(index, databases)
        show("F1, in one index", together(index, databases))
        table_search(index, databases, tables)
        if (data / "lake").exists():
            lake(index, databases, data)


if __name__ == "__main__":
    main()
