"""The `mcp` command."""

from importlib.util import find_spec
from typing import Annotated

from joinable.cli.options.declaration import option
from joinable.cli.options.index import Place
from joinable_index.errors import InvalidInput


def mcp(
    place: Place,
    decide: Annotated[
        bool, option("--allow-decisions", "Let the assistant confirm, reject and forget links.")
    ] = False,
    all_tools: Annotated[
        bool, option("--all-tools", "List every tool, and not only the few for a question.")
    ] = False,
) -> None:
    """Answer an assistant's questions about joins, on standard input and output."""
    if not find_spec("mcp"):
        raise InvalidInput("This needs the mcp extra. Run: pip install 'joinable[mcp]'")
    from joinable.mcp.server import make_server

    with place.open() as index:
        make_server(index, may_decide=decide, lists_all=all_tools).run()
