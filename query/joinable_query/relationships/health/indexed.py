"""A link's figures from the index: exact where it holds both keys whole, and else an estimate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Hashes, contained
from joinable_index.decisions import Decision
from joinable_index.keys.key import Key
from joinable_index.keys.table_ids import TableId
from joinable_index.keys.tally import KeyTally, placeholder_hashes, placeholders_among
from joinable_index.keys.terms import Terms
from joinable_index.sketches.signature import Hashing
from joinable_index.store import Store
from joinable_index.store.key_domains import KeyDomain, KeyDomains
from joinable_index.values.row_counts import heads_of
from joinable_query.inference.composite import are_unique
from joinable_query.inference.tables import Column
from joinable_query.model.figures import Figures, Obstacle
from joinable_query.relationships.given import GivenLink
from joinable_query.relationships.health.measurement import Measurement
from joinable_query.relationships.health.recounts import Recounts
from joinable_query.relationships.outline import Outline
from joinable_query.sql.plan import PlanColumn
from joinable_query.sql.planning import key_of, layout_of

# A reader tidies such cells before it notes how they are spelled.
_TIDIED = ("padded", "indented", "serials")


class Measured(NamedTuple):
    """`why_estimated` is a clause. `orphans` has the child's lost keys, where they are known.

    A link `needs_keys` if its columns' own domains do not show its figures.
    """

    figures: Figures | Obstacle
    why_estimated: str = ""
    orphans: KeyTally | None = None
    needs_keys: bool = False


class IndexedLinks:
    """Measures links on the tables of one outline."""

    def __init__(self, store: Store, outline: Outline) -> None:
        self.outline = outline
        self._domains, self._recounts = store.companion(KeyDomains), store.companion(Recounts)
        self._stored = self._domains.domains()

    def absence_of(self, link: Decision) -> Obstacle | None:
        """Why one of a link's tables is not as the index has it."""
        for table in (link.child, link.parent):
            if absence := self.outline.absent.get(table):
                said = {"gone": "is gone", "unreadable": "cannot be read", "empty": "has no rows"}
                cause = f"The table {table} {said[absence.kind]}. {absence.reason}".strip()
                return Obstacle(cause, "empty" if absence.kind == "empty" else "missing")
        return None

    def measured(self, given: GivenLink, link: Decision) -> Measured:
        """Raises `Fenced` if a key's domain is replaced meanwhile. `link` has the terms to use."""
        terms = link.terms or Terms()
        keys = terms.keys(link)
        own = self._from_columns(given, link, keys)
        if own and _is_counted(own.figures):
            return own
        if recounted := self._recounts.get(link, self.outline):
            return Measured(recounted, needs_keys=True)
        ours, theirs = (
            self._domain(key) or self._as_written(columns[0], key)
            for key, columns in zip(keys, (given.ours, given.theirs), strict=True)
        )
        found = _joined(terms, keys[1], ours, theirs) if ours and theirs else own
        found = found or Measured(_estimate(given, link))
        return found._replace(why_estimated=self._why_not_kept(given, keys), needs_keys=True)

    def _from_columns(
        self, given: GivenLink, link: Decision, keys: tuple[Key, Key]
    ) -> Measured | None:
        """The figures of a link of two single columns, if their own domains can give any."""
        terms = link.terms or Terms()
        if not all(key.is_one_column for key in keys):
            return None
        ours, theirs = map(self._as_written, (given.children[0], given.parents[0]), keys)
        if ours and theirs:
            return _joined(terms, keys[1], ours, theirs)
        if not _is_read_as(given, link) or (link.terms and not _match_as_values(given, terms)):
            return None
        candidate = given.reading().candidate
        if candidate.count and not (candidate.is_sampled or terms.placeholders):
            found = _estimate(given, link)
            return Measured(replace(found, is_exact=not found.duplicates, rows_exact=True))
        ours, theirs = map(self._as_values, (candidate.child, candidate.parent))
        return _joined(terms, keys[1], ours, theirs) if ours and theirs else None

    def _domain(self, key: Key) -> KeyTally | None:
        domain = self._current_domain(key)
        return self._domains.tally(key, domain) if domain and not domain.why_not else None

    def _current_domain(self, key: Key) -> KeyDomain | None:
        domain = self._stored.get(key.digest)
        is_current = domain and domain.stamp in (None, self.outline.stamp_of([key.table]))
        return domain if is_current else None

    def _as_written(self, column: Column, key: Key) -> KeyTally | None:
        """A key's tally from its column, where that knows how each cell is written."""
        facts = key_of(column, layout_of(column.table))
        is_respelled = facts.quirks.local or facts.has(*_TIDIED) or facts.held == "mixed"
        has_steps = any(step.name != "text" for step in key.columns[0].steps)
        if not key.is_one_column or key.twins_apart or has_steps or is_respelled:
            return None
        if not (cells := column.spelled_cells()):
            return None
        tally = _tally_of(column, *cells)
        return tally.grouped() if cells[1].any() else tally

    def _as_values(self, column: Column) -> KeyTally | None:
        """A column's tally with no regard to spelling. It may be a stand-in."""
        if column.is_partial or not (signature := column.signature) or not signature.whole:
            return None
        return _tally_of(column, signature.hashes, np.zeros(signature.size, np.uint16))

    def _why_not_kept(self, given: GivenLink, keys: tuple[Key, Key]) -> str:
        for key, (column, *_) in zip(keys, (given.ours, given.theirs), strict=True):
            if (domain := self._current_domain(key)) and domain.why_not:
                return domain.why_not
            if column.extent.sampled:
                return f"{key.table} was read in part. Give --source to count it in its database"
        is_in_database = TableId.of(keys[0].table).on_server
        return "the index does not hold its keys whole. Index or upload its tables again" + (
            ", or give --source" if is_in_database else ""
        )


def _is_counted(found: Figures | Obstacle) -> bool:
    return isinstance(found, Figures) and found.is_exact and found.rows_exact


def _joined(terms: Terms, key: Key, child: KeyTally, parent: KeyTally) -> Measured:
    measurement = Measurement(terms, key, parent)
    measurement.add(child)
    return Measured(measurement.figures(), orphans=measurement.orphans())


def _is_read_as(given: GivenLink, link: Decision) -> bool:
    """Whether today's best reading of the columns changes their values as the terms do."""
    plan = given.reading().without_sql.planned()
    ends = plan.child, plan.parent
    return all(
        [step for step in column.steps if not step.only_respells]
        == [step for step in today.steps if not step.only_respells]
        or (not link.terms and not today.near_miss and not today.nesting)
        for key, end in zip((link.terms or Terms()).keys(link), ends, strict=True)
        for column, today in zip(key.columns, _in_order(end.keys, key), strict=True)
    )


def _in_order(columns: tuple[PlanColumn, ...], key: Key) -> list[PlanColumn]:
    """A declared key may list its columns in another order."""
    places = [column.name.casefold() for column in key.columns]
    return sorted(columns, key=lambda column: places.index(column.column.casefold()))


def _match_as_values(given: GivenLink, terms: Terms) -> bool:
    """Whether the terms' steps make two keys equal exactly where the index takes them for one.

    They do if they are those that the columns need today, and any more are taken at both ends.
    """
    plan = given.reading().without_sql.planned()
    (ours, theirs), (child, parent) = plan.pairs[0], terms.keys(given.link)
    if any(step.unpacks for step in child.columns[0].steps):
        return False  # A profile does not say how the keys inside lists and JSON are spelled.
    if len(given.parents[0].blanks) and (child.columns[0].steps or parent.columns[0].steps):
        return False  # The case that it notes for a column leaves out words such as `unknown`.
    columns = given.children[0], given.parents[0]
    if any("padded" in one.profile.spelling and not layout_of(one.table).format for one in columns):
        return False  # Only a reader notes whether the padding is more than spaces.
    fixed = [{*key.columns[0].steps} for key in (child, parent)]
    needed = [{*ours.steps}, {*theirs.steps}]
    is_covered = needed[0] <= fixed[0] and needed[1] <= fixed[1]
    return is_covered and fixed[0] - needed[0] == fixed[1] - needed[1] and not theirs.twins


def _tally_of(column: Column, values: Hashes, spellings: np.ndarray) -> KeyTally:
    """A column that no reader has counted gives each value one row."""
    profile, is_counted = column.original.profile, True
    filled, rows = profile.rows - profile.nulls, np.ones(len(values), np.int64)
    if column.is_unpacked:
        is_counted = False
    elif profile.rows and filled != len(values) and (profile.repeats or column.change):
        rows, is_counted = _rows_of(column, values, filled)
    elif not profile.rows and column.unique is False:
        rows[0] = 2  # Its writer has said that some value repeats, and no more.
    hashing = column.sample.hashing if column.sample else Hashing()
    marks = placeholders_among(values, placeholder_hashes(hashing.seed, hashing.keep_case))
    return KeyTally(
        values, spellings, marks, rows, total_rows=profile.rows, empty_rows=profile.nulls,
        types=(frozenset(_types_of(column)),), is_counted=is_counted,
    )  # fmt: skip


def _rows_of(column: Column, values: Hashes, filled: int) -> tuple[np.ndarray, bool]:
    """The rows of each value, and whether they were counted and not estimated."""
    counts = column.row_counts
    if not counts or not len(counts.heads):
        rows = np.full(len(values), filled / len(values))
    else:
        heads, rows = heads_of(values), np.full(len(values), float(counts.usual))
        is_listed = contained(heads, counts.heads)
        rows[is_listed] += counts.excess[counts.heads.searchsorted(heads[is_listed])]
    if counts and counts.add_up_to(len(values), filled) and rows.sum() == filled:
        return rows.astype(np.int64), len(values) == column.size
    return rows * (filled / max(rows.sum(), 1)), False


def _types_of(column: Column) -> tuple[str, ...]:
    kind = key_of(column.original, layout_of(column.table)).in_terms.type
    return (kind,) if kind else ()


def _estimate(given: GivenLink, link: Decision) -> Figures:
    """What samples and profiles show. It can accuse a link, and no more."""
    candidate, described = given.reading().candidate, given.reading().without_sql
    child, parent = given.children[0].profile, given.parents[0].profile
    is_one = len(given.ours) == len(given.theirs) == 1 and not described.nesting
    keys = (
        child.rows - max(column.profile.nulls for column in given.children) or candidate.child.size
    )
    found = Figures(
        rows=child.rows if is_one else 0,
        empty_rows=child.nulls if is_one else 0,
        keys=keys,
        values=child.distinct if is_one and child.rows else keys,
        parent_rows=max(parent.rows - parent.nulls, 1),
        duplicates=candidate.count.duplicates if candidate.count else 0,
        child_types=tuple(map(_types_of, given.ours)),
        parent_types=tuple(map(_types_of, given.theirs)),
        is_exact=False,
        rows_exact=False,
    )
    if link.terms and link.terms.live_rows:  # Any repeats may be in the other rows.
        found = replace(found, duplicates=0)
    elif is_one and not given.parents[0].extent.sampled:
        found = replace(found, duplicates=parent.repeats)
    elif given.parents[1:] and not candidate.count and not (link.terms and link.terms.window):
        found = replace(found, duplicates=int(are_unique(given.parents) is False))
    if not _is_read_as(given, link) or (link.terms and link.terms.placeholders):
        return found
    coverage = candidate.coverage
    share = 1 - (coverage.values if coverage.rows is None else coverage.rows)
    lost = max(round(share * keys), 1) if share else 0
    rows = 0 if coverage.rows is None else child.rows
    return replace(found, rows=rows, lost_keys=lost, orphans=coverage.orphans or 0)
