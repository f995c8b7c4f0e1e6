"""A search with a file and a join of it, over HTTP."""

import asyncio
import csv
import io
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import openpyxl
import pytest
from pyarrow import parquet

from joinable.web.joins import JoinQueue
from joinable.web.replies import Refusal
from serving import served
from shop import save_csv, words
from waiting import eventually

RAIN = {"table": "rain.csv", "route": ["land=code"], "columns": ["millimetres"]}
MOTTOS = {"table": "mottos.csv", "route": ["land=code"], "columns": ["motto"]}


@pytest.fixture
def scratch(atlas, tmp_path, monkeypatch):
    """Where the server's temporary files go."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def http(index, scratch):
    with served(index, allows_rows=True) as client:
        yield client
    assert list(scratch.iterdir()) == []


def join(http, file, *parents, **query):
    query = {"filename": file.name, "parent": list(map(json.dumps, parents))} | query
    return http.post("/v1/join", params=query, content=file.read_bytes())


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def refusal(response):
    return response.status_code, response.json()["error"]["message"]


def test_a_search_gives_what_python_does_and_a_command_that_runs(atlas, index, redis_url, name):
    url, body = "/v1/search/table?filename=yearly.csv&delimiter=,", atlas.yearly.read_bytes()
    with served(index) as http:
        found, text = http.post(url, content=body), http.post(f"{url}&format=csv", content=body)
    shown = ("table", "row_coverage", "rows_exact", "route", "via", "columns")
    ours, theirs = found.json(), index.search_table(atlas.yearly).to_dict()
    assert [[one[key] for key in shown] for one in ours["tables"]] == [
        [one[key] for key in shown] for one in theirs["tables"]
    ]
    first = rows_of(text.text)[0]
    assert list(first)[:9] == [
        "query_column", "id", "table", "column", "score", "overlap", "size", "exact", "trivial",
    ]  # fmt: skip
    said = [first[key] for key in ("table", "route", "via", "via_columns", "columns")]
    assert said == ["rain.csv", "land=code, year=year", "lands.csv", "name, code", "millimetres"]
    assert float(first["row_coverage"]) == ours["tables"][0]["row_coverage"]
    command = [sys.executable, "-m", *shlex.split(ours["command"])]
    assert "--delimiter" in command
    subprocess.run(
        [*command, "--index", redis_url, "--name", name], cwd=atlas.yearly.parent, check=True
    )
    joined = rows_of(atlas.yearly.with_name("joined.csv").read_text())
    assert [row["millimetres"] for row in joined] == [
        atlas.rain(row["land"], row["year"]) for row in rows_of(body.decode())
    ]


def _from_csv(data):
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"))))


def _from_xlsx(data):
    return list(openpyxl.load_workbook(io.BytesIO(data)).active.values)


def _from_parquet(data):
    table = parquet.read_table(io.BytesIO(data))
    return [table.column_names, *(row.values() for row in table.to_pylist())]


@pytest.mark.parametrize(
    ("format", "read"), [("csv", _from_csv), ("xlsx", _from_xlsx), ("parquet", _from_parquet)]
)
def test_each_parent_brings_its_own_columns(http, atlas, format, read):
    lands = {"table": "lands.csv", "route": ["land=name"], "columns": ["code"]}
    rain = RAIN | {"only": {"year": "2019"}}
    response = join(http, atlas.plain, rain, MOTTOS, lands, format=format)
    assert response.status_code == 200, response.text
    heading, *rows = ([str(cell or "") for cell in row] for row in read(response.content))
    assert heading == ["land", "score", "millimetres", "motto", "code"]
    assert [(row[0], *row[2:4]) for row in rows] == [
        (land, atlas.rain(land, 2019), atlas.motto(land)) for land in atlas.lands
    ]


def test_the_figures_say_what_matched_and_what_would_tell_parents_apart(http, atlas, scratch):
    response = join(http, atlas.plain, RAIN, MOTTOS)
    rain, mottos = response.json()["parents"]
    counts = [[one[key] for key in ("matched", "ambiguous", "orphans")] for one in (rain, mottos)]
    assert (response.json()["rows"], counts) == (50, [[0, 45, 5], [45, 0, 5]])
    assert (rain["told_apart_by"], rain["example"]) == ("year", "2020")
    assert mottos["bridges"] == [{"table": "lands.csv", "rows": 45}]
    assert scratch.name not in response.text


def test_parents_of_one_name_are_kept_apart(http, atlas, index):
    def notes(folder):
        return {"land": atlas.lands, "a": [f"{folder}a."] * 50, "b": [f"{folder}b."] * 50}

    tables = {f"{folder}notes": notes(folder) for folder in ("", "x/", "y/")}
    index.index(save_csv(atlas.lake, tables), root=atlas.lake)
    top, x, y = (
        {"table": f"{name}.csv", "route": ["land=land"], "columns": [column]}
        for name, column in zip(tables, "aab", strict=True)
    )
    first = rows_of(join(http, atlas.plain, x, y, format="csv").text)[0]
    assert list(first.values())[2:] == ["x/a.", "y/b."]
    first = rows_of(join(http, atlas.plain, top, y, format="csv").text)[0]
    assert list(first.values())[2:] == ["a.", "y/b."]


def test_a_sheet_is_chosen_and_read_as_the_search_did(http, atlas, tmp_path):
    book = openpyxl.Workbook()
    for sheet, cells in ((book.active, words(5)), (book.create_sheet("ours"), atlas.lands)):
        for cell in ("land", *cells):
            sheet.append([cell])
    book.save(file := tmp_path / "book.xlsx")
    assert join(http, file, MOTTOS).json()["error"]["choices"] == ["Sheet", "ours"]
    assert join(http, file, MOTTOS, sheet="ours").json()["parents"][0]["matched"] == 45


def test_without_the_flag_nothing_is_joined(atlas, index):
    with served(index) as http:
        status, message = refusal(join(http, atlas.plain, MOTTOS, format="csv"))
    assert (status, "--allow-rows" in message) == (403, True)


def test_only_sources_that_were_indexed_are_read(http, atlas, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (secret := tmp_path / "secret.csv").write_text((atlas.lake / "lands.csv").read_text())

    def statuses(name):
        ways = "via", "via lands.csv(name,name) then"
        routes = ([f"land=code {way} {json.dumps(name)}(name,code)"] for way in ways)
        parents = {"table": name}, *(MOTTOS | {"route": route} for route in routes)
        return {join(http, atlas.plain, one).status_code for one in parents}

    for name in (str(secret), secret.name, "lands", "lands.csv/../secret.csv"):
        assert statuses(name) == {404}
    # An upload may have any id, and its rows are not those of a file that is so called.
    for name in (str(secret), secret.name):
        assert http.put(f"/v1/tables/{name}", content=secret.read_text()).status_code == 200
        assert statuses(name) == {422}
    # Nor is it crossed where the join itself finds it to be the only bridge.
    http.delete("/v1/tables/lands.csv")
    [parent] = join(http, atlas.plain, MOTTOS).json()["parents"]
    assert (parent["matched"], parent["bridges"]) == (0, [])


def test_a_namesake_in_the_servers_folder_is_not_taken_for_a_parent(http, atlas, monkeypatch):
    monkeypatch.chdir(save_csv(atlas.lake.with_name("other"), {"mottos": {"code": words(3)}}))
    status, message = refusal(join(http, atlas.plain, MOTTOS))
    assert (status, "not the one that was indexed" in message) == (422, True)
    monkeypatch.chdir(atlas.lake)
    assert join(http, atlas.plain, MOTTOS).status_code == 200


@pytest.mark.parametrize(
    ("parents", "cause"),
    [
        ([], "parent"),
        ([MOTTOS, MOTTOS], "each parent once"),
        ([MOTTOS | {"mapping": "pairs.csv"}], "unknown field"),
        ([MOTTOS | {"route": ["realm=code"]}], "column 'realm'"),
        ([MOTTOS | {"route": ["land=code via" + " " * 2_000]}], "1000"),
        ([MOTTOS | {"route": ["score|pad-zeros:x=code"]}], "pad-zeros"),
        ([RAIN | {"only": {"year": "1900"}}], "It has values such as"),
    ],
)
def test_a_wrong_request_is_explained_without_our_files(http, atlas, scratch, parents, cause):
    status, message = refusal(join(http, atlas.plain, *parents))
    assert (status, cause in message, scratch.name in message) == (422, True, False), message


def test_an_upload_goes_by_its_own_name_in_warnings(http, atlas, scratch, monkeypatch):
    (file := atlas.plain.with_name("odd.csv")).write_text(atlas.plain.read_text() + "a,1,extra\n")
    for folder in (scratch, atlas.lake):
        monkeypatch.chdir(folder)
        warnings = join(http, file, MOTTOS).json()["warnings"]
        assert {warning.partition(": ")[0] for warning in warnings} == {"odd.csv"}


def test_a_files_name_reaches_neither_another_folder_nor_another_header(http, atlas):
    filename = '../../a\\b"; x=é\r\nSet-Cookie: c' + "\0.csv"
    response = join(http, atlas.plain, MOTTOS, filename=filename, format="csv")
    disposition = 'attachment; filename="b_x_Set-Cookie_c-joined.csv"'
    assert response.headers["Content-Disposition"] == disposition
    for filename in ("..", "é" * 400):
        assert join(http, atlas.plain, MOTTOS, filename=filename).status_code == 200


def test_similar_names_are_matched_on_request_and_guarded_cells_are_counted(http, atlas):
    lands = [*atlas.lands[1:45], atlas.lands[0] + "."]
    table = {"land": lands, "note": ["=1+1", *["x"] * 44]}
    file = save_csv(atlas.plain.parent, {"near": table}) / "near.csv"
    response = join(http, file, MOTTOS, fuzzy=True, format="csv")
    last = rows_of(response.text)[-1]
    assert (last["motto"], last["mottos.match"]) == (atlas.motto(atlas.lands[0]), "similar name")
    assert response.headers["Joinable-Guarded"] == "1"


def test_a_body_over_the_limit_is_refused(atlas, index, scratch):
    with served(index, allows_rows=True, body_bytes=100) as http:
        assert join(http, atlas.plain, MOTTOS).status_code == 413


def _joins_in(scratch):
    """The ids of the processes that were started for joins in this folder, and their servers."""
    found = []
    for process in sorted(Path("/proc").glob("[0-9]*"), key=lambda path: int(path.name)):
        with suppress(OSError):
            if f"TMPDIR={scratch}/".encode() in (process / "environ").read_bytes():
                found.append(int(process.name))
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="Processes are looked up in /proc.")
def test_a_long_join_takes_no_searchs_place_and_its_death_is_explained(atlas, index, scratch):
    with served(index, allows_rows=True, requests=1) as http, ThreadPoolExecutor() as pool:
        joining = pool.submit(join, http, atlas.plain, MOTTOS)
        os.kill(pid := eventually(lambda: _joins_in(scratch))[0], signal.SIGSTOP)
        try:
            assert http.post("/v1/search", json={"values": ["x"]}).status_code == 200
        finally:
            os.kill(pid, signal.SIGKILL)
        status, message = refusal(joining.result())
    assert (status, "ended early" in message, list(scratch.iterdir())) == (503, True, [])


def test_a_client_that_hangs_up_leaves_no_file_and_no_process(http, atlas, scratch):
    query = urlencode({"parent": json.dumps(MOTTOS), "filename": "plain.csv"})
    body = atlas.plain.read_bytes()
    head = (
        f"POST /v1/join?{query} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    )
    with socket.create_connection((http.base_url.host, http.base_url.port)) as connection:
        connection.sendall(head.encode() + body)
        eventually(lambda: list(scratch.iterdir()))
    eventually(lambda: not list(scratch.iterdir()) and not _joins_in(scratch))


def test_two_joins_run_and_six_wait_and_a_ninth_is_refused():
    async def crowd():
        queue, done, running = JoinQueue(), asyncio.Event(), []

        async def one():
            async with queue.turn():
                running.append(True)
                await done.wait()

        admitted = [asyncio.ensure_future(one()) for _ in range(8)]
        await asyncio.sleep(0)
        with pytest.raises(Refusal, match="8 joins"):
            await one()
        at_once = len(running)
        done.set()
        await asyncio.gather(*admitted)
        await one()
        return at_once, len(running)

    # On a thread of its own, since a browser's test may have left a loop running on this one.
    with ThreadPoolExecutor() as pool:
        assert pool.submit(asyncio.run, crowd()).result() == (2, 9)
