"""The join of one parent: finds its row for each of the child's, and keeps the count."""

import shlex
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from joinable.joining.ambiguity import telling_column
from joinable.joining.matching import Matches
from joinable.joining.misses import Misses
from joinable.joining.options import Ambiguous
from joinable.joining.plans import Prepared, key_columns
from joinable.joining.report import Crossed, ParentReport
from joinable.joining.rows import NO_ROW, Parent, picks_of
from joinable.joining.translation import EXACT, MAPPED, SIMILAR
from joinable_index.arrays import NO_HASHES, Counts, Floats, Mask, distinct
from joinable_index.keys.table_ids import short_name
from joinable_ingest.cleaning.arrays import number_array, text_array
from joinable_ingest.columns.row_builder import Rows

# With the ways of a translation, these are what the column of matches may say.
_AMBIGUOUS, _ORPHAN, _EMPTY = range(SIMILAR + 1, SIMILAR + 4)
_OF_SEVERAL = {"none": "ambiguous", "first": "first of several", "all": "one of several"}


class Found(NamedTuple):
    """For each of the child's rows: the parent's row or `NO_ROW`, how it was found, and how surely.

    Where a row has a list of keys, there is an item for each, and `offsets` says where rows begin.
    """

    rows: Counts
    ways: Counts
    confidences: Floats
    offsets: Counts | None = None

    def at(self, places: Counts) -> "Found":
        return Found(self.rows[places], self.ways[places], self.confidences[places])

    def cells(self, column: Any, picks: Any) -> Any:
        cells = column.take(picks)
        if self.offsets is None:
            return cells
        return pa.LargeListArray.from_arrays(number_array(self.offsets), cells)


class Lookup:
    """Its keys are in the child, or else in the `source`, which is a parent that came before."""

    def __init__(
        self, parent: Parent, route: Prepared, source: "Lookup | None", ambiguous: Ambiguous
    ) -> None:
        self.parent, self.route, self.source, self._ambiguous = parent, route, source, ambiguous
        self.has_lists = route.matcher.plan.child.keys[0].has_many
        self.misses, self._counts = Misses(route.names), Counter[str | int]()
        self.chosen: list[str] | None = None
        self._rival_keys = NO_HASHES
        self._bridges = max((pair.bridges for pair in route.pairs), key=len)

    def bring_only(self, columns: list[str]) -> None:
        """Rows that agree in these are then as good as one."""
        self.chosen, others = columns, {*columns} - key_columns(self.route.pairs)
        self.route.matcher.compare_rows(lambda: self.parent.digests(others))

    def match(self, rows: Rows) -> Matches:
        return self.route.matcher.match(rows, with_rivals=self._ambiguous == "all")

    def count(self, matches: Matches, size: int) -> None:
        """A row with several keys is matched if any of them is."""
        keys, is_found = matches.keys, self._rows_of(matches) != NO_ROW

        def rows(are: Mask) -> int:
            own = are if keys.owners is None else np.unique(keys.owners[are]) + 1
            return int(np.count_nonzero(own))

        is_key, is_reached = keys.hashes != 0, is_found | matches.is_ambiguous
        self.misses.add(keys, is_key & ~is_reached)
        self._counts.update(
            rows=size,
            filled=rows(is_key),
            matched=rows(is_found),
            reached=rows(is_reached),
            ambiguous=rows(matches.is_ambiguous),
        )
        ways = matches.sought.ways
        for way in np.unique(ways[ways != EXACT]).tolist():
            self._counts[way] += rows(is_found & (ways == way))
        if len(rivals := matches.sought.keys[matches.is_ambiguous]):
            self._rival_keys = distinct(np.append(self._rival_keys, rivals))

    def found(self, matches: Matches, size: int) -> tuple[Found, Counts | None]:
        """What each row gets. If some are repeated, also the child's row for each of the result."""
        rows, owners, is_key = self._rows_of(matches), matches.keys.owners, matches.keys.hashes != 0
        ways = np.where(rows != NO_ROW, matches.sought.ways, np.where(is_key, _ORPHAN, _EMPTY))
        ways[matches.is_ambiguous] = _AMBIGUOUS
        found = Found(rows, ways, matches.sought.confidences)
        if self.has_lists:
            owners = (np.arange(size) if owners is None else owners)[is_key]
            offsets = owners.searchsorted(np.arange(size + 1))
            return found.at(is_key.nonzero()[0])._replace(offsets=offsets), None
        places, rivals = matches.rivals
        if owners is not None:
            whole = Found(np.full(size, NO_ROW), np.full(size, _EMPTY), np.ones(size))
            for own, by_key in zip(whole[:3], found[:3], strict=True):
                own[owners] = by_key
            found, places = whole, owners[places]
        if self._ambiguous != "all" or not len(places):
            return found, None
        counts = np.bincount(places, minlength=size)
        repeats = np.arange(size).repeat(np.maximum(counts, 1))
        found = found.at(repeats)
        found.rows[counts[repeats] > 0] = rivals[places.argsort(kind="stable")]
        return found, repeats

    def match_cells(self, found: Found) -> Any:
        """The column that says how each row matched."""
        said = {EXACT: "exact", MAPPED: "mapping", SIMILAR: "similar name", _ORPHAN: "no match"}
        said |= {_AMBIGUOUS: _OF_SEVERAL[self._ambiguous], _EMPTY: "no key"}
        said |= {way: f"via {short_name(one.table)}" for way, one in enumerate(self._bridges, 1)}
        labels = text_array([said.get(way, "") for way in range(_EMPTY + 1)])
        return found.cells(labels, picks_of(found.ways))

    def confidence_cells(self, found: Found) -> Any:
        places = np.where(found.rows != NO_ROW, np.arange(len(found.rows)), NO_ROW)
        # Rounding must not make a guess look certain.
        shown = np.where(found.ways == SIMILAR, found.confidences.round(2).clip(max=0.99), 1.0)
        return found.cells(pa.array(shown), picks_of(places))

    def report(self, most_unmatched: int, *, is_drafted: bool) -> ParentReport:
        counts, link = self._counts, self.route.link
        if link.plan and link.plan.no_sql:
            share = counts["reached"] / max(counts["filled"], 1)
            link = replace(link, coverage=share, row_coverage=share, rows_exact=True)
        telling = advice = None
        if len(self._rival_keys):
            telling = telling_column(self.parent, self.route.matcher, self._rival_keys)
        if telling and telling.value:
            advice = shlex.join(["--only", f"{telling.column}={telling.value}"])
        return ParentReport(
            link=link,
            rows=counts["rows"],
            matched=counts["matched"],
            empty=counts["rows"] - counts["filled"],
            ambiguous=counts["ambiguous"],
            mapped=counts[MAPPED],
            unmatched=self.misses.commonest(most_unmatched, is_drafted=is_drafted),
            orphans=counts["filled"] - counts["reached"],
            similar=counts[SIMILAR],
            route=list(map(str, self.route.pairs)),
            bridges=[Crossed(one.table, counts[way]) for way, one in enumerate(self._bridges, 1)],
            told_apart_by=telling.column if telling else None,
            advice=advice,
        )

    def _rows_of(self, matches: Matches) -> Counts:
        if self._ambiguous != "none" or not matches.is_ambiguous.any():
            return matches.rows
        return np.where(matches.is_ambiguous, NO_ROW, matches.rows)
