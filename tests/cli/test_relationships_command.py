import sys

import pytest
from rich.cells import cell_len

from shop import draws, save_sqlite, shop, words


@pytest.fixture
def database(cli, on_redis, lake):
    assert cli("index", save_sqlite(lake / "shop.sqlite", shop())).status == 0


def test_links_are_listed_by_database_with_their_reasons_on_request(cli, database):
    lines = [line.split() for line in cli("relationships").out.splitlines()]
    assert ["In", "shop.sqlite:"] in lines
    (sure,) = [line[0] for line in lines if line[1:] == ["orders.customer_id", "customers.id"]]
    assert 0.9 <= float(sure) <= 0.99
    assert ["5", "relationships."] in lines
    told = cli("relationships", "--around", "shop.sqlite/customers", "--reasons").out
    assert "id is unique and looks like the key." in " ".join(told.split())


@pytest.mark.parametrize(
    ("flag", "start"),
    [("--sql", "-- "), ("--mermaid", "erDiagram"), ("--dot", "digraph"), ("--dbt", "version: 2")],
)
def test_each_format_is_all_that_is_printed(cli, database, flag, start):
    tables = ("--table", "shop.sqlite/orders", "--table", "shop.sqlite/customers")
    done = cli("relationships", *tables, flag)
    assert (done.out.startswith(start), "customer_id" in done.out, done.err) == (True, True, "")
    assert "products" not in done.out


def test_json_has_the_fields_of_the_contract(cli, database):
    fields = "child child_columns parent parent_columns confidence coverage kind reasons on"
    fields += " near_miss declared orphans exact row_coverage rows_exact"
    fields += " filter window nesting duplicates status problems sql dialect"
    assert [list(link) for link in cli("relationships", "--json").json] == [fields.split()] * 5


def test_a_backup_is_no_parent_and_is_listed_as_a_copy_on_request(cli, on_redis, lake):
    tables = shop()
    cli("index", save_sqlite(lake / "shop.sqlite", tables | {"customers_bak": tables["customers"]}))
    assert "customers_bak" not in cli("relationships").out
    listed = cli("relationships", "--copies").out
    assert ("customers_bak" in listed, listed.splitlines()[-1]) == (True, "1 copy.")
    (copy,) = cli("relationships", "--copies", "--json").json
    assert (copy["table"], copy["original"]) == (
        "shop.sqlite/customers_bak",
        "shop.sqlite/customers",
    )
    refused = cli("relationships", "--copies", "--sql")
    assert (refused.status, "does not go with --sql" in refused.err) == (1, True)


@pytest.mark.parametrize("more", [(), ("--reasons",)])
def test_long_and_hostile_names_fit_80_columns_and_stay_text(cli, on_redis, lake, more):
    long, odd = "a_very_long_name" * 6, "[bold]\x1b[2J" + "顧客" * 25
    tables = {
        long: {odd: words(30), "n": words(30, 1)},
        odd: {"m": range(90), long: draws(words(30), 90)},
    }
    cli("index", save_sqlite(lake / f"{long}.sqlite", tables))
    shown = cli("relationships", *more).out
    assert max(map(cell_len, shown.splitlines())) <= 80
    assert "\x1b" not in shown
    assert odd.replace("\x1b", r"\x1b") + f".{long}" in "".join(shown.split())


def test_mistakes_are_named(cli, database):
    assert "nearest: 'shop.sqlite/orders'" in cli("relationships", "--table", "ordres").error
    assert "only one" in cli("relationships", "--sql", "--dot").error
    assert "--around" in cli("relationships", "--table", "shop.sqlite/orders").out


def test_mcp_without_its_library_says_how_to_install_it(cli, database, monkeypatch):
    monkeypatch.delitem(sys.modules, "joinable.mcp.server", raising=False)
    for module in ("mcp", "mcp.server.mcpserver"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "[mcp]" in cli("mcp").error
