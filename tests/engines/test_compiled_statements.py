"""The statements for the engines that cannot run here, beside their dialects and their manuals."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest
import sqlalchemy as sa
import sqlglot
from sqlglot import exp

from compiled_engines import (
    DRIVERS,
    as_duckdb,
    catalogue_of,
    counting_dialect,
    database_with,
    end_of,
    key_of,
    real_dialect,
)
from joinable.counting.candidates import CandidateCounter
from joinable_index.keys.steps import KINDS, KeyStep
from joinable_ingest.columns.declared import orphans_query
from joinable_ingest.engines import ENGINES
from joinable_ingest.engines.probe import probe
from joinable_ingest.engines.relations import Field, Relation
from joinable_ingest.sources.driver_cells import batch_of
from joinable_ingest.sources.statements import Statements
from joinable_query.model.evidence import Fault
from joinable_query.sql.conditions import standalone
from joinable_query.sql.counting import Counting, figures_from
from joinable_query.sql.dialects import dialect_named
from joinable_query.sql.faults import FaultyRows
from joinable_query.sql.plan import NoSql, Plan
from joinable_query.sql.sources import source_of
from joinable_query.sql.steps import Operand, as_text, stepped

pytestmark = pytest.mark.filterwarnings("ignore:Did not recognize type")
each_engine = pytest.mark.parametrize("scheme", DRIVERS)
AWKWARD = "a`b\\c\"d]e'f Ж"
# Each family's types, as the engine's catalogue names them.
TYPES = {
    "mssql": {
        "integer": "bigint int smallint tinyint", "decimal": "decimal numeric", "date": "date",
        "text": "nvarchar varchar char nchar text ntext", "float": "float double_precision",
        "float32": "real", "money": "money smallmoney", "uuid": "uniqueidentifier",
        "timestamp": "datetime datetime2 smalldatetime", "instant": "datetimeoffset",
        "binary": "binary varbinary image timestamp", "boolean": "bit",
        "other": "time xml sql_variant",
    },
    "oracle": {
        "decimal": "number", "text": "nvarchar2 varchar2 char nchar clob nclob",
        "float": "float real double_precision binary_double", "float32": "binary_float",
        "timestamp": "date timestamp", "binary": "raw blob", "interval": "interval_day_to_second",
        "instant": "timestamp_with_time_zone timestamp_with_local_time_zone",
        "other": "bfile long rowid vector",
    },
    "snowflake": {
        "integer": "bigint int integer smallint tinyint byteint", "float": "double float real",
        "decimal": "number dec decimal fixed decfloat", "binary": "binary varbinary",
        "text": "varchar char character string text", "boolean": "boolean", "uuid": "uuid",
        "date": "date", "timestamp": "datetime timestamp timestamp_ntz", "nested": "array map",
        "instant": "timestamp_tz timestamp_ltz",
        "other": "time variant object vector geography geometry",
    },
    "bigquery": {
        "integer": "int64 integer", "decimal": "numeric bignumeric", "float": "float float64",
        "text": "string", "binary": "bytes", "boolean": "bool boolean", "date": "date",
        "timestamp": "datetime", "instant": "timestamp", "nested": "record struct",
        "other": "time json geography interval range",
    },
    "databricks": {
        "integer": "bigint int smallint tinyint", "decimal": "decimal(10,2)", "float": "double",
        "float32": "float", "text": "string varchar(9) char(2)", "binary": "binary",
        "boolean": "boolean", "date": "date", "timestamp": "timestamp_ntz", "instant": "timestamp",
        "nested": "array<int> map<string,int> struct<a:int>",
        "other": "variant void interval geography(4326)",
    },
    "redshift": {
        "integer": "bigint integer smallint", "decimal": "numeric", "float": "double_precision",
        "float32": "real", "text": "character_varying character", "boolean": "boolean",
        "date": "date", "timestamp": "timestamp", "instant": "timestamp_with_time_zone",
        "interval": "interval", "other": "time super geometry hllsketch",
    },
}  # fmt: skip
# What each manual forbids, or gives another meaning than is wanted.
FORBIDDEN = {
    "mssql": r"\bCOUNT\(|\bLIMIT\b|\bVARCHAR|\|\||REGEXP|LEADING|TRAILING|\bHEX\(|\bLENGTH\("
    r"|[ (]'[^' ]*[^\x00-\x7f]|NORMALIZE|DECODE|\(4000\)|ORDER BY (?!.*OFFSET)",
    "oracle": r"(=|<>|IN \() ?''|NULLIF\([^']|CLOB|\bLIMIT\b|TRY_CAST|\bHEX\(|NORMALIZE|SUBSTRING"
    r"|AS (UUID|BIGINT|DATE)\b|DECODE|TIMESTAMP\(9\)(?! DEFAULT NULL)|TO_TIMESTAMP|⸨",
    "snowflake": r"NORMALIZE|AS TIMESTAMP|DECODE|LEADING|TRAILING",
    "bigquery": r"(DECIMAL|NUMERIC)\(|VARCHAR|DECODE|\bHEX\(|\bIN \(SELECT|REGEXP_LIKE|LEADING",
    "databricks": r"NORMALIZE|COLLATE|VARCHAR|AS UUID",
    "redshift": r"NORMALIZE|TABLESAMPLE|DECODE|REGEXP_LIKE|AS UUID|VARCHAR(?!\(MAX)",
}
UNCOMPARABLE = {
    "mssql": "",
    "oracle": "clob nclob blob bfile long vector(*,*,*)",
    "snowflake": "geography geometry vector(float,3)",
    "bigquery": "unknown",
    "databricks": "variant void geography(4326)",
    "redshift": "super geometry hllsketch",
}
NO_SQL = {
    "mssql": {"compose", "digits"},
    "oracle": {"compose", "instant", "uuid"},
    "bigquery": {"uuid"},
}
NOWHERE = {"drop-exponent", "drop-unit", "local-date", "serial-date", "utc-date"}
ARGUMENTS = {
    "clean": "\t\xa0", "lower": "Жß", "drop-prefix": "2", "drop-ending": "1", "head": "3",
    "drop-accents": "é", "drop-punctuation": "-\\'", "space-punctuation": "-", "pad-zeros": "5",
    "cut": "?.00",
}  # fmt: skip
STEPS = [step for name in KINDS if not (step := KeyStep(name, ARGUMENTS.get(name, ""))).unpacks]
CELLS = [
    *("7", "007", "0", "70", "7.50", "70.0", "-0.10", "07.0", "1.2.0", "-.0", "7.", "1,5", "x.0"),
    *("0 7 0", "a  b   c", " a ", "ab ", "Жßé", "a\tb\xa0c", "a-b\\c'", '="07"', "N/A", None),
    *("2024-03-01T00:00:00", "2024-03-01 10:30:00", "2024-03-01", "2024-13-45", "2024"),
    "{123e4567-e89b-12d3-a456-426614174000}",
]


def reflected(scheme, name):
    """A column as the real dialect's inspector gives it."""
    if scheme == "bigquery":
        from google.cloud.bigquery import SchemaField
        from sqlalchemy_bigquery._types import get_columns

        inner = [SchemaField("in", "JSON")] if name in ("record", "struct") else ()
        columns = get_columns([SchemaField("c", name.upper(), fields=inner)])
        return [one | {"type": sa.types.to_instance(one["type"])} for one in columns]
    known = {key.lower().replace(" ", "_"): kind for key, kind in _types_of(scheme).items()}
    arguments = {"vector": ("FLOAT", 3), "map": (sa.Text(), sa.Text())}
    given = arguments.get(name, ()) if scheme == "snowflake" else ()
    zone = {"local_timezone" if "local" in name else "timezone": True} if "zone" in name else {}
    return [{"name": "c", "type": known[name](*given, **zone)}]


@cache
def _types_of(scheme):
    return real_dialect(scheme).ischema_names


def fields_of(scheme, monkeypatch):
    """Each of an engine's types as our catalogue reads it, with the family that it should have."""
    for family, names in TYPES[scheme].items():
        for name in names.split():
            columns = () if scheme == "databricks" else reflected(scheme, name)
            catalogue = catalogue_of(scheme, monkeypatch, [("c", name, None)], get_columns=columns)
            [field], _ = catalogue.fields(Relation("s", "t"))
            yield family, field._replace(name=AWKWARD)


def readings(scheme, fields):
    engine = ENGINES[scheme]()
    yield probe(engine)
    table = Relation("s", AWKWARD)
    for relation, share in ((table, 1), (table, 0.1), (table._replace(is_view=True), 0.1)):
        sql = Statements(engine, relation, ("1 < 2",), share)
        grouped = [one for one in fields if one.grouped and one.family != "nested"]
        yield from (sql.rows(fields, 5), sql.row_count(5), sql.profile(grouped))
        yield from (sql.values(grouped, 5), *map(sql.size, grouped))
        keys = [engine.quoted(AWKWARD), engine.quoted("n")]
        yield orphans_query(sql.source(), keys, sql.source(), keys, engine.count)


def counting_of(scheme, plan):
    engine = ENGINES[scheme]()
    tables = (Statements(engine, Relation("", end.name)) for end in (plan.child, plan.parent))
    return Counting(plan, counting_dialect(scheme), tuple(t.source() for t in tables), ("0", "na"))


def statements_of(scheme, plan, faults=("lost",)):
    sql, rows = counting_of(scheme, plan), FaultyRows(plan, ("0", "na"))
    makers = [sql.matches, partial(sql.matches, with_respelled=True), sql.parents]
    makers += [partial(make, fault) for fault in faults for make in (sql.offenders, rows.query)]
    for make in makers:
        with suppress(NoSql):
            yield make()
    if test := standalone(plan):
        yield f"SELECT 1 FROM t WHERE {test}"


def plan_of(scheme, ours, theirs):
    return Plan(end_of(scheme, "child", ours), end_of(scheme, "parent", theirs))


def text_key(scheme, *steps, title="k"):
    return key_of(scheme, "string" if scheme in ("bigquery", "databricks") else "nchar", *steps,
                  title=title)  # fmt: skip


def dated(scheme, kind="nchar", *, at=True):
    """A link of two columns, with a filter and a window."""
    key = text_key(scheme)
    start, end, when = (key_of(scheme, kind, title=title) for title in ("since", "till", "seen"))
    filtered = text_key(scheme, KeyStep("lower"), title="kind")
    child = end_of(scheme, "child", key, key, dates=(when,) * at, type_key=filtered)
    return Plan(child, end_of(scheme, "parent", key, key, dates=(start, end)), "ж", True)


def assert_valid(scheme, statements):
    statements = list(statements)
    assert statements
    for sql in statements:
        assert isinstance(sqlglot.parse_one(sql, ENGINES[scheme].dialect), exp.Select)
        assert not re.findall(FORBIDDEN[scheme], sql), sql


@each_engine
def test_each_type_has_its_family_and_is_read_by_valid_statements(scheme, monkeypatch):
    families, fields = zip(*fields_of(scheme, monkeypatch), strict=True)
    assert [(x.type, x.family) for x in fields] == [
        (x.type, family) for x, family in zip(fields, families, strict=True)
    ]
    assert_valid(scheme, readings(scheme, fields))


@each_engine
def test_names_and_limits_are_written_as_the_real_dialect_writes_them(scheme):
    real, engine = real_dialect(scheme), ENGINES[scheme]()
    quoted = real.identifier_preparer.quote_identifier(AWKWARD)
    assert engine.quoted(AWKWARD) == quoted
    assert dialect_named(engine.dialect).written(exp.to_identifier(AWKWARD, True)) == quoted
    first = sa.select(sa.text("c")).select_from(sa.text("t")).limit(5)
    compiled = first.compile(dialect=real, compile_kwargs={"literal_binds": True})
    assert (
        Statements(engine, Relation("", "")).select(["c"], "t", 5).split() == str(compiled).split()
    )


@each_engine
def test_a_link_of_any_type_has_valid_statements(scheme, monkeypatch):
    text, as_text = text_key(scheme), KeyStep("text")
    types = {field.type for _, field in fields_of(scheme, monkeypatch) if field.family != "nested"}
    keys = [key_of(scheme, name, title=AWKWARD) for name in sorted(types)]
    plans = [plan_of(scheme, key, key) for key in keys]
    refused = {plan.child.keys[0].type.replace(" ", "") for plan in plans if not standalone(plan)}
    assert refused == set(UNCOMPARABLE[scheme].split())
    one_of_each = {key.held: key for key in keys}.values()
    plans += [plan_of(scheme, replace(key, steps=(as_text,)), text) for key in one_of_each]
    assert_valid(scheme, (sql for plan in plans for sql in statements_of(scheme, plan)))


@each_engine
def test_windows_filters_twins_and_casts_have_valid_statements_for_each_fault(scheme):
    lower = text_key(scheme, KeyStep("lower"))
    twins = plan_of(scheme, lower, replace(lower, twins=1, twins_apart=True))
    cast = plan_of(scheme, text_key(scheme, KeyStep("integer")), key_of(scheme, "int"))
    faults = [fault for fault in get_args(Fault) if not fault.startswith("refused")]
    for plan in (dated(scheme), dated(scheme, "date", at=False), twins):
        assert_valid(scheme, statements_of(scheme, plan, faults))
    assert_valid(scheme, statements_of(scheme, cast, ["refused-children"]))


@each_engine
def test_each_step_has_valid_sql_with_the_meaning_of_duckdbs_or_is_refused(scheme):
    dialect, refused = counting_dialect(scheme), set()
    database = database_with(t=({"k": "text"}, [(cell,) for cell in CELLS]))
    numbers = "WHERE k IN ('7', '007', '70')"
    for step in STEPS:
        side = Operand(exp.column("k"), text_key(scheme, step))
        rest = numbers if step.name in ("integer", "round-float", "round-digits") else ""
        try:
            sql = f"SELECT {dialect.written(stepped(side, dialect).tree.copy())} FROM t {rest}"
        except NoSql:
            refused.add(step.name)
            continue
        assert_valid(scheme, [sql])
        if step.name not in ("uuid", "compose", "instant"):
            usual = dialect_named("duckdb")
            expected = f"SELECT {usual.written(stepped(side, usual).tree.copy())} FROM t {rest}"
            found, wanted = (database.sql(x).fetchall() for x in (as_duckdb(sql, scheme), expected))
            assert [x or None for (x,) in found] == [x or None for (x,) in wanted], sql
    assert refused == NOWHERE | NO_SQL.get(scheme, {"compose", "uuid"})


@each_engine
def test_counts_tell_apart_case_padding_and_letters_outside_latin_1(scheme):
    empty = None if scheme == "oracle" else ""
    found, respelled, lost = ["a", "a", "Ж", "7"], ["A", "a ", "ж", "7.0"], ["Я", "Я", "😀"]
    none = [None, empty, " ", "NA"]
    database = database_with(
        child=({"k": "text"}, [(cell,) for cell in found + respelled + lost + none]),
        parent=({"k": "text"}, [("a",), ("Ж",), ("7",), ("b",), ("b",), ("B",), (None,)]),
    )

    def rows(sql):
        return database.sql(as_duckdb(sql, scheme)).fetchall()

    sql = counting_of(scheme, plan_of(scheme, text_key(scheme), text_key(scheme)))
    figures = figures_from(rows(sql.matches(with_respelled=True)))
    assert (figures.keys, figures.empty_rows) == (len(found + respelled + lost), len(none))
    assert (figures.lost_keys, figures.respelled_keys) == (len(respelled + lost), len(respelled))
    assert rows(sql.parents()) == [(6, 1)]
    assert rows(sql.offenders("lost"))[0] == ("Я", 2)


@each_engine
def test_the_probe_of_candidates_is_valid_and_finds_the_one_that_matches(scheme):
    cells = [(f"Ж{number}",) for number in range(30)]
    tables = {"parent": cells, "child": cells, "other": [(f"ж{cell[1:]}",) for (cell,) in cells]}
    database = database_with(**{name: ({"k": "text"}, rows) for name, rows in tables.items()})

    def numbers(sql):
        assert_valid(scheme, [sql])
        return database.sql(as_duckdb(sql, scheme)).fetchall()

    def counting(link):
        ends = (end_of(scheme, name, text_key(scheme)) for name in (link.name, "parent"))
        return counting_of(scheme, Plan(*ends))

    counter, parent = CandidateCounter(None), SimpleNamespace(table=SimpleNamespace(id="parent"))
    counter.numbers, counter._counting = numbers, counting
    counter.statements = lambda name: Statements(ENGINES[scheme](), Relation("", name))
    links = [SimpleNamespace(name=name, parents=[parent]) for name in ("other", "child")]
    assert counter.promising(links) == links[1:]


@pytest.mark.parametrize(
    ("scheme", "exact"),
    [
        ("mssql", "AS VARBINARY(MAX))"),
        ("snowflake", """COLLATE("r"."k", '')"""),
        ("bigquery", "COLLATE(`r`.`k`, '')"),
        ("databricks", "CAST(`r`.`k` AS BINARY)"),
        ("redshift", """COLLATE("r"."k", 'case_sensitive') || '|'"""),
    ],
)
def test_a_count_sets_aside_a_columns_collation_which_the_probe_cannot_see(scheme, exact):
    sql = counting_of(scheme, plan_of(scheme, text_key(scheme), text_key(scheme)))
    assert sql.matches().count(f"{exact} AS k0") == 2


@pytest.mark.parametrize(
    ("scheme", "name"),
    [
        ("oracle", "clob"),
        ("bigquery", "unknown"),
        ("snowflake", "geography"),
        ("redshift", "super"),
    ],
)
def test_a_type_that_cannot_be_compared_has_no_sql(scheme, name):
    plan = plan_of(scheme, *[key_of(scheme, name)] * 2)
    assert standalone(plan) is None
    with pytest.raises(NoSql, match="cannot compare the type of 'k'"):
        counting_of(scheme, plan).matches()


@pytest.mark.parametrize(
    ("scheme", "name", "written"),
    [
        ("mssql", "datetime", "CONVERT(NVARCHAR(MAX), k, 121)"),
        ("mssql", "uniqueidentifier", "LOWER("),
        ("mssql", "money", "(19, 4)"),
        ("mssql", "float", "WHEN k = FLOOR(k)"),
        ("oracle", "date", "'YYYY-MM-DD HH24:MI:SS'"),
        ("oracle", "number", "90.9"),
        ("snowflake", "date", "'YYYY-MM-DD'"),
        ("databricks", "double", "WHEN k = FLOOR(k)"),
        ("redshift", "boolean", "'true'"),
    ],
)
def test_a_cast_that_would_spell_a_cell_otherwise_than_the_index_is_not_used(scheme, name, written):
    dialect = counting_dialect(scheme)
    text = as_text(Operand(exp.column("k"), key_of(scheme, name)), dialect)
    assert written in dialect.written(text.tree)


def test_sql_server_casts_its_old_large_types_before_it_compares_them():
    for name, kind in (("text", "NVARCHAR"), ("image", "VARBINARY")):
        test = standalone(plan_of("mssql", *[key_of("mssql", name)] * 2))
        assert f"CAST([child].[k] AS {kind}(MAX)) = CAST([parent].[k] AS {kind}(MAX))" in test


def test_oracle_keeps_a_zero_that_both_ends_strip_and_lists_the_lost_rows_of_a_window():
    rows = [("0", "ж", "2024-03-01"), ("1", "ж", "2024-03-01"), ("2", "ж", None)]
    database = database_with(
        child=(dict.fromkeys(("k", "kind", "seen"), "text"), rows),
        parent=(dict.fromkeys(("k", "since", "till"), "text"), [("00", "2020-01-01", None)]),
    )
    key, plan = text_key("oracle", KeyStep("strip-zeros")), dated("oracle")
    child, parent = (replace(end, keys=(key,)) for end in (plan.child, plan.parent))
    sql = FaultyRows(replace(plan, child=child, parent=parent, includes_end=False), ()).query(
        "lost"
    )
    assert database.sql(as_duckdb(sql, "oracle")).fetchall() == [rows[1]]


def test_bigquery_compares_a_windows_dates_with_now_in_one_type():
    test = standalone(dated("bigquery", "date", at=False))
    assert "CURRENT_TIMESTAMP() >= CAST(`parent`.`since` AS TIMESTAMP)" in test


def test_bigquery_names_no_table_beside_a_column_that_may_have_its_name():
    sql = Statements(ENGINES["bigquery"](), Relation("s", "city")).rows([Field("city")])
    outer = sqlglot.parse_one(sql, "bigquery").args["from_"].this
    assert outer.alias_or_name == "joinable_rows"


def test_snowflake_names_another_database_as_it_is_stored():
    dialect = dialect_named("snowflake")
    table = source_of(replace(end_of("snowflake", "T"), schema="S"), [], dialect, qualified=True)
    assert dialect.written(table) == '"DB"."S"."T"'


@pytest.mark.parametrize("scheme", ["oracle", "snowflake"])
def test_names_are_listed_as_they_are_stored(scheme, monkeypatch):
    stored = ["Mixed", "ORDERS", "small"]
    given = list(map(real_dialect(scheme).normalize_name, stored))
    catalogue = catalogue_of(scheme, monkeypatch, get_table_names=given, get_view_names=[])
    assert [one.name for one in catalogue.relations("SHOP")] == stored


def test_a_parent_with_no_schema_is_in_the_logins_own(monkeypatch):
    key = {"referred_schema": None, "referred_table": "p"}
    key |= {"constrained_columns": ["a"], "referred_columns": ["b"]}
    catalogue = catalogue_of("redshift", monkeypatch, get_foreign_keys=[key])
    assert catalogue.foreign_keys(Relation("sales", "c"))[0].parent == Relation("public", "p")


def test_cells_that_drivers_give_in_their_own_way_come_out_as_any_others():
    oracle, databricks = ENGINES["oracle"](), ENGINES["databricks"]()
    fields = [
        oracle.field(Field("at", "timestamp with time zone")),
        databricks.field(Field("short", "float")),
        databricks.field(Field("listed", "array<array<int>>")),
    ]
    noon, lists = dt.datetime(2024, 3, 1, 12), np.array([[1, 2], [3, 4]])
    batch = batch_of(fields, [(noon, 0.5, lists)])
    assert batch.to_pylist() == [
        {"at": noon.replace(tzinfo=dt.UTC), "short": 0.5, "listed": lists.tolist()}
    ]
    assert batch.schema.field("short").type == "float32"


@pytest.mark.heavy
def test_athena_spells_a_whole_float_with_no_exponent_as_the_trino_inside_it_shows(trino):
    dialect, key = dialect_named("athena"), key_of("awsathena", "double")
    text = dialect.written(as_text(Operand(exp.column("k"), key), dialect).tree)
    rows = trino.run(f"SELECT CAST(k AS VARCHAR), {text} FROM (VALUES 70E0) t (k)")
    assert list(map(tuple, rows)) == [("7.0E1", "70")]
