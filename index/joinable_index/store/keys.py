"""The names of a shard's keys that have a variable part, as `lua/prelude.lua` spells them."""


def segment(name: str) -> str:
    return f"segment:{name}"


def chunks(upload: str) -> str:
    return f"chunks:{upload}"
