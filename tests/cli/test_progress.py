"""The line of progress, on a real pseudo-terminal. A command is held until the test has seen it."""

import os
import pty
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest

from joinable.cli.output.progress_line import DELAY_SECONDS
from joinable_index import progress
from waiting import eventually

LISTING = "-m", "joinable", "index", "-", "--list-name", "towns"
WORK = """
import os, sys
from joinable.cli.output import terminal
from joinable_index import progress
with terminal.showing_progress("Working"):
"""


class Terminal:
    """Python with its standard error on a terminal, and what a person would see there."""

    def __init__(self, arguments, stdin=subprocess.PIPE, stdout=None, term="xterm"):
        self.keys, theirs = pty.openpty()
        self.process = subprocess.Popen(
            [sys.executable, *arguments],
            stdin=stdin or theirs,
            stdout=stdout or theirs,
            stderr=theirs,
            env={**os.environ, "TERM": term, "COLUMNS": "100"},
        )
        os.close(theirs)
        self.sent = b""
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        with suppress(OSError):  # How Linux says that the other end has closed.
            while chunk := os.read(self.keys, 4096):
                self.sent += chunk

    @property
    def screen(self):
        lines, row = [""], 0
        for part in re.findall(r"\x1b\[[\d;?]*[a-zA-Z]|.", self.sent.decode(errors="ignore"), re.S):
            if part == "\n":
                row += 1
                lines.append("")
            elif part == "\x1b[1A":
                row -= 1
            elif part == "\x1b[2K":
                lines[row] = ""
            elif part[0] not in "\r\x1b":
                lines[row] += part
        return "\n".join(lines).rstrip("\n")

    def wait_for(self, pattern):
        eventually(lambda: re.search(pattern, self.screen), 90)

    def finish(self, text=b""):
        """Its standard output, if that is a pipe."""
        output, _ = self.process.communicate(text if self.process.stdin else None, 90)
        self._reader.join()
        return output


@pytest.fixture
def terminal(lake, on_redis):
    started = []

    def start(*arguments, **settings):
        started.append(Terminal(arguments, **settings))
        return started[-1]

    yield start
    for one in started:
        one.process.kill()
        one.process.wait()
        os.close(one.keys)


def outlast_the_delay():
    """For showing that nothing is drawn. On a slow machine this can only pass more easily."""
    time.sleep(1.5 * DELAY_SECONDS)


def test_a_long_command_says_what_it_does_and_leaves_only_its_answer(terminal):
    command = terminal(*LISTING)
    command.wait_for(r"^\d+:\d\d Storing the tables")
    command.finish(b"Oslo\nLima\n")
    assert re.fullmatch(r"Indexed .*", command.screen)
    assert command.sent.rfind(b"\x1b[?25h") > command.sent.rfind(
        b"\x1b[?25l"
    )  # The cursor is back.


def test_a_pipe_gets_only_the_answer(terminal):
    command = terminal(*LISTING, stdout=subprocess.PIPE)
    command.wait_for("Storing the tables")
    assert re.fullmatch(rb"Indexed [ -~]*\n", command.finish(b"Oslo\n"))
    assert command.screen == ""


def test_a_command_that_is_stopped_leaves_nothing(terminal):
    command = terminal(*LISTING)
    command.wait_for("Storing the tables")
    command.process.send_signal(signal.SIGTERM)
    command.process.wait(60)
    command.finish()
    assert (command.process.returncode, command.screen) == (143, "")


def test_the_line_counts_and_makes_way_for_output_and_for_a_fork(terminal):
    work = """
    for number in progress.counted(range(2), "[red]Reading\\x1b[2J", "tables"):
        sys.stdin.readline()
        if not os.fork():
            print("child", flush=True)
            os._exit(0)
        os.wait()
        terminal.note("Warning", f"table {number}")
    sys.stdout.buffer.write(b"done")
    """
    command = terminal("-c", WORK + work)
    command.wait_for(r"^\d+:\d\d \[red\]Reading\\x1b\[2J .* 0 of 2 tables")
    command.process.stdin.write(b"\n")
    command.process.stdin.flush()
    command.wait_for(r"^child\nWarning: table 0\n\d+:\d\d .*━.* 1 of 2 tables")
    command.finish()
    assert command.screen == "child\nWarning: table 0\nchild\nWarning: table 1\ndone"


def test_an_unfinished_line_of_output_is_not_overwritten(terminal):
    command = terminal(
        "-c", WORK + "    print('half', end='', flush=True); input(); print(' more')"
    )
    command.wait_for("half")
    outlast_the_delay()
    command.finish(b"\n")
    assert command.screen == "half more"


def test_a_dumb_terminal_gets_no_line(terminal):
    command = terminal("-c", WORK + "    print('ready'); input()", term="dumb")
    command.wait_for("ready")
    outlast_the_delay()
    command.finish(b"\n")
    assert command.sent == b"ready\r\n"


@pytest.mark.parametrize(
    ("words", "last"),
    [(["review"], "q quit: $"), (["index", ".", "--watch"], r"unchanged.*\.$")],
    ids=["prompt", "watch"],
)
def test_nothing_is_drawn_while_a_command_waits(indexed, terminal, words, last):
    command = terminal("-m", "joinable", *words, stdin=None)
    command.wait_for(last)
    before = command.sent
    outlast_the_delay()
    assert command.sent.strip() == before.strip()


class Recording(list):
    """Also keeps the tasks that have ended."""

    def __init__(self):
        self.all = []

    def append(self, task):
        super().append(task)
        self.all.append(task)


def test_commands_count_their_work(cli, on_redis, tmp_path):
    def counts(*words):
        with progress.watching(tasks := Recording()):
            assert cli(*words).status == 0
        assert not tasks
        return {(task.title, task.done, task.total) for task in tasks.all}

    assert any(
        title.startswith("File 6 of 6") and done == total
        for title, done, total in counts("index", ".")
    )
    assert ("Exporting", 22, None) in counts("export", tmp_path / "saved")
    assert ("Importing", 22, 22) in counts("import", tmp_path / "saved")
    assert ("Finding pairs", 1, 1) in counts("pairs")
    joining = "join", "bakery/orders.csv", "bakery/menu.csv", "--on", "bake=name"
    assert ("Joining", cli(*joining, "--json").json["rows"], None) in counts(*joining)
    (tmp_path / "joins.yml").write_text(cli("relationships", "--yaml").out)
    links = cli("verify", tmp_path / "joins.yml", "--json").json["checked"]
    assert ("Counting links", links, links) in counts("verify", tmp_path / "joins.yml")
