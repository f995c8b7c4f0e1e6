"""A signal that lands while a command starts one of its threads."""

import pytest

# SIGTERM comes from within the start of the named thread, before or after it is launched.
INTERRUPTED = """
import signal, sys, threading
from joinable.cli import main

name, moment, start = sys.argv.pop(1), sys.argv.pop(1), threading.Thread.start

def interrupted_start(thread):
    if thread.name != name:
        return start(thread)
    if moment == "after":
        start(thread)
    signal.raise_signal(signal.SIGTERM)

threading.Thread.start = interrupted_start
main()
"""


@pytest.mark.parametrize("moment", ["before", "after"])
@pytest.mark.parametrize("thread", ["joinable-merge", "joinable-buffer"])
def test_a_watch_that_is_stopped_amid_a_write_ends_with_status_0(
    python, on_redis, tmp_path, thread, moment
):
    (file := tmp_path / "ids.csv").write_text("id\na\nb\n")
    watch = python("-c", INTERRUPTED, thread, moment, "index", file, "--watch")
    assert watch.process.wait(60) == 0, watch.output
    assert watch.output.endswith("Stopped.\n")
