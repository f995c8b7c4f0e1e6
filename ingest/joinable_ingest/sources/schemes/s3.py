"""`s3://BUCKET/KEY`: one object, or every table below a prefix."""

import re
import shutil
import tempfile
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from pyarrow import fs

from joinable_index.errors import InvalidInput
from joinable_index.store.absences import Absence
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.columns.table import Unreadable
from joinable_ingest.sources.aws import Account
from joinable_ingest.sources.datasets import check_outside_snapshots, dataset_in, items_in
from joinable_ingest.sources.disk import Stamp
from joinable_ingest.sources.folders import File, Folder
from joinable_ingest.sources.iceberg import IcebergTable
from joinable_ingest.sources.source import Item, Source, sentence
from joinable_ingest.sources.url import Url

# A store's times have whole seconds, and S3 lets a client's clock be this far from its own.
_CLOCK_MARGIN_NS = 15 * 60 * 10**9
_BLOCK_BYTES = 2**24
_REFUSED = (
    "The store refuses access. Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, "
    "and their rights. For an instance's role, set AWS_EC2_METADATA_DISABLED=false."
)
_COPY_FIRST = "Arrow cannot read such a bucket, so copy it with `aws s3 sync --request-payer`."
_EXPLANATIONS = {
    "(?i)requester.?pays": f"The bucket is requester-pays. {_COPY_FIRST}",
    "SIGNATURE_DOES_NOT|INVALID_ACCESS_KEY|status 401|ExpiredToken": _REFUSED,
    # To valid keys, S3 gives the same answer for a missing right and for a missing payment.
    "ACCESS_DENIED|status 403": (
        f"{_REFUSED} If those are right, the bucket may be requester-pays. {_COPY_FIRST}"
    ),
    "NO_SUCH_BUCKET|does not exist": "There is no such bucket or key. Check the address.",
    "NETWORK_CONNECTION": "The store cannot be reached. Check the network and AWS_ENDPOINT_URL.",
}


def open_source(url: Url, selection: Selection) -> Source:
    if not re.match(r"[\w.-]+(/|$)", url.rest):
        raise InvalidInput(
            "An object's URL is s3://BUCKET/KEY. Keys go in AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, and a server's address in AWS_ENDPOINT_URL."
        )
    return Bucket(url.rest.rstrip("/"))


class Bucket(Source):
    def __init__(self, path: str) -> None:
        self._path, self.label = path, f"s3://{path}"
        self._store: _Store | None = None
        self._listed: _Prefix | None = None

    def items(self) -> Iterator[Item | Unreadable]:
        self._listed = None
        store = self._store = self._store or _Store(self._path.partition("/")[0])
        store.has_failed = False
        if pinned := re.fullmatch(r"(.+)/metadata/([^/]+\.metadata\.json)", self._path):
            yield IcebergTable(store.listing(pinned[1]), pinned[2])
            return
        # A user whose rights end at a prefix may not ask whether the prefix is also an object.
        with suppress(OSError):
            if "/" in self._path and (info := store.files.get_file_info(self._path)).is_file:
                yield _Object(store, info)
                return
        check_outside_snapshots(self._path, store.names_in)
        self._listed = store.listing(self._path)
        yield from items_in(self._listed)

    def is_gone(self, address: str) -> bool:
        folder = self._listed
        if not folder or folder.store.has_failed or not address.startswith(folder.address):
            return False
        *steps, name = address.removeprefix(folder.address).split("/")
        for step in steps:
            if not (folder := folder.folders.get(step)):
                return True
        return name not in folder.objects if name else dataset_in(folder) is None

    def absence_of(self, address: str) -> Absence | None:
        """A path is listed as a prefix only where it is no object."""
        return Absence("gone") if self._listed and address == self.label else None


class _Store:
    def __init__(self, bucket: str) -> None:
        self.account = Account.of(bucket)
        self.files = self.account.filesystem()
        self.has_failed = False

    def names_in(self, path: str) -> list[str]:
        found = self.files.get_file_info(fs.FileSelector(path, allow_not_found=True))
        return [info.base_name for info in found]

    def listing(self, path: str) -> "_Prefix":
        """All of it or an error. pyarrow asks for one page after another."""
        top = _Prefix(self, path)
        with self.explaining():
            # Without its last object a prefix ceases to exist, which must not read as a failure.
            found = self.files.get_file_info(fs.FileSelector(path, "/" in path, recursive=True))
            if not found and not self.files.get_file_info(path.partition("/")[0]).type:
                raise OSError("The bucket does not exist")
        for info in sorted((one for one in found if one.is_file), key=lambda one: one.path):
            *steps, name = info.path.removeprefix(f"{path}/").split("/")
            folder = top
            for step in steps:
                folder = folder.below(step)
            folder.objects[name] = info
        return top

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            self.has_failed |= "NETWORK_CONNECTION" in str(error)
            known = (why for said, why in _EXPLANATIONS.items() if re.search(said, str(error)))
            raise InvalidInput(next(known, sentence(error))) from None


class _Prefix(Folder):
    def __init__(self, store: _Store, path: str) -> None:
        self.store, self._path = store, path
        self.name = self.label = f"s3://{path}"
        self.address = f"{self.name}/"
        self.objects: dict[str, Any] = {}
        self._folders: dict[str, _Prefix] = {}

    @property
    def file_names(self) -> list[str]:
        return list(self.objects)

    @property
    def folders(self) -> dict[str, "_Prefix"]:
        return self._folders

    def below(self, name: str) -> "_Prefix":
        if name not in self._folders:
            self._folders[name] = _Prefix(self.store, f"{self._path}/{name}")
        return self._folders[name]

    def file(self, name: str) -> File:
        if name not in self.objects:
            raise InvalidInput(f"There is no object {name!r:.200}. Check the address.")
        return _Object(self.store, self.objects[name])

    def filesystem(self) -> tuple[Any, str]:
        return self.store.files, f"{self._path}/"

    def storage_options(self) -> dict[str, str]:
        return self.store.account.storage_options()


class _Object(File):
    is_remote_file = True

    def __init__(self, store: _Store, info: Any) -> None:
        super().__init__(f"s3://{info.path}")
        self._store, self._path, self.size_bytes = store, info.path, info.size
        self._stamp = Stamp(info.size, info.mtime_ns or 0, 0)

    def stamp(self) -> Stamp | None:
        is_old = 0 < self._stamp.modified_ns < time.time_ns() - _CLOCK_MARGIN_NS
        return self._stamp if is_old else None

    def mark(self) -> Hashable:
        """An object may be replaced within the second that its time names."""
        age_ns = time.time_ns() - self._stamp.modified_ns
        return self._stamp, age_ns > 2 * 10**9

    def digest(self) -> str | None:
        with suppress(OSError, ValueError), self._store.files.open_input_file(self._path) as file:
            return bytes(file.metadata().get("ETag", b"")).decode() or None
        return None

    @contextmanager
    def opened(self) -> Iterator[tuple[BinaryIO, Path]]:
        """A copy on disk, as most formats are read out of order."""
        files = self._store.files
        with tempfile.TemporaryDirectory(prefix="joinable-") as folder:
            with (path := Path(folder, "object")).open("wb") as copy, self._store.explaining():
                with files.open_input_file(self._path) as data:
                    shutil.copyfileobj(data, copy, _BLOCK_BYTES)
                    tag = bytes(data.metadata().get("ETag", b"")).decode()
                if copy.tell() > _BLOCK_BYTES and tag and tag != self.digest():
                    raise OSError("It was replaced while it was read. Try again")
            with path.open("rb") as file:
                yield file, path
