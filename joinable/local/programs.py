"""Finding a server's program, and fetching it from conda-forge where this machine has none."""

import os
import shutil
import subprocess
from pathlib import Path

from joinable.local.process import last_lines
from joinable.local.supervisor import FileLock
from joinable_index.errors import Unavailable


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "joinable"


def program(name: str, *, debian: str | None = None, conda: str | None = None) -> Path:
    """`debian` and `conda` name the packages that have it."""
    debians = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    if found := shutil.which(
        name, path=os.pathsep.join([*debians, *os.get_exec_path(), "/usr/sbin"])
    ):
        return Path(found)
    installer = next(filter(None, map(shutil.which, ["micromamba", "mamba", "conda"])), None)
    if not (conda and installer):
        ways = [f"run `sudo apt-get install {debian}`"] if debian else []
        ways += ["install micromamba, which then fetches it"] if conda else []
        raise Unavailable(f"{name} is not installed. To get it, {' or '.join(ways)}.")
    (cache := cache_folder()).mkdir(parents=True, exist_ok=True)
    with FileLock.at(cache / "fetch.lock") as lock, lock.held():
        if not (fetched := cache / conda / "bin" / name).exists():
            command = [installer, "create", "-qyp", str(cache / conda), "-c", "conda-forge", conda]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
            if done.returncode:
                raise Unavailable(f"{conda} could not be fetched:\n{last_lines(done.stderr)}")
    return fetched
