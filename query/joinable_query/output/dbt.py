"""Relationships as dbt's `relationships` tests, in the YAML of a properties file."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from joinable_query.output import yaml_text
from joinable_query.relationships.link import Relationship, table_labels
from joinable_query.sql.conditions import quoted
from joinable_query.sql.queries import one_line

# Quoting makes a name's case count in some warehouses, so only the names that need it get it.
_RESERVED = (
    "all and as asc between by case check column constraint create cross default desc distinct "
    "else end for foreign from full group having in index inner into is join key left like limit "
    "not null offset on or order outer primary references right row rows select set table then to "
    "union unique user using values when where window with"
)
_PLAIN = re.compile(f"(?i)(?!(?:{_RESERVED.replace(' ', '|')})$)[a-z_][a-z0-9_]*", re.ASCII)
# dbt renders some fields twice, so no escape keeps a template from being run.
_TEMPLATE = re.compile(r"\{[{%#]|[}%#]\}")


def lines(links: Sequence[Relationship]) -> Iterator[str]:
    models = table_labels(links)
    tested: defaultdict[str, list[Relationship]] = defaultdict(list)
    yield "version: 2\n"
    for link in links:
        names = (models[link.child], models[link.parent], *link.child_columns, *link.parent_columns)
        about = one_line(f"{link.child} to {link.parent} ({link.label})")
        if link.near_miss:
            yield f"# Left out, as the values match only after {link.near_miss}: {about}\n"
        elif link.filter or link.window or link.nesting:
            yield f"# Left out, as dbt's test compares whole columns only: {about}\n"
        elif any(map(_TEMPLATE.search, names)):
            yield f"# Left out, as dbt would run a name as a template. Rename it: {about}\n"
        else:
            tested[link.child].append(link)
    yield "models:\n" if tested else "models: []\n"
    for table, own in tested.items():
        yield f"  - name: {yaml_text.quoted(models[table])}\n"
        yield from _model(own, models)


def _model(links: list[Relationship], models: dict[str, str]) -> Iterator[str]:
    """A test stands under its column, or under the model if it needs an expression."""
    by_column: defaultdict[str, list[Relationship]] = defaultdict(list)
    for link in links:
        name, *more = link.child_columns
        by_column["" if more or '"' in name else name].append(link)
    if whole := by_column.pop("", None):
        yield "    tests:\n"
        for link in whole:
            yield from _test(link, models, " " * 6, column_name=_expression(link.child_columns))
    if by_column:
        yield "    columns:\n"
    for name, own in by_column.items():
        yield f"      - name: {yaml_text.quoted(name)}\n"
        if not _PLAIN.fullmatch(name):
            yield "        quote: true\n"
        yield "        tests:\n"
        for link in own:
            yield from _test(link, models, " " * 10)


def _test(link: Relationship, models: dict[str, str], indent: str, **more: str) -> Iterator[str]:
    yield f"{indent}- relationships:\n"
    fields = {"to": f"ref({models[link.parent]!r})", "field": _expression(link.parent_columns)}
    for name, value in (more | fields).items():
        yield f"{indent}    {name}: {yaml_text.quoted(value)}\n"
    if not link.exact:
        yield f"{indent}    config: {{severity: warn}}  # Its orphans were only estimated.\n"
    elif link.coverage < 1:
        yield f"{indent}    config: {{severity: warn}}  # Some values have no parent today.\n"


def _expression(columns: Sequence[str]) -> str:
    return " || '|' || ".join(name if _PLAIN.fullmatch(name) else quoted(name) for name in columns)
