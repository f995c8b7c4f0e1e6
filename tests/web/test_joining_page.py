"""Enriching a dropped table on the page, in a headless Chromium."""

import csv

import openpyxl
from playwright.sync_api import expect

from browser import MARKUP, assert_accessible, photograph
from shop import put, save_csv, words


def card(page, table):
    return page.locator("#matches article").filter(has=page.get_by_role("heading", name=table))


def downloaded(page, button):
    with page.expect_download(timeout=60_000) as download:
        page.get_by_role("button", name=button).click()
    return download.value


def test_a_search_says_what_a_join_would_add_and_how_to_get_the_rows(visit, atlas):
    page = visit("#search")
    page.set_input_files("#search-file", atlas.yearly)
    best = page.locator("#matches article").first
    expect(best).to_contain_text("Joins on land=code, year=year, through lands.csv (name to code).")
    expect(best).to_contain_text("Brings millimetres.")
    expect(best.locator(".filled")).to_have_text("about 90% of your rows")
    command = "joinable join yearly.csv rain.csv --on land=code --on year=year --out joined.csv"
    expect(page.locator("#command pre")).to_have_text(command)
    page.get_by_role("button", name="Copy the command").click()
    assert page.evaluate("String(getSelection())").strip() == command
    expect(page.locator("#command")).to_contain_text("start it with --allow-rows")
    expect(page.locator("#matches input")).to_have_count(0)
    page.set_input_files("#search-file", atlas.plain)
    expect(card(page, "lands.csv").locator(".filled")).to_have_text("90% of your rows")
    expect(card(page, "rain.csv")).to_contain_text("once you choose one year")
    page.fill("#values", atlas.lands[0])
    expect(page.locator("#search-summary")).to_contain_text("pasted value")
    expect(page.locator("#command")).to_be_hidden()


def test_the_tables_past_the_first_hundred_can_be_shown(visit, index, tmp_path):
    names = words(30)
    tables = {word: {"land": names, word: words(30, word)} for word in words(101, 1)}
    put(index, save_csv(tmp_path / "many", tables))
    page = visit("#search")
    page.set_input_files("#search-file", save_csv(tmp_path, {"own": {"land": names}}) / "own.csv")
    expect(page.locator("#search-summary")).to_have_text(
        "101 matching tables for own.csv. Only the best 100 are shown."
    )
    page.get_by_role("button", name="Show all").click()
    expect(page.locator("#matches article")).to_have_count(101)
    expect(page.get_by_role("button", name="Show all")).to_be_hidden()


def test_ticked_columns_of_two_tables_are_counted_and_downloaded(visit, atlas):
    page = visit("#search", width=340, allows_rows=True)
    page.set_input_files("#search-file", atlas.plain)
    card(page, "rain.csv").get_by_label("millimetres").check()
    card(page, "mottos.csv").get_by_label("motto").check()
    page.get_by_role("button", name="Check and download").click()
    rain, mottos = page.locator("#parents article").all()
    expect(rain).to_contain_text("45 rows fitted several different parents", timeout=60_000)
    expect(rain).to_contain_text("Choose one year, such as 2020.")
    expect(mottos).to_contain_text("45 of 50 rows matched, 45 through lands.csv.")
    expect(mottos).to_contain_text("5 rows found no parent, such as nowhere")
    page.get_by_role("button", name="Download CSV").click()
    expect(page.get_by_label("Only its rows whose year is")).to_be_focused()
    page.keyboard.type("1900")
    expect(page.locator("#joining-error")).to_contain_text("It has values such as", timeout=60_000)
    page.get_by_label("Only its rows whose year is").fill("2019")
    expect(rain).to_contain_text("45 of 50 rows matched", timeout=60_000)
    photograph(page, "joining")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert_accessible(page)
    file = downloaded(page, "Download CSV")
    with file.path().open(encoding="utf-8-sig", newline="") as text:
        rows = [(row["land"], row["millimetres"], row["motto"]) for row in csv.DictReader(text)]
    assert file.suggested_filename == "plain-joined.csv"
    assert rows == [(land, atlas.rain(land, 2019), atlas.motto(land)) for land in atlas.lands]
    page.set_input_files("#search-file", atlas.yearly)
    expect(page.locator("#joining")).to_be_hidden()
    expect(card(page, "rain.csv").get_by_label("millimetres")).not_to_be_checked()


def test_ticks_outlive_a_new_threshold_and_names_stay_text(visit, atlas, index):
    odd = f"{MARKUP}, a=b"
    table = {"land": atlas.lands, odd: [f"note {n}" for n in range(50)]}
    index.index(save_csv(atlas.lake, {"<b>": table}), root=atlas.lake)
    page = visit("#search", allows_rows=True)
    page.set_input_files("#search-file", atlas.plain)
    page.get_by_label(odd).check()
    with page.expect_response("**/search/table*"):
        page.fill("#threshold", "0.6")
    expect(page.get_by_label(odd)).to_be_checked()
    expect(page.locator("#parents")).to_contain_text("50 of 50 rows matched.", timeout=60_000)
    with downloaded(page, "Download Excel").path().open("rb") as file:
        assert next(openpyxl.load_workbook(file).active.values) == ("land", "score", odd)
    assert (page.title(), page.locator("main img, main script, main b").count()) == ("joinable", 0)
    page.get_by_role("button", name="Clear").click()
    expect(page.get_by_label(odd)).not_to_be_checked()
    expect(page.locator("#joining")).to_be_hidden()
