"""The names of a shard's keys, with a variable part spelled as `lua/prelude.lua` does."""

# The field of the same name in `state` gets a new value whenever one of these hashes changes.
DECISIONS = "decisions"
ABSENCES = "absences"
# Each followed table that is far behind its topic, and until when that is taken to hold.
BEHIND = "behind"


def segment(name: str) -> str:
    return f"segment:{name}"


def chunks(upload: str) -> str:
    return f"chunks:{upload}"
