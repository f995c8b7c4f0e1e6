"""Relationships as foreign keys, which are not enforced where the dialect can say so."""

import re
from collections.abc import Iterator, Sequence

from sqlglot import exp
from xxhash import xxh32_hexdigest

from joinable_index.keys.table_ids import short_name
from joinable_index.keys.types import NUMBERS
from joinable_query.relationships.link import Relationship
from joinable_query.sql.comments import one_line
from joinable_query.sql.dialects import Dialect, dialect_named
from joinable_query.sql.plan import End, PlanColumn
from joinable_query.sql.sources import loaded, table_named
from joinable_query.sql.trees import name

_NAME_CHARS = 50
_UNENFORCED = {
    "postgres": " NOT VALID",
    "bigquery": " NOT ENFORCED",
    "snowflake": " NOT ENFORCED",
    "databricks": " NOT ENFORCED",
    "oracle": " DISABLE NOVALIDATE",
}
_WITHOUT_ALTER = ("sqlite", "duckdb")
# These take a foreign key only to a primary key, which the statement cannot make.
_WITHOUT_UNIQUE = ("bigquery", "databricks")
_CHECKS = {
    "postgres": "-- NOT VALID leaves today's rows unchecked. PostgreSQL still checks new rows.\n",
    "mysql": "-- Today's rows are not checked. MySQL still checks new rows, in other sessions.\n",
}


def lines(links: Sequence[Relationship], dialect: str | None = None) -> Iterator[str]:
    own = {link.dialect for link in links}
    target = dialect_named(dialect or (own.pop() if len(own) == 1 else "duckdb"))
    if links and target.name in _WITHOUT_ALTER:
        yield f"-- {target.name} cannot add a foreign key, so these are for other tools.\n"
    yield _CHECKS.get(target.name, "") * bool(links)
    statements = list(dict.fromkeys(line for link in links for line in _statements(link, target)))
    if statements and target.name == "mysql":
        before = "SET @checks = @@foreign_key_checks, foreign_key_checks = 0;\n"
        statements = [before, *statements, "SET foreign_key_checks = @checks;\n"]
    yield from statements


def _statements(link: Relationship, dialect: Dialect) -> Iterator[str]:
    plan = link.planned()
    if cause := _obstacle(link, dialect):
        about = one_line(f"{link.child} to {link.parent} ({link.label})")
        yield f"-- Left out, as {cause}: {about}\n"
        return
    qualified = plan.child.source != plan.parent.source and dialect.name == "mysql"

    def table(end: End) -> str:
        return dialect.written(
            table_named(end, qualified=True) if qualified and end.in_database else loaded(end)
        )

    def listed(end: End) -> str:
        return dialect.written(exp.Tuple(expressions=[name(key.title) for key in end.keys]))

    child, parent = table(plan.child), table(plan.parent)
    keys = {frozenset(key.columns) for key in plan.parent.layout.unique_keys}
    has_key = (
        plan.parent.engine == dialect.name
        and frozenset(key.title for key in plan.parent.keys) in keys
    )
    if not has_key and dialect.name not in _WITHOUT_UNIQUE:
        unique = dialect.written(_constraint("uq", plan.parent))
        yield f"ALTER TABLE {parent} ADD CONSTRAINT {unique} UNIQUE {listed(plan.parent)};\n"
    doubt = "-- The orphans of the next key were only estimated.\n" * (not link.exact)
    foreign = dialect.written(_constraint("fk", plan.child, plan.parent))
    unchecked = " WITH NOCHECK" * (dialect.name == "tsql")
    yield (
        f"{doubt}ALTER TABLE {child}{unchecked} ADD CONSTRAINT {foreign} "
        f"FOREIGN KEY {listed(plan.child)} REFERENCES {parent} {listed(plan.parent)}"
        f"{_UNENFORCED.get(dialect.name, '')};\n"
    )
    if dialect.name == "tsql":
        yield f"ALTER TABLE {child} NOCHECK CONSTRAINT {foreign};\n"


def _obstacle(link: Relationship, dialect: Dialect) -> str | None:
    plan, is_own = (
        link.planned(),
        link.dialect == dialect.name and dialect.name not in _WITHOUT_ALTER,
    )
    ends = plan.child, plan.parent
    if link.declared and is_own:
        return "the database has it already"
    if link.near_miss:
        return f"it is a near miss that needs {link.near_miss}"
    if link.filter or link.window or any(key.nesting for end in ends for key in end.keys):
        return "a foreign key compares whole columns only"
    if (
        link.duplicates
        or "duplicate-parents" in link.problems
        or any(k.twins for k in ends[1].keys)
    ):
        return "the parent's key repeats"
    if any("view" in end.layout.flags for end in ends):
        return "a view has no keys"
    if ends[0].in_database and ends[0].source != ends[1].source and dialect.name == "postgres":
        return "a foreign key cannot leave its database"
    if not plan.as_written and not all(_are_alike(*pair, dialect) for pair in plan.pairs):
        return "the columns differ in type or spelling"
    return None


def _are_alike(ours: PlanColumn, theirs: PlanColumn, dialect: Dialect) -> bool:
    if dialect.name == "mysql" and ours.type and theirs.type:
        kinds = {
            (re.sub(r"\(.*?\)", "", key.type).removeprefix("var"), key.quirks.collation)
            for key in (ours, theirs)
        }
        is_long = any(word in key.type for key in (ours, theirs) for word in ("text", "blob"))
        return len(kinds) == 1 and not is_long
    if {ours.held, theirs.held} <= NUMBERS:
        return ours.held in (theirs.held, "integer")
    is_same = ours.held == theirs.held and (ours.held != "other" or ours.type == theirs.type)
    cases = {ours.case, theirs.case} - {"none", "mixed"}
    shapes = len({ours.quirks.shapes, theirs.quirks.shapes}) < 2 or ours.held not in (
        "text",
        "untyped",
    )
    return (is_same or "untyped" in (ours.held, theirs.held)) and len(cases) < 2 and shapes


def _constraint(kind: str, *ends: End) -> exp.Identifier:
    """A digest keeps apart the names that would be alike once they are cut short."""
    words = [word for end in ends for word in (end.table, *(key.column for key in end.keys))]
    shown = re.sub(
        r"[^a-z0-9]+",
        "_",
        "_".join([short_name(words[0]), *words[1 : 1 + len(ends[0].keys)]]).lower(),
    )
    named = [short_name(word) if word in (end.table for end in ends) else word for word in words]
    return name(f"{kind}_{shown[:_NAME_CHARS]}_{xxh32_hexdigest(repr(named).encode())[:6]}")
