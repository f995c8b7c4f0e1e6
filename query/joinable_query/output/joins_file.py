"""The joins file: links, what each tolerates, and rejections, as YAML for people to keep in git."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, nodes
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from joinable_index.decisions import Decision, Ends, Verdict
from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_index.keys.key import Filter
from joinable_index.keys.terms import Tolerance
from joinable_query.output.yaml_text import scalar
from joinable_query.relationships.portable import portable_ids

VERSION = "1"
MOST_BYTES = 16 * 2**20

_SECTIONS: dict[str, Verdict] = {"links": "confirm", "rejected": "reject"}
_ENDS = ("child", "child_columns", "parent", "parent_columns")
_HEADING = """\
# How these tables join. `joinable verify FILE` checks an index against it, and
# `joinable confirm --file FILE` makes its links and rejections an index's decisions.
"""
_percentage = re.compile(r"(\d+(?:\.\d*)?|\.\d+) ?%|0", re.ASCII).fullmatch


def lines(joins: Sequence[Decision]) -> Iterator[str]:
    """The lines of a joins file.

    It has no figure that changes with the data or the inference, so that diffs are small.
    """
    ids = portable_ids(table for one in joins for table in (one.child, one.parent))
    named = (replace(one, child=ids[one.child], parent=ids[one.parent]) for one in joins)
    ordered = sorted(named, key=Ends.of)
    yield f"{_HEADING}version: {VERSION}\n"
    for section, verdict in _SECTIONS.items():
        own = [one for one in ordered if one.verdict == verdict]
        yield f"{section}:\n" if own else f"{section}: []\n"
        for one in own:
            yield from _entry(one)


def read(path: str | os.PathLike[str]) -> list[Decision]:
    """A link is a decision that confirms it. A mistake is refused with its line."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InvalidInput(
            f"Cannot read {path}: {error.strerror}. `joinable relationships --yaml` prints one."
        ) from None
    if len(data) > MOST_BYTES:
        raise LimitExceeded(f"{path} has over {MOST_BYTES:,} bytes. Keep a file for each source.")
    try:
        return list(_decisions(_composed(data)))
    except _Mistake as mistake:
        raise InvalidInput(f"{path}, line {mistake.line + 1}: {mistake}") from None


def _entry(one: Decision) -> Iterator[str]:
    yield f"  - child: {scalar(one.child)}\n"
    yield f"    child_columns: [{', '.join(map(scalar, one.child_columns))}]\n"
    yield f"    parent: {scalar(one.parent)}\n"
    yield f"    parent_columns: [{', '.join(map(scalar, one.parent_columns))}]\n"
    if one.filter:
        column, value = scalar(one.filter.column), scalar(one.filter.value)
        yield f"    where: {{column: {column}, is: {value}}}\n"
    if (tolerance := one.tolerance) and tolerance != Tolerance():
        share, duplicates = (
            f"{100 * tolerance.orphans:.10f}".rstrip("0").rstrip("."),
            tolerance.duplicates,
        )
        flaws = [f"orphans: {share}%"] * bool(tolerance.orphans)
        flaws += [f"duplicates: {'any' if duplicates is None else duplicates}"] * (duplicates != 0)
        flaws += ["respelled: true"] * tolerance.respelled
        yield f"    tolerates: {{{', '.join(flaws)}}}\n"


class _Mistake(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def _at(node: Any) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise _Mistake(node.start_mark.line, str(error)) from None


def _composed(data: bytes) -> Any:
    """Parse YAML into its nodes alone, so that `no` and `007` stay names, and no tag is obeyed."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        root = YAML(typ="safe", pure=True).compose(io.StringIO(text))
    except UnicodeDecodeError as error:
        raise _Mistake(data[: error.start].count(b"\n"), "This is not UTF-8. Save it so.") from None
    except ReaderError as error:
        line = text[: error.position].count("\n")
        raise _Mistake(line, "YAML does not allow a character here. Remove it.") from None
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        begun = error.context_mark.line + 1 if error.context_mark else None
        where = f", in what begins on line {begun}" if begun and begun != mark.line + 1 else ""
        raise _Mistake(mark.line, f"This is not YAML: {error.problem}{where}.") from None
    except (YAMLError, RecursionError):
        raise _Mistake(0, "This is not YAML that a joins file could be.") from None
    if root is None:
        raise _Mistake(0, "It is empty. `joinable relationships --yaml` prints a joins file.")
    return root


def _decisions(root: Any) -> Iterator[Decision]:
    top = _mapping(root, "A joins file", (), ("version", *_SECTIONS))
    if "version" in top and _text(top["version"]) != VERSION:
        message = f"This release knows only version {VERSION}. Upgrade joinable."
        raise _Mistake(top["version"].start_mark.line, message)
    if _SECTIONS.keys().isdisjoint(top):
        raise _Mistake(
            root.start_mark.line, "A joins file needs links. Write `links: []` for none."
        )
    seen: dict[Ends, int] = {}
    for section, verdict in _SECTIONS.items():
        for node in _items(top.get(section), section):
            decision, line = _decision(node, verdict), node.start_mark.line
            if decision.ends in seen:
                raise _Mistake(
                    line, f"This link is on line {seen[decision.ends] + 1} too. Keep one."
                )
            seen[decision.ends] = line
            yield decision


def _decision(node: Any, verdict: Verdict) -> Decision:
    is_link = verdict == "confirm"
    given = _mapping(node, "A link", _ENDS, ("where", "tolerates") * is_link)
    only = None
    if "where" in given:
        where = _mapping(given["where"], "where", ("column", "is"), ())
        only = Filter(_text(where["column"]), _text(where["is"]))
    tolerance = _tolerance(given["tolerates"]) if "tolerates" in given else Tolerance()
    child, parent = _text(given["child"]), _text(given["parent"])
    columns, keys = _names(given["child_columns"]), _names(given["parent_columns"])
    with _at(node):
        return Decision(
            verdict, child, columns, parent, keys, only, tolerance if is_link else None
        ).checked()


def _tolerance(node: Any) -> Tolerance:
    given = _mapping(node, "tolerates", (), ("orphans", "duplicates", "respelled"))

    def word(name: str, default: str, is_right: Any, wanted: str) -> str:
        if not is_right(text := _text(given[name]).lower() if name in given else default):
            message = f"{name} must be {wanted}; got {text!r:.60}."
            raise _Mistake(given[name].start_mark.line, message)
        return text

    def is_share(text: str) -> bool:
        return bool(_percentage(text)) and float(text.rstrip("%")) <= 100

    share = word("orphans", "0", is_share, "a share of the rows up to 100%, such as 2.5%")
    count = word("duplicates", "0", re.compile("any|[0-9]{1,12}").fullmatch, "a count, or any")
    respelled = word("respelled", "false", ("true", "false").__contains__, "true or false")
    orphans = round(float(share.rstrip("%")) / 100, 14)
    return Tolerance(orphans, None if count == "any" else int(count), respelled == "true")


def _mapping(node: Any, what: str, needed: Sequence[str], others: Sequence[str]) -> dict[str, Any]:
    known, found = ", ".join((*needed, *others)), {}
    if not isinstance(node, nodes.MappingNode):
        raise _Mistake(node.start_mark.line, f"{what} must be a mapping, of {known}.")
    for key, value in node.value:
        if (name := _text(key)) in found:
            raise _Mistake(key.start_mark.line, f"{name} is given twice. Keep one.")
        if name not in needed and name not in others:
            raise _Mistake(key.start_mark.line, f"{name!r:.60} is unknown here. Use {known}.")
        found[name] = value
    if lacking := [name for name in needed if name not in found]:
        raise _Mistake(node.start_mark.line, f"{what} needs {' and '.join(lacking)}.")
    return found


def _items(node: Any, section: str) -> list[Any]:
    if isinstance(node, nodes.SequenceNode):
        return list(node.value)
    if node is None or node.value == "":
        return []
    raise _Mistake(node.start_mark.line, f"{section} must be a list. Begin each link with a dash.")


def _names(node: Any) -> tuple[str, ...]:
    is_list = isinstance(node, nodes.SequenceNode) and node.value
    return tuple(map(_text, node.value if is_list else [node]))


def _text(node: Any) -> str:
    if not isinstance(node, nodes.ScalarNode) or not node.value:
        raise _Mistake(node.start_mark.line, "A name or a value belongs here.")
    return str(node.value)
