"""Makes answers small enough for a model's context: without what is empty, and a page at a time."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_query.relationships.catalogue import TableSchema
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.paths import JoinPath

Answer = dict[str, Any]

PAGE_CHARS = 12_000

_COLUMNS_OF_AN_ITEM = 100
_ENDS = ("child", "child_columns", "parent", "parent_columns")


def text_of(answer: object) -> str:
    return json.dumps(answer, ensure_ascii=False, separators=(",", ":"))


def compact(answer: Answer) -> Answer:
    """Its own fields all stay. Those further in are left out where they are null or empty."""
    return {name: _filled(value) for name, value in answer.items()}


def fitting(items: Sequence[Any], room: int = PAGE_CHARS) -> int:
    """How many of the first items a page has room for. It always has room for one."""
    for at, item in enumerate(items):
        if (room := room - len(text_of(_filled(item))) - 1) < 0:
            return max(at, 1)
    return len(items)


def paged(answer: Answer, after: str, limit: int | None = None) -> Answer:
    """The page that begins `after` so many items. The answer's lists are filled in their order."""
    if after and not (after.isascii() and after.isdigit() and len(after) < 10):
        raise InvalidInput(f"after takes the next of an earlier reply; got {after!r:.60}.")
    lists = {name: value for name, value in answer.items() if isinstance(value, list)}
    # Every page has the short lists, such as warnings.
    long = [n for n, own in lists.items() if n != "warnings" and own and isinstance(own[0], dict)]
    items = [(name, item) for name in long for item in lists[name]]
    start = int(after or 0)
    rest = items[start:][:limit]
    room = PAGE_CHARS - len(text_of({n: v for n, v in answer.items() if n not in long}))
    page = rest[: fitting([item for _, item in rest], room)]
    shown = {name: [item for own, item in page if own == name] for name in dict(page)}
    stop = start + len(page)
    if len(page) == len(items):
        return answer | {"next": None}
    # An empty list of broken links would say that there are none.
    rest_of_it = {name: value for name, value in answer.items() if name not in long}
    totals = {name: len(lists[name]) for name in long}
    return shown | rest_of_it | {"totals": totals, "next": str(stop) if stop < len(items) else None}


def brief_link(link: Relationship) -> Answer:
    """What it takes to write a link's join, and what may go wrong with it."""
    said = {name: getattr(link, name) for name in _ENDS}
    said |= {"on": link.on, "kind": link.kind, "confidence": round(link.shown_confidence, 2)}
    return said | {"problems": list(link.problems), "caveats": link.caveats}


def brief_path(path: JoinPath) -> Answer:
    """The path's own warnings cover those of its steps."""
    steps = [
        brief_link(step) | {"direction": step.direction, "caveats": None} for step in path.steps
    ]
    return path.to_dict() | {"steps": steps}


def brief_schemas(schemas: Iterable[TableSchema]) -> Iterator[Answer]:
    """A wide table comes as several items, each with further columns."""
    for schema in schemas:
        whole = schema.to_dict()
        columns = [_brief_column(column) for column in whole["columns"]]
        for at in range(0, len(columns), _COLUMNS_OF_AN_ITEM):
            own = {"table": schema.table} if at else whole
            yield own | {"columns": columns[at : at + _COLUMNS_OF_AN_ITEM]}


def _brief_column(column: Answer) -> Answer:
    usual = {"kind": column["type"], "nulls": 0, "unique": False}
    return {name: value for name, value in column.items() if value != usual.get(name)}


def _filled(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: _filled(v) for k, v in value.items() if v is not None and v not in ([], ())}
    return list(map(_filled, value)) if isinstance(value, list | tuple) else value
