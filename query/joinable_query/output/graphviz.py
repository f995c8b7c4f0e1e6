"""Pairs and relationships as graphs in Graphviz's language."""

from collections.abc import Iterable, Iterator, Sequence

from joinable_query.output.entities import entities_by_group
from joinable_query.relationships.link import Relationship
from joinable_query.search.pairs import Pair
from joinable_query.sql.comments import one_line


def lines(pairs: Iterable[Pair], *, directed: bool) -> Iterator[str]:
    kind, link = ("digraph", "->") if directed else ("graph", "--")
    yield f"{kind} pairs {{\n  rankdir=LR\n  node [shape=box]\n"
    for pair in pairs:
        yield f'  {_quoted(pair.left)} {link} {_quoted(pair.right)} [label="{pair.score:.2f}"]\n'
    yield "}\n"


def relationship_lines(links: Sequence[Relationship]) -> Iterator[str]:
    yield "digraph relationships {\n  rankdir=LR\n  node [shape=box]\n"
    for number, (group, entities) in enumerate(entities_by_group(links).items(), 1):
        yield f"  subgraph cluster_{number} {{\n  label={_quoted(group)}\n" * bool(group)
        for entity in entities:
            keys = (
                f"{name} {' '.join(sorted(one.marks, reverse=True))}"
                for name, one in entity.columns.items()
            )
            # The name is centred, and each column is flush left.
            label = (
                _quoted(entity.label)[:-1]
                + "\\n"
                + "".join(f"{_quoted(key)[1:-1]}\\l" for key in keys)
            )
            yield f'  {_quoted(entity.table)} [label={label}"]\n'
        yield "  }\n" * bool(group)
    for link in links:
        tail = "tee" if link.kind == "one-to-one" else "crow"
        style = f"label={_quoted(link.label)}, dir=both, arrowtail={tail}"
        style += ", style=dashed" if link.near_miss else ""
        yield f"  {_quoted(link.child)} -> {_quoted(link.parent)} [{style}]\n"
    yield "}\n"


def _quoted(name: str) -> str:
    """Graphviz reads backslashes and entities in a name, and copies control codes into its SVG."""
    name = "".join(one_line(c) if c < " " and c not in "\t\n\r" else c for c in name)
    escaped = name.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + "".join(c if c.isprintable() else f"&#{ord(c)};" for c in escaped) + '"'
