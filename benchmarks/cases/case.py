"""A case times one feature through one interface, and yields rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

SIZES = ("small", "large")
# The target beside an earlier commit or an equal peer. Two runs of one program differ by this much.
NO_SLOWER = 1.15
CASES = []


class Row(NamedTuple):
    ours_ms: float
    peer: str
    peer_ms: float
    target: float  # The highest ratio that we accept.
    note: str = ""
    figure: str = ""  # Which of a case's figures this is, such as p99.

    @property
    def ratio(self):
        return self.ours_ms / self.peer_ms


@dataclass(frozen=True)
class Problem:
    """In place of a row that could not be measured. A peer that is not installed is no failure."""

    reason: str
    is_failure: bool = True


@dataclass(frozen=True)
class Case:
    feature: str
    interface: str
    run: Callable
    sizes: tuple[str, ...]
    is_reach: bool

    def input_at(self, size):
        return f"{size}, reach" if self.is_reach and size == "large" else size

    def name_at(self, size):
        return f"{self.feature}/{self.interface}/{self.input_at(size)}"


class WrongAnswer(Exception):
    """A time counts only if the work was done."""


def case(feature, interface, *, sizes=SIZES, reach=False, **arguments):
    """Lists a function of a bench and these arguments. `reach` marks one of the stated goals."""

    def listed(function):
        CASES.append(Case(feature, interface, partial(function, **arguments), sizes, reach))
        return function

    return listed


def require(is_right, complaint):
    if not is_right:
        raise WrongAnswer(complaint)
