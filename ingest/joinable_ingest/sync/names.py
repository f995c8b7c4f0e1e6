"""Keeping one name for each file, whichever root, folder or path a pass reaches it by."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence

from joinable_ingest.sources.source import Item
from joinable_ingest.sync.manifest import Entry


def keep_names(
    items: Sequence[Item],
    listed: Container[str],
    entries: Mapping[str, Entry],
    is_gone: Callable[[str], bool],
) -> Iterator[tuple[str, str]]:
    """Give each item the name that its address has already, and yield the warnings for that.

    The first name wins since watches, decisions and joins files refer to it.
    """
    recorded: defaultdict[str, list[str]] = defaultdict(list)
    for name, entry in sorted(entries.items()):
        recorded[entry.path].append(name)
    kept = []
    for item in items:
        given = item.name
        if names := recorded.get(item.address):
            # An index may hold several from before there was this rule.
            item.name = min(names, key=lambda name: (is_gone(name), name != given))
            if item.name != given:
                kept.append((item.name, given))
        elif (holder := entries.get(given)) and holder.path in listed:
            item.name = item.address.rstrip("/")
            yield item.name, f"It goes by its whole path, as {given} is the name of {holder.path}."
    if kept:
        (name, given), others = kept[0], len(kept) - 1
        more = f", like {others:,} more" if others else ""
        warning = (
            f"It keeps the name that it was first indexed under{more}. For names such as {given}, "
            "start a new index."
        )
        yield name, warning
