"""Checks the links of a joins file by counting each inside its database."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import TableId, short_name
from joinable_index.keys.terms import Tolerance
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.cleaning.scan import Scan
from joinable_ingest.sources.database import Database
from joinable_ingest.sources.locations import list_all, source_at
from joinable_ingest.sources.pushdown.links import Key, LinkCounter
from joinable_query.model.figures import Problem
from joinable_query.relationships.health import judged
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.measuring import Measurement, bare_link
from joinable_query.relationships.portable import moved, sources_found
from joinable_query.relationships.verification import Verification


def verified(
    joins: Sequence[Decision],
    urls: Iterable[str],
    timeout_seconds: float | None = None,
    planned: list[str] | None = None,
) -> Verification:
    """Count a joins file's links in their databases.

    A list for what is `planned` gets the statements, and then none is sent.
    """
    selection = Selection(views=True, scan=Scan.of(statement_timeout=timeout_seconds))
    with ExitStack() as opened:
        databases = [_listed(url, selection, opened) for url in urls]
        counters = {
            TableId.of(table).source: (database, counter)
            for database in databases
            for counter in [LinkCounter(database, normalises=True, dry_run=planned is not None)]
            for table in database.listed
        }
        links = [one for one in joins if one.verdict == "confirm"]
        listed = [table for database in databases for table in database.listed]
        sources = sources_found({t for one in links for t in (one.child, one.parent)}, listed)
        checked, warnings = list[Relationship](), list[str]()
        for link in links:
            link = replace(
                link, child=moved(link.child, sources), parent=moved(link.parent, sources)
            )
            ours, theirs = (counters.get(TableId.of(t).source) for t in (link.child, link.parent))
            is_within = ours and ours == theirs
            found = (
                _checked(link, *ours) if ours and is_within else "it lies in no one given database"
            )
            if isinstance(found, str):
                warnings.append(f"The link from {link.ends} was not tested, since {found}.")
            else:
                checked.append(replace(found, status="confirmed"))
        if links and not checked:
            raise InvalidInput(f"No link could be counted at the source. {warnings[0]}")
        for _, counter in dict.fromkeys(counters.values()):
            warnings += counter.warnings
            if planned is not None:
                planned += dict.fromkeys(counter.planned)
    return Verification(len(checked), [link for link in checked if link.problems], [], warnings)


def _listed(url: str, selection: Selection, opened: ExitStack) -> Database:
    source = opened.enter_context(closing(source_at(url, None, selection)))
    if not isinstance(source, Database):
        raise InvalidInput(
            f"--source takes a database's URL; got {url!r:.200}. Index files, and "
            "verify without it."
        )
    for error in list_all([source]).unreadable:
        raise error
    return source


def _checked(link: Decision, database: Database, counter: LinkCounter) -> Relationship | str:
    """The link with its figures and problems, or why a database cannot count it."""
    child, parent = Key(link.child, link.child_columns), Key(link.parent, link.parent_columns)
    typed = [Key(link.child, (link.filter.column,))] if link.filter else []
    missing: dict[str, Problem] = {}
    for table, names in (child, parent, *typed):
        if table not in database.listed:
            missing[f"The table {table} is not in its database."] = "missing"
        else:
            absent = (name for name in names if name not in counter.fields(table))
            missing |= {f"{short_name(table)} has no column {name}.": "missing" for name in absent}
    if missing:
        return bare_link(link.ends, link.filter, missing)
    tolerance = link.tolerance or Tolerance()
    if tolerance.respelled:
        return "its values match only once they are respelled"
    if counter.has_keys_inside(child):
        return "its keys lie inside lists or JSON"
    if not counter.can_compare(child, parent):
        return "one of its keys is bytes or nested, and the other is not"
    if counter.is_spelled_apart(child, parent):
        return "its text spells keys in a way that the database does not read"
    values, orphans, rows, lost_rows = counter.figures(child, parent, link.filter)
    if not rows:
        said = f"{short_name(link.child)}.{', '.join(link.child_columns)} is empty in every row."
        return bare_link(link.ends, link.filter, {said: "empty"})
    duplicates = 0 if tolerance.duplicates is None else counter.duplicates(parent)
    counted = replace(
        bare_link(link.ends, link.filter, {}), coverage=1 - orphans / values, orphans=orphans,
        row_coverage=1 - lost_rows / rows, exact=True, rows_exact=True, duplicates=duplicates,
        reasons=("Its database counted it.",),
    )  # fmt: skip
    return judged(Measurement(counted, not duplicates), tolerance)
