"""Whole queries that join tables by their links."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Protocol

from sqlglot import exp

from joinable_index.keys.table_ids import short_name
from joinable_query.sql.comments import one_line
from joinable_query.sql.conditions import aliases, condition
from joinable_query.sql.dialects import Dialect, Items, dialect_named
from joinable_query.sql.plan import SPANNING, End, NoSql, Plan, dialect_of
from joinable_query.sql.sources import source_of
from joinable_query.sql.trees import Tree, column, name


class Join(Protocol):
    @property
    def child(self) -> str: ...
    @property
    def parent(self) -> str: ...
    @property
    def on(self) -> str | None: ...
    @property
    def plan(self) -> Plan | None: ...
    @property
    def summary(self) -> str: ...
    def planned(self) -> Plan: ...


def select(first: str, links: Sequence[Join], dialect: str | None = None) -> str:
    """A query that starts at one table, and joins a further one by each link in turn.

    Raises `NoSql` where none would give the right rows.
    """
    plans = [link.planned() for link in links]
    if cause := next((plan.no_sql for plan in plans if plan.no_sql), None):
        raise NoSql(cause)
    ends = [end for plan in plans for end in (plan.child, plan.parent)]
    target = dialect_named(dialect or dialect_of(ends))
    names = _aliases(first, links)
    qualified = len({end.source for end in ends}) > 1
    tables: list[list[End]] = [[] for _ in names]
    items: list[list[Items]] = [[] for _ in names]
    tests, at = [], first

    def source(ends: list[End]) -> Tree:
        used = [key for end in ends for key in end.used]
        return source_of(ends[0], used, target, qualified=qualified)

    for step, (link, plan) in enumerate(zip(links, plans, strict=True)):
        places = (step, step + 1) if link.child == at else (step + 1, step)
        own = names[places[0]], names[places[1]]
        test, unnested = condition(plan, own, target, partial(source, [plan.parent]))
        for place, end, many in zip(places, (plan.child, plan.parent), unnested, strict=True):
            tables[place].append(end)
            items[place] += [many] if many else []
        tests.append(test if link.plan or not link.on else _as_given(link, own, target))
        at = link.parent if link.child == at else link.child
    sources = list(map(aliased, map(source, tables), names))
    return "\n".join(_clauses(sources, items, tests, target))


def path(first: str, links: Sequence[Join]) -> str | None:
    """The query along a path, or None if it has none."""
    try:
        return select(first, links) if links else None
    except NoSql:
        return None


def lines(links: Iterable[Join], dialect: str | None = None) -> Iterator[str]:
    dialect = dialect and dialect_named(dialect).name
    for link in links:
        yield f"-- {one_line(link.summary)}\n"
        try:
            query = select(link.child, [link], dialect)
        except NoSql as error:
            yield f"-- {one_line(str(error))}\n\n"
        else:
            yield from (f"-- {one_line(note)}\n" for note in attachments([link.planned()], dialect))
            yield f"{query};\n\n"


def attachments(plans: Sequence[Plan], dialect: str | None = None) -> list[str]:
    """What must be done before a query across databases can run."""
    ends = [end for plan in plans for end in (plan.child, plan.parent)]
    if len({end.source for end in ends}) < 2 or (dialect or dialect_of(ends)) in SPANNING:
        return []
    named = {end.source: end.parts.database for end in ends if end.in_database}
    return [f"Attach {source} as {alias} first." for source, alias in named.items()]


def _aliases(first: str, links: Sequence[Join]) -> list[str]:
    """The tables' aliases, in the order in which they are joined."""
    if len(links) == 1:
        both = list(aliases(links[0].child, links[0].parent))
        return both if links[0].child == first else both[::-1]
    tables = [first]
    for link in links:
        tables.append(link.parent if link.child == tables[-1] else link.child)
    names: list[str] = []
    for at, short in enumerate(map(short_name, tables), 1):
        names.append(f"{short}_{at}" if short.casefold() in map(str.casefold, names) else short)
    return names


def aliased(source: Tree, alias: str) -> Tree:
    if not isinstance(source.this, exp.Identifier) or source.name != alias:
        source.set("alias", exp.TableAlias(this=name(alias)))
    return source


def _clauses(
    sources: list[Tree], items: list[list[Items]], tests: list[Tree], dialect: Dialect
) -> Iterator[str]:
    """A table's lists are unnested right after it, so that they join as plain columns do."""
    yield "SELECT *" if not any(items) else dialect.written(_columns(sources))
    for at, (source, many) in enumerate(zip(sources, items, strict=True)):
        parts = [source, *(one.table for one in many)]
        *crossed, last = map(dialect.written, parts)
        if not at:
            yield "FROM " + "\nCROSS JOIN ".join([*crossed, last])
        else:
            yield from (f"CROSS JOIN {one}" for one in crossed)
            yield f"JOIN {last} ON {dialect.written(tests[at - 1])}"


def _columns(sources: list[Tree]) -> Tree:
    """The columns of the tables, without the items of their lists."""
    stars = [column(source.alias_or_name, "") for source in sources]
    for star in stars:
        star.set("this", exp.Star())
    return exp.Select(expressions=stars)


def _as_given(link: Join, names: tuple[str, str], dialect: Dialect) -> Tree:
    """The condition of a link from an earlier release, which sends no plan."""
    plan = link.planned()
    test = exp.condition(link.on or "", dialect_of([plan.child, plan.parent]))
    renamed = dict(zip(aliases(link.child, link.parent), names, strict=True))
    for one in test.find_all(exp.Column):
        if one.table in renamed:
            one.set("table", name(renamed[one.table]))
    return test
