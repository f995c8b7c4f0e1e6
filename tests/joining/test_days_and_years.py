"""A row gets the figures of its own day or year, however that is written or chosen."""

import datetime as dt

import pyarrow as pa
import pytest

import joinable
from lands import CODE_OF, CODES, NAMES, figure, survey
from shop import columns, rows_of, save_csv

DAYS = [dt.date(2024, 3, 1) + dt.timedelta(n) for n in range(40)]
SHOPS = CODES[:20]
ISO, LOCAL, UTC = "%Y-%m-%d", "%d/%m/%Y", "%Y-%m-%dT00:00:00Z"


def figures(name, table, year):
    rows = rows_of(table)
    return [figure(name, CODE_OF[land], year) if own == year else None for land, own, _ in rows]


@pytest.mark.parametrize("years", [range(2002, 2006), [2003, *range(2020, 2030)]])
def test_only_one_year_leaves_the_rows_of_other_years_empty(stocked, years):
    mine = survey(years=years)
    result = stocked.join(pa.table(mine), "income", only="time=2003")
    assert result["income"].to_pylist() == figures("income", mine, 2003)
    report = stocked.join_report(pa.table(mine), "income", only="time=2003")
    assert (report.on[1:], report.matched) == (["Year=time"], len(NAMES))
    assert "--on" in report.warnings[0]
    assert stocked.join(pa.table(mine), "income", only="time=2003", on=report.on) == result


def test_only_keeps_the_year_of_a_survey_that_reached_each_land_once(index):
    census = pa.table({"land": NAMES, "year": [2018, 2019, 2020] * 40, "people": range(120)})
    mine = pa.table({"land": NAMES * 3, "year": sorted([2018, 2019, 2020] * 120)})
    assert index.join_report(mine, census, only={"year": 2020}).matched == 40


def test_only_keeps_any_other_column_of_the_parents_key(index):
    rows = [(land, sex, figure("age", land, sex)) for land in NAMES for sex in ("female", "male")]
    ages = pa.table(columns(rows, "land", "sex", "age"))
    result = index.join(ages.select(["land", "sex"]), ages, only="sex=male")
    assert result["age"].to_pylist() == [age if sex == "male" else None for _, sex, age in rows]


def test_only_does_not_pair_a_namesake_that_is_no_part_of_the_key(index):
    states = ["open", "closed"]
    shops = pa.table({"shop_id": CODES, "status": states * 60})
    orders = pa.table({"shop_id": CODES * 2, "status": sorted(states * 120)})
    assert index.join_report(orders, shops, only="status=open").matched == 120


def test_naming_the_columns_gives_one_year_to_all_rows(stocked):
    report = stocked.join_report(pa.table(survey()), "income", only="time=2003", on="Country")
    assert (report.matched, report.warnings) == (report.rows, [])


def test_a_year_that_cannot_be_paired_is_warned_of(stocked):
    mine = pa.table(survey(years=[2025, 2026]))
    [warning] = stocked.join_report(mine, "income", only="time=2003").warnings
    assert "whatever their 'Year'" in warning


def sales(spelling, name="sales", column="day"):
    rows = [
        (shop, day.strftime(spelling), figure(name, shop, day)) for shop in SHOPS for day in DAYS
    ]
    return columns(rows, "shop_id", column, name)


@pytest.mark.parametrize(
    ("spelling", "wanted"),
    [
        (LOCAL, "2024-03-04"),
        (LOCAL, "04/03/2024"),
        (LOCAL, "4.3.2024"),
        ("%m/%d/%Y", "3/4/2024"),
        ("%d %b %Y", dt.date(2024, 3, 4)),
        (UTC, "2024-03-04"),
        (ISO, "2024-03-04T00:00:00Z"),
    ],
)
def test_only_compares_dates_as_dates(index, folder, spelling, wanted):
    path = save_csv(folder, {"sales": sales(spelling)}) / "sales.csv"
    result = index.join(pa.table({"shop_id": SHOPS}), str(path), only={"day": wanted})
    assert result["sales"].to_pylist() == [figure("sales", shop, DAYS[3]) for shop in SHOPS]


@pytest.mark.parametrize(("wanted", "size"), [("1,5", "1,50"), ("1.5", "1,50"), ("1.125", "1.125")])
def test_only_compares_local_numbers_as_numbers(index, folder, wanted, size):
    sizes = "1,50", "1,125", "1.125", "2.000,25"
    lines = (f"{shop};{own}\n" for shop in SHOPS for own in sizes)
    (folder / "packs.csv").write_text("shop_id;size\n" + "".join(lines))
    result = index.join(pa.table({"shop_id": SHOPS}), "packs.csv", only={"size": wanted})
    assert result["size"].to_pylist() == [size] * len(SHOPS)


@pytest.mark.parametrize("on", [None, ["shop_id=shop_id", "day=date"]])
@pytest.mark.parametrize(
    ("ours", "theirs"), [(UTC, ISO), (ISO, UTC), ("%Y-%m-%d 00:00:00+00:00", LOCAL)]
)
def test_midnights_in_utc_pair_with_dates(index, folder, ours, theirs, on):
    save_csv(folder, {"visits": sales(ours, "visits"), "sales": sales(theirs, column="date")})
    result = index.join("visits.csv", "sales.csv", on=on)
    assert result["sales"].to_pylist() == sales(theirs)["sales"]
    route = index.join_report("visits.csv", "sales.csv", on=on).on
    assert index.join("visits.csv", "sales.csv", on=route) == result
    report = index.join_report("visits.csv", "sales.csv", on=on, only="date=2024-03-04")
    assert report.matched == len(SHOPS)


def test_typed_midnights_pair_with_dates_and_other_times_do_not(index):
    times = [dt.datetime.combine(day, dt.time(), dt.UTC) for day in DAYS]
    visits = pa.table({"day": [*times, *times, times[0] + dt.timedelta(hours=9)]})
    weather = pa.table({"date": DAYS, "rain": range(len(DAYS))})
    assert index.join(visits, weather)["rain"].to_pylist() == [*range(40), *range(40), None]


def test_a_day_does_not_get_the_first_of_its_hourly_readings(index):
    start = dt.datetime.combine(DAYS[0], dt.time(), dt.UTC)
    hours = [start + dt.timedelta(hours=n) for n in range(24 * len(DAYS))]
    ends = pa.table({"date": DAYS}), pa.table({"date": hours, "rain": range(len(hours))})
    assert index.join_report(*ends, on="date=date").matched == 0
    with pytest.raises(joinable.InvalidInput, match="leads from"):
        index.join(*ends)
