import signal
import subprocess
import sys
import threading

import pytest

import joinable
from joinable_ingest.sync import pool
from shop import profiles_of


@pytest.fixture
def processes(monkeypatch):
    """Has the small example lake read by other processes, and lists them."""
    start, started = pool._start, []
    monkeypatch.setattr(pool, "LEAST_BYTES", 0)
    monkeypatch.setattr(pool, "_BATCH_FILES", 2)
    monkeypatch.setattr(pool, "_start", lambda: started.append(start()) or started[-1])
    return started


@pytest.fixture
def indexed_with(cli, lake, redis_url, name):
    (lake / "broken.csv").write_text('a,b\n1,"never closed\n')
    (lake / "nested.jsonl").write_text('{"at": {"tags": "a1|b2"}}\n{"at": {"tags": "a1|c3"}}\n')

    def run(jobs):
        place = ("--index", redis_url, "--name", f"{name}-{jobs}")
        outcome = cli("index", ".", "--jobs", jobs, *place)
        assert "broken.csv" in outcome.out + outcome.err
        with joinable.open(redis_url, name=place[-1]) as index:
            profiles = profiles_of(index)
            hits = {id: index.search(id=id, threshold=0.5).hits for id in profiles}
        assert len(profiles) > 10
        return outcome.status, {id: one.to_dict() for id, one in profiles.items()}, hits

    return run


def test_several_jobs_make_the_index_that_one_makes(indexed_with, processes):
    alone = indexed_with(1)
    assert not processes
    assert indexed_with(2) == alone
    assert [process.poll() is not None for process in processes] == [True, True]


def test_the_files_of_a_reader_that_dies_are_read_all_the_same(
    indexed_with, processes, monkeypatch
):
    start = pool._start

    def doomed():
        (process := start()).kill()
        return process

    monkeypatch.setattr(pool, "_start", doomed)
    assert indexed_with(2) == indexed_with(1)
    assert processes


def test_once_a_large_file_is_read_its_core_takes_waiting_files(
    indexed_with, processes, lake, monkeypatch
):
    (lake / "0-large.csv").write_text("id\n" + "".join(f"{n}\n" for n in range(50_000)))
    alone, start, read, read_here = indexed_with(1), pool._start, pool.Reader.read, []

    def stalled():
        (process := start()).send_signal(signal.SIGSTOP)
        return process

    def resume():
        processes[0].send_signal(signal.SIGCONT)

    def noted(reader, item):
        read_here.append(item.name)
        if len(read_here) == 4:
            resume()
        return read(reader, item)

    monkeypatch.setattr(pool, "_LARGE_BYTES", 0)
    monkeypatch.setattr(pool, "_start", stalled)
    monkeypatch.setattr(pool.Reader, "read", noted)
    (deadline := threading.Timer(30, resume)).start()
    try:
        assert indexed_with(2) == alone
    finally:
        deadline.cancel()
    assert len(processes) == 1
    assert len(read_here) == len(set(read_here)) >= 4


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "joinable", "--help"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pyarrow", "redis", "kafka", "pydantic", "fastapi"}
