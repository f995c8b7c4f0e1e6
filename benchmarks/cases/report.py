"""The rows as they finish, and the table at the end."""

import math
import sys
from typing import NamedTuple

from cases.case import Case, Problem, Row

HEADING = (
    "| Ratio / target | Feature | Through | Input | Ours | Beside | Its time | Ratio | Target "
    "| Notes |\n|--:|---|---|---|--:|---|--:|--:|--:|---|"
)


class Line(NamedTuple):
    case: Case
    size: str
    row: Row | Problem

    @property
    def has_failed(self):
        return isinstance(self.row, Problem) and self.row.is_failure

    @property
    def badness(self):
        """Failures are the worst, and what was skipped comes last."""
        if isinstance(self.row, Row):
            return self.row.ratio / self.row.target
        return math.inf if self.has_failed else 0

    def __str__(self):
        case, size, row = self
        place = case.interface, case.input_at(size)
        if isinstance(row, Problem):
            reason = " ".join(row.reason.replace("|", "/").split())[:200]
            verdict = "FAILED" if self.has_failed else "skipped"
            cells = verdict, case.feature, *place, *[""] * 5, reason
        else:
            feature = ", ".join(filter(None, [case.feature, row.figure]))
            times = duration(row.ours_ms), row.peer, duration(row.peer_ms)
            ratios = f"{row.ratio:.2f}", f"{row.target:.2f}"
            cells = f"{self.badness:.2f}", feature, *place, *times, *ratios, row.note
        return f"| {' | '.join(cells)} |"


def duration(milliseconds):
    if milliseconds < 999.5:
        return f"{milliseconds:.3g} ms"
    return f"{milliseconds / 1_000:.3g} s"


def show_line(line, seconds):
    print(f"{seconds // 60:2.0f}:{seconds % 60:02.0f} {line}", file=sys.stderr, flush=True)


def show_table(lines):
    print(HEADING, *sorted(lines, key=lambda line: -line.badness), sep="\n")
