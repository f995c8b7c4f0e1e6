"""Ways to run the command: in this process for speed, or in its own where that matters."""

import json
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from joinable.cli import main
from joinable.demo import copy_lake
from waiting import eventually


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def scores(self):
        return {hit["id"]: hit["score"] for hit in self.json["hits"]}

    @property
    def error(self):
        """The one line of a command that failed as it should."""
        assert (self.status, self.out) == (1, "")
        (line,) = self.err.splitlines()
        assert line.startswith("Error: ")
        return line


@dataclass
class Running:
    process: subprocess.Popen
    log: Path

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, text):
        eventually(lambda: text in self.output or self.process.poll() is not None, 90)
        assert text in self.output

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)


@pytest.fixture
def lake(tmp_path, monkeypatch):
    """A copy of the example lake, as the current folder."""
    folder = copy_lake(tmp_path / "lake")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def cli(lake, capsys, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["joinable", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def on_redis(redis_url, name, monkeypatch):
    """Point the commands at this test's own index on the shared server."""
    monkeypatch.setenv("JOINABLE_INDEX", redis_url)
    monkeypatch.setenv("JOINABLE_NAME", name)


@pytest.fixture
def indexed(cli, on_redis):
    assert cli("index", ".").status == 0


@pytest.fixture
def python(lake, tmp_path):
    """Start Python in a process of its own, which ends with the test at the latest."""
    started = []

    def start(*arguments):
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("w") as output:
            command = [sys.executable, *map(str, arguments)]
            started.append(subprocess.Popen(command, stdout=output, stderr=output))
        return Running(started[-1], log)

    yield start
    for process in started:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
