"""Pairs of types and spellings on real databases. The oracle is the key behind each row."""

from itertools import product
from random import Random

import pytest

from joinable import Decision
from joinable_index.store.table_names import table_named
from joinable_query.relationships.given import given_links
from spellings import KEYS, POSTGRESQL_TYPES, VALUES, forms_of

ORPHANS = 2
JOINED_PAIRS = 8


def may_lack_sql(engine, family, link):
    """Only DuckDB reads local dates, and short floats equal nothing else."""
    keys = [key for pair in link.plan.pairs for key in pair]
    has_local_dates = any(key.quirks.local in ("dmy", "mdy") for key in keys)
    return (
        (has_local_dates and engine.name not in ("duckdb", "csv"))
        or (family == "fractions" and any(key.held == "float32" for key in keys))
        or (family, engine.name) == ("instants", "sqlite")
    )


@pytest.mark.parametrize("family", VALUES)
def test_sql_and_join_give_the_rows_of_a_join_by_brute_force(index, engine, family):
    rng, values = Random(family), VALUES[family]
    forms = forms_of(engine.name, family, rng)
    if engine.name == "postgres":
        engine.run(POSTGRESQL_TYPES)
    picks = [*range(KEYS), *rng.choices(range(KEYS), k=20), None]
    for at, (kind, spell) in enumerate(forms):
        rows = [(n, None if pick is None else spell(values[pick])) for n, pick in enumerate(picks)]
        engine.create(f"c{at}", {"n": "int", "k": kind}, rows)
        engine.create(f"p{at}", {"n": "int", "k": kind}, rows[ORPHANS:KEYS])
    engine.index_into(index)
    expected = [(n, pick) for n, pick in enumerate(picks) if pick is not None and pick >= ORPHANS]
    ends = [[table_named(index.store, f"{end}{at}") for at in range(len(forms))] for end in "cp"]
    pairs = [Decision("confirm", child, ("k",), parent, ("k",)) for child, parent in product(*ends)]
    measured = (found.reading().link for found in given_links(index.store, pairs))
    # The index does not take every two spellings for the same keys.
    links = [link for link in measured if link.coverage == (KEYS - ORPHANS) / KEYS]
    assert len(links) >= 0.4 * len(pairs)
    with engine.connected():
        for link in links:
            if link.sql:
                found = sorted((int(row[0]), int(row[2])) for row in engine.run(link.sql))
                assert found == expected, (link.sql, link.plan)
            else:
                assert may_lack_sql(engine, family, link), (link.no_sql, link.plan)
    for link in rng.sample(links, min(JOINED_PAIRS, len(links))):
        joined = index.join(link.child, link.parent, on="k=k")
        matched = zip(joined[0].to_pylist(), joined[2].to_pylist(), strict=True)
        assert [(int(n), int(m)) for n, m in matched if m is not None] == expected, link.plan
