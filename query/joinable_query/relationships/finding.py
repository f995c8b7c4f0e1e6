"""Finds the links among some tables: those declared, and those inferred. It needs no Redis."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from joinable_index.decisions import Decision, Ends
from joinable_query.cancellation import checkpoint
from joinable_query.inference.conventions import learn
from joinable_query.inference.lessons import Lessons
from joinable_query.inference.links import HOPELESS_ODDS, chosen, proposed, untested
from joinable_query.inference.reasons import reasons_of
from joinable_query.inference.tables import Table
from joinable_query.inference.weights import Model, shipped_model
from joinable_query.relationships.declared import declared_links
from joinable_query.relationships.describing import declared_link_of, link_of
from joinable_query.relationships.link import Relationship, in_order

T = TypeVar("T")


class Comparison:
    """Making one compares the tables' values, which need not be done again for a new decision."""

    def __init__(self, tables: Sequence[Table], model: Model | None = None) -> None:
        self._model = model or shipped_model()
        self._columns = learn(tables)
        self._candidates = list(_checking(proposed(self._columns, self._model, HOPELESS_ODDS)))
        self._declared = list(map(declared_link_of, declared_links(tables)))
        self._untested = [one.ends for one in untested(tables)]

    def links(self, decisions: Sequence[Decision], least: float) -> list[Relationship]:
        """The links that are undecided or declared, the surest first."""
        decided = {one.ends for one in decisions if one.verdict != "forget"}
        declared = [link for link in self._declared if link.ends not in decided]
        known = [*decisions, *(Decision("confirm", *link.ends) for link in declared)]
        confidences = chosen(self._candidates, Lessons(self._columns, known), self._model)
        return in_order(
            declared
            + [
                link_of(one, reasons_of(one, self._model.final), round(sure, 4))
                for one, sure in _checking(confidences.items())
                if sure >= least
            ]
        )

    def untested(self, decisions: Sequence[Decision]) -> list[Ends]:
        """The links that are declared or likely, and whose orphans could not be counted."""
        decided = {one.ends for one in decisions if one.verdict != "forget"}
        declared = [
            link.ends for link in self._declared if link.orphans is None and not link.sampled
        ]
        settled = {link.ends[:2] for link in self._declared}
        likely = [ends for ends in self._untested if ends[:2] not in settled]
        return [ends for ends in declared + likely if ends not in decided]


def _checking(items: Iterable[T]) -> Iterator[T]:
    for item in items:
        checkpoint()
        yield item
