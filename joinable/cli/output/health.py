"""Broken links, laid out for a person at a terminal."""

from collections.abc import Sequence

from joinable.cli.output import terminal
from joinable.cli.output.relationships import WIDTH, arrow
from joinable_query.relationships.link import Relationship, table_labels
from joinable_query.relationships.verification import Verification


def show_broken(links: Sequence[Relationship]) -> None:
    labels = table_labels(links)
    for link in links:
        terminal.say_wrapped(
            f"Broken: {arrow(link, labels)}  [{', '.join(link.problems)}]", WIDTH, 0, 8
        )
        terminal.say_wrapped(" ".join(link.findings), WIDTH, 8, 8)
        terminal.say()


def show_verification(found: Verification) -> None:
    show_broken(found.broken)
    labels = table_labels(found.new)
    for link in found.new:
        terminal.say_wrapped(
            f"New: {arrow(link, labels)}  [{link.shown_confidence:.2f}]", WIDTH, 0, 5
        )
    if found.new:
        terminal.say()
    broken, checked = len(found.broken), terminal.count(found.checked, "link")
    if broken:
        terminal.say(f"{broken:,} of {checked} {'is' if broken == 1 else 'are'} broken.")
    elif found.checked:
        terminal.say(f"Checked {checked}, and none is broken.")
    else:
        terminal.say("There is no link to check. `joinable review` helps to confirm some.")
