"""The file that a join's rows go to. It appears only when it is whole."""

import os
import secrets
import stat
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from joinable.joining.writers.delimited import DelimitedWriter
from joinable.joining.writers.parquet import ParquetWriter
from joinable.joining.writers.workbook import WorkbookWriter
from joinable.joining.writers.writer import Writer
from joinable_index.errors import InvalidInput

_WRITERS: dict[str, type[Writer]] = {
    ".csv": DelimitedWriter,
    ".tsv": DelimitedWriter,
    ".parquet": ParquetWriter,
    ".pq": ParquetWriter,
    ".xlsx": WorkbookWriter,
}
_GROUP_BYTES = 2**25


def check_target(path: Path, sources: Iterable[str]) -> None:
    """`sources` are the addresses of what has been indexed. That of a dataset ends in a slash."""
    if path.suffix.lower() not in _WRITERS:
        raise InvalidInput(
            f"{path} must end in .csv, .tsv, .parquet or .xlsx, which chooses its format."
        )
    real = os.path.realpath(path)
    for source in sources:
        if source.endswith("/") and real.startswith(source):
            raise InvalidInput(f"{path} would be a part of the table {source}. Write it elsewhere.")
        if path.exists() and os.path.exists(source) and path.samefile(source):  # noqa: PTH110
            raise InvalidInput(f"{path} is a source, and is never overwritten. Give another name.")


@contextmanager
def writing(path: Path) -> Iterator["Output"]:
    """Takes Arrow batches, which another thread writes while the next ones are matched."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with (
            _created(draft, path) as file,
            closing(_WRITERS[path.suffix.lower()](file, path)) as writer,
            ThreadPoolExecutor(1, "joinable-write") as thread,
        ):
            output = Output(writer, thread)
            yield output
            output.finish()
        draft.replace(path)
    except OSError as error:
        raise InvalidInput(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _created(draft: Path, replaced: Path) -> Iterator[BinaryIO]:
    """A new file that is at no time open to more people than the one that it will replace."""
    old = replaced.stat() if replaced.exists() else None
    opener = partial(os.open, mode=old.st_mode & 0o600 if old else 0o666)
    with open(draft, "xb", opener=opener) as file:
        if old:
            mode = stat.S_IMODE(old.st_mode)
            try:
                os.fchown(file.fileno(), old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
            except OSError:  # The rights of its group must not go to another.
                mode &= ~stat.S_IRWXG
            os.fchmod(file.fileno(), mode)
        yield file


class Output:
    """Gathers batches into groups for a writer."""

    def __init__(self, writer: Writer, thread: ThreadPoolExecutor) -> None:
        self._writer, self._thread = writer, thread
        self._waiting, self._waiting_bytes = list[Any](), 0
        self._running: Future[None] | None = None

    @property
    def guarded(self) -> int:
        """The cells that got an apostrophe."""
        return self._writer.guarded

    @property
    def warnings(self) -> list[str]:
        return self._writer.warnings

    def put(self, batch: Any, untyped: Collection[str] = ()) -> None:
        """The columns that are `untyped` are text only because their source has no types."""
        self._writer.untyped.update(untyped)
        self._waiting.append(self._writer.prepared(batch))
        self._waiting_bytes += batch.nbytes
        if self._waiting_bytes >= _GROUP_BYTES:
            self._flush()

    def finish(self) -> None:
        self._flush()
        self._wait()
        self._writer.finish()

    def _flush(self) -> None:
        if self._waiting:
            batches, self._waiting, self._waiting_bytes = self._waiting, [], 0
            self._wait()
            self._running = self._thread.submit(self._writer.write, batches)

    def _wait(self) -> None:
        if self._running:
            self._running.result()
