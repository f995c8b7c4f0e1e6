"""The query of a broken link lists just the rows that brute force blames, in every engine.

`JOINABLE_TEST_SEEDS=20` tries that many seeds.
"""

import os
from collections import Counter
from random import Random

import pytest

from link_trials import DuckDB, Files, MariaDB, PostgreSQL, SQLite, Trial
from random_changes import changed
from random_links import DRAWS, KINDS, ROW, keys_in
from rows_at_fault import blamed, blames_parent

SEEDS = range(int(os.environ.get("JOINABLE_TEST_SEEDS", 1)))
ROUNDS = 4
SERVERS = {"postgresql": PostgreSQL, "mariadb": MariaDB}


@pytest.fixture(
    params=[
        *("csv", "parquet", "sqlite", "duckdb"),
        *(pytest.param(name, marks=pytest.mark.heavy) for name in SERVERS),
    ]
)
def storage(request, index, tmp_path):
    if (name := request.param) in SERVERS:
        database = request.getfixturevalue(name)
        return SERVERS[name](index, database.url, database.connection)
    if name in ("sqlite", "duckdb"):
        return {"sqlite": SQLite, "duckdb": DuckDB}[name](index, tmp_path / "lake")
    return Files(index, tmp_path / "lake", name)


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_query_lists_the_rows_that_brute_force_blames(storage, tmp_path, draw, seed):
    rng = Random(f"{storage.watched_place} rows {seed}")
    cases = draw(rng)
    trial, compared, wrong = Trial(storage, cases, tmp_path / "joins.yml"), Counter(), []
    for _ in range(ROUNDS):
        verdicts = list(trial.verdicts([changed(case, rng) for case in cases], values=True))
        with storage.runner() as run, storage.runner(is_strict=False) as run_any:
            for verdict in (one for one in verdicts if one.outcome == "broken"):
                for evidence in verdict.link.evidence:
                    expected = blamed(verdict, run, evidence.problem)
                    compared[evidence.problem] += expected is not None
                    if said := _mistake(verdict, evidence, expected, run_any):
                        wrong.append(f"{said}\n{verdict}\n{evidence.sql}\n")
    assert not wrong, f"{len(wrong)} are wrong:\n" + "\n".join(wrong)
    assert all(compared[problem] for problem in ("orphans", "duplicate-parents", "empty"))


@pytest.mark.parametrize("storage", ["csv"], indirect=True)
def test_where_neither_end_has_a_key_the_query_lists_what_the_finding_says(storage, tmp_path):
    case = KINDS["na-for-none"](Random(1))
    trial = Trial(storage, [case], tmp_path / "joins.yml")
    [column], [key] = case.child_columns, case.parent_columns
    case.child.rows[:] = [row for row in case.child.rows if str(row[column]).lower() == "n/a"]
    for row in case.parent.rows:
        row[key] = None
    verdicts = list(trial.verdicts([case], values=True))
    with storage.runner() as run, storage.runner(is_strict=False) as run_any:
        for verdict in verdicts:
            [evidence] = verdict.link.evidence
            expected = blamed(verdict, run, "empty")
            assert len(expected) == (0 if blames_parent(verdict) else len(case.child.rows))
            assert not _mistake(verdict, evidence, expected, run_any), verdict
    assert not all(map(blames_parent, verdicts))


def _mistake(verdict, evidence, expected, run):
    case = verdict.case
    if not evidence.sql:
        has_rows = case.child.rows and not case.child.is_dropped
        return f"It has no SQL: {evidence.no_sql}" if has_rows or not evidence.no_sql else None
    is_parents = evidence.table == verdict.link.parent and (
        evidence.table != verdict.link.child or evidence.problem == "duplicate-parents"
    )
    table = case.parent if is_parents else case.child
    try:
        listed = Counter(row[list(table.types).index(ROW)] for row in run(evidence.sql))
    except Exception as error:
        return f"Its SQL fails: {error}"
    if expected is not None and listed != expected:
        return (
            f"{evidence.problem}: {len(listed - expected)} too many, {len(expected - listed)} few"
        )
    is_read_again = verdict.place == verdict.storage.place
    if evidence.rows is None and evidence.problem == "missing" and is_read_again:
        return "missing: its rows are not counted"
    if evidence.rows not in (None, listed.total()):
        return f"{evidence.problem}: it counts {evidence.rows} rows, and lists {listed.total()}"
    columns = verdict.link.parent_columns if is_parents else verdict.link.child_columns
    rows = [row for row in table.rows if row[ROW] in listed]
    for key in evidence.values:
        having = [row for row in rows if all(map(_holds, map(row.get, columns), key.cells))]
        if not 0 < len(having) <= key.rows <= listed.total():
            return f"{evidence.problem}: {key} is in {len(having)} of the rows at fault"
    has_keys = evidence.problem in (
        "orphans",
        "respelled",
        "duplicate-parents",
        "duplicate-children",
    )
    if has_keys and not evidence.values and is_read_again:
        return f"{evidence.problem}: it shows no key"
    return None


def _holds(cell, text):
    """An item of a list may have the space that follows its separator."""
    if isinstance(cell, list):
        return any(key.strip() == text.strip() for key in keys_in(cell))
    return str(cell) in (text, f"{text}.0")
