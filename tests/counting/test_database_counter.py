"""A database's counts of a link, against brute force and against the rows of the link's own SQL."""

import sqlite3
import uuid
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from joinable.counting.counter import DatabaseCounter
from joinable_index.decisions import Decision
from joinable_index.keys.key import Filter, KeyColumn, Window
from joinable_index.keys.steps import KINDS, KeyStep, stepped
from joinable_index.keys.terms import Side, Terms
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.cleaning.scan import Scan
from joinable_ingest.sources.locations import list_all, source_at
from joinable_query.model.figures import Figures, Obstacle
from joinable_query.search.stored_tables import StoredTables
from joinable_query.sql.planning import plan_of
from joinable_query.sql.queries import select
from source_servers import Database

SERVERS = ("postgresql", "mariadb", "mysql", "trino", "clickhouse")
WAYS = ["sqlite", *(pytest.param(way, marks=pytest.mark.heavy) for way in SERVERS)]
ONE, TWO = (str(uuid.UUID(int=n * 0xABCDEF12345)) for n in (1, 2))
# For each step: its argument, and the cells of a child and of a parent. Both take it, unless it
# unpacks. Each child also gets `COMMON`.
STEPS = {
    "split": ("|", ["a|b", "b|b|z", "|", "a|"], ["a", "b"]),
    "json": ("$.a[*].b", ['{"a": [{"b": "x"}, {"b": 7}, {"b": "z"}]}', '{"a": []}'], ["x", "7"]),
    "text": ("", ["a", "A", "é", "e"], ["a", "é", "b", "b"]),
    "integer": ("", ["007", " 8", "-9", "10"], ["7", "8", "-9"]),
    "uuid": ("", [ONE.upper(), TWO], [ONE]),
    "timestamp": ("", ["2021-03-04T05:06:07", "2021-03-05 00:00:01", "N/A"],
        ["2021-03-04 05:06:07"]),
    "instant": ("", ["2021-03-04T05:06:07+01:00", "2020-01-01T01:00:00Z"],
        ["2021-03-04T04:06:07Z"]),
    "clean": ("\xa0\u200b", ["a\xa0b", "c\u200bd", "z"], ["a b", "cd"]),
    "single-spaces": ("", ["a   b", "a b", "ab"], ["a b"]),
    "trim": ("", [" a ", "a", "z "], ["a  "]),
    "drop-formula": ("", ['="007"', "007", '="8'], ["007", "8"]),
    "compose": ("", ["e\u0301", "e"], ["é"]),
    "lower": ("Éß", ["AB", "École", "Straße", "ecole"], ["ab", "école", "STRASSE"]),
    "upper": ("", ["ab", "z"], ["AB"]),
    "drop-decimal-zeros": ("", ["1.50", "2.0", "10", "v1.0"], ["1.5", "2", "1", "v1"]),
    "drop-exponent": ("", ["1e+3"], ["1000"]),
    "drop-midnight": ("", ["2021-03-04T00:00:00", "2021-03-04 01:00:00"], ["2021-03-04"]),
    "uuid-digits": ("", [f"{{{ONE}}}", TWO, "a-b"], [ONE.replace("-", ""), "ab"]),
    "decimal-comma": ("", ["1,5", "2,5"], ["1.5"]),
    "drop-unit": ("", ["5 kg"], ["5"]),
    "local-date": ("dmy|%d/%m/%Y", ["04/03/2021"], ["2021-03-04"]),
    "serial-date": ("", ["44259"], ["2021-03-04"]),
    "drop-prefix": ("2", ["c-1", "é-2", "c-", "c-3"], ["p-1", "p-2"]),
    "drop-ending": ("3", ["1-EU", "é-EU", "EU", "3-EU"], ["1-US", "é-US"]),
    "drop-accents": ("éü", ["café", "über", "naïve"], ["cafe", "uber", "naive"]),
    "drop-spaces": ("", ["a b c", "z z"], ["ab c"]),
    "drop-punctuation": ("-./", ["a-b.c", "-/", "z/z"], ["abc", "."]),
    "space-punctuation": ("-", ["a-b", "a.b"], ["a b"]),
    "digits": ("", ["(01) 23", "x", "9"], ["01-23", "y"]),
    "strip-zeros": ("", ["007", "00", "70"], ["7", "0"]),
    "pad-zeros": ("3", ["7", "1234", "8"], ["007", "1234", "123"]),
    "head": ("3", ["abc", "ab", "zzz"], ["abcdef", "ab d"]),
    "cut": ("???-00", ["abc-12", " abd-07 ", "abe-1", "abe-123", "abe-1x"], ["abc", "abd", "abe"]),
    "utc-date": ("", ["2024-03-01T00:00:00Z", "2024-03-02T09:00:00Z"], ["2024-03-01"]),
    "round-float": ("", ["9007199254740993", "12"], ["9007199254740992"]),
    "round-digits": ("", ["1234567890123450000", "12"], ["1234567890123456789"]),
}  # fmt: skip
COMMON = [None, ""]
NO_SQL = {"drop-exponent", "drop-unit", "local-date", "serial-date", "utc-date"}
ALSO_NO_SQL = {
    "sqlite": {"uuid", "compose", "digits"},
    "mysql": {"uuid", "compose", "instant"},
    "clickhouse": {"split", "json"},
}


class Place:
    """A database in which a test makes the tables `child` and `parent`."""

    def __init__(self, database, opened):
        self.database, self.run, self._opened = database, database.run, opened
        self.engine, self.tables = database.url.partition(":")[0], {}

    def create(self, table, columns, **types):
        """Short columns are filled with nulls. A column is text unless `types` has it."""
        size = max(map(len, columns.values()))
        columns = {name: [*own, *[None] * (size - len(own))] for name, own in columns.items()}
        self.tables[table] = rows = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        null = " NULL" * (self.engine == "clickhouse")
        declared = (f"{name} {types.get(name, 'varchar(80)')}{null}" for name in columns)
        self.run(f"DROP TABLE IF EXISTS {table}; CREATE TABLE {table} ({', '.join(declared)})")
        mark = "?" if self.engine in ("sqlite", "trino") else "%s"
        marks = (
            f"CAST(? AS {types[name]})" if self.engine == "trino" and name in types else mark
            for name in columns
        )
        values = ", ".join([f"({', '.join(marks)})"] * size)
        cursor = self.database.connection.cursor()
        cells = [cell for row in rows for cell in row.values()]
        if self.engine == "clickhouse":  # Its driver takes only named parameters.
            values %= tuple(f"%({at})s" for at in range(len(cells)))
            cells = {str(at): cell for at, cell in enumerate(cells)}
        cursor.execute(f"INSERT INTO {table} VALUES {values}", cells)
        if cursor.description:
            cursor.fetchall()

    def link(self, ours="k", theirs="k", only=None, **terms):
        child, parent = (self.database.id + table for table in ("child", "parent"))
        ours, theirs = tuple(ours.split()), tuple(theirs.split())
        return Decision("confirm", child, ours, parent, theirs, only, terms=Terms(**terms))

    def counter(self, url=None, *, dry_run=False, **scan):
        selection = Selection(views=True, scan=Scan.of(**scan))
        source = source_at(url or self.database.url, None, selection)
        assert not list_all([self._opened.enter_context(closing(source))]).unreadable
        return DatabaseCounter(source, dry_run=dry_run)

    def check(self, index, links):
        """Each link's counts are those of brute force, and its SQL gives as many rows."""
        counter, found, wrong = self.counter(), {}, {}
        assert not index.index(self.database.url, pushdown=False, jobs=1).skipped
        for name, link in links.items():
            found[name] = figures = counter.figures(link)
            if isinstance(figures, Figures):
                expected, joined = brute_force(link, self.tables["child"], self.tables["parent"])
                own = {count: getattr(figures, count) for count in expected}
                if (own, rows := len(self.run(sql_of(index, link)))) != (expected, joined):
                    wrong[name] = (
                        {k: (v, expected[k]) for k, v in own.items() if v != expected[k]},
                        rows,
                        joined,
                    )
        assert not wrong, str(wrong)
        return found


@pytest.fixture(params=WAYS)
def place(request, tmp_path):
    with ExitStack() as opened:
        if request.param == "sqlite":
            own = sqlite3.connect(file := tmp_path / "data.db", isolation_level=None)
            opened.callback(own.close)
            database = Database(f"sqlite:///{file}", f"sqlite:///{file}/", own)
        else:
            database = request.getfixturevalue(request.param)
        yield Place(database, opened)


def only_on(*ways):
    chosen = [way for way in WAYS if getattr(way, "values", [way])[0] in ways]
    return pytest.mark.parametrize("place", chosen, indirect=True)


def side(name, *steps, type="text"):
    steps = tuple(KeyStep(step) if isinstance(step, str) else step for step in steps)
    return Side((KeyColumn(name, type, steps),))


def sql_of(index, link):
    tables = {one.id: one for one in StoredTables(index.store).tables([link.child, link.parent])}
    ours, theirs = (
        [next(one for one in tables[table].columns if one.name == name) for name in names]
        for table, names in ((link.child, link.child_columns), (link.parent, link.parent_columns))
    )
    plan = plan_of(ours, theirs, link.filter, link.terms.window).under(link.terms)
    join = SimpleNamespace(child=link.child, parent=link.parent, plan=plan, planned=lambda: plan)
    return select(link.child, [join])


def keys_in(row, key):
    """Each key of a row, as a part after its steps and a part as it is written for each column."""
    parts = []
    for column in key.columns:
        cell = row[column.name]
        cells = [
            str(one) for one in (cell if isinstance(cell, list) else [cell]) if one is not None
        ]
        texts = stepped(cells, column.steps).keys
        own = [(text, cell if key.twins_apart else "") for text in texts if text.strip()]
        if not own and any(step.changes_value for step in column.steps):
            # A filled cell is a key, even if its steps leave nothing of it.
            own = [("", one.strip().lower()) for one in cells if one.strip()]
        parts.append(own)
    return [(part,) for part in parts[0]] if len(parts) == 1 else list(zip(*parts, strict=False))


def brute_force(link, children, parents):
    """The counts of a link, and the rows of its join."""
    terms, (ours, theirs) = link.terms, link.terms.keys(link)
    versions = [(key, row) for row in parents for key in keys_in(row, theirs)]
    spellings = defaultdict(set)
    for key, _ in versions:
        for at, (text, written) in enumerate(key):
            spellings[at, text].add(written)

    def matches(key, row):
        def is_valid(version):
            if not (window := terms.window):
                return True
            at, end = row[window.at] if window.at else "2026", version[window.end]
            is_before = not end or (at[:10] <= end if window.includes_end else at < end)
            return at[0].isdigit() and version[window.start] <= at and is_before

        return sum(
            is_valid(version)
            and all(
                one[0] == other[0] != "" and (one == other or len(spellings[at, one[0]]) == 1)
                for at, (one, other) in enumerate(zip(key, own, strict=True))
            )
            for own, version in versions
        )

    counts, found, joined, only = Counter(), {}, 0, link.filter
    for row in children:
        if only and (row[only.column] or "").strip().lower() != only.value:
            continue
        is_typed = not only or stepped([row[only.column]], ours.filtered.steps).keys == [only.value]
        moment = tuple(row[date.name] for date in ours.dates)
        keys = keys_in(row, ours) if all(moment) else []
        counts.update(rows=1, empty_rows=not keys)
        for key in keys:
            joined += (hits := matches(key, row) if is_typed else 0)
            if not hits and {text.lower() for text, _ in key} & {*terms.placeholders}:
                counts.update(empty_rows=1)
                continue
            counts.update(keys=1, lost_keys=not hits)
            found[key, is_typed, moment] = hits
    lost = {one[:2] for one, hits in found.items() if not hits}
    return {
        **{name: counts[name] for name in ("rows", "empty_rows", "keys", "lost_keys")},
        "values": len({one[:2] for one in found}),
        "orphans": len(lost),
        "duplicates": sum(max(hits - 1, 0) for hits in found.values()),
        "parent_rows": len(versions),
    }, joined


def test_every_step_counts_as_brute_force_does_and_as_its_sql_joins(place, index):
    assert STEPS.keys() == KINDS.keys()
    names = {step: f"k_{step.replace('-', '_')}" for step in STEPS}
    place.create("child", {names[step]: own[1] * 2 + COMMON for step, own in STEPS.items()})
    place.create("parent", {names[step]: own[2] + COMMON for step, own in STEPS.items()})
    links = {}
    for kind, name in names.items():
        step = KeyStep(kind, STEPS[kind][0])
        parent = side(name) if step.unpacks else side(name, step)
        links[kind] = place.link(name, name, child=side(name, step), parent=parent)
    found = place.check(index, links)
    unchecked = {kind: one for kind, one in found.items() if isinstance(one, Obstacle)}
    assert unchecked.keys() == NO_SQL | ALSO_NO_SQL.get(place.engine, set()), unchecked
    assert not any(one.problem or "refused" in one.cause for one in unchecked.values())


def test_every_kind_of_link_counts_as_brute_force_does_and_as_its_sql_joins(place, index):
    children = {
        "k": ["a", "a", "a", "b", "b", "B", "c", "NA", "zz", " ", "\\N", "Ab", "AB", "aB", "C"],
        "n": [1, 1, 2, 1, 0, 1, -1, 1, 9, 1, None, 0],
        "kind": ["post", "Post", "post", "post", "page", "post", None, "post", "post ", "post"],
        "day": [
            "2020-06-01", "2021-01-01", "2019-01-01", "2020-06-01", "2022-01-01", "2020-06-01",
            None, "2020-06-01", "", "2020-06-01", None, "soon",
        ],
        "tags": ["a,b", "a,NA", "", ",", "zz,a,a", None, "b"],
        "braced": ["{a,b}", '{"a",zz}', "{}", "{NULL,a}"],
        "doc": ['{"id": "a"}', '{"id": 7}', '{"id": null}', "{}", "words"],
    }  # fmt: skip
    parents = {
        "k": ["a", "a", "b", "b", "c", "Ab", "AB", "idle", "idle", ""],
        "n": [1, 2, 1, 1, 3, 4, 5, 6, 6, 7],
        "since": ["2020-01-01", "2021-01-01", *["2020-01-01"] * 8],
        "till": ["2021-01-01", None, "2021-01-01", *[None] * 7],
    }
    place.create("child", children, n="integer")
    place.create("parent", parents, n="bigint")
    exact, lower = (
        {"parent": side("k")},
        {"child": side("k", "lower"), "parent": side("k", "lower")},
    )
    post, window = Filter("kind", "post"), Window("day", "since", "till")
    commas = side("tags", KeyStep("split", ","))
    links = {
        "plain": place.link(**exact),
        "numbers": place.link("n", "n"),
        "no numbers": place.link("n", "n", placeholders=("0",)),
        "placeholders": place.link(**exact, placeholders=("na", "\\n")),
        "two columns": place.link("k n", "k n", **exact, placeholders=("0", "-1", "na")),
        "merged": place.link(**lower),
        "twins": place.link(**lower, twins_apart=True),
        "filter": place.link(only=post, child=side("kind", "trim", "lower"), **exact),
        "window": place.link(window=window, **exact),
        "last day": place.link(window=replace(window, includes_end=True), **exact),
        "current": place.link(window=replace(window, at=None), **exact),
        "list": place.link("tags", child=commas, placeholders=("na",)),
        "dated list": place.link("tags", child=commas, window=window),
        "braces": place.link("braced", child=side("braced", KeyStep("split", "{,}"))),
        "json": place.link("doc", child=side("doc", KeyStep("json", "$.id"))),
    }
    found = place.check(index, links)
    nested = {"list", "dated list", "braces", "json"} if place.engine == "clickhouse" else set()
    assert {name for name, one in found.items() if isinstance(one, Obstacle)} == nested, found
    assert (found["plain"].duplicates, found["plain"].idle_duplicates) == (2, 1)
    assert (found["plain"].respelled_keys, found["plain"].respelled_values) == (3, 3)
    assert (found["twins"].respelled_keys, found["window"].respelled_keys) == (1, 1)


def test_a_lost_key_is_respelled_only_if_a_lenient_join_finds_it(place):
    keys = ["A  b", "A  b", " a b", "a b", "7.0", "x", "X"]
    place.create("child", {"k": keys, "kind": ["post", "post", "post", " POST", *["post"] * 3]})
    place.create("parent", {"k": ["a b", "7"]})
    counter = place.counter()
    found = counter.figures(place.link(parent=side("k")))
    assert (found.lost_keys, found.respelled_keys) == (6, 4)
    assert (found.orphans, found.respelled_values) == (5, 3)
    found = counter.figures(place.link(only=Filter("kind", "post"), parent=side("k")))
    assert (found.rows, found.lost_keys, found.respelled_keys) == (7, 7, 5)


@only_on(*SERVERS)
def test_a_key_of_another_type_gets_figures_and_says_its_type(place):
    place.create("child", {"k": ["1", "2", "2", "3.0", "4", "secret"]})
    place.create("parent", {"k": [1, 2, 3]}, k="integer")
    counter, number = place.counter(), side("k", type="number")
    found = counter.figures(place.link(child=number, parent=number))
    assert (found.child_types, found.parent_types) == ((("text",),), (("number",),))
    # With no types in the terms, whatever matches is respelled.
    found = counter.figures(place.link())
    assert (found.keys, found.lost_keys, found.respelled_keys) == (6, 6, 4)
    assert (found.values, found.orphans, found.respelled_values) == (5, 5, 3)
    found = counter.figures(place.link(child=side("k", "integer"), parent=number))
    assert found.refused_keys == 2
    place.create("child", {"k": [1], "day": [20210304]}, k="integer", day="integer")
    place.run("DROP TABLE parent; CREATE TABLE parent AS SELECT 1 AS k, DATE '2020-01-01' AS since")
    dated = place.link(child=side("day", type="date"), window=Window("day", "since", "since"))
    assert place.counter().figures(dated).child_types == (("number",), ("number",))


def test_what_is_gone_is_missing_and_a_changed_case_holds_where_sql_would(place):
    place.create("child", {"k": ["a"]})
    place.create("parent", {"k": ["a"]})
    counter, link = place.counter(), place.link()
    assert counter.figures(replace(link, parent=f"{link.parent}s")).problem == "missing"
    assert counter.figures(place.link(only=Filter("kind", "x"))) == Obstacle(
        "child has no column kind.", "missing"
    )
    found = counter.figures(place.link("K"))
    case_counts = place.engine in ("postgresql", "clickhouse")
    assert found.problem == "missing" if case_counts else found.keys == 1


def test_a_dry_run_reads_no_row_and_a_part_of_a_table_is_not_exact(place):
    place.create("child", {"k": ["a", "b", "z"]})
    place.create("parent", {"k": ["a", "b"]})
    counter = place.counter(dry_run=True)
    assert counter.figures(place.link()).rows == 0
    assert len(counter.planned) == 4 and all(map(place.run, counter.planned))
    found = place.counter(where={"child": "k < 'c'"}).figures(place.link())
    assert (found.rows, found.lost_keys, found.is_exact, found.rows_exact) == (2, 0, False, False)


@only_on("postgresql", "trino")
def test_arrays_and_typed_json_are_unnested(place, index):
    is_trino = place.engine == "trino"
    place.create("parent", {"k": [1, 2]}, k="integer")
    cells = {"k": [[1, 2, 2], [], None, [3, None], [0]]}
    place.create("child", cells, k="array(integer)" if is_trino else "integer[]")
    [found] = place.check(index, {"array": place.link()}).values()
    assert (found.keys, found.lost_keys, found.child_types) == (5, 2, (("number",),))
    document = """JSON '{"a": [1, 5]}'""" if is_trino else """'{"a": [1, 5]}'::jsonb"""
    place.run(f"DROP TABLE child; CREATE TABLE child AS SELECT {document} AS k")
    found = place.counter().figures(place.link(child=side("k", KeyStep("json", "$.a[*]"), type="")))
    assert (found.rows, found.keys, found.lost_keys) == (1, 2, 1)


@only_on("postgresql")
def test_a_failure_is_unchecked_and_quotes_no_cell(place):
    place.create("child", {"k": ["a"], "day": ["2021-13-45 secret"]})
    place.create("parent", {"k": ["a"], "since": ["2020-01-01"], "till": [None]})
    found = place.counter().figures(place.link(window=Window("day", "since", "till")))
    assert "refused" in found.cause and "secret" not in found.cause and not found.problem
    user = f"u{uuid.uuid4().hex[:8]}"
    place.run(f"CREATE ROLE {user} LOGIN PASSWORD 'p'; GRANT SELECT ON child TO {user}")
    url = f"postgresql://{user}:p@{place.database.url.partition('@')[2]}"
    found = place.counter(url).figures(place.link())
    assert "permission denied" in found.cause and not found.problem
    place.run(f"GRANT SELECT (since) ON parent TO {user}")
    assert place.counter(url).figures(place.link()) == Obstacle(
        "this user may not read its column k"
    )
    assert place.counter(url).figures(place.link("k", "gone")).problem == "missing"
    place.run("DROP TABLE child; CREATE VIEW child AS SELECT 'a' AS k FROM pg_sleep(60)")
    found = place.counter(statement_timeout=1).figures(place.link())
    assert "--statement-timeout" in found.cause and not found.problem


@only_on("mariadb", "mysql")
def test_mysql_matches_by_a_shared_collation_only_where_the_terms_fix_nothing(place):
    blind, other = (f"varchar(9) COLLATE utf8mb4_{name}_ci" for name in ("general", "unicode"))
    cells = ["A", "é", "bB", "z"]
    place.create("child", {"k": cells, "j": cells}, k=blind, j=other)
    place.create("parent", {"k": ["a", "e", "bB", "Bb"]}, k=blind)
    counter = place.counter()
    found = counter.figures(place.link())
    assert (found.lost_keys, found.duplicates, found.idle_duplicates) == (1, 0, 0)
    for link in (place.link("j"), place.link(parent=side("k"))):
        assert (counter.figures(link).lost_keys, counter.figures(link).respelled_keys) == (3, 1)


@only_on("sqlite")
def test_sqlite_matches_by_the_collation_and_affinity_that_its_join_has(place):
    cells = {"k": ["A", "a", "z"], "j": ["A", "a", "z"], "n": ["1", "02", "x"]}
    place.create("child", cells, j="text COLLATE NOCASE")
    place.create("parent", {"k": ["a", "A"], "n": [1, 2]}, k="text COLLATE NOCASE", n="integer")
    for ours, theirs in ("kk", "jk", "nn"):
        found = place.counter().figures(place.link(ours, theirs))
        joined = f"child c JOIN parent p ON c.{ours} = p.{theirs}"
        [(rows, matched)] = place.run(f"SELECT COUNT(*), COUNT(DISTINCT c.rowid) FROM {joined}")
        assert (found.keys - found.lost_keys, bool(found.duplicates)) == (matched, rows > matched)


@only_on("postgresql", "mariadb")
def test_bytes_meet_text_as_digits_or_as_utf8(place):
    kind = "bytea" if place.engine == "postgresql" else "varbinary(16)"
    place.create("child", {"k": [ONE, TWO], "j": ["Oslo", "Rome"]})
    place.create("parent", {"k": [uuid.UUID(ONE).bytes], "j": [b"Oslo"]}, k=kind, j=kind)
    for name in "kj":
        child, parent = side(name, "uuid-digits"), side(name, "text", type="binary")
        found = place.counter().figures(place.link(name, name, child=child, parent=parent))
        assert (found.keys, found.lost_keys) == (2, 1)
