import os
import signal

import joinable
from processes import python_process, running
from waiting import eventually

WRITER = """
import sys, joinable
index = joinable.open(sys.argv[1])
index.upsert("cities.csv#name", ["Oslo", "Lima", "Bern"])
print("written", flush=True)
sys.stdin.read()
"""


def matches(index):
    return sorted(hit.id for hit in index.search(["oslo", "lima"], threshold=1).hits)


def server_pid(folder):
    return int((folder / "server.pid").read_text())


def test_an_index_survives_a_restart(tmp_path):
    with python_process(WRITER, tmp_path) as (writer, _):
        writer.communicate()
    with joinable.open(tmp_path) as index:
        assert matches(index) == ["cities.csv#name"]


def test_an_index_survives_the_killing_of_its_writer_and_its_server(tmp_path):
    with python_process(WRITER, tmp_path):
        os.kill(server_pid(tmp_path), signal.SIGKILL)
    with joinable.open(tmp_path) as index:
        assert matches(index) == ["cities.csv#name"]
        assert not index.check().problems


def test_an_open_index_carries_on_after_its_server_is_killed(tmp_path):
    with joinable.open(tmp_path) as index:
        index.upsert("before", ["Oslo", "Lima"])
        os.kill(server_pid(tmp_path), signal.SIGKILL)
        index.upsert("after", ["Oslo", "Lima"])
        assert matches(index) == ["after", "before"]


def test_two_processes_share_one_server_and_leave_none_behind(tmp_path):
    with joinable.open(tmp_path) as index:
        pid = server_pid(tmp_path)
        with python_process(WRITER, tmp_path):
            assert server_pid(tmp_path) == pid
            assert matches(index) == ["cities.csv#name"]
    eventually(lambda: not running(pid))


def test_closing_turns_a_long_list_of_writes_into_a_snapshot(tmp_path):
    with joinable.open(tmp_path) as index:
        index.upsert("c", range(160_000))
    assert [file.stat().st_size for file in tmp_path.glob("*/*.incr.aof")] == [0]
    with joinable.open(tmp_path) as index:
        assert index.search([59_999]).hits[0].size == 160_000
