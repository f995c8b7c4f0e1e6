"""Relationships as an entity-relationship diagram in Mermaid's language."""

import re
from collections.abc import Iterator, Sequence

from joinable_query.relationships.link import Relationship, table_labels

# Mermaid reads a label as Markdown and HTML, and obeys "direction" wherever it stands.
_ACTIVE = re.compile(r"[^\w ./,→-]|(?<![^\W_])_|_(?![^\W_])|(?<=direction) |^[\d -]", re.IGNORECASE)


def lines(links: Sequence[Relationship]) -> Iterator[str]:
    yield "erDiagram\n"
    labels = table_labels(links)
    ids = {table: f"t{place}" for place, table in enumerate(labels, 1)}
    for table, label in labels.items():
        yield f'  {ids[table]}["{_text(label)}"]\n'
    for link in links:
        line = "|o--||" if link.kind == "one-to-one" else "}o--||"
        line = line.replace("--", "..") if link.near_miss else line
        yield f'  {ids[link.child]} {line} {ids[link.parent]} : "{_text(link.label)}"\n'


def _text(name: str) -> str:
    return _ACTIVE.sub(lambda found: f"#{ord(found[0])};", name)
