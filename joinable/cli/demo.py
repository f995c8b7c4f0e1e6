"""The `demo` command. Each answer comes from a real index of the example lake."""

from pathlib import Path
from tempfile import TemporaryDirectory

import joinable
from joinable.cli.output.results import show_result
from joinable.cli.output.terminal import say
from joinable.demo import FERRIES, ORDERS, add_summer_sailings, copy_lake

_THRESHOLD = 0.5
_MENU = "bakery/menu.csv"


def demo() -> None:
    """Index a small example lake, show how it joins, search it, and change it."""
    from joinable.cli.output.relationships import show_relationships
    from joinable_query.sql import queries

    with TemporaryDirectory(prefix="joinable-demo-") as folder:
        lake = copy_lake(Path(folder, "lake"))
        with joinable.open(Path(folder, "index")) as index:
            say("The Teacup Isles keep their records in a few tables, and no two agree on names.")
            _index(index, lake, ".")
            say()
            say("How do the tables join?")
            say()
            say("$ joinable relationships")
            show_relationships(index.relationships())
            say()
            say("Each link has its reasons, and SQL that runs:")
            say()
            say(f"$ joinable relationships --table {ORDERS} --table {_MENU} --reasons")
            links = index.relationships([ORDERS, _MENU])
            show_relationships(links, reasons=True)
            say()
            say(f"$ joinable relationships --table {ORDERS} --table {_MENU} --sql")
            print("".join(queries.lines(links)), end="")
            say("The bakery has orders from ten islands. Which tables know about those islands?")
            _search(index, lake, ORDERS, "island")
            say()
            say("Some buns cannot be delivered. Then the ferry adds its summer sailings:")
            add_summer_sailings(lake)
            _index(index, lake, FERRIES)
            _search(index, lake, ORDERS, "island")
            say()
            say("The answer followed the change, with no rebuild.")
    say()
    say("Now with tables of your own:")
    say()
    say("  joinable index YOUR_FOLDER")
    say("  joinable relationships")
    say("  joinable search YOUR_FILE.csv --column NAME")


def _index(index: "joinable.Index", lake: Path, path: str) -> None:
    from joinable.cli.loading.loader import Loader
    from joinable_ingest.sync.index_manifest import IndexManifest
    from joinable_ingest.sync.sync import Rules

    say()
    say(f"$ joinable index {path}")
    Loader([lake / path], Rules(lake)).run(index, IndexManifest(index.store)).show("Indexed")


def _search(index: "joinable.Index", lake: Path, file: str, name: str) -> None:
    say()
    say(f"$ joinable search {file} --column {name}")
    (table,) = joinable.read_tables(lake / file, root=lake)
    column = table.column(name)
    result = index.search(column.values, _THRESHOLD, exclude_ids=[column.id])
    show_result(column.id, result, "containment", _THRESHOLD)
