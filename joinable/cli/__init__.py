"""The `joinable` command. Commands import what is heavy when they run, so start-up stays quick."""

import gc
import re
import signal
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from joinable.cli.options.groups import with_groups
from joinable.cli.output import terminal
from joinable_index.errors import JoinableError
from joinable_index.redaction import redacted

# Imports and searches make many objects and few cycles.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_WEBHOOK = re.compile(r"(\bhttps?://[^/\s]+/)[^\s)']+")


class _Commands(TyperGroup):
    """A usage error quotes the misplaced argument, which may be a URL with a secret."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.TyperException as error:
            error.message = _WEBHOOK.sub(r"\1***", redacted(error.message))
            raise


app = typer.Typer(
    name="joinable",
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

# In the order of --help. Each is the function of its name, in the module of that name. Beside it
# is what a terminal says while it takes long. A server says nothing, since it never ends.
_COMMANDS = {
    "demo": "Running the demo",
    "index": "Looking for tables",
    "relationships": "Finding links",
    "review": "Opening the index",
    "confirm": "Confirming",
    "reject": "Rejecting",
    "forget": "Forgetting",
    "verify": "Verifying links",
    "find": "Finding tables",
    "path": "Finding paths",
    "join": "Preparing the join",
    "search": "Searching",
    "similar": "Comparing tables",
    "tag": "Tagging",
    "pairs": "Finding pairs",
    "tune": "Tuning",
    "delete": "Deleting",
    "stats": "Reading the index",
    "check": "Checking the index",
    "doctor": "Checking the set-up",
    "repartition": "Repartitioning",
    "export": "Exporting",
    "import_": "Importing",
    "local": "Starting Kafka",
    "publish": "Publishing",
    "follow": None,
    "unfollow": "Removing the tables",
    "serve": None,
    "mcp": None,
    "ingest_worker": None,
    "query_worker": None,
    "monitor": None,
    "dead_letters": "Reading the dead letters",
}

for _name, _title in _COMMANDS.items():
    _command = getattr(import_module(f"{__name__}.{_name}"), _name)
    if _title:
        _command = terminal.showing_progress(_title)(_command)
    app.command(_name.strip("_").replace("_", "-"))(with_groups(_command))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        terminal.say(f"joinable {version('joinable')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        # No variable: deployments commonly keep an image tag in JOINABLE_VERSION.
        typer.Option("--version", help="Show the version.", is_eager=True, callback=_show_version),
    ] = False,
) -> None:
    """Find how your tables join. To see how, run: joinable demo"""


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    terminal.prepare()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Unwinding, unlike the default, closes the index and stops any server that was started.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        app(prog_name="joinable")
    except JoinableError as error:
        terminal.note("Error", str(error))
        sys.exit(1)
    finally:
        gc.freeze()  # Spares the last collection, of all that is about to go anyway.
