"""The map, its finder and its paths on an index of several sources, in a headless Chromium."""

import re
import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect

from browser import assert_accessible
from serving import served
from shop import draws, put, save_csv, save_sqlite, words

CODES = words(40, 1)
PRODUCT_CHILDREN = ("ORDER_ITEM", "PRODUCT_PRICE", "INVENTORY_ITEM")


@pytest.fixture
def sources(index, tmp_path):
    """A large database, a small one that shares a name with it, and a file that refers to it."""
    large = {f"T_{name}": {f"{name}_note": words(3, name)} for name in words(200, 2)}
    large["PRODUCT"] = {"PRODUCT_ID": CODES, "TITLE": words(40, 3)}
    large["INVOICE"] = {"INVOICE_NO": words(20, 4), "GRAND_TOTAL": draws(range(900), 20)}
    for at, name in enumerate(PRODUCT_CHILDREN):
        large[name] = {f"{name}_TEXT": words(90, name), "PRODUCT_ID": draws(CODES, 90, at)}
    artists = words(30, 5)
    small = {
        "Artist": {"ArtistId": artists, "Name": words(30, 6)},
        "Invoice": {"InvoiceId": words(80, 7), "ArtistId": draws(artists, 80)},
    }
    folder = save_csv(
        tmp_path / "all", {"wishes": {"wish": words(99, 8), "product_id": draws(CODES, 99, 9)}}
    )
    save_sqlite(folder / "erp.sqlite", large)
    save_sqlite(folder / "music.sqlite", small)
    put(index, folder)


@pytest.fixture
def saved(browser, tmp_path):
    """Opens a map's text as a file."""
    with closing(browser.new_page()) as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))

        def opened(html):
            (file := tmp_path / "map.html").write_text(html, encoding="utf-8")
            page.goto(file.as_uri())
            return page

        yield opened
    assert faults == []


def box(page, name):
    return page.locator(".box", has=page.get_by_text(name, exact=True))


def found_first(page, text):
    """Type a text into the finder, and give the first table that it offers."""
    page.get_by_label("Find a table").fill("")
    expect(page.locator("#found li")).to_have_count(0)
    page.get_by_label("Find a table").fill(text)
    return page.locator("#found a").first


def test_a_table_has_all_its_links_from_whichever_source_it_is_reached(visit, sources, index):
    total = len(index.relationships(around="PRODUCT"))
    assert total == len(PRODUCT_CHILDREN) + 1
    page = visit("#map?table=wishes")
    expect(box(page, "PRODUCT")).to_contain_text("in erp.sqlite")
    box(page, "PRODUCT").click()
    expect(page.locator("#map-summary")).to_contain_text(f"PRODUCT has {total} links.")
    expect(box(page, "wishes")).to_contain_text("in the top folder")
    page.get_by_role("link", name="Back to the overview").click()
    expect(box(page, "PRODUCT")).to_contain_text(f"{total} links")
    expect(page.locator("#map-title")).to_have_text(f"205 tables and {total} links")
    expect(page.locator("#panel")).to_contain_text("The index has 208 tables in 3 sources.")
    assert_accessible(page)
    page.locator("#panel").get_by_role("link", name="music.sqlite").click()
    expect(page.locator("#map-summary")).to_have_text("2 tables.")


def test_the_finder_completes_names_and_finds_words_in_every_source(visit, sources):
    page = visit("", 360)
    expect(box(page, "PRODUCT")).to_be_visible()
    for text, table in {
        "order item": "erp.sqlite/ORDER_ITEM",
        "ord": "erp.sqlite/ORDER_ITEM",
        "item inv": "erp.sqlite/INVENTORY_ITEM",
        "grand totals": "erp.sqlite/INVOICE",
        "artsit": "music.sqlite/Artist",
        "music.sqlite/Inv": "music.sqlite/Invoice",
        "wi": "wishes.csv",
    }.items():
        expect(found_first(page, text)).to_have_attribute("title", table)
    expect(found_first(page, "grand total")).to_contain_text("erp.sqlite: has GRAND_TOTAL")
    assert_accessible(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    found_first(page, "%")
    expect(page.locator("#found")).to_contain_text("No table in the index has that")
    page.get_by_label("Find a table").fill("Artist")
    page.keyboard.press("Enter")
    expect(page.locator("#map-summary")).to_contain_text("Artist has 1 link.")


def test_a_saved_excerpt_says_what_it_leaves_out_and_names_no_other_source(saved, sources, index):
    html = index.map_html(around="wishes")
    assert "music" not in html
    page = saved(html)
    expect(page.locator("#panel")).to_contain_text("an excerpt from an index of 208 tables")
    expect(box(page, "PRODUCT")).to_contain_text("1 of 4 links")
    box(page, "PRODUCT").click()
    expect(page.locator("#map-summary")).to_contain_text("4 links, and this excerpt shows 1.")


def test_a_saved_map_finds_its_tables_by_words(saved, sources, index):
    page = saved(index.map_html())
    expect(page.locator("#panel")).not_to_contain_text("excerpt")
    for text, table in {
        "order item": "erp.sqlite/ORDER_ITEM",
        "order items": "erp.sqlite/ORDER_ITEM",
        "products": "erp.sqlite/PRODUCT",
        "grand total": "erp.sqlite/INVOICE",
        "music inv": "music.sqlite/Invoice",
    }.items():
        expect(found_first(page, text)).to_have_attribute("title", table)


def test_the_server_resolves_the_names_of_a_path(visit, sources):
    page = visit("#paths")
    page.get_by_label("From", exact=True).fill("Artist")
    page.get_by_label("To", exact=True).fill("invoice")
    page.keyboard.press("Enter")
    expect(page.locator(".paths a")).to_have_text("Artist ← Invoice")
    expect(box(page, "Invoice")).to_contain_text("80 rows")
    page.get_by_label("From", exact=True).fill("PRODUCT")
    page.keyboard.press("Enter")
    expect(page.locator("#panel")).to_contain_text("No path leads")
    assert "to=music.sqlite%2FInvoice" in page.url
    page.evaluate("location.hash = 'map?table=invoice'")
    expect(page.locator("#error")).to_contain_text("2 tables have the name 'invoice'")
    page.evaluate("location.hash = 'map?source=music.sqlite&table=invoice'")
    expect(page.locator("#map-summary")).to_contain_text("Invoice has 1 link.")


def test_an_address_opens_the_same_place_for_a_colleague(visit, sources):
    page = visit("#map?table=Artist")
    other = page.context.new_page()

    def assert_shared(title):
        expect(page.locator("#map-title")).to_contain_text(title)
        other.goto("about:blank")
        other.goto(page.url)
        expect(other.locator("#map-title")).to_have_text(page.locator("#map-title").inner_text())
        assert other.locator("#source").input_value() == page.locator("#source").input_value()
        assert other.locator(".box").all_inner_texts() == page.locator(".box").all_inner_texts()

    assert_shared("Artist")
    page.get_by_role("link", name="Back to the overview").click()
    assert_shared("2 tables and 1 link")
    page.get_by_role("link", name="Review", exact=True).click()
    assert_shared("Invoice.ArtistId")
    page.evaluate("location.hash = 'map'")
    assert_shared("205 tables")
    found_first(page, "wishes").click()
    assert_shared("wishes")
    page.get_by_role("link", name="Back to the overview").click()
    assert_shared("1 table and 1 link")


def test_two_databases_have_each_table_once(visit, index, data):
    for name in ("chinook", "sakila"):
        put(index, data / "schemas" / f"{name}.sqlite")
    page = visit("#map?level=9")
    expect(page.locator("#map-summary")).to_have_text("26 tables.")
    titles = page.locator(".box").evaluate_all("all => all.map(one => one.title)")
    assert len(titles) == len(set(titles)) == 26


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ([None] * 130, "A join keeps 35% of the rows. The key is empty in 65%."),
        (
            [None] * 123 + words(7, 2),
            "A join keeps 35% of the rows. The key is empty in 62%. Of the others, 9% find no",
        ),
    ],
)
def test_a_link_says_what_share_of_all_rows_its_join_gives(visit, index, tmp_path, keys, said):
    tables = {
        "depots": {"depot_code": CODES, "town": words(40, 3)},
        "parcels": {"label": words(200, 4), "depot_code": [*CODES, *CODES[:30], *keys]},
    }
    put(index, database := save_sqlite(tmp_path / "post.sqlite", tables))
    page = visit("#review")
    expect(page.locator("#panel")).to_contain_text(said)
    index.confirm("parcels", "depot_code", "depots", "depot_code")
    page = visit("#map?table=parcels")
    page.locator("#panel li a").first.click()
    expect(page.locator("#panel")).to_contain_text(said)
    with closing(sqlite3.connect(database)) as opened:
        assert len(opened.execute(page.locator("#panel pre").inner_text()).fetchall()) == 70


def test_rows_with_a_placeholder_are_not_said_to_be_kept(visit, index, tmp_path):
    tables = {
        "depots": {"id": range(1, 41), "town": words(40, 3)},
        "parcels": {"label": words(200, 4), "depot_id": [*draws(range(1, 41), 150), *[-1] * 50]},
    }
    put(index, save_sqlite(tmp_path / "post.sqlite", tables))
    for is_confirmed in (False, True):
        if is_confirmed:
            index.confirm("parcels", "depot_id", "depots", "id")
        page = visit("#map?table=parcels")
        page.locator("#panel li a").first.click()
        expect(page.locator("#panel")).to_contain_text(re.compile("keeps (75%|at most)"))


def test_paths_through_the_same_tables_name_the_columns_that_differ(visit, index, tmp_path):
    flights = {"flight": words(200, 2)}
    flights |= {f"{end}_airport_code": draws(CODES, 200, end) for end in ("origin", "destination")}
    tables = {"airports": {"airport_code": CODES, "town": words(40, 3)}, "flights": flights}
    put(index, save_sqlite(tmp_path / "air.sqlite", tables))
    page = visit("#paths?from=flights&to=airports")
    expect(page.locator(".paths a")).to_have_count(2)
    for end in ("origin", "destination"):
        page.locator(".paths a", has_text=f"flights.{end}_airport_code").click()
        expect(page.locator("#panel pre")).to_contain_text(f'"{end}_airport_code"')


def test_long_names_that_differ_in_the_middle_read_differently(visit, index, tmp_path):
    names = [
        f"ddf--datapoints--{measure}_of_all_the_{who}_in_percent--by--country--time"
        for measure in ("income", "literacy")
        for who in ("men", "women", "children")
    ]
    put(index, save_csv(tmp_path, {name: {name: words(9, name)} for name in names}))
    page = visit("")
    expect(page.locator(".box")).to_have_count(len(names))
    shown = page.locator(".box bdi").all_inner_texts()
    assert len(set(shown)) == len(names)
    assert sum("women" in name for name in shown) == 2
    assert page.locator(".box").evaluate_all(
        "all => all.every(one => one.scrollHeight <= one.clientHeight)"
    )


def test_a_table_that_is_gone_keeps_its_address_while_its_link_is_broken(visit, sources, index):
    index.confirm("wishes", "product_id", "PRODUCT", "PRODUCT_ID")
    index.verify()
    with served(index) as http:
        assert http.delete("/v1/tables/wishes.csv").is_success
    page = visit("#map?table=wishes.csv")
    expect(page.locator("#panel")).to_contain_text("It is no longer indexed.")
    expect(page.locator("#world .broken")).to_have_count(1)


@pytest.mark.parametrize(
    ("op", "fields"),
    [
        ("suggest-tables", {"text": " "}),
        ("suggest-tables", {"text": 5}),
        ("suggest-tables", {"text": "a", "limit": 0}),
        ("map", {"table": 5}),
    ],
)
def test_a_bad_field_is_refused(index, op, fields):
    with served(index) as http:
        assert http.post(f"/v1/{op}", json=fields).status_code == 422


def test_a_path_that_returns_no_rows_is_marked(visit, index, tmp_path):
    tables = {
        "parties": {"party_code": CODES, "label": words(40, 2)},
        "people": {"party_code": CODES[:20], "name": words(20, 3)},
        "orders": {"order_no": words(90, 4), "party_code": draws(CODES[20:], 90)},
    }
    put(index, save_sqlite(tmp_path / "erp.sqlite", tables))
    for child in ("people", "orders"):
        index.confirm(child, "party_code", "parties", "party_code")
    page = visit("#paths?from=orders&to=people")
    expect(page.locator(".paths li")).to_have_text("orders → parties ← people returns no rows")
    expect(page.locator("#panel .warnings")).to_contain_text("It returns no rows")
