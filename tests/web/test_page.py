"""The page's views beside the map, in a headless Chromium."""

import io

import openpyxl
import pytest
from playwright.sync_api import expect

from browser import MARKUP, assert_accessible, photograph
from joinable.demo import ORDERS, copy_lake
from joinable_ingest.tables import read_tables
from serving import READ_KEY, WRITE_KEY
from shop import put, save_csv, words


@pytest.fixture
def lake(index, tmp_path):
    folder = copy_lake(tmp_path / "lake")
    tables = [table for table in read_tables(folder, root=folder) if table.name != ORDERS]
    index.write(write for table in tables for write in table.writes())
    return folder


@pytest.fixture
def page(visit, lake):
    return visit("#search")


def upload(name, text):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def view(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()


def test_a_table_finds_its_matches_and_the_threshold_narrows_them(page, lake):
    page.set_input_files("#search-file", lake / ORDERS)
    ferries = page.locator("#matches article", has_text="harbour/ferries.csv")
    expect(ferries).to_contain_text("70%")
    expect(ferries).to_contain_text("7 (it has 8)")
    photograph(page, "search")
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
    page.get_by_role("navigation").get_by_role("link", name="Tables").press("Enter")
    page.get_by_role("link", name="calls at").press("Enter")
    expect(page.locator("#search-summary")).to_contain_text("for calls at")


def test_tables_are_added_and_removed_and_their_names_stay_text(page, index):
    view(page, "Tables")
    file = {"name": "<b>.csv", "mimeType": "text/csv", "buffer": f"{MARKUP},b\nu,x\nv,y\n".encode()}
    page.set_input_files("#add-files", file)
    expect(page.locator("#table-list")).to_contain_text(MARKUP)
    photograph(page, "tables")
    view(page, "Search")
    page.fill("#values", "u\nv")
    expect(page.locator("#matches")).to_contain_text(MARKUP)
    assert (page.title(), page.locator("main img, main script, main b").count()) == ("joinable", 0)
    view(page, "Tables")
    page.get_by_role("button", name="Remove <b>.csv").click()
    page.get_by_role("button", name="Remove it").click()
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


def test_similar_tables_show_as_a_list_with_the_matching_of_the_chosen_one(page, index):
    index.tag("harbour/lighthouses.csv", ["coast"])
    view(page, "Tables")
    page.get_by_role("link", name="Similar to harbour/ferries.csv").click()
    page.locator("#neighbours button", has_text="lighthouses.csv").press("Enter")
    expect(page.locator("#matching")).to_contain_text("stands on")
    assert page.locator("#neighbours button").count() > 1
    photograph(page, "similar")
    page.get_by_role("button", name="Add these tags").click()
    expect(page.locator("#suggested")).to_have_text("Tagged with coast.")


def test_every_view_fits_a_phone_and_is_accessible(page, lake):
    page.set_viewport_size({"width": 340, "height": 900})
    page.set_input_files("#search-file", lake / ORDERS)
    ready = {
        "Search": "#matches h3",
        "Tables": "#tables h3",
        "Status": "#figures strong",
        "Health": "#health-summary",
    }
    for name, shown in ready.items():
        if name != "Search":
            view(page, name)
        expect(page.locator(shown).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 340
        assert_accessible(page)
    view(page, "Similar")
    page.set_input_files("#similar-file", lake / ORDERS)
    expect(page.locator("#matching h3")).to_be_visible()
    assert_accessible(page)
    expect(page.get_by_role("slider", name="Threshold", include_hidden=True)).to_have_count(1)


def test_an_empty_index_says_how_to_begin(visit):
    page = visit("")
    expect(page.get_by_role("heading", name="Nothing is indexed yet")).to_be_visible()
    view(page, "Search")
    expect(page.locator("#empty")).to_be_hidden()
    page.fill("#values", "a")
    expect(page.locator("#empty")).to_contain_text("Drop some files under Tables")
    expect(page.locator("#empty")).to_be_visible()
    expect(page.locator("#search-summary")).to_be_empty()


def test_tables_are_filtered_by_any_part_in_any_case(page):
    view(page, "Tables")
    page.fill("#filter", "FERR")
    expect(page.locator("#table-list h3")).to_have_text(["harbour/ferries.csv"])
    page.reload()
    expect(page.locator("#table-list h3")).to_have_text(["harbour/ferries.csv"])


def test_a_search_outlives_reloading_and_going_back(page, index):
    index.upsert("lands.csv#code", ["US", "DE", "FR", "IT"])
    page.fill("#values", "US, DE, FR")
    page.fill("#threshold", "0.9")
    expect(page.locator("#matches")).to_contain_text("lands.csv")
    view(page, "Status")
    page.go_back()
    page.reload()
    expect(page.locator("#search-summary")).to_have_text(
        "1 matching table for the 3 pasted values."
    )
    expect(page.locator("#threshold-shown")).to_have_text("90%")
    expect(page.locator("#matches")).not_to_contain_text("chance")


@pytest.mark.parametrize(("pasted", "column"), [("13/03/2021", "sold"), ("1,204.50", "price")])
def test_a_pasted_value_is_read_as_a_file_would_be(page, index, tmp_path, pasted, column):
    sales = {
        "sold": [f"{n}/03/2021" for n in range(10, 30)],
        "price": [f"1,2{n:02}.50" for n in range(20)],
    }
    put(index, save_csv(tmp_path / "more", {"sales": sales}))
    page.fill("#values", pasted)
    expect(page.locator("#matches")).to_contain_text(column)


def test_the_controls_do_what_they_say(page, index, lake):
    index.upsert_many((f"t{n}.csv#id", range(1, 200)) for n in range(3))
    page.fill("#values", "1\n2\n3")
    expect(page.locator("#search-summary")).to_contain_text("Only chance matches are in")
    expect(page.locator("#matches")).not_to_contain_text("t1.csv")
    page.get_by_label("Show chance matches").check()
    expect(page.locator("#matches")).to_contain_text("t1.csv")
    page.fill("#threshold", "1")
    page.set_input_files("#search-file", lake / ORDERS)
    expect(page.locator("#search-summary")).to_contain_text("matching table")
    expect(page.locator("#search-summary")).to_contain_text("orders")
    assert set(page.locator("#matches td:nth-child(3)").all_text_contents()) == {"100%"}


def test_an_upload_asks_before_it_replaces_and_says_what_it_did(page, index):
    view(page, "Tables")
    page.set_input_files("#add-files", upload("boats.csv", "hull\nu\nv\n"))
    page.get_by_role("button", name="Replace harbour/boats.csv").click()
    expect(page.locator("#tables-summary")).to_have_text(
        "Replaced harbour/boats.csv, with 1 column."
    )
    page.set_input_files("#add-files", [upload("n.csv", "a\nw\nx\n"), upload("n.csv", "b\ny\nz\n")])
    page.get_by_role("button", name="Add it as n (2).csv").click()
    expect(page.locator("#tables-summary")).to_contain_text("Added n (2).csv")
    found = [index.search([value]).hits[0].id for value in "uwy"]
    assert found == ["harbour/boats.csv#hull", "n.csv#a", "n (2).csv#b"]


def test_a_wrong_key_is_refused_and_one_that_may_only_read_gets_no_controls(visit, lake):
    page = visit("#tables", read_keys=(READ_KEY,), write_keys=(WRITE_KEY,))
    for key in ("wrong", f"“{READ_KEY}”"):
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_have_text(
            "The key was refused. Check it, and enter it again."
        )
    page.get_by_label("API key").fill(READ_KEY)
    page.keyboard.press("Enter")
    expect(page.locator("#table-list")).to_contain_text("harbour/boats.csv")
    expect(page.get_by_role("button", name="Remove")).to_have_count(0)
    expect(page.locator("#add-files")).to_be_hidden()


def test_a_file_that_cannot_be_read_is_explained(page, tmp_path, lake):
    page.set_input_files("#search-file", upload("e.csv", ""))
    expect(page.get_by_role("alert")).to_contain_text("empty")
    box, session = page.locator("#search .drop").bounding_box(), page.context.new_cdp_session(page)
    dragged = {"items": [], "files": [str(lake)], "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send(
            "Input.dispatchDragEvent",
            {"type": kind, "x": box["x"] + 20, "y": box["y"] + 10, "data": dragged},
        )
    expect(page.get_by_role("alert")).to_have_text(
        "lake is a folder. Drop the files that are in it."
    )


def test_editing_a_chosen_file_fails_no_later_search(page, lake):
    page.set_input_files("#search-file", lake / ORDERS)
    expect(page.locator("#matches")).to_contain_text("harbour/ferries.csv")
    (lake / ORDERS).write_text("changed\n")
    page.fill("#threshold", "0.9")
    expect(page.locator("#matches")).not_to_contain_text("harbour/ferries.csv")
    expect(page.locator("#matches")).to_contain_text("harbour/lighthouses.csv")


def test_a_workbook_offers_its_sheets(page, index):
    index.upsert("herbs.csv#name", words(20))
    book, data = openpyxl.Workbook(), io.BytesIO()
    for sheet, cells in ((book.active, words(5, 7)), (book.create_sheet("teas"), words(20))):
        for cell in ("name", *cells):
            sheet.append([cell])
    book.save(data)
    page.set_input_files(
        "#search-file", {"name": "b.xlsx", "mimeType": "application/zip", "buffer": data.getvalue()}
    )
    page.locator("#sheet").select_option("teas")
    expect(page.locator("#matches")).to_contain_text("herbs.csv")
    expect(page.locator("main")).not_to_contain_text("--sheet")


def test_a_slow_reply_leaves_no_old_result_and_wipes_no_error(page, index):
    index.tag("harbour/lighthouses.csv", ["coast"])
    page.evaluate("location.hash = 'similar?table=harbour/ferries.csv'")
    expect(page.get_by_role("button", name="Add these tags")).to_be_visible()
    held = []
    page.route("**/v1/similar/*boats*", lambda route: held.append(route))
    with page.expect_request("**/v1/similar/*boats*"):
        page.evaluate("location.hash = 'similar?table=harbour/boats.csv'")
    expect(page.locator("#similar-summary")).to_have_text("Comparing …")
    expect(page.get_by_role("button", name="Add these tags")).to_have_count(0)
    view(page, "Search")
    page.set_input_files("#search-file", upload("e.csv", ""))
    expect(page.get_by_role("alert")).to_contain_text("empty")
    with page.expect_request_finished():
        held[0].continue_()
    page.evaluate("new Promise(requestAnimationFrame)")
    expect(page.get_by_role("alert")).to_be_visible()
