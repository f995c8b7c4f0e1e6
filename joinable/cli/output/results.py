"""A search result, laid out for a person."""

from typing import TYPE_CHECKING

from joinable.cli.output import terminal
from joinable.cli.output.terminal import count

if TYPE_CHECKING:
    from joinable_query.search.results import Hit, Result, Step


def show_result(query: str, result: "Result", measure: str, threshold: float) -> None:
    found = count(result.total, "match", "matches") if result.total else "no match"
    least = bar(measure, threshold)
    terminal.say(f"{query} ({count(result.query_size, 'value')}): {found} {least}")
    if result.hits:
        terminal.say()
        headings = ["Score", "Shared", "Size", "Table", "Column"]
        rows = [_marked(_hit_row(hit), hit) for hit in result.hits]
        terminal.show_table(headings, rows, left={"Table", "Column"})
    if any(hit.chance for hit in result.hits):
        terminal.say("(chance) marks an overlap that unrelated columns would have too.")
    if not all(hit.exact for hit in result.hits):
        terminal.say("~ marks an estimate, with its bounds.")
    if (hidden := result.total - len(result.hits)) > 0:
        terminal.say(f"{hidden:,} more; --limit 0 shows all.")
    if result.plan is not None:
        terminal.say()
        headings = ["Shard", "Partition", "Sizes", "Domains", "Method", "b", "r", "Recall"]
        headings += ["Entries", "Candidates"]
        terminal.show_table(headings, map(_step_row, result.plan), left={"Method"})


def bar(measure: str, threshold: float) -> str:
    return f"at {measure} {threshold:g} or more" if threshold else "with any overlap"


def _hit_row(hit: "Hit") -> list[str]:
    about = "" if hit.exact else "~"
    score = about + share_text(hit.score)
    if hit.bounds and not hit.exact:
        score += f" ({share_text(hit.bounds[0])} to {share_text(hit.bounds[1])})"
    names = [hit.table, hit.column] if hit.table and hit.column else [hit.table or "", hit.id]
    return [score, f"{about}{hit.overlap:,}", f"{hit.size:,}", *names]


def _marked(row: list[str], hit: "Hit") -> list[str]:
    return [*row[:-1], f"{row[-1]} (chance)"] if hit.chance else row


def _step_row(step: "Step") -> list[str]:
    where = [str(step.shard), str(step.partition), f"{step.lower:,} to {step.upper:,}"]
    work = [
        str(step.b),
        str(step.r),
        "" if step.recall is None else f"{step.recall:.3f}",
        f"{step.entries:,}",
    ]
    work = [""] * 5 if step.method == "skip" else [*work, f"{step.candidates:,}"]
    return [*where, f"{step.domains:,}", step.method, *work]


def share_text(score: float) -> str:
    """Rounding never turns nearly all into all, or a little into none."""
    return f"{min(max(score, 0.001), 0.999) if 0 < score < 1 else score:.3f}"
