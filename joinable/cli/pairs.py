"""The `pairs` command."""

import json
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, Annotated

import typer

from joinable.cli.options.declaration import Measure, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.output import Output
from joinable.cli.options.target import reach
from joinable.cli.output import terminal
from joinable_index import progress
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable_query.search.pairs import Pair, PairPage


_SHOWN_PAIRS = 1_000


def pairs(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    output: Output,
    threshold: Annotated[float | None, option("--threshold", "The least score.", "0..1")] = None,
    measure: Measure = "containment",
    keys: Annotated[bool, option("--keys", "Only likely foreign keys.")] = False,
    least_size: Annotated[
        int | None, option("--min-size", "Leave out columns of fewer distinct values.", "N")
    ] = None,
    exact: Annotated[bool, option("--exact", "Look up every value, and not a sample.")] = False,
    dot: Annotated[bool, option("--dot", "Print a Graphviz graph.")] = False,
) -> None:
    """List the pairs of indexed columns that match, or the likely foreign keys."""
    from joinable_index.sketches.measures import is_symmetric
    from joinable_query.output import graphviz
    from joinable_query.search.pairs import KEY_LEAST_SIZE, KEY_THRESHOLD, Pair

    if dot and (output.json or output.csv):
        raise InvalidInput("Give only one of --json, --csv and --dot.")
    if keys and measure != "containment":
        raise InvalidInput("Foreign keys go by containment. Leave out --measure.")
    if threshold is None:
        threshold = KEY_THRESHOLD if keys else 0.7
    if least_size is None:
        least_size = KEY_LEAST_SIZE if keys else 1
    with reach(context, place, kafka) as target:
        pages = target.pair_pages(threshold, measure, least_size=least_size, keys=keys, exact=exact)
        found = _with_progress(chain([next(pages)], pages))  # An error comes before any output.
        if dot:
            sys.stdout.writelines(graphviz.lines(found, directed=not is_symmetric(measure)))
        elif output.csv:
            terminal.show_csv(chain([Pair.__slots__], (list(p.to_dict().values()) for p in found)))
        elif output.json:
            sys.stdout.writelines(_json_lines(found))
        else:
            _show_pairs(found, keys=keys)


def _with_progress(pages: Iterable["PairPage"]) -> Iterator["Pair"]:
    first, warnings = "", 0
    with progress.task("Finding pairs", total=1) as task:
        for page in pages:
            task.done = page.done
            first, warnings = first or next(iter(page.warnings), ""), warnings + len(page.warnings)
            yield from page.pairs
    if warnings:
        terminal.note(
            "Warning", first + (f" ({warnings - 1:,} more like it)" if warnings > 1 else "")
        )


def _json_lines(found: Iterable["Pair"]) -> Iterator[str]:
    """One JSON list, written as it grows."""
    yield "["
    for place, pair in enumerate(found):
        yield f"{',' if place else ''}\n{json.dumps(pair.to_dict())}"
    yield "\n]\n"


def _show_pairs(found: Iterator["Pair"], *, keys: bool) -> None:
    names = ["Column", "Refers to"] if keys else ["Left", "Right"]
    shown = sorted(islice(found, _SHOWN_PAIRS), key=lambda pair: (-pair.score, pair.left))
    total = len(shown) + sum(1 for _ in found)
    rows = (
        [f"{'' if p.exact else '~'}{p.score:.3f}", f"{p.overlap:,}", p.left, p.right] for p in shown
    )
    if shown:
        terminal.show_table(["Score", "Shared", *names], rows, left=set(names))
    more = f"; --csv gives more than these {len(shown):,}" if total > len(shown) else ""
    terminal.say(f"{terminal.count(total, 'pair')}{more}.")
