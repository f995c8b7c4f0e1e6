"""The names of a shard's keys that have a variable part, as `lua/prelude.lua` spells them."""


def buckets(partition: int) -> str:
    return f"buckets:{partition}"


def hot(partition: int, bucket: bytes) -> str:
    return f"hot:{partition}:{bucket.hex()}"


def members(partition: int) -> str:
    return f"members:{partition}"


def chunks(upload: str) -> str:
    return f"chunks:{upload}"
