"""The page in a headless Chromium. Screenshots go to JOINABLE_TEST_SCREENSHOTS, if it is set."""

import os

import pytest
from playwright.sync_api import expect, sync_playwright

from joinable.demo import ORDERS, copy_lake
from joinable_ingest.tables import read_tables
from serving import READ_KEY, served
from shop import draws, put, save_sqlite, shop, words

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
MARKUP = "<script>document.title='taken'</script><img src=x>"


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@pytest.fixture
def lake(index, tmp_path):
    folder = copy_lake(tmp_path / "lake")
    tables = [table for table in read_tables(folder, root=folder) if table.name != ORDERS]
    index.write(write for table in tables for write in table.writes())
    return folder


@pytest.fixture
def page(browser, index, lake):
    expect.set_options(timeout=20_000)
    with served(index) as http, browser.new_context(viewport={"width": 960, "height": 720}) as tab:
        page, faults, url = tab.new_page(), [], str(http.base_url)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
        page.goto(url)
        yield page
        assert faults == []


def photograph(page, name):
    if folder := os.environ.get("JOINABLE_TEST_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def test_a_table_finds_its_matches_and_the_threshold_narrows_them(page, lake):
    page.set_input_files("#search-file", lake / ORDERS)
    ferries = page.locator("#matches article", has_text="harbour/ferries.csv")
    expect(ferries).to_contain_text("70%")
    expect(ferries).to_contain_text("7 (it has 8)")
    photograph(page, "page")
    page.fill("#threshold", "0.9")
    expect(ferries).to_have_count(0)
    expect(page.locator("#matches")).to_contain_text("harbour/lighthouses.csv")


def test_the_keyboard_alone_searches_and_browses(page, lake):
    island = (lake / ORDERS).read_text().splitlines()[1].split(",")[1]
    while page.evaluate("document.activeElement.id") != "values":
        page.keyboard.press("Tab")
    page.keyboard.type(island)
    expect(page.locator("#matches")).to_contain_text("stands on")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#threshold-shown")).to_have_text("55%")
    page.get_by_role("link", name="Tables").press("Enter")
    page.get_by_role("button", name="calls at").press("Enter")
    expect(page.locator("#search-summary")).to_contain_text("for calls at")


def test_tables_are_added_and_removed_and_their_names_stay_text(page, index):
    page.get_by_role("link", name="Tables").click()
    file = {"name": "<b>.csv", "mimeType": "text/csv", "buffer": f"{MARKUP},b\nu,x\nv,y\n".encode()}
    page.set_input_files("#add-files", file)
    expect(page.locator("#table-list")).to_contain_text(MARKUP)
    photograph(page, "tables")
    page.get_by_role("link", name="Search").click()
    page.fill("#values", "u\nv")
    expect(page.locator("#matches")).to_contain_text(MARKUP)
    assert (page.title(), page.locator("main img, main script, main b").count()) == ("joinable", 0)
    page.get_by_role("link", name="Tables").click()
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Remove <b>.csv").click()
    expect(page.locator("#table-list")).not_to_contain_text(MARKUP)
    assert index.search(["u"]).hits == []


def test_the_status_follows_the_index(page, index):
    page.get_by_role("link", name="Status").click()
    columns = page.locator("#figures strong").first
    expect(columns).to_have_text("18")
    index.upsert_many((f"c{size}", range(size)) for size in range(1, 301))
    expect(columns).to_have_text("318")
    expect(page.locator("#partitions tbody tr")).to_have_count(8)
    photograph(page, "status")


def test_similar_tables_show_as_a_graph_with_the_matching_of_the_chosen_one(page, index):
    index.tag("harbour/lighthouses.csv", ["coast"])
    page.get_by_role("link", name="Tables").click()
    page.get_by_role("button", name="Tables like harbour/ferries.csv").click()
    page.locator("#graph button", has_text="lighthouses.csv").press("Enter")
    expect(page.locator("#matching")).to_contain_text("stands on")
    assert page.locator("#graph line").count() == page.locator("#graph button").count() > 1
    photograph(page, "similar")
    page.get_by_role("button", name="Add these tags").click()
    expect(page.locator("#suggested")).to_have_text("Tagged with coast.")


def test_the_diagram_shows_both_directions_with_reasons_and_moves_on(page, index, tmp_path):
    put(index, save_sqlite(tmp_path / "shop.sqlite", shop()))
    page.get_by_role("link", name="Tables").click()
    page.get_by_role("button", name="Relationships of shop.sqlite/orders").click()
    sides = page.locator("#diagram .side")
    expect(sides.first.locator(".name")).to_have_count(2)
    assert sorted(sides.first.locator(".name").all_inner_texts()) == ["order_lines", "shipments"]
    expect(sides.last.locator(".name")).to_have_text(["customers"])
    expect(page.locator("#diagram line")).to_have_count(3)
    photograph(page, "relationships")
    page.get_by_role("button", name="customer_id → id").press("Enter")
    card = page.locator("#links article:focus")
    expect(card).to_contain_text("The name customer_id agrees with customers.id.")
    expect(card).to_contain_text('JOIN "customers" ON "orders"."customer_id" = "customers"."id"')
    page.get_by_role("button", name="order_lines", exact=True).click()
    expect(page.locator("#diagram")).to_contain_text("order_id, line_no → order_id, line_no")
    page.fill("#centre", "custmers")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("shop.sqlite/customers")


def test_names_stay_text_in_the_diagram(page, index, tmp_path):
    name = MARKUP.replace("/", "")
    tables = {name: {MARKUP: words(30), "n": words(30, 1)}, "b": {"k": draws(words(30), 90)}}
    put(index, save_sqlite(tmp_path / "odd.sqlite", tables))
    page.get_by_role("link", name="Relationships").click()
    page.fill("#centre", "odd.sqlite/b")
    for part in ("#diagram", "#links"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    assert (page.title(), page.locator("main img, main script").count()) == ("joinable", 0)


def test_every_view_fits_a_narrow_screen(page, lake):
    page.set_viewport_size({"width": 340, "height": 900})
    page.set_input_files("#search-file", lake / ORDERS)
    page.set_input_files("#similar-file", lake / ORDERS)
    page.get_by_role("link", name="Relationships").click()
    page.fill("#centre", "harbour/ferries.csv")
    for view in ("Relationships", "Search", "Similar", "Tables", "Status"):
        page.get_by_role("link", name=view).click()
        expect(page.locator(f"#{view.lower()} h3").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 340
        photograph(page, f"narrow-{view.lower()}")


def test_a_bad_file_and_a_missing_key_are_explained(page, index):
    page.set_input_files("#search-file", {"name": "e.csv", "mimeType": "text/csv", "buffer": b""})
    expect(page.get_by_role("alert")).to_contain_text("empty")
    with served(index, read_keys=(READ_KEY,)) as http:
        page.context.new_page().goto(f"{http.base_url}/#tables")
        guarded = page.context.pages[-1]
        guarded.get_by_label("API key").fill(READ_KEY)
        guarded.keyboard.press("Enter")
        expect(guarded.locator("#table-list")).to_contain_text("harbour/boats.csv")


def test_a_card_says_what_its_link_needs_besides_equal_columns(page, index, tmp_path):
    tags = words(40)
    posts = {
        "title": words(40, 1),
        "tag_ids": [f"{a};{b}" for a, b in zip(tags, draws(tags, 40), strict=True)],
    }
    put(index, save_sqlite(tmp_path / "blog.sqlite", {"tags": {"id": tags}, "posts": posts}))
    page.get_by_role("link", name="Tables").click()
    page.get_by_role("button", name="Relationships of blog.sqlite/posts").click()
    expect(page.locator("#links article")).to_contain_text("inside tag_ids")
