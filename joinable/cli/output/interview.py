"""The dialogue of `joinable review`. Each answer is stored at once, so it can be left anywhere."""

import sys
from collections import Counter
from contextlib import suppress

from joinable.api.base import BaseIndex
from joinable.cli.output import terminal
from joinable.cli.output.relationships import WIDTH, arrow, end_of
from joinable_index import progress
from joinable_index.decisions import Decision, Ends, Verdict
from joinable_index.errors import Conflict, UnknownDomain
from joinable_query.relationships.drafting import Decisions
from joinable_query.relationships.link import Relationship, labels_of

_WORDS = {"yes": "y", "no": "n", "none": "x", "skip": "s", "undo": "u", "quit": "q"}


class Interview:
    def __init__(self, target: BaseIndex, tables: list[str] | None) -> None:
        self._target, self._tables = target, tables
        self._answers: list[Decisions] = []
        self._skipped: set[Ends] = set()

    def run(self) -> None:
        with suppress(KeyboardInterrupt), progress.idle():
            while self._ask(question) if (question := self._next()) else self._offer_undo():
                pass
        made = Counter(one.verdict for answer in self._answers for one in answer.decisions)
        links = terminal.count(made["confirm"], "link")
        terminal.say(f"Confirmed {links}, and rejected {made['reject']:,}.")
        terminal.say("`joinable relationships --yaml` prints the joins, to keep in git.")

    def _next(self) -> Relationship | None:
        with progress.task("Choosing a question"):
            questions = self._target.questions(self._tables, len(self._skipped) + 1)
        question = next((one for one in questions if one.ends not in self._skipped), None)
        if not question and questions:
            terminal.say(
                f"You skipped {terminal.count(len(questions), 'question')}, and no other is left."
            )
        elif not question:
            terminal.say("No question is left.")
        return question

    def _ask(self, link: Relationship) -> bool:
        """Ask about one link, and store the answer. Gives False once the person leaves."""
        _show(link)
        rivals = [
            link.ends._replace(parent=r.parent, parent_columns=r.parent_columns)
            for r in link.rivals
        ]
        rivals = [Ends.of(one._replace(child_columns=link.child_columns)) for one in rivals]
        answers: dict[str, list[tuple[Verdict, Ends]]] = {
            "y": [("confirm", link.ends)],
            "n": [("reject", link.ends)],
            "x": [("reject", ends) for ends in (link.ends, *rivals)],
            **{str(at): [("confirm", ends)] for at, ends in enumerate(rivals, 1)},
        }
        undo = "u undo, " * bool(self._answers)
        prompt = f"y yes, n no, {_rival_keys(len(rivals))}s skip, {undo}q quit: "
        while (key := _read(prompt)) not in (*answers, "s", "q", *"u" * bool(self._answers)):
            pass
        if key in answers:
            said = [Decision(verdict, *ends, replaces=0) for verdict, ends in answers[key]]
            if made := self._decide(said, [link.ends, *rivals]):
                self._answers.append(made)
        elif key == "s":
            self._skipped.add(link.ends)
        elif key == "u":
            self._undo()
        terminal.say()
        return key != "q"

    def _offer_undo(self) -> bool:
        """The answer to the last question can be undone too."""
        if goes_on := bool(self._answers) and _read("u undo, q quit: ") == "u":
            self._undo()
        return goes_on

    def _undo(self) -> None:
        if undone := self._decide(self._answers.pop().undo, []):
            for one in undone.decisions:
                terminal.say(f"Undid the answer on the link from {one.ends}.")

    def _decide(self, said: list[Decision], undecided: list[Ends]) -> Decisions | None:
        """None if someone else has decided first, or a table has gone. The review goes on."""
        try:
            with progress.task("Storing the answer"):
                made = self._target.decision_report(said, undecided=undecided)
        except (Conflict, UnknownDomain) as error:
            terminal.note("Warning", str(error))
            return None
        for warning in made.warnings:
            terminal.note("Warning", warning)
        return made


def _show(link: Relationship) -> None:
    labels = labels_of([link.child, link.parent, *(rival.parent for rival in link.rivals)])
    notes = f"  [{', '.join(link.qualifiers)}]" if link.qualifiers else ""
    terminal.say_wrapped(f"{link.shown_confidence:.2f}  {arrow(link, labels)}{notes}", WIDTH, 0, 6)
    about = [*link.reasons, *[f"An inner join loses {link.lost_rows}."] * bool(link.lost_rows)]
    if link.settles > 1:
        about.append(f"The answer bears on {link.settles:,} columns of this name.")
    if "/" in link.child + link.parent:
        about.append(f"The tables are {link.child} and {link.parent}.")
    terminal.say_wrapped(" ".join(about), WIDTH, 6, 6)
    if link.problems:
        effect = " Yes accepts it as it is now." if link.has_keys else ""
        terminal.say_wrapped(f"It is broken. {' '.join(link.findings)}{effect}", WIDTH, 6, 6)
    for at, rival in enumerate(link.rivals, 1):
        parent = end_of(rival.parent, rival.parent_columns, labels)
        terminal.say_wrapped(f"{at}. Or {parent}, at {rival.confidence:.2f}", WIDTH, 6, 9)


def _rival_keys(count: int) -> str:
    return f"{'1' if count == 1 else f'1-{count}'} a rival, x none of them, " if count else ""


def _read(prompt: str) -> str:
    """The end of the input is as good as q."""
    try:
        answer = input(prompt).strip().lower()
    except EOFError:
        answer = "q"
    if not sys.stdin.isatty():
        terminal.say(answer)
    return _WORDS.get(answer, answer)
