"""The short form of benchmarks/whole.py."""

import subprocess
import sys
from pathlib import Path

from joinable.demo import copy_lake

SCRIPT = Path(__file__).parents[2] / "benchmarks/whole.py"


def test_the_worst_row_comes_first_and_a_failed_case_loses_no_other(tmp_path):
    copy_lake(tmp_path / "lake")  # There is no folder of databases, so that case fails.
    cases = "start-up*small", "index of SQLite*small", "index of one big key*small"
    command = [sys.executable, SCRIPT, tmp_path, *cases, "--scale", "0.01", "--rounds", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    failed, *measured = (line.split(" | ") for line in done.stdout.splitlines()[2:])
    assert (done.returncode, failed[:2]) == (1, ["| FAILED", "index of SQLite"]), done.stderr
    assert {row[1] for row in measured} == {"start-up, --help", "index of one big key"}
    badness = [float(row[0].removeprefix("| ")) for row in measured]
    assert badness == sorted(badness, reverse=True)
