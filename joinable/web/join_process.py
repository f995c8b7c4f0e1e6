"""Runs one join in a process of its own, so that it holds up no search and can be stopped.

A join keeps its parents in memory, and the server outlives one that needs too much. The job comes
as JSON on standard input, and its figures or its error leave on standard output.
"""

import asyncio
import json
import os
import shlex
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from joinable.api.index import open
from joinable.local.supervisor import FileLock
from joinable.web.parents import require_indexed_sources
from joinable_index.errors import JoinableError, Unavailable, error_for
from joinable_index.store import Store

if TYPE_CHECKING:
    from joinable.joining.report import ParentReport

_STOP_SECONDS = 10


async def run_join(store: Store, folder: Path, arguments: dict[str, Any]) -> dict[str, Any]:
    """`arguments` are those of `Index.join_report`. All its temporary files are in `folder`."""
    # In a session of its own it gets no Ctrl-C, and finishes while the server drains.
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(folder)},
        start_new_session=True,
    )
    try:
        # The URL may hold a password, so it is no argument of the command.
        job = json.dumps([store.server.url, store.name, arguments])
        output, _ = await process.communicate(job.encode())
    finally:
        await _stop(process, folder)
    if process.returncode:
        raise Unavailable(
            "The join ended early, perhaps for lack of memory. Choose fewer tables, and try again."
        )
    outcome: dict[str, Any] = json.loads(output)
    if "error" in outcome:
        raise error_for(*outcome["error"])
    return outcome


async def _stop(process: asyncio.subprocess.Process, folder: Path) -> None:
    with suppress(ProcessLookupError):
        process.terminate()
        with suppress(TimeoutError):
            await asyncio.wait_for(process.wait(), _STOP_SECONDS)
        process.kill()
        await process.wait()
    # A scratch index that it has left is stopped by a supervisor, through a socket in the folder.
    for path in folder.glob("*/server.lock"):
        with FileLock.at(path) as server:
            await asyncio.to_thread(server.await_free, _STOP_SECONDS)


def _main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    url, name, arguments = json.load(sys.stdin)
    outcome: dict[str, Any]
    try:
        with open(url, name=name, create=False) as index:
            report = index.join_report(
                **arguments, check_bridge=lambda id: require_indexed_sources(index.store, [id])
            )
        parents = list(map(_figures, arguments["parent"], report.parents))
        outcome = {"rows": report.rows, "parents": parents, "warnings": report.warnings}
        outcome["guarded"] = report.guarded
    except JoinableError as error:
        outcome = {"error": [error.code, str(error)]}
    except Exception as error:
        # Its words may quote a cell, which must not reach the log.
        outcome = {"error": ["error", f"The join failed with {type(error).__name__}."]}
    json.dump(outcome, sys.stdout)


def _figures(table: str, report: "ParentReport") -> dict[str, Any]:
    """All but the report's link, which has the path of the upload."""
    figures = report.to_dict()
    del figures["link"], figures["rows"], figures["mapped"], figures["advice"]
    told = report.told_apart_by
    example = shlex.split(report.advice)[1][len(told) + 1 :] if told and report.advice else None
    return {"table": table, **figures, "example": example}


if __name__ == "__main__":
    _main()
