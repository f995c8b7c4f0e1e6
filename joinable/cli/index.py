"""The `index` command."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from joinable.cli.loading.run import load
from joinable.cli.options.declaration import Sources
from joinable.cli.options.index import Creation, Place
from joinable.cli.options.loading import Loading
from joinable.cli.options.reading import Reading
from joinable_index import progress

if TYPE_CHECKING:
    from joinable.api.base import BaseIndex
    from joinable_ingest.sync.manifest import Manifest


def index(
    paths: Sources, place: Place, creation: Creation, reading: Reading, loading: Loading
) -> None:
    """Read new and changed tables into the index, creating it if there is none."""
    destination = partial(_index_at, place, creation)
    load(paths, reading, loading, destination, "Indexed", partial(_manifest_at, place))


@contextmanager
def _index_at(place: Place, creation: Creation) -> Iterator[tuple["BaseIndex", "Manifest"]]:
    from joinable_ingest.sync.index_manifest import IndexManifest

    with place.open(creation) as opened:
        yield opened, IndexManifest(opened.store)
        with progress.task("Balancing and saving the index"):
            opened.close()


@contextmanager
def _manifest_at(place: Place) -> Iterator["Manifest"]:
    from joinable_ingest.sync.index_manifest import IndexManifest

    with place.open() as opened:
        yield IndexManifest(opened.store)
