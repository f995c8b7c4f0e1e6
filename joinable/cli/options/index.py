"""The options that choose an index, and those that apply when it is created."""

from dataclasses import asdict, dataclass
from typing import Annotated

import joinable
from joinable.cli.options.declaration import option
from joinable_index.limits import CACHE_BYTES


@dataclass(frozen=True)
class Creation:
    """Whichever command comes first creates the index, so each that writes takes these."""

    profile: Annotated[
        str | None, option("--profile", "For a new index: default, compact or classic.", "NAME")
    ] = None
    partitions: Annotated[
        int | None, option("--partitions", "For a new index: how many size partitions.", "N")
    ] = None
    shards: Annotated[int | None, option("--shards", "For a new index: how many shards.", "N")] = (
        None
    )
    keep: Annotated[
        int | None, option("--keep", "For a new index: the most hashes kept of a column.", "N")
    ] = None
    keep_case: Annotated[
        bool | None, option("--keep-case/--fold-case", "For a new index: whether Oslo is not OSLO.")
    ] = None
    padding: Annotated[
        int | None,
        option("--padding", "For a new index: add asymmetric hashing, to this size.", "N"),
    ] = None
    semantic: Annotated[
        bool | None, option("--semantic/--no-semantic", "For a new index: search by meaning too.")
    ] = None
    model: Annotated[
        str | None, option("--model", "For a new semantic index: the embedding model.", "NAME")
    ] = None
    normalisation: Annotated[
        int | None, option("--normalisation", "For a new index: 1 for the older rules.", "N")
    ] = None


@dataclass(frozen=True, repr=False)
class Place:
    location: Annotated[
        str, option("--index", "A folder, or the URL of a Redis or its Sentinels.", "PLACE")
    ] = ".joinable"
    name: Annotated[str, option("--name", "Which of several indexes in that place.", "NAME")] = (
        "default"
    )
    cache: Annotated[
        int, option("--cache", "The memory for remembering the index's pages.", "MIB", min=0)
    ] = CACHE_BYTES // 2**20

    @property
    def is_default(self) -> bool:
        """Whether nobody has named an index."""
        return (self.location, self.name) == (Place.location, Place.name)

    def open(self, creation: Creation | None = None) -> "joinable.Index":
        """Without creation settings, a missing index is an error."""
        settings = asdict(creation) if creation else {"create": False}
        return joinable.open(
            self.location, name=self.name, cache_bytes=self.cache * 2**20, **settings
        )
