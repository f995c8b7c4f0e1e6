"""`find`: from words to tables, and the links and bridges among them."""

import json
from itertools import pairwise

import pyarrow as pa
import pytest

import joinable
from shop import draws, words

IDS = range(1, 61)


def table(name, *columns, parents=()):
    own = {f"{name}_id": IDS} | {column: words(60, (name, column)) for column in columns}
    return pa.table(own | {f"{one}_id": draws(IDS, 60, (name + one)) for one in parents})


def business():
    """Forty other tables make it a large source, where only links bring a table in."""
    tables = {
        "order_header": table("order", "grand_total", "placed_on"),
        "orderitem": table("orderitem", "quantity", parents=["order", "product"]),
        "order_note": table("order_note", "text", parents=["order"]),
        "product": table("product", "title"),
        "person": table("person", "surname"),
        "involvement": table("involvement", "since", parents=["order", "person"]),
        "shipper": table("shipper", "town"),
        "template": table("template", "body"),
    }
    tables["shipper"] = tables["shipper"].set_column(1, "town", [["Aberdeen", *words(59)]])
    tables |= {name: table(name, *words(2, name)) for name in words(40, "others")}
    return {f"erp/{name}": own for name, own in tables.items()}


@pytest.fixture
def stocked(index):
    index.index(business())
    for child in ("orderitem", "order_note", "involvement"):
        index.confirm(child, "order_id", "order_header", "order_id")
    return index


def names(found):
    return [one.table.rpartition("/")[2] for one in found.tables]


@pytest.mark.parametrize(
    ("asked", "first", "columns"),
    [
        ("orders", "order_header", ["order_id"]),
        ("What is the GRAND TOTAL?", "order_header", ["grand_total"]),
        ("grandTotal", "order_header", ["grand_total"]),
        ("grnad totl", "order_header", ["grand_total"]),
        ("order items", "orderitem", ["orderitem_id", "order_id"]),
        ("people", "person", ["person_id"]),
        ("shipping", "shipper", ["shipper_id"]),
        ('Who is in "aberdeen"?', "shipper", ["town"]),
    ],
)
def test_words_find_a_table_however_they_are_spelled(stocked, asked, first, columns):
    for links in (True, False):
        found = stocked.find(asked, links=links)
        assert (names(found)[0], found.tables[0].columns) == (first, columns)


def test_the_tables_between_those_that_are_named_come_with_their_links(stocked):
    found = stocked.find("surnames of the people and the grand total", limit=3)
    assert sorted(names(found)) == ["involvement", "order_header", "person"]
    assert sorted(found.tables[2].bridges) == ["erp/order_header", "erp/person"]
    assert {link.parent for link in found.links} == {"erp/order_header", "erp/person"}
    assert stocked.find("surname and grand total", limit=2).tables[1].bridges == []


def test_a_rejected_link_makes_no_bridge(stocked):
    assert "involvement" in names(stocked.find("surname and grand total"))
    stocked.reject("involvement", "person_id", "person", "person_id")
    found = stocked.find("surname and grand total")
    assert (sorted(names(found)), found.links) == (["order_header", "person"], [])


def test_what_nothing_has_is_said_and_finds_nothing(stocked):
    assert stocked.find("zzyzx") == joinable.FoundTables([], [], ["zzyzx"])
    assert stocked.find("the zzyzx of products").unknown == ["zzyzx"]


def test_a_short_word_is_no_typo_of_its_rhyme(index):
    index.index({"visits": table("visit", "date", "rate")})
    assert index.find("late").tables == []


def test_it_follows_each_change(stocked, opener):
    assert stocked.find("zeppelins").tables == []
    stocked.index({"air/zeppelin": table("zeppelin", "helium")})
    assert names(stocked.find("zeppelins")) == names(stocked.find("helium")) == ["zeppelin"]
    stocked.index({"air/zeppelin": table("zeppelin", "hydrogen")})
    assert (stocked.find("helium").tables, names(stocked.find("hydrogen"))) == ([], ["zeppelin"])
    for column in ("zeppelin_id", "hydrogen"):
        stocked.delete(f"air/zeppelin#{column}")
    assert stocked.find("zeppelins").tables == []


def test_names_in_other_scripts_are_found_inside_a_sentence(index):
    index.index(
        {"订单明细": table("a", "数量"), "Größen": table("b", "Höhe"), "c": table("c", "d")}
    )
    assert names(index.find("哪些订单最多"))[0] == "订单明细"
    assert names(index.find("die größte Höhe"))[0] == "Größen"


def test_meaning_is_used_where_the_index_keeps_it(opener):
    index = opener(semantic=True)
    index.index({name: table(name, "label") for name in ("doctors", "lorries", "invoices")})
    assert names(index.find("physicians"))[0] == "doctors"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["?!"], "Give some words"),
        ([None], "Give some words"),
        (["a " * 1_001], "2,000"),
        (["a", 0], "limit"),
    ],
)
def test_a_wrong_question_is_refused(index, arguments, said):
    with pytest.raises(joinable.InvalidInput, match=said):
        index.find(*arguments)


def test_the_command_shows_what_python_gives(stocked, cli, on_redis):
    asked = "surname and grand total"
    said = cli("find", *asked.split()).out
    assert all(one.table in said.splitlines() for one in stocked.find(asked).tables)
    assert "involvement.person_id -> person.person_id" in said
    assert json.loads(cli("find", asked, "--json").out) == stocked.find(asked).to_dict()
    assert "No name or comment has: zzyzx." in cli("find", "zzyzx").out


def test_a_chain_of_three_bridges_is_brought_whole(index):
    chain = "artist", "album", "track", "sale"
    tables = {"artist": table("artist", "alias"), "invoice": table("invoice", "paid")}
    tables |= {one: table(one, "note", parents=[above]) for above, one in pairwise(chain)}
    tables["sale"] = table("sale", "note", parents=["track", "invoice"])
    index.index(tables | {name: table(name, *words(2, name)) for name in words(40)})
    assert sorted(names(index.find("alias paid"))) == sorted(tables)
