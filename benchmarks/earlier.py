"""An earlier commit of this repository, as a peer. As a program, this is that peer's process."""

import marshal
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from timing import embedded, memory_bytes, timed

FORMAT_1 = "ab82b84"
EARLIER_HELP = f"a commit to compare with; {FORMAT_1} is the release of format 1"


@contextmanager
def checked_out(commit):
    """The environment in which Python, started with -P, imports that commit's packages."""
    root = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        paths = [str(Path(folder, part)) for part in ("", "index", "ingest", "query")]
        yield os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


@contextmanager
def earlier_index(commit, lake, threshold):
    """The build's milliseconds, the server's bytes, and a search that times itself."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        checked_out(commit) as environment,
        subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as process,
    ):

        def ask(request):
            _send(process.stdin, request)
            return _receive(process.stdout)

        yield *ask(lake), lambda values: ask((values, threshold))


def _send(pipe, message):
    marshal.dump(marshal.dumps(message), pipe)
    pipe.flush()


def _receive(pipe):
    return marshal.loads(marshal.load(pipe))


def _serve(requests, replies):
    def search(values, threshold):
        return {hit.id for hit in index.search(values, threshold, None).hits}

    with embedded() as (index, client):
        built, _ = timed(index.upsert_many, _receive(requests).items())
        index.repartition()
        _send(replies, (built, memory_bytes(client)))
        while requests.peek(1):
            _send(replies, timed(search, *_receive(requests)))


if __name__ == "__main__":
    _serve(sys.stdin.buffer, sys.stdout.buffer)
