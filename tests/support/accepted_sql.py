"""The oracle for checks of links: the SQL of the day of acceptance, run on today's tables.

It shares no code with the product. What a link tolerates is read from the joins file's text.
"""

import re
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from random_links import MARKERS, ROW, keys_in


class Refused(Exception):
    """The database would not run a link's SQL."""


class Accepted(NamedTuple):
    """A link's query as it was printed, and its entry in the joins file."""

    sql: str
    entry: dict

    def within(self, tolerance):
        """As a watch holds it, whose tolerance tightens as the data mends, and never widens."""
        stated, tighter = self.entry.get("tolerates", {}), {}
        for name, usual in (("orphans", "0"), ("empty", "20%")):
            share = getattr(tolerance, name)
            if share is not None and Fraction(str(share)) < _share(stated.get(name, usual)):
                tighter[name] = f"{Fraction(str(share)) * 100}%"
        most = stated.get("duplicates", "0")
        if most != "any" and tolerance.duplicates < int(most):
            tighter["duplicates"] = str(tolerance.duplicates)
        return (
            self._replace(entry=self.entry | {"tolerates": stated | tighter}) if tighter else self
        )


def fault_of(case, accepted, run):
    """Why a link is broken, or None if it holds. `run` gives a query's rows, or is `Refused`."""
    if any(table.is_dropped or not table.rows for table in case.tables):
        return "a table is gone or has no rows"
    try:
        joined = run(accepted.sql)
    except Refused as error:
        return f"its SQL fails: {error}"
    parents_of = parents_by_child(case, joined)
    live = {row[ROW] for row in live_rows(case, accepted.entry)}
    assert all(row[ROW] in live for own in parents_of.values() for row in own), accepted.sql
    rows, empty_rows, keys, lost, found = _counted(case, accepted.entry, parents_of)
    tolerates = accepted.entry.get("tolerates", {})
    if empty_rows == rows or empty_rows > rows * _share(tolerates.get("empty", "20%")):
        return f"{empty_rows} of {rows} rows have no key"
    if lost > keys * _share(tolerates.get("orphans", "0")):
        return f"{lost} of {keys} keys find no parent"
    most, duplicates = tolerates.get("duplicates", "0"), sum(len(one) - 1 for one in set(found))
    if most != "any" and duplicates > int(most):
        return f"{duplicates} parents are one too many"
    if accepted.entry.get("one_to_one") == "true" and _has_repeats(case, accepted, parents_of):
        return "two children have one key"
    return None


def _share(text):
    return 1 if text == "any" else Fraction(text.rstrip("%")) / 100


def parents_by_child(case, joined):
    """A row of the join has the child's columns, and then the parent's."""
    child, parent = list(case.child.types), list(case.parent.types)
    ours, theirs = child.index(ROW), len(child) + parent.index(ROW)
    parents, found = {row[ROW]: row for row in case.parent.rows}, defaultdict(list)
    for row in joined:
        found[row[ours]].append(parents[row[theirs]])
    return found


def meant_rows(case, entry):
    """A row whose type is only respelled is still meant, and the SQL loses it."""
    if not (only := entry.get("where")):
        return case.child.rows
    return [r for r in case.child.rows if r[only["column"]].strip().lower() == only["is"].lower()]


def live_rows(case, entry):
    """The parent's rows that a link refers to."""
    if not (only := entry.get("live_rows")):
        return case.parent.rows
    words = ("none", "") if only["is"] == "empty" else ("true", "y", "1")
    [marker] = MARKERS.keys() & case.parent.types.keys()  # The entry may have its new name.
    says = ((row, str(row[marker]).strip().lower() in words) for row in case.parent.rows)
    return [row for row, is_so in says if is_so != (only["is"] == "not true")]


def _counted(case, entry, parents_of):
    """The link's rows, those that are empty, its keys, those that are lost, and the parents that
    each of the others finds.
    """
    rows, empty_rows, keys, lost, found = meant_rows(case, entry), 0, 0, 0, []
    for row in rows:
        matches = matches_of(case, entry, row, parents_of[row[ROW]])
        filled = filled_keys(case, entry, row)
        none = sum(is_placeholder(key, entry) for key in filled)
        own = len(filled) - min(none, len(filled) - len(matches))
        if not filled or not own:
            empty_rows += 1
        else:
            keys, lost = keys + own, lost + own - len(matches)
            found += matches
    return len(rows), empty_rows, keys, lost, found


def matches_of(case, entry, row, parents):
    """The parents of each of a row's keys that has any. No list has a key twice."""
    by_key, is_list = defaultdict(set), isinstance(_first_cell(case, entry, row), list)
    for parent in parents:
        by_key[parent[case.parent_columns[0]] if is_list else None].add(parent[ROW])
    return list(map(frozenset, by_key.values()))


def _first_cell(case, entry, row):
    """A real table's lists are text, which is split where the joins file says so."""
    cell = row[column := case.child_columns[0]]
    step = entry.get("child_steps", {}).get(column, [None])[0]
    if isinstance(cell, str) and isinstance(step, dict) and "split" in step:
        return list(dict.fromkeys(cell.split(step["split"])))
    return cell


def filled_keys(case, entry, row):
    others = [row[column] for column in case.child_columns[1:]]
    keys = ((one, *others) for one in keys_in(_first_cell(case, entry, row)))
    return [key for key in keys if all(cell is not None and str(cell).strip() for cell in key)]


def is_placeholder(key, entry):
    texts = (f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in key)
    plain = (re.sub(r"^(0|-1)\.0$", r"\1", text.strip().lower()) for text in texts)
    return any(text in entry.get("placeholders", ()) for text in plain)


def _has_repeats(case, accepted, parents_of):
    """Two keys are one if they find the same parent, or find none and are written alike."""
    seen = []
    for row in case.child.rows:
        for key in filled_keys(case, accepted.entry, row):
            if parents := parents_of[row[ROW]]:
                seen.append(min(parent[ROW] for parent in parents))
            elif not is_placeholder(key, accepted.entry):
                seen.append(key)
    return len(set(seen)) < len(seen)
