"""Finds and stores the links of one part. Run as a program, it does so for its parent."""

import gc
import json
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from joinable_index.decisions import Decision
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_query.cancellation import checkpoint, holding
from joinable_query.relationships.describing import with_condition
from joinable_query.relationships.finding import Comparison
from joinable_query.relationships.link import LEAST_LIKELY, Relationship
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.store_process import serve_store
from joinable_query.search.garbage import collector_paused
from joinable_query.search.stored_tables import StoredTables

_IDLE_SECONDS = 20


@dataclass
class PartLinks(Serialisable):
    """The links from a part's tables, the surest first, and the ends of those not tested.

    Most are doubtful, and are decoded and given their SQL only when someone asks for them.
    """

    links: list[dict[str, Any]]
    untested: list[list[Any]]

    def __post_init__(self) -> None:
        self._read: list[Relationship] = []

    def at_least(self, confidence: float) -> list[Relationship]:
        read, count = self._read, sum(one["confidence"] >= confidence for one in self.links)
        if count > len(read):
            more = map(Relationship.from_dict, self.links[len(read) : count])
            self._read = read = read + [x if x.on else with_condition(x) for x in more]
        return read[:count]


@dataclass(frozen=True)
class PartInputs(Serialisable):
    """All that a part's links are made from. `stamps` are those of its tables and neighbours."""

    part: str
    tables: list[str]
    neighbours: list[str]
    stamps: list[int]
    decisions: list[Decision]

    @cached_property
    def digest(self) -> str:
        return digest_of(self.stamps, [(x.verdict, x.ends, x.filter) for x in self.decisions])


class PartFinder:
    """Use it as a store's companion. One thread compares at a time, which bounds the memory."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self.likely = Memos(store, "part_links", PartLinks)
        self.unlikely = Memos(store, "part_candidates", PartLinks)
        self._compared: tuple[list[int], Comparison] | None = None

    def memos(self, least: float) -> Memos[PartLinks]:
        return self.likely if least >= LEAST_LIKELY else self.unlikely

    @collector_paused()
    def links(self, inputs: PartInputs, least: float) -> PartLinks | None:
        """A part's links, or None while another process is finding them."""
        checkpoint()
        memos, wanted = self.memos(least), {inputs.part: inputs.digest}
        with holding(self._lock), memos.claiming(inputs.digest) as is_ours:
            if (links := memos.get(wanted).get(inputs.part)) or not is_ours:
                return links
            comparison, floor = self._comparison(inputs), LEAST_LIKELY * (memos is self.likely)
            found = (
                with_condition(link) if link.confidence >= LEAST_CONFIDENCE else link
                for link in comparison.links(inputs.decisions, floor)
            )
            links = PartLinks(
                list(map(Serialisable.to_dict, found)),
                list(map(list, comparison.untested(inputs.decisions))),
            )
            memos.put({inputs.part: (inputs.digest, links)})
        return links

    def _comparison(self, inputs: PartInputs) -> Comparison:
        """The last one is kept, so that a review waits only for the choice among candidates."""
        if self._compared and self._compared[0] == inputs.stamps:
            return self._compared[1]
        self._compared, stored = None, StoredTables(self._store)
        gc.collect(1)  # The last one's objects refer to each other, and are still young.
        own, neighbours = stored.tables(inputs.tables), stored.tables(inputs.neighbours)
        for table in neighbours:
            table.is_neighbour = True
        self._compared = inputs.stamps, Comparison([*own, *neighbours])
        return self._compared[1]


def _answer(store: Store, _: str, request: bytes) -> bytes:
    """The links go back as well, since Redis may have refused them."""
    fields, least = json.loads(request)
    finder, inputs = store.companion(PartFinder), PartInputs.from_dict(fields)
    links, memos = finder.links(inputs, least), finder.memos(least)
    memos.forget([inputs.part])
    return memos.encoded(inputs.digest, links) if links else b""


if __name__ == "__main__":
    serve_store(_answer, 1, _IDLE_SECONDS)
