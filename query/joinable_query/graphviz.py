"""Pairs as a graph in Graphviz's language."""

from collections.abc import Iterable, Iterator

from joinable_query.pairs import Pair


def lines(pairs: Iterable[Pair], *, directed: bool) -> Iterator[str]:
    kind, link = ("digraph", "->") if directed else ("graph", "--")
    yield f"{kind} pairs {{\n  rankdir=LR\n  node [shape=box]\n"
    for pair in pairs:
        yield f'  {_quoted(pair.left)} {link} {_quoted(pair.right)} [label="{pair.score:.2f}"]\n'
    yield "}\n"


def _quoted(name: str) -> str:
    """Graphviz reads backslashes and entities in a name; control codes become entities too."""
    escaped = name.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + "".join(c if c.isprintable() else f"&#{ord(c)};" for c in escaped) + '"'
