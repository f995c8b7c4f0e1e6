"""The names of a shard's keys, with a variable part spelled as `lua/prelude.lua` does."""

# The field of the same name in `state` gets a new value whenever this hash changes.
DECISIONS = "decisions"


def segment(name: str) -> str:
    return f"segment:{name}"


def chunks(upload: str) -> str:
    return f"chunks:{upload}"
