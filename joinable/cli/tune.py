"""The `tune` command."""

from typing import Annotated

import typer

import joinable
from joinable.cli.options.declaration import Json, Measure, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.target import reach
from joinable.cli.output import terminal
from joinable_index.errors import InvalidInput

_SOURCES = ("predicted", "measured")


def tune(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    recall: Annotated[float, option("--recall", "The share of the best to find.", "0..1")] = 0.9,
    k: Annotated[int, option("--top", "How many best matches are meant.", "K")] = 10,
    measure: Measure = "jaccard",
    sample: Annotated[int, option("--sample", "How many columns to fit to.", "N")] = 200,
    apply: Annotated[bool, option("--apply", "Store the choice in the index.")] = False,
    json: Json = False,
) -> None:
    """Choose the bands for top-K searches by MinHash."""
    with reach(context, place, kafka) as target:
        if apply and not isinstance(target, joinable.Index):
            raise InvalidInput("--apply changes the index itself. Give --index, and not --kafka.")
        chosen = target.tune(recall, k, measure, sample)
        if apply and isinstance(target, joinable.Index):
            target.apply(chosen)
    if json:
        terminal.show_json(chosen.to_dict())
    else:
        terminal.say(
            f"For the top {k} by {measure}: {terminal.count(chosen.b, 'band')} of {chosen.r} rows."
        )
        terminal.say()
        rows = [
            [name.title(), *(f"{getattr(chosen, f'{how}_{name}'):.4f}" for how in _SOURCES)]
            for name in ("recall", "selectivity")
        ]
        terminal.show_table(["", *map(str.title, _SOURCES)], rows, left={""})
        terminal.say(
            f"Searches with --method minhash use it {'now' if apply else 'after --apply'}."
        )
    for warning in chosen.warnings:
        terminal.note("Warning", warning)
