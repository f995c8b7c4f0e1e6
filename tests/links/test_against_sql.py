"""A check of a link agrees with the SQL of its day of acceptance, whatever becomes of its tables.

`JOINABLE_TEST_SEEDS=20` tries that many seeds.
"""

import os
from collections import Counter
from random import Random

import pytest

from link_trials import Files, MariaDB, PostgreSQL, Topics, Trial
from random_changes import changed
from random_links import DRAWS, KINDS, ROW

SEEDS = range(int(os.environ.get("JOINABLE_TEST_SEEDS", 1)))
ROUNDS = 8
# An index may be unable to measure a link, as where a database has no SQL for a step.
MOST_UNCHECKED_IN_AN_INDEX = 0.01


@pytest.fixture(
    params=["csv", "parquet", pytest.param("postgresql", marks=pytest.mark.heavy), "topics"]
)
def storage(request, index, tmp_path):
    if server := {"postgresql": PostgreSQL, "mariadb": MariaDB}.get(request.param):
        database = request.getfixturevalue(request.param)
        return server(index, database.url, database.connection)
    if request.param == "topics":
        return Topics(index)
    return Files(index, tmp_path / "lake", request.param)


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("seed", SEEDS)
def test_no_check_passes_a_broken_link_or_accuses_a_sound_one(storage, tmp_path, draw, seed):
    rng = Random(f"{storage.watched_place} {seed}")
    cases = draw(rng)
    trial = Trial(storage, cases, tmp_path / "joins.yml")
    # A link that was misread would tolerate nearly anything, and so prove nothing.
    for _, entry in trial.accepted.values():
        tolerates = entry.get("tolerates", {})
        assert float(tolerates.get("orphans", "0").rstrip("%")) < 15, entry
        assert int(tolerates.get("duplicates", 0)) <= 3, entry
    filtered = sum("live_rows" in entry for _, entry in trial.accepted.values())
    assert filtered == sum(case.kind.startswith("live") for case in cases)
    assert [str(one) for one in trial.verdicts(cases) if one.outcome != "holds"] == []

    rounds = ([changed(case, rng) for case in cases] for _ in range(ROUNDS))
    verdicts = [verdict for own in rounds for verdict in trial.verdicts(own)]
    wrong = [str(one) for one in verdicts if one.outcome in ("false pass", "false alarm")]
    assert not wrong, "\n".join(wrong)
    unchecked = [one for one in verdicts if one.outcome == "unchecked"]
    assert [str(one) for one in unchecked if one.place != storage.watched_place] == []
    most = MOST_UNCHECKED_IN_AN_INDEX * ROUNDS * len(cases)
    assert len(unchecked) <= most, "\n".join(map(str, unchecked))
    outcomes = Counter(one.outcome for one in verdicts)
    assert min(outcomes["holds"], outcomes["broken"]) > len(verdicts) / 5


def _indent(case):
    [column], row = case.child_columns, case.child.rows[-1]
    row[column] = [f" {row[column][0]}"] if case.child.wrappers else f" {row[column]}"


def _indent_in_a_long_file(case):
    case.child.rows[:0] = [row | {ROW: f"r{n}"} for n, row in enumerate(case.child.rows * 30)]
    _indent(case)


def _end_with_a_tab(case):
    case.child.rows[0][case.child_columns[0]] += "\t"


def _end_with_a_space(case):
    case.child.rows[0][case.child_columns[0]] += " "


def _pad_a_parents_copy(case):
    key = case.child.rows[0][case.child_columns[0]]
    case.parent.rows.append({case.parent_columns[0]: f"{key} ", ROW: "r0"})


def _write_only_a_tab(case):
    case.child.rows[0][case.child_columns[0]] = "\t"


def _on_server(*values):
    return pytest.param(*values, marks=pytest.mark.heavy)


def _recase_filter_header(case):
    case.child.titles["target_type"] = "TARGET_TYPE"


def _shorten_a_key(case):
    case.child.rows[0][case.child_columns[0]] = "n/a"


def _add_unknown(case):
    for table in case.tables:
        table.rows.append({case.child_columns[0]: "unknown", ROW: "r0"})


def _save_parents_as_floats(case):
    case.parent.types[column := case.parent_columns[0]] = "float"
    for row in case.parent.rows:
        row[column] = float(row[column])


@pytest.mark.parametrize(
    ("storage", "kind", "change", "outcome"),
    [
        ("csv", "codes", _indent, "broken"),
        ("csv", "codes", _indent_in_a_long_file, "broken"),
        ("parquet", "json-list", _indent, "broken"),
        ("csv", "polymorphic", _recase_filter_header, "holds"),
        ("csv", "prefixed", _shorten_a_key, "broken"),
        ("topics", "prefixed", _shorten_a_key, "broken"),
        ("topics", "some-padded", _end_with_a_tab, "broken"),
        ("topics", "other-case", _add_unknown, "broken"),
        ("parquet", "prefixed", _save_parents_as_floats, "broken"),
        ("topics", "prefixed", _save_parents_as_floats, "broken"),
        ("parquet", "numbers-as-text", _end_with_a_tab, "holds"),
        _on_server("postgresql", "numbers-as-text", _end_with_a_tab, "holds"),
        _on_server("mariadb", "numbers-as-text", _end_with_a_tab, "holds"),
        ("parquet", "numbers-as-text", _write_only_a_tab, "broken"),
        _on_server("postgresql", "numbers-as-text", _write_only_a_tab, "broken"),
        ("csv", "codes", _write_only_a_tab, "holds"),
        _on_server("postgresql", "codes", _write_only_a_tab, "holds"),
        _on_server("mariadb", "codes", _end_with_a_space, "holds"),
        _on_server("mariadb", "digits", _end_with_a_space, "holds"),
        _on_server("mariadb", "accents", _end_with_a_space, "holds"),
        _on_server("mariadb", "codes", _pad_a_parents_copy, "broken"),
        _on_server("mariadb", "codes", _indent, "broken"),
    ],
    indirect=["storage"],
)
def test_a_rare_change_gets_the_verdict_of_the_sql(storage, tmp_path, kind, change, outcome):
    case = KINDS[kind](Random(1))
    trial = Trial(storage, [case], tmp_path / "joins.yml")
    change(case)
    verdicts = list(trial.verdicts([case]))
    assert {one.outcome for one in verdicts} == {outcome}, "\n".join(map(str, verdicts))


@pytest.mark.parametrize("storage", ["csv"], indirect=True)
def test_a_flaw_that_comes_back_breaks_the_watch_and_not_the_file(storage, tmp_path):
    case = KINDS["duplicates"](Random(1))
    trial, mended = Trial(storage, [case], tmp_path / "joins.yml"), case.copy()
    del mended.parent.rows[-3:]
    assert {one.outcome for one in trial.verdicts([mended])} == {"holds"}
    outcomes = {one.place: one.outcome for one in trial.verdicts([case])}
    assert outcomes == {storage.place: "holds", storage.watched_place: "broken"}


@pytest.mark.parametrize("storage", ["parquet"], indirect=True)
def test_a_lone_tab_among_integers_does_not_fail_the_sql_of_a_new_link(storage, tmp_path):
    _write_only_a_tab(case := KINDS["numbers-as-text"](Random(1)))
    verdicts = Trial(storage, [case], tmp_path / "joins.yml").verdicts([case])
    assert {one.outcome for one in verdicts} == {"holds"}


@pytest.mark.parametrize("storage", ["parquet", "topics"], indirect=True)
@pytest.mark.parametrize(("at_both_ends", "outcome"), [(False, "broken"), (True, "unchecked")])
def test_floats_under_a_cast_to_text_break_only_at_one_end(
    storage, tmp_path, at_both_ends, outcome
):
    case = KINDS["json"](Random(0))
    trial, [column] = Trial(storage, [case], tmp_path / "joins.yml"), case.child_columns
    _save_parents_as_floats(case)
    for row in case.child.rows if at_both_ends else ():
        row[column] = float(row[column])
    verdicts = list(trial.verdicts([case]))
    assert {one.outcome for one in verdicts} == {outcome}, "\n".join(map(str, verdicts))
