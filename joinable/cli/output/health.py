"""Broken links, laid out for a person at a terminal."""

from collections.abc import Sequence

from joinable.cli.output import terminal
from joinable.cli.output.relationships import WIDTH, arrow
from joinable_query.relationships.health.verification import Verification
from joinable_query.relationships.link import Relationship, table_labels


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
    labels = table_labels([*found.unchecked, *found.new])
    for link in found.unchecked:
        terminal.say_wrapped(f"Unchecked: {arrow(link, labels)}", WIDTH, 0, 8)
        terminal.say_wrapped(link.unchecked or "", WIDTH, 8, 8)
        terminal.say()
    for link in found.new:
        terminal.say_wrapped(
            f"New: {arrow(link, labels)}  [{link.shown_confidence:.2f}]", WIDTH, 0, 5
        )
    if found.new:
        terminal.say()
    broken, unchecked = len(found.broken), len(found.unchecked)
    links = terminal.count(found.checked + unchecked, "link")
    if broken:
        more = f", and {unchecked:,} could not be checked" if unchecked else ""
        terminal.say(f"{broken:,} of {links} {'is' if broken == 1 else 'are'} broken{more}.")
    elif unchecked:
        terminal.say(f"{unchecked:,} of {links} could not be checked.")
    elif found.checked:
        terminal.say(f"Checked {links}, and none is broken.")
    else:
        terminal.say("There is no link to check. `joinable review` helps to confirm some.")
