"""What the disk says of a file: whether it has changed, and whether it is really gone."""

import os
import stat
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from xxhash import xxh3_128

_COARSEST_CLOCK_NS = 2 * 10**9  # FAT keeps times to two seconds.
_BLOCK_BYTES = 2**20


class Stamp(NamedTuple):
    """`changed_ns` also moves when a tool edits a file and puts its old time back."""

    size_bytes: int
    modified_ns: int
    changed_ns: int
    log_bytes: int = 0
    log_modified_ns: int = 0

    @classmethod
    def of(cls, file: Path) -> Self | None:
        """None for anything but a regular file. Reading it will say what is wrong."""
        try:
            status = file.stat()
        except OSError:
            return None
        if not stat.S_ISREG(status.st_mode):
            return None
        own = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        with suppress(OSError):
            if (log := _log_of(file).stat()).st_size:
                return cls(*own, log.st_size, log.st_mtime_ns)
        return cls(*own)

    def is_old(self) -> bool:
        """Whether the clock has moved on, so that any further edit must give another stamp."""
        return time.time_ns() - max(self.changed_ns, self.log_modified_ns) > _COARSEST_CLOCK_NS


def digest_of(file: Path, stamp: Stamp) -> str | None:
    digest = xxh3_128()
    try:
        for part in [file, _log_of(file)] if stamp.log_bytes else [file]:
            with part.open("rb") as data:
                while block := data.read(_BLOCK_BYTES):
                    digest.update(block)
    except OSError:
        return None
    return digest.hexdigest()


def mount_of(folder: Path) -> str:
    return str(next(filter(os.path.ismount, [folder, *folder.parents]), folder.anchor))


def is_deleted(file: Path) -> bool:
    """False also where that cannot be told: in a closed folder, or behind a broken link."""
    try:
        return stat.S_ISDIR(file.lstat().st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return os.path.exists(next(filter(os.path.lexists, file.parents)))  # noqa: PTH110
    except OSError:
        return False


def _log_of(file: Path) -> Path:
    """SQLite keeps its newest rows in this file, and leaves the database untouched meanwhile."""
    return Path(f"{file}-wal")
