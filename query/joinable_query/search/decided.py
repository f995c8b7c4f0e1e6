"""What people have decided about the columns of a search, which outweighs its own judgement."""

from collections.abc import Mapping

from joinable_index.decisions import Decision
from joinable_index.store import Store

# A column's table and name.
Named = tuple[str | None, str | None]


class Decided:
    """The decisions on links of single columns."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: tuple[list[Mapping[str, Decision]], dict[tuple[Named, Named], bool]] = [], {}

    def links(self) -> Mapping[tuple[Named, Named], bool]:
        """Whether each child refers to each parent."""
        stored, (seen, links) = self._store.each(lambda shard: shard.decisions()), self._known
        if len(seen) < len(stored) or any(a is not b for a, b in zip(seen, stored, strict=True)):
            links = {
                ((d.child, d.child_columns[0]), (d.parent, d.parent_columns[0])): (
                    d.verdict == "confirm"
                )
                for own in stored
                for d in own.values()
                if d.verdict != "forget" and len(d.child_columns) == 1
            }
            self._known = stored, links
        return links


def are_linked(links: Mapping[tuple[Named, Named], bool], one: Named, other: Named) -> bool | None:
    """Either way. None where nobody has decided."""
    verdicts = {links.get((one, other)), links.get((other, one))}
    return True if True in verdicts else False if False in verdicts else None
