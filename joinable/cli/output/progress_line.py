"""One line on a terminal that says what a command is doing, while it has nothing else to say."""

import io
import os
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from itertools import takewhile
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from joinable_index import progress, threads
from joinable_index.printable import plain

DELAY_SECONDS = 1.0
_FRAME_SECONDS = 0.1
_BAR_WIDTH = 20

# Held to draw and to write. A process that was forked while it was held could never write.
_screen = threading.RLock()
os.register_at_fork(
    before=_screen.acquire, after_in_parent=_screen.release, after_in_child=_screen.release
)


@contextmanager
def showing() -> Iterator[None]:
    """Show the tasks that are opened meanwhile on standard error, which must be a terminal."""
    line = _Line(Console(file=sys.stderr))
    with ExitStack() as stack:
        stack.enter_context(progress.watching(line.tasks))
        stack.enter_context(redirect_stderr(_in_place_of(sys.stderr, line)))
        # What goes into a pipe may come out on this terminal. What goes into a file cannot.
        if not stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode):
            answers = stack.enter_context(_in_place_of(sys.stdout, line))
            stack.enter_context(redirect_stdout(answers))
        stack.callback(line.end)
        threads.started(line.keep_drawn, "joinable-progress")
        yield


class _Line:
    def __init__(self, console: Console) -> None:
        self.tasks: list[progress.Task] = []
        self._live = Live(
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._ended = threading.Event()
        self._written_at, self._is_mid_line = 0.0, False

    def keep_drawn(self) -> None:
        while not self._ended.wait(_FRAME_SECONDS):
            with _screen:
                if tasks := self._due():
                    self._live.update(_drawn(tasks[0], time.monotonic() - tasks[-1].started))
                    self._live.start()
                    self._live.refresh()
                else:
                    self._live.stop()

    def end(self) -> None:
        with _screen:
            self._ended.set()
            self._live.stop()

    @contextmanager
    def making_way(self, data: bytes) -> Iterator[None]:
        """Take the line down for some output, and keep it down until that has paused."""
        with _screen:
            self._live.stop()
            yield
            self._written_at, self._is_mid_line = time.monotonic(), not data.endswith(b"\n")

    def _due(self) -> list[progress.Task]:
        """The work since the last wait, newest first, if it is time to show it."""
        tasks = list(takewhile(lambda task: task.title, self.tasks[::-1]))
        can_draw = self._live.console.is_interactive and not self._is_mid_line
        if not tasks or not can_draw or self._ended.is_set():
            return []
        silent_seconds = time.monotonic() - max(self._written_at, tasks[-1].started)
        return tasks if silent_seconds >= DELAY_SECONDS else []


class _Output(io.FileIO):
    """A standard stream whose bytes never land in the line."""

    def __init__(self, descriptor: int, line: _Line) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._line = line

    def write(self, data: Any) -> int:
        with self._line.making_way(bytes(data[-1:])):
            return super().write(data)


def _in_place_of(stream: Any, line: _Line) -> io.TextIOWrapper:
    stream.flush()
    output = io.BufferedWriter(_Output(stream.fileno(), line))
    return io.TextIOWrapper(output, stream.encoding, stream.errors, line_buffering=stream.isatty())


def _drawn(task: progress.Task, seconds: float) -> Table:
    """Such as `0:07 Exporting ━━━━━╸━━━━ 6,100 of 11,866 columns`."""
    minutes, rest = divmod(int(seconds), 60)
    cells: list[Any] = [Text(f"{minutes}:{rest:02}", "progress.elapsed"), Text(plain(task.title))]
    if task.total:
        cells.append(ProgressBar(task.total, task.done, _BAR_WIDTH))
    if task.unit:
        whole = f" of {task.total:,.0f}" if task.total else ""
        cells.append(Text(f"{task.done:,.0f}{whole} {task.unit}"))
    elif task.total:
        cells.append(Text(f"{task.done / task.total:.0%}"))
    row = Table.grid(padding=(0, 1))
    for _ in cells:
        row.add_column(no_wrap=True)
    row.add_row(*cells)
    return row
