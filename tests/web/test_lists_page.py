"""The page's lists and uploads, with many tables, overlapping actions and a slow server."""

import re
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from browser import assert_accessible, photograph
from shop import put, save_csv, words

COUNTRY_NUMBERS = [*range(4, 900, 4), 250]


def drop(page, name, text):
    file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    page.set_input_files("#add-files", file)


def hold(page, pattern, method="GET"):
    """Keeps the first such request from the server. Gives a function that lets it through."""
    held = []

    def handle(route):
        if held or route.request.method != method:
            route.continue_()
        else:
            held.append(route)
            page.evaluate("window.isHeld = true")

    def release():
        page.wait_for_function("() => window.isHeld")
        held[0].continue_()

    page.route(pattern, handle)
    return release


def holders(index, value):
    return [hit.id for hit in index.search([value]).hits]


@pytest.fixture
def add(index, tmp_path):
    return lambda tables: put(index, save_csv(tmp_path / "lake", tables))


@pytest.fixture
def tables_page(visit, add):
    add({name: {"old": [f"old {name}", "other"]} for name in "abc"})
    return visit("#tables")


def test_a_second_file_waits_for_the_first_and_gets_its_own_question(tables_page, index):
    page = tables_page
    release = hold(page, "**/v1/tables?contains=a.csv*")
    drop(page, "a.csv", "x\nnew a\nmore\n")
    drop(page, "b.csv", "y\nnew b\nmore\n")
    expect(page.locator("#tables-summary")).to_have_text("Reading a.csv, with 1 more to do …")
    release()
    page.get_by_role("button", name="Replace a.csv").click()
    page.get_by_role("button", name="Add it as b (2).csv").click()
    expect(page.locator("#tables-summary")).to_have_text(
        "Replaced a.csv, with 1 column. Added b (2).csv, with 1 column."
    )
    found = [holders(index, value) for value in ("old a", "new a", "old b", "new b")]
    assert found == [[], ["a.csv#x"], ["b.csv#old"], ["b (2).csv#y"]]


def test_a_file_whose_name_is_still_being_uploaded_is_asked_about(tables_page, index):
    page = tables_page
    release = hold(page, "**/v1/tables/n.csv*", "PUT")
    drop(page, "n.csv", "x\nfirst\nmore\n")
    drop(page, "n.csv", "y\nsecond\nmore\n")
    expect(page.locator("#tables-summary")).to_contain_text("1 more to do")
    release()
    page.get_by_role("button", name="Skip it").click()
    expect(page.locator("#tables-summary")).to_have_text(
        "Added n.csv, with 1 column. Skipped n.csv."
    )
    assert (holders(index, "first"), holders(index, "second")) == (["n.csv#x"], [])


@pytest.mark.parametrize(("answer", "left"), [("Keep it", ["c.csv#old"]), ("Remove it", [])])
def test_removing_during_an_upload_is_a_question_of_its_own(tables_page, index, answer, left):
    page = tables_page
    release = hold(page, "**/v1/tables?contains=a.csv*")
    drop(page, "a.csv", "x\nnew a\nmore\n")
    page.get_by_role("button", name="Remove c.csv").click()
    with page.expect_response(re.compile("contains=a.*2")):
        release()
    expect(page.get_by_role("dialog")).to_contain_text("Remove c.csv from the index?")
    page.get_by_role("button", name=answer).click()
    # The second click of a double one answers nothing.
    page.get_by_role("button", name="Skip it").dispatch_event("click", {"detail": 2})
    page.get_by_role("button", name="Replace a.csv").click()
    expect(page.locator("#tables-summary")).to_contain_text("Replaced a.csv")
    assert (holders(index, "old c"), holders(index, "new a")) == (left, ["a.csv#x"])


def test_a_namesake_is_found_behind_many_longer_names(visit, index):
    for table in (*(f"{n:03}data.csv" for n in range(510)), "z/a.csv"):
        index.upsert(f"{table}#x", ["u"], table=table, column="x")
    page = visit("#tables")
    drop(page, "a.csv", "x\nu\nv\n")
    expect(page.get_by_role("button", name="Replace z/a.csv")).to_be_visible()


def test_tables_are_found_by_the_words_of_their_names_and_columns(visit, add):
    cells = words(3)
    add({"ORDER_ITEM": {"id": cells}, "bills": {"grandTotal": cells}, "ships": {"hull": cells}})
    page = visit("#tables")
    for typed, table in (("order item", "ORDER_ITEM"), ("hip", "ships"), ("grand totals", "bills")):
        page.get_by_label("Find tables").fill(typed)
        expect(page.locator("#table-list h3")).to_have_text([f"{table}.csv"])
    expect(page.locator("#table-list mark")).to_have_text("grandTotal")
    assert_accessible(page)
    page.get_by_label("Find tables").fill("--")
    expect(page.locator("#table-list")).to_contain_text("No table has that")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_pasted_numbers_find_a_list_of_codes_and_no_row_numbers(visit, add):
    add({"lands": {"iso": COUNTRY_NUMBERS}, "rows": {"id": range(1, 1000)}})
    page = visit("#search")
    for text, said in (("840\n250\n276", "3"), ("840, 250", "2"), ("840,250,276", "3")):
        page.fill("#values", text)
        expect(page.locator("#search-summary")).to_have_text(
            f"1 matching table for the {said} pasted values. "
            "Only chance matches are in 1 other table."
        )
        expect(page.locator("#matches h3")).to_have_text(["lands.csv"])
    page.fill("#values", "840")
    expect(page.locator("#matches h3")).to_have_text(["lands.csv", "rows.csv"])
    page.fill("#values", "840, 250")
    page.get_by_label("Show chance matches").check()
    expect(page.locator("#matches td:first-child")).to_have_text(["iso", "id (chance)"])


def test_a_pasted_list_is_read_however_it_is_written(visit, add):
    names = ["Peru", "Chad", "Mali", "Korea, Republic of", "Congo, The", "Côte d'Ivoire"]
    add({"lands": {"name": names}})
    page = visit("#search?threshold=1")
    for text, values in {
        "Peru, Chad\nMali, Côte d'Ivoire": 4,
        "Peru,\nChad,\nMali": 3,
        "'Peru', 'Chad'": 2,
        '["Peru", "Chad", "Korea, Republic of"]': 3,
        "('Peru', 'Côte d''Ivoire')": 2,
        '[\n  "Peru",\n  "Chad",\n  "Mali"\n]': 3,
        "“Peru”; “Chad”": 2,
        "Korea, Republic of": 1,
        "Korea, Republic of\nCongo, The": 2,
        "Peru\tChad\nMali\tPeru": 3,
    }.items():
        page.fill("#values", text)
        expect(page.locator("#search-summary")).to_contain_text(
            f"1 matching table for the {values} pasted value"
        )


def assert_place_is_kept(page, cards, total):
    """Leaves by a link far down in the list, goes back, and then reloads."""
    expect(cards).to_have_count(total)
    link = cards.nth(total - 15).get_by_role("link").first
    link.evaluate("link => link.scrollIntoView({block: 'center'})")
    page.evaluate("new Promise(requestAnimationFrame)")
    top = page.evaluate("scrollY")
    link.click()
    expect(page.locator("#map")).to_be_visible()
    for come_back in (page.go_back, page.reload):
        come_back()
        expect(cards).to_have_count(total)
        expect(link).to_be_in_viewport()
        page.wait_for_function("top => Math.abs(scrollY - top) < 2", arg=top)


@pytest.fixture
def many(index):
    for table in (f"t{n:03}.csv" for n in range(131)):
        index.upsert(f"{table}#land", ["USA", "FRA", table], table=table, column="land")


def test_all_matches_of_pasted_values_are_shown_and_keep_their_place(visit, many):
    page = visit("#search?values=USA,FRA")
    expect(page.locator("#search-summary")).to_have_text(
        "131 matching tables for the 2 pasted values. Only the best 100 are shown."
    )
    page.get_by_role("button", name="Show all").click()
    expect(page.locator("#matches h3 a").nth(100)).to_be_focused()
    assert_place_is_kept(page, page.locator("#matches article"), 131)


def test_a_long_list_of_tables_keeps_its_length_and_place(visit, many):
    page = visit("#tables")
    cards = page.locator("#table-list article")
    page.get_by_role("button", name="Show more").click()
    assert_place_is_kept(page, cards, 100)
    page.get_by_role("button", name="Remove t085.csv").click()
    page.get_by_role("button", name="Remove it").click()
    expect(cards.last).to_contain_text("t100.csv")
    expect(cards.nth(85)).to_be_in_viewport()


@pytest.mark.parametrize("width", [340, 1280])
def test_similar_tables_with_long_names_can_all_be_read(visit, add, width):
    names = [f"datapoints--{'_'.join(words(6, n))}--by--geo--time" for n in range(9)]
    add({name: {"land": words(30)} for name in names})
    page = visit(f"#similar?table={names[0]}.csv", width)
    buttons = page.locator("#neighbours button")
    expect(buttons).to_have_count(8)
    assert {text.split(".csv")[0] for text in buttons.all_text_contents()} == set(names[1:])
    boxes = [button.bounding_box() for button in buttons.all()]
    assert all(upper["y"] + upper["height"] <= lower["y"] for upper, lower in pairwise(boxes))
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    buttons.last.click()
    expect(page.locator("#matching h3")).to_be_in_viewport()
    photograph(page, f"similar-{width}")


def test_the_status_says_when_the_server_is_slow_or_gone(tables_page):
    page, summary = tables_page, tables_page.locator("#status-summary")
    held = []
    page.route("**/v1/status*", lambda route: held.append(route))
    page.get_by_role("link", name="Status").click()
    expect(summary).to_have_text("The server is slow to answer.")
    assert len(held) == 1
    held[0].continue_()
    expect(page.locator("#figures strong").first).to_have_text("3")
    expect(summary).to_have_text(re.compile(r"slow to answer\. These figures are from .* not live"))
    assert_accessible(page)
    photograph(page, "status-stale")
    held[1].abort()
    expect(summary).to_contain_text("The server gave no status. These figures are from")
    page.unroute("**/v1/status*")
    expect(summary).to_be_empty()
    expect(page.get_by_role("alert")).to_be_hidden()
