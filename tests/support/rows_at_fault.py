"""The oracle for evidence: which rows the SQL of the day of acceptance loses or repeats today."""

from collections import Counter

from accepted_sql import (
    Refused,
    filled_keys,
    is_placeholder,
    live_rows,
    matches_of,
    meant_rows,
    parents_by_child,
)
from random_links import ROW


def blamed(verdict, run, problem):
    """The marks of the rows at fault, with a row once for each of its keys that is.

    None where the problem leaves open which rows are meant.
    """
    case, accepted = verdict.case, verdict.accepted
    entry, rows = accepted.entry, meant_rows(case, accepted.entry)
    if _lacks_its_key(case.child, case.child_columns):
        return None
    try:
        parents_of = parents_by_child(case, run(accepted.sql))
    except Refused:
        is_parents = case.parent.is_dropped or (case.parent.titles and not case.child.titles)
        if problem != "missing" or not is_parents or case.child.wrappers:
            return None
        parents_of = None
    lost, keyless, found = Counter(), Counter(), {}
    for row in rows:
        matches = matches_of(case, entry, row, parents_of[row[ROW]]) if parents_of else []
        filled = filled_keys(case, entry, row)
        none = min(sum(is_placeholder(key, entry) for key in filled), len(filled) - len(matches))
        keyless[row[ROW]] = int(len(filled) == none)
        lost[row[ROW]] = len(filled) - none - len(matches)
        if len(filled) > none:
            found[row[ROW]] = matches or filled
    if problem == "duplicate-parents" and "window" in entry:
        return Counter(mark for mark in found if len(parents_of[mark]) > 1)
    if problem == "duplicate-parents":
        shared = (
            own for matches in found.values() for own in matches if isinstance(own, frozenset)
        )
        return Counter({mark for own in shared if len(own) > 1 for mark in own})
    if problem == "duplicate-children":
        uses = Counter(keys[0] for keys in found.values())
        return Counter(mark for mark, keys in found.items() if uses[keys[0]] > 1)
    needed = [*case.parent_columns, *["valid_from"] * ("window" in entry)]
    has_parents = any(all(row[c] is not None for c in needed) for row in live_rows(case, entry))
    # Where neither end has a key, a check may name either, and its query must follow suit.
    is_childs = has_parents or not (found or blames_parent(verdict))
    if problem == "empty" and is_childs and case.parent.rows:
        return +keyless
    return None if problem == "retyped" else +lost


def blames_parent(verdict):
    """Whether the check says that the parent's key is empty."""
    parent = verdict.case.parent
    said = tuple(
        f"{parent.name}.{key} is empty in every row" for key in verdict.link.parent_columns
    )
    return parent is not verdict.case.child and verdict.link.findings[0].startswith(said)


def _lacks_its_key(table, columns):
    return (
        table.is_dropped
        or not table.rows
        or any(title.casefold() != name.casefold() for name, title in table.titles.items())
    )
