"""The report of a join."""

import shlex
from collections import Counter
from pathlib import Path

from joinable.cli.output import terminal
from joinable.cli.output.terminal import count
from joinable.joining.report import JoinReport, ParentReport
from joinable_index.keys.table_ids import short_name
from joinable_query.model.route import on_options
from joinable_query.relationships.health.judging import percent
from joinable_query.relationships.link import table_labels

_WIDTH = 100
_SHOWN_VALUES = 10


def show_join(report: JoinReport, out: Path | None, draft: Path | None) -> None:
    labels = table_labels([parent.link for parent in report.parents])
    listed = set[tuple[object, ...]]()
    for parent in report.parents:
        _show_figures(parent, labels)
        # Parents that are reached through one bridge all lack the same names.
        if parent.unmatched and (values := tuple(parent.unmatched[:_SHOWN_VALUES])) not in listed:
            listed.add(values)
            _show_unmatched(parent)
        elif len(report.parents) > 1:
            terminal.say()
    unmatched = [one for parent in report.parents for one in parent.unmatched]
    if draft:
        terminal.say(f"Drafted {draft}. Correct it, and then give it as --mapping.")
    elif any(one.partner for one in unmatched):
        terminal.say("--fuzzy applies the sure partners. --draft-mapping FILE lets you check them.")
    elif any(one.candidates for one in unmatched):
        terminal.say("--draft-mapping FILE lists these values with candidates, for you to choose.")
    terminal.say(f"The same route again: {shlex.join(on_options(report.on))}")
    if report.guarded:
        cells = count(report.guarded, "cell")
        terminal.say(f"{cells} got an apostrophe in front, since a spreadsheet would run them.")
    written = f"Wrote {count(report.rows_written, 'row')} to {out}."
    terminal.say(written if out else "--out FILE writes the rows.")


def _show_figures(report: ParentReport, labels: dict[str, str]) -> None:
    link, rows = report.link, report.rows
    ends = ((link.child, link.child_columns), (link.parent, link.parent_columns))
    route = " -> ".join(f"{labels[table]}.{','.join(columns)}" for table, columns in ends)
    changes = [f"after {link.near_miss}"] if link.near_miss else []
    terminal.say(", ".join([route, *link.qualifiers, *changes]))
    share = f" ({percent(report.matched / rows)})" if rows else ""
    ways = Counter[str]()
    for bridge in report.bridges:
        ways[f"through {short_name(bridge.table)}"] += bridge.rows
    ways.update({"by the mapping": report.mapped, "by similar names": report.similar})
    said = "".join(f", {number:,} {way}" for way, number in ways.items() if number)
    terminal.say_wrapped(
        f"{report.matched:,} of {count(rows, 'row')} matched{share}{said}.", _WIDTH
    )
    for caveat in link.caveats if report.orphans else ():
        if caveat.startswith(("Case counts", "Some keys")):
            terminal.say_wrapped(caveat, _WIDTH)
    if report.empty:
        other = " for this table" if link.filter else ""
        terminal.say(f"{count(report.empty, 'row has', 'rows have')} no key{other}.")
    if report.ambiguous:
        _show_ambiguous(report)
    if report.orphans:
        terminal.say(f"{count(report.orphans, 'row')} found no parent.")


def _show_ambiguous(report: ParentReport) -> None:
    got_none = report.matched + report.empty + report.orphans < report.rows
    outcome = ", and got none" if got_none else ""
    terminal.say(f"{count(report.ambiguous, 'row')} fitted several different parents{outcome}.")
    if column := report.told_apart_by:
        said = f"The parent's column {column} helps to tell them apart. "
        said += "Pair it with one of yours by a further --on"
        terminal.say_wrapped(said + (", or choose one value:" if report.advice else "."), _WIDTH)
        if report.advice:
            terminal.say(f"  {report.advice}")
    elif got_none:
        terminal.say("The bridges give their names several keys. --mapping FILE can settle them.")


def _show_unmatched(report: ParentReport) -> None:
    shown = report.unmatched[:_SHOWN_VALUES]
    columns = {
        "Rows": [f"{one.rows:,}" for one in shown],
        "Commonest without a parent": [one.value for one in shown],
        "Sure partner": [one.partner or "" for one in shown],
    }
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    terminal.say()
    terminal.show_table(
        list(columns), zip(*columns.values(), strict=True), left={*columns} - {"Rows"}
    )
    terminal.say()
