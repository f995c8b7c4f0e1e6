"""The Lua scripts, each joined to the prelude that they share."""

from functools import cache
from hashlib import sha1
from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parent / "lua"


class Script(NamedTuple):
    source: bytes
    digest: str


@cache
def script(name: str) -> Script:
    source = b"\n".join((_FOLDER / f"{part}.lua").read_bytes() for part in ("prelude", name))
    return Script(source, sha1(source, usedforsecurity=False).hexdigest())
