"""Writes a joins file."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from joinable_index.decisions import Decision, Ends
from joinable_index.keys.steps import KeyStep
from joinable_index.keys.terms import MORE_EMPTY, Terms, Tolerance
from joinable_query.output.joins_file.reading import ROLES, SECTIONS, VERSIONS
from joinable_query.output.yaml_text import scalar
from joinable_query.relationships.portable import portable_ids

_HEADING = """\
# How these tables join. `joinable verify FILE` checks that they still do, and
# `joinable confirm --file FILE` makes its links and rejections an index's decisions.
"""


def lines(joins: Sequence[Decision]) -> Iterator[str]:
    """The lines of a joins file.

    It has no figure that changes with the data or the inference, so that diffs are small.
    """
    ids = portable_ids(table for one in joins for table in (one.child, one.parent))
    named = (replace(one, child=ids[one.child], parent=ids[one.parent]) for one in joins)
    ordered = sorted(named, key=Ends.of)
    yield f"{_HEADING}version: {VERSIONS[-1]}\n"
    for section, verdict in SECTIONS.items():
        own = [one for one in ordered if one.verdict == verdict]
        yield f"{section}:\n" if own else f"{section}: []\n"
        for one in own:
            yield from _entry(one)


def _entry(one: Decision) -> Iterator[str]:
    yield f"  - child: {scalar(one.child)}\n"
    yield f"    child_columns: [{', '.join(map(scalar, one.child_columns))}]\n"
    yield f"    parent: {scalar(one.parent)}\n"
    yield f"    parent_columns: [{', '.join(map(scalar, one.parent_columns))}]\n"
    if one.filter:
        column, value = scalar(one.filter.column), scalar(one.filter.value)
        yield f"    where: {{column: {column}, is: {value}}}\n"
    fields = dict(_terms_fields(one.terms)) if one.terms else {}
    if one.verdict == "confirm":
        fields |= {} if one.terms else {"normalised": "true"}
        flaws = dict(_flaws(one.tolerance or Tolerance(), MORE_EMPTY if one.terms else None))
        fields |= {"tolerates": _flow(flaws)} if flaws else {}
    yield from (f"    {name}: {text}\n" for name, text in fields.items())


def _terms_fields(terms: Terms) -> Iterator[tuple[str, str]]:
    sides = dict(zip(ROLES, (terms.child, terms.parent), strict=True))
    for role, side in sides.items():
        if types := {scalar(one.name): one.type for one in side.columns if one.type}:
            yield f"{role}_types", _flow(types)
    for role, side in sides.items():
        if steps := {scalar(one.name): _steps_text(one.steps) for one in side.columns if one.steps}:
            yield f"{role}_steps", _flow(steps)
    for role, side in sides.items():
        if options := json.loads(side.reading or "{}"):
            said = {
                scalar(name): scalar(one) if isinstance(one, str) else json.dumps(one)
                for name, one in options.items()
            }
            yield f"{role}_reading", _flow(said)
    if window := terms.window:
        dates = {"at": window.at, "start": window.start, "end": window.end}
        said = {name: scalar(column) for name, column in dates.items() if column}
        yield "window", _flow(said | ({"includes_end": "true"} if window.includes_end else {}))
    if terms.placeholders:
        yield "placeholders", f"[{', '.join(map(scalar, terms.placeholders))}]"
    yield from ((name, "true") for name in ("one_to_one", "twins_apart") if getattr(terms, name))


def _steps_text(steps: Sequence[KeyStep]) -> str:
    def text(step: KeyStep) -> str:
        is_count = step.argument.isascii() and step.argument.isdigit()
        argument = step.argument if is_count else scalar(step.argument)
        return _flow({step.name: argument}) if step.argument else step.name

    return f"[{', '.join(map(text, steps))}]"


def _flaws(tolerance: Tolerance, usual_empty: float | None) -> Iterator[tuple[str, str]]:
    """What it tolerates, where that is not what an entry does that says nothing."""

    def percentage(share: float) -> str:
        return f"{100 * share:.10f}".rstrip("0").rstrip(".") + "%"

    if tolerance.orphans:
        yield "orphans", percentage(tolerance.orphans)
    if tolerance.duplicates != 0:
        yield "duplicates", "any" if tolerance.duplicates is None else str(tolerance.duplicates)
    if tolerance.empty != usual_empty:
        yield "empty", "any" if tolerance.empty is None else percentage(tolerance.empty)
    if tolerance.respelled:
        yield "respelled", "true"


def _flow(fields: Mapping[str, str]) -> str:
    return "{" + ", ".join(f"{name}: {text}" for name, text in fields.items()) + "}"
