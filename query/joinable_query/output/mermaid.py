"""Relationships as an entity-relationship diagram in Mermaid's language."""

import re
from collections.abc import Iterator, Sequence

from joinable_query.output.entities import KeyColumn, entities_by_group
from joinable_query.relationships.link import Relationship

# Mermaid reads a label as Markdown and HTML, and obeys "direction" wherever it stands.
_ACTIVE = re.compile(r"[^\w ./,→-]|(?<![^\W_])_|_(?![^\W_])|(?<=direction) |^[\d -]", re.IGNORECASE)
_is_word = re.compile(
    r"(?!(?i:pk|fk|uk|direction)$)[A-Za-z](?:\w*[A-Za-z0-9])?", re.ASCII
).fullmatch


def lines(links: Sequence[Relationship]) -> Iterator[str]:
    yield "erDiagram\n"
    ids: dict[str, str] = {}
    for number, (group, entities) in enumerate(entities_by_group(links).items(), 1):
        yield f'  subgraph g{number}["{_text(group)}"]\n' * bool(group)
        for entity in entities:
            ids[entity.table] = f"t{len(ids) + 1}"
            yield f'  {ids[entity.table]}["{_text(entity.label)}"] {{\n'
            yield from (f"    {_attribute(*column)}\n" for column in entity.columns.items())
            yield "  }\n"
        yield "  end\n" * bool(group)
    for link in links:
        line = "|o--||" if link.kind == "one-to-one" else "}o--||"
        line = line.replace("--", "..") if link.near_miss else line
        yield f'  {ids[link.child]} {line} {ids[link.parent]} : "{_text(link.label)}"\n'


def _attribute(name: str, column: KeyColumn) -> str:
    """Mermaid takes only a word for a column's name, so any other goes into its comment."""
    marks = ", ".join(sorted(column.marks, reverse=True))
    if _is_word(name):
        return f"{column.kind} {name} {marks}"
    return f'{column.kind} column {marks} "{_text(name)}"'


def _text(name: str) -> str:
    return _ACTIVE.sub(lambda found: f"#{ord(found[0])};", name)
