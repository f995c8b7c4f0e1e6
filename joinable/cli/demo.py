"""The `demo` command. Each answer comes from a real index of the example lake."""

import shlex
from pathlib import Path
from tempfile import TemporaryDirectory

import joinable
from joinable.cli.options.link import decide
from joinable.cli.output.results import show_result
from joinable.cli.output.terminal import say
from joinable.demo import FERRIES, MENU, ORDERS, add_summer_sailings, copy_lake, drop_fog_bun

_THRESHOLD = 0.5
# The first is found, but with doubt. The second is missed, since no name speaks for it.
_CONFIRMED = [("orders.bake", "menu.name"), ("puffins.colony", "lighthouses.stands on")]


def demo() -> None:
    """Index a small example lake, find and correct its joins, and break one."""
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
            say(f"$ joinable relationships --table {ORDERS} --table {MENU} --reasons")
            links = index.relationships([ORDERS, MENU])
            show_relationships(links, reasons=True)
            say()
            say(f"$ joinable relationships --table {ORDERS} --table {MENU} --sql")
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
            _correct_and_break(index, lake)
    say()
    say("Now with tables of your own:")
    say()
    say("  joinable index YOUR_FOLDER")
    say("  joinable relationships")
    say("  joinable review")
    say("  joinable relationships --yaml > joins.yml")
    say("  joinable verify joins.yml")


def _correct_and_break(index: "joinable.Index", lake: Path) -> None:
    from joinable.cli.output.health import show_verification

    say("One link was doubtful and another was missed, so a person has the last word:")
    for child, parent in _CONFIRMED:
        say()
        say(f"$ joinable confirm {shlex.join([child, parent])}")
        decide(index, "confirm", child, parent)
    say()
    say("The joins go into a file, to keep in git:")
    say()
    say("$ joinable relationships --yaml | tee joins.yml")
    (file := lake.with_name("joins.yml")).write_text(index.joins_file(), "utf-8")
    print(file.read_text("utf-8"))
    say("One day the baker takes the fog bun off the menu, and does not think of the orders:")
    drop_fog_bun(lake)
    _index(index, lake, MENU)
    say()
    say("$ joinable verify joins.yml")
    show_verification(index.verification(file))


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
