"""The short form of benchmarks/faults.py."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[3] / "benchmarks/faults.py"


def run(*arguments):
    command = [sys.executable, SCRIPT, "--alone", "0", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_burst_of_faults_breaks_no_promise():
    done = run("--faults", "15", "--first", "Add partitions")
    assert "No promise was broken by 15 faults" in done.stdout, done.stderr
    assert "'partitions added': 0" not in done.stdout


def test_the_run_fails_when_workers_overlook_lost_writes():
    done = run("--faults", "1", "--break-guard")
    assert done.returncode == 1
    assert "no state that it may have" in done.stderr or "lacks an acknowledged" in done.stderr
