"""What a dry run prints: SQL that a database's own client could run."""

from collections.abc import Iterable

from joinable.cli.output import terminal


def show_statements(statements: Iterable[str]) -> None:
    count = 0
    for count, statement in enumerate(statements, 1):  # noqa: B007
        for line in f"{statement};".split("\n"):
            terminal.say(line)
    terminal.say(f"-- None of these {count:,} statements was sent.")
