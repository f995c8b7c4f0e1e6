"""Other processes for the tests to start, look at and kill."""

import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def python_process(code, *arguments):
    """Run code that prints a line once it is ready; yield the process and that line."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            line = child.stdout.readline().strip()
            assert line, "The process ended before it was ready."
            yield child, line
        finally:
            child.kill()


def running(pid):
    """A zombie has ended: not every container has an init that reaps it."""
    listing = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return listing.stdout.strip()[:1] not in ("", "Z")


def supervisors(url):
    """The ids of the supervisors of the server at a URL."""
    listing = subprocess.check_output(["ps", "-A", "-ww", "-o", "pid=,args="], text=True)
    command = f"supervisor.py {url.removeprefix('unix://')} "
    return [int(line.split()[0]) for line in listing.splitlines() if command in line]
