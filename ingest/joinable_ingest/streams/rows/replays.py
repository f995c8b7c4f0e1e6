"""Passes over a change that a connector sends again, where no key makes that harmless.

A change is known by its place in the database's log together with its rows. The place alone would
not do: PostgreSQL's do not rise from one transaction to the next, and a `COPY` has few of them.
"""

from collections import defaultdict

import numpy as np

from joinable_ingest.streams.rows.events import NO_KEY, Event, key_hash
from joinable_ingest.streams.rows.head import RECENT_WORDS
from joinable_ingest.streams.rows.records import ChunkList, as_words
from joinable_ingest.streams.rows.state import TableState

_GENERATION_CHANGES = 500_000  # The last two generations are remembered.
# Equal rows of one `COPY` are sent within this time, and no connector restarts as quickly.
_TWIN_US = 10**6


def without_replays(state: TableState, recent: list[ChunkList], events: list[Event]) -> list[Event]:
    """The events that are not among the `recent` ones, which they join."""
    digests = {
        at: _digest(event)
        for at, event in enumerate(events)
        if event.change.position and event.key == NO_KEY
    }
    if not digests:
        return events
    made, wanted = defaultdict[int, list[int]](list), np.array([*digests.values()], np.uint64)
    for listed in recent:
        for digest, us in state.opened(listed, RECENT_WORDS).find(wanted).view(np.uint64).tolist():
            made[digest].append(us)
    replays, new = set(), []
    for at, digest in digests.items():
        earlier, us = made[digest], events[at].change.made_us % 2**64
        if earlier and not 0 < us - max(earlier) < _TWIN_US:
            replays.add(at)
        else:
            earlier.append(us)
            new.append((digest, us))
    if not recent or recent[-1].records >= _GENERATION_CHANGES:
        if len(recent) > 1:
            state.opened(recent.pop(0), RECENT_WORDS).clear()
        recent.append(ChunkList())
    state.opened(recent[-1], RECENT_WORDS).put(as_words(np.array(new, np.uint64).reshape(-1, 2)))
    return [event for at, event in enumerate(events) if at not in replays]


def _digest(event: Event) -> int:
    """Fields' names are left out, since a replay may come after a rename."""
    change = event.change
    rows = [[*row.values()] for row in (event.row, change.before) if row]
    return key_hash(ascii([change.origin, change.position, rows]).encode())
