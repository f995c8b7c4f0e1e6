"""Commands and Python sessions of one release, each in a process of its own."""

import compileall
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from cases.case import require

BENCHMARKS = Path(__file__).parents[1]
PACKAGES = ("joinable", "joinable_index", "joinable_ingest", "joinable_query")


class Run(NamedTuple):
    ms: float
    answer: object = None
    peak_mb: float = 0


class Release:
    def __init__(self, name, folders):
        self.name = name
        # An installed package has its bytecode.
        for package in (folder / one for folder in folders for one in PACKAGES):
            if package.is_dir():
                compileall.compile_dir(package, quiet=1)
        paths = [*map(str, folders), str(BENCHMARKS), *filter(None, [os.getenv("PYTHONPATH")])]
        kept = {name: text for name, text in os.environ.items() if not name.startswith("JOINABLE_")}
        self.environment = kept | {"PYTHONPATH": os.pathsep.join(paths)}

    def start(self, *words, **settings):
        command = [sys.executable, "-P", *map(str, words)]
        return subprocess.Popen(command, env=self.environment, **settings)

    def python(self, *words, cwd=None, statuses=(0,), watched=False):
        """Its time and output. If it is `watched`, which slows it, also its peak of memory."""
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            started, peak = time.perf_counter(), 0
            with ended(self.start(*words, cwd=cwd, stdout=output, stderr=errors)) as process:
                while watched and process.poll() is None:
                    peak = max(peak, family_bytes(process.pid))
                    time.sleep(0.02)
                status = process.wait()
            took = 1_000 * (time.perf_counter() - started)
            output.seek(0)
            errors.seek(0)
            require(status in statuses, f"Status {status}: {errors.read().decode()[-300:]}")
            return Run(took, output.read().decode(), peak / 1e6)

    def command(self, *words, statuses=(0, 3), **settings):
        """Status 3 says that some files were skipped, as in any real lake."""
        return self.python("-m", "joinable", *words, statuses=statuses, **settings)

    @contextmanager
    def session(self, place, cwd=None):
        """A new process with that index open. It runs the functions of `calls` that it is given."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with ended(self.start("-m", "cases.calls", place, cwd=cwd, **pipes)) as process:

            def call(function, *arguments):
                pickle.dump((function.__name__, arguments), process.stdin)
                process.stdin.flush()
                if isinstance(reply := pickle.load(process.stdout), str):
                    print(reply, file=sys.stderr)
                    raise RuntimeError(f"{self.name}: {reply.splitlines()[-1]}")
                return Run(*reply, peak_mb(process.pid))

            yield call
            process.stdin.close()
            process.wait()


@contextmanager
def ended(process):
    with process:
        try:
            yield process
        finally:
            process.terminate()


def peak_mb(pid):
    """Of that process alone, without its workers and the index's server."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1_024 / 1e6


def family_bytes(pid):
    """The memory of a process and all that it has started. What they share is counted once."""
    children, family, total = defaultdict(list), [pid], 0
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parent = file.read_text().rpartition(")")[2].split()[1]
            children[int(parent)].append(int(file.parent.name))
    for member in family:
        family += children[member]
        with suppress(OSError, IndexError):
            usage = Path(f"/proc/{member}/smaps_rollup").read_text()
            total += 1_024 * int(usage.split("Pss:")[1].split()[0])
    return total
