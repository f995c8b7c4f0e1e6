"""The Lua scripts, each joined to the shared parts that it needs."""

from functools import cache
from hashlib import sha1
from importlib.resources import files
from typing import NamedTuple

_SHARED_PARTS = {"step": ("buckets", "counts"), "verify": ("buckets",), "recount": ("counts",)}


class Script(NamedTuple):
    source: bytes
    digest: str


@cache
def script(name: str) -> Script:
    parts = ("prelude", *_SHARED_PARTS.get(name, ()), name)
    source = b"\n".join((files(__package__) / "lua" / f"{part}.lua").read_bytes() for part in parts)
    return Script(source, sha1(source, usedforsecurity=False).hexdigest())
