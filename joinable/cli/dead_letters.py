"""The `dead-letters` command."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.output import terminal
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable_ingest.streams.replay import DeadLetter, Outcome

Replay = Annotated[bool, option("--replay", "Publish again those that are valid now.")]
Corrected = Annotated[
    Path | None,
    option(
        "--corrected",
        "Replay just these: what --json printed, with keys or values put right.",
        "FILE",
        exists=True,
        dir_okay=False,
    ),
]


def dead_letters(
    kafka: Kafka,
    place: Place,
    replay: Replay = False,
    corrected: Corrected = None,
    as_json: Json = False,
) -> None:
    """List the records that ingest refused, or replay them."""
    from joinable_ingest.streams import replay as topic

    if corrected and not replay:
        raise InvalidInput("--corrected says what to replay. Add --replay.")
    broker = kafka.broker()
    letters = topic.dead_letters(broker)
    if not replay:
        _show_letters([_listed(letter, with_value=as_json) for letter in letters], as_json)
        return
    if corrected:
        corrections = _corrections(corrected)
        chosen = [
            letter._replace(**corrections.pop(str(letter.source)))
            for letter in letters
            if str(letter.source) in corrections
        ]
        if corrections:
            raise InvalidInput(
                f"No dead letter has the origin {min(corrections)!r:.100}. "
                "Leave each origin as --json printed it."
            )
        letters = iter(chosen)
    with place.open() as index:
        _show_outcomes(topic.replay(index.store, broker, letters), as_json)


def _listed(letter: "DeadLetter", *, with_value: bool) -> dict[str, Any]:
    return {
        "origin": str(letter.source),
        "timestamp_ms": letter.source.timestamp_ms,
        "key": _text(letter.key),
        "error": letter.error,
        "reason": letter.reason,
        **({"value": _text(letter.value)} if with_value else {}),
    }


def _show_letters(letters: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        terminal.show_json(letters)
        return
    _show_rows(letters, "origin", "key", "reason")
    terminal.say(f"{terminal.count(len(letters), 'dead letter')}.")


def _show_outcomes(outcomes: list["Outcome"], as_json: bool) -> None:
    rows = [
        {"origin": str(source), "key": _text(key), "outcome": verdict, "reason": reason}
        for source, key, verdict, reason in outcomes
    ]
    if as_json:
        terminal.show_json(rows)
        return
    _show_rows(rows, "origin", "key", "outcome", "reason")
    counts = Counter(outcome.verdict for outcome in outcomes)
    terminal.say(
        f"{counts['sent']:,} sent, {counts['stale']:,} stale, {counts['invalid']:,} invalid."
    )


def _show_rows(rows: list[dict[str, Any]], *fields: str) -> None:
    if rows:
        cells = ([row[field] or "" for field in fields] for row in rows)
        terminal.show_table(fields, cells, left=set(fields))


def _corrections(file: Path) -> dict[str, dict[str, Any]]:
    """For each origin, the key and value that the file gives."""
    try:
        entries = json.loads(file.read_bytes())
        if not isinstance(entries, list):
            raise TypeError
        return {
            str(entry["origin"]): {f: _bytes(entry[f]) for f in ("key", "value") if f in entry}
            for entry in entries
        }
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InvalidInput(
            f"{file} must be a JSON list as --json prints it: objects with an origin, "
            "and a key and a value that are text or null."
        ) from None


def _text(data: bytes | None) -> str | None:
    """Bytes that are not UTF-8 come back from `_bytes` as they were."""
    return None if data is None else data.decode(errors="surrogateescape")


def _bytes(text: str | None) -> bytes | None:
    return None if text is None else text.encode(errors="surrogateescape")
