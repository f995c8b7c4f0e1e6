"""Parts are compared on every core, by processes that never outlast the wish for them."""

import subprocess
import sys

import pyarrow as pa
import pytest

from joinable_index import progress
from joinable_query.cancellation import Cancelled, checking
from joinable_query.relationships import part_links, part_pool, parts
from joinable_query.relationships.part_pool import PartPool
from shop import draws, words

FOLDERS = 8
# It has no guard around its main part, and is killed while its child process is there.
SCRIPT = """
import os, signal, sys, joinable
from joinable_query.relationships import part_pool, parts
parts.SMALL_INDEX_TABLES, part_pool.COLUMNS_PER_PROCESS, part_pool.cores = 0, 1, lambda: 2
print("started", flush=True)
index = joinable.open(sys.argv[1], name=sys.argv[2])
links = index.relationships()
print(len(links), len(index.store.companion(part_pool.PartPool)._processes), flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def lake(index, monkeypatch):
    monkeypatch.setattr(parts, "SMALL_INDEX_TABLES", 0)
    monkeypatch.setattr(part_pool, "cores", lambda: 2)
    for name in words(FOLDERS):
        users = pa.table({"id": range(1, 41), "login": words(40, name)})
        posts = pa.table({f"{name}_id": draws(range(1, 41), 90)})
        index.index({f"{name}/{name}": users, f"{name}/posts": posts})
    return index


@pytest.fixture
def on_two_cores(lake, monkeypatch):
    """The links as one process finds them, which are then no longer stored."""
    links = lake.relationships()
    assert len(links) == FOLDERS and not processes_of(lake)
    lake.store.shards[0].command("DEL", "part_links")
    monkeypatch.setattr(part_pool, "COLUMNS_PER_PROCESS", 1)
    return links


def processes_of(index):
    return index.store.companion(PartPool)._processes


def test_another_process_finds_the_same_links_for_some_parts(on_two_cores, opener, monkeypatch):
    compared, comparison = [], part_links.Comparison
    monkeypatch.setattr(part_links, "Comparison", lambda x: compared.append(x) or comparison(x))
    with opener() as index:
        assert index.relationships() == on_two_cores
        assert 0 < len(compared) < FOLDERS
        assert index.store.shards[0].command("HLEN", "part_links") == FOLDERS
        [process] = processes_of(index)
        assert not any(index.store.server.address in word for word in process._child.args)
    assert process._child.poll() is not None


def test_progress_counts_each_part_also_where_a_process_dies(on_two_cores, opener):
    index, tasks, told = opener(), [], set()

    def kill():
        told.update((task.done, task.total) for task in tasks)
        for process in processes_of(index):
            process._child.kill()

    with progress.watching(tasks), checking(kill):
        assert index.relationships() == on_two_cores
    assert told == {(done, FOLDERS) for done in range(FOLDERS)}


def test_a_cancelled_request_takes_its_parts_back(on_two_cores, opener):
    index = opener()

    def cancel():
        if any(process._waiting for process in processes_of(index)):
            raise Cancelled

    with pytest.raises(Cancelled), checking(cancel):
        index.relationships()
    assert [process._waiting for process in processes_of(index)] == [{}]
    assert index.relationships() == on_two_cores


def test_a_plain_script_runs_once_and_its_process_ends_with_it(lake, redis_url, name, tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    # The child holds the pipe of errors, which therefore ends only when it has.
    ran = subprocess.run(
        [sys.executable, script, redis_url, name], capture_output=True, text=True, timeout=120
    )
    assert (ran.stdout, ran.stderr) == (f"started\n{FOLDERS} 1\n", "")
