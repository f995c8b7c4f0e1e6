"""A table as people lay it out gives the clean table, or a warning that names the option."""

import csv
import datetime as dt
import io
import zipfile
from pathlib import Path

import openpyxl
import pyarrow.csv  # noqa: F401 (Once it is imported, short files go through Arrow too.)
import pytest

from joinable_index.values import normalised
from joinable_ingest.tables import Dialect, Unreadable, read_upload
from shop import words

HEADER = ["item", "shelf", "weight", "price"]


def body(rows=12):
    return [[word, f"row {at % 3}", at + 2, 10 * at + 5.5] for at, word in enumerate(words(rows))]


def total(rows, label="Total"):
    return [label, "", *(sum(row[at] for row in rows) for at in (2, 3))]


def as_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode()


def as_workbook(rows, prepare=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    prepare(book.active)
    book.save(data := io.BytesIO())
    return data.getvalue()


def read(rows, save=as_csv, **dialect):
    [table] = read_upload(save(rows), "t", Dialect(**dialect))
    columns = {c.name: (normalised(c.values), c.rows, c.profile.kind) for c in table.columns}
    return columns, " ".join(table.warnings)


LAYOUTS = {
    "merged title": (lambda b: [["Stock"] * 4, HEADER, *b], "row 2 was read as the header"),
    "full title": (lambda b: [["Stock", "North", "spring", "draft"], HEADER, *b], "row 2"),
    "wider title": (lambda b: [["Stock", "by", "shelf", "and", "so"], HEADER, *b], "row 2"),
    "title and notes": (lambda b: [["Stock", "in", "May"], ["Draft"], [], HEADER, *b], "row 3"),
    "units": (lambda b: [HEADER, ["", "", "kg", "EUR"], *b], "row 2 was left out as a row of"),
    "units in brackets": (lambda b: [HEADER, ["-", "-", "[st]", "(EUR/t)"], *b], "units"),
    "rule": (lambda b: [HEADER, ["----"] * 4, *b], "row 2 was left out"),
    "total": (lambda b: [HEADER, *b, total(b)], "left out as a total"),
    "German total": (lambda b: [HEADER, *b, [], total(b, "Summe:")], "a total"),
    "bare sums": (lambda b: [HEADER, *b, total(b, "")], "a total"),
    "total and mean": (lambda b: [HEADER, *b, total(b), ["Average", "", 1, 2]], "totals"),
    "statistics": (lambda b: [HEADER, *b, total(b), ["Max", "", 1, 2]], "totals"),
    "many notes": (lambda b: [HEADER, *b, ["Notes:"], *[["See there"]] * 9], "notes"),
    "unknown unit": (lambda b: [HEADER, ["", "", "sacks", ""], *b], "row of units"),
    "shouted header": (lambda b: [HEADER, *b[:5], [n.upper() for n in HEADER], *b[5:]], "repeat"),
    "page numbers": (lambda b: [["Page 1"], HEADER, *b[:5], ["Page 2"], HEADER, *b[5:]], "repeats"),
    "source": (lambda b: [HEADER, *b, ["Source: the stock book"]], "a note below"),
    "wide note": (lambda b: [HEADER, *b, ["Note: dry", "net", "May", "ours", "all"]], "a note"),
    "count": (lambda b: [HEADER, *b, total(b), [f"({len(b)} rows)"]], "a note below"),
    "header again": (lambda b: [HEADER, *b[:5], HEADER, *b[5:]], "row 7 was left out as a repeat"),
    "pages": (lambda b: [["Stock"], HEADER, *b[:5], ["Stock"], HEADER, *b[5:]], "rows 8, 9 were"),
    "files end to end": (lambda b: [HEADER, *b[:5], ["\ufeffitem", *HEADER[1:]], *b[5:]], "repeat"),
}  # fmt: skip


@pytest.mark.parametrize(("save", "rows"), [(as_csv, 12), (as_csv, 900), (as_workbook, 12)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_clean_table_and_says_what_it_left_out(layout, save, rows):
    lay_out, note = LAYOUTS[layout]
    clean, none = read([HEADER, *body(rows)])
    columns, warnings = read(lay_out(body(rows)), save)
    assert (columns, none) == (clean, "")
    assert note in warnings and "--" in warnings


def test_subtotals_and_a_total_on_top_are_known_by_their_sums():
    rows = body()
    parts = [*rows[:5], total(rows[:5], "North total"), *rows[5:], total(rows[5:], "Subtotal")]
    for laid_out in ([*parts, total(rows, "Grand total")], [total(rows), *rows]):
        columns, warnings = read([HEADER, *laid_out])
        assert columns == read([HEADER, *rows])[0] and "total" in warnings


def test_a_total_under_more_rows_than_are_held_is_left_out():
    rows = [[f"k{at}", "a", at, 1] for at in range(30_000)]
    columns, warnings = read([HEADER, *rows, ["Total", "all", 10**9, 30_000], ["Source: ours"]])
    assert "30002" in warnings.replace(",", "") and "note" in warnings
    columns, _ = read([HEADER, *rows, total(rows), ["Source: ours"]])
    assert columns["item"][1] == 30_000


def test_a_firm_called_total_stays_with_a_warning_that_the_option_ends():
    rows = [["firm", "wells"], ["Shell", 10], ["BP", 20], ["Eni", 7], ["Total", 15]]
    columns, warnings = read(rows)
    assert "total" in columns["firm"][0] and "row 5 may be a total" in warnings
    assert read(rows, footer=0) == (columns, "")
    assert read(rows, footer=1) == read(rows[:-1])


@pytest.mark.parametrize(
    "rows",
    [
        [["sex", "year", "n"], *([s, y, 5] for y in (2020, 2021) for s in ("M", "F", "Total"))],
        [["a", "b"], [1, 2], [2, 3], [3, 5]],
        [["name", "unit", "n"], ["", "kg", 1], ["salt", "g", 2], ["oil", "l", 3]],
        [["name", "note", "n"], ["Al", "", ""], ["Bo", "x", 2], ["Cy", "", ""], ["Di", "", ""]],
        [["id", "size"], [1, "5m"], [2, "10m"], [3, "20m"]],
        [["zip", "pay"], [44279, 45000], [44280, 52000]],
    ],
    ids=["category", "chance sum", "unit column", "sparse rows", "millions", "no dates"],
)
def test_ordinary_rows_stay_without_a_word(rows):
    columns, warnings = read(rows)
    assert warnings == "" and (columns, "") == read(rows, all_rows=True, units="keep")


@pytest.mark.parametrize("last", [["World", 82], ["Total (3 cities)", 83]])
def test_a_last_row_that_may_be_a_total_is_named(last):
    rows = [["city", "pop"], ["Oslo", 10], ["Lima", 25], ["Bern", 40], ["Rome", 7], last]
    assert "row 6 may be a total" in read(rows)[1]


def test_a_title_that_hides_the_delimiter_is_named():
    rows = [["Cities"], ["city", "land"], ["Oslo", "Norway"], ["Lima", "Peru"]]
    assert "read as one column" in read(rows)[1]
    assert read(rows, header=2) == read(rows[1:])


def test_an_option_that_leaves_no_row_is_refused():
    with pytest.raises(Unreadable, match="smaller --subheader or --footer"):
        read([HEADER, *body()], footer=99)


def test_a_second_header_is_named_and_each_option_settles_it():
    rows = [HEADER, ["What", "Where", "How heavy", "How dear"], *body()]
    assert "--header 2" in read(rows)[1] and "--subheader 1" in read(rows)[1]
    assert read(rows, subheader=1) == read([HEADER, *body()])
    assert read(rows, subheader=0)[1] == read(rows, header=2)[1] == ""


def test_a_full_title_above_nothing_but_words_is_found_by_the_usual_names():
    rows = [["name", "city"], ["Al", "Oslo"], ["Bo", "Lima"], ["Cy", "Bern"]]
    assert read([["Members", "spring"], *rows])[0] == read(rows)[0]


def test_all_rows_keeps_what_would_be_left_out():
    rows = [HEADER, ["", "", "kg", "EUR"], *body(), HEADER, total(body())]
    columns, warnings = read(rows, all_rows=True)
    assert (columns["weight"][1], warnings) == (len(rows) - 1, "")


NUMBERS = [5, 12.5, -7, 1200.25]


def column(cells, name="n", **dialect):
    columns, warnings = read([["k", name], *enumerate(cells)], **dialect)
    return columns[name][0], warnings


@pytest.mark.parametrize(
    "cells",
    [
        ["$5", "$12.50", "-$7", "$1,200.25"],
        ["$5.00", "$12.50", "($7.00)", "$1,200.25"],
        ["5 €", "12,50\xa0€", "-7 €", "1.200,25 €"],
        ["CHF 5", "CHF 12.50", "CHF -7", "CHF 1'200.25"],
        ["5kg", "12.5 kg", "-7", "1200.25 kg"],
        ["\uff15", "12,5\u200b", "-7", "1.200,25"],
    ],
)
def test_one_unit_or_currency_is_dropped(cells):
    assert column(cells) == (normalised(NUMBERS), "")


@pytest.mark.parametrize("units", [["%"] * 4, [" kg", " kg", " g", " g"]])
def test_percentages_and_mixed_units_need_the_option(units):
    cells = [f"{number}{unit}" for number, unit in zip(NUMBERS, units, strict=True)]
    values, warnings = column(cells)
    assert values == normalised(cells) and "--units drop" in warnings
    assert column(cells, units="drop") == (normalised(NUMBERS), "")
    assert column(cells, units="keep") == (values, "")


def test_codes_that_begin_like_a_currency_stay():
    values, warnings = column(["CAD 1001", "CAD 1002", "CAD 0033"])
    assert "cad 1001" in values and "--units keep" in warnings


DATES = {"2021-03-24", "2021-03-25", "2021-03-26t12:00:00"}


def test_serials_under_the_name_of_a_date_need_the_option_and_among_dates_do_not():
    serials = [44279, 44280, 44281.5]
    assert "--serials dates" in column(serials, "order_date")[1]
    assert column(serials, "order_date", serials="dates") == (DATES, "")
    assert column(serials, "order_date", serials="numbers") == (normalised(serials), "")
    assert column(["24.03.2021", *serials[1:]]) == (DATES, "")
    assert column([dt.date(2021, 3, 24), *serials[1:]], save=as_workbook) == (DATES, "")


@pytest.mark.parametrize("is_1904", [False, True])
def test_serials_in_a_column_formatted_as_dates_are_dates(is_1904):
    def prepare(sheet):
        sheet.column_dimensions["C"].number_format = "dd.mm.yyyy"
        sheet.parent.epoch = dt.datetime(1904, 1, 1) if is_1904 else sheet.parent.epoch

    serials = [serial - 1_462 * is_1904 for serial in (44279, 44280, 44281.5)]
    rows = [[None, "a", "b"], *([None, serial, serial] for serial in serials)]
    columns, _ = read(rows, lambda rows: as_workbook(rows, prepare))
    assert (columns["a"][0], columns["b"][0]) == (normalised(serials), DATES)


def test_a_column_of_invisible_cells_is_empty():
    assert list(read([["a", "b"], [1, "\u200b"], [2, '=""']])[0]) == ["a"]


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


OFFICE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600)
UNREADABLE = {
    "protected by a password. Open it": Path(__file__).with_name("locked.xlsx").read_bytes(),
    "protected by a password": zipped({"META-INF/manifest.xml": "<manifest:encryption-data/>"}),
    "a password": OFFICE + b"\x09\x08\x10\0" + bytes(16) + b"\x2f\0\x36\0",
    "a Word document": OFFICE + "WordDocument".encode("utf-16-le"),
    "Apple Numbers document, .* Export it": zipped({"Index/Document.iwa": ""}),
    "an Access database, .* Export": b"\0\1\0\0Standard ACE DB\0",
    "an SPSS file": b"$FL2@(#) IBM SPSS",
    "encrypted Parquet": b"PARE\x30\0\0\0",
    "git lfs pull": b"version https://git-lfs.github.com/spec/v1",
}


@pytest.mark.parametrize("named", UNREADABLE)
def test_a_file_that_cannot_be_read_is_named_for_what_it_is(named):
    with pytest.raises(Unreadable, match=named):
        read_upload(UNREADABLE[named], "data.xlsx")
