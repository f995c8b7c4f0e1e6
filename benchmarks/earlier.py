"""An earlier commit of this repository, as a peer."""

import subprocess
from pathlib import Path

RELEASE = "6c4f372"
_FOLDERS = ("", "index", "ingest", "query")


def check_out(commit, folder):
    """The folders from which Python imports that commit's packages."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return [Path(folder, part) for part in _FOLDERS]
