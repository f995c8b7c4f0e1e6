"""The limits on nested data, which has a column for each path from the top to a value."""

from joinable_index.errors import LimitExceeded

DEPTH = 100
PATHS = 20_000


def check_depth(depth: int) -> None:
    if depth > DEPTH:
        raise too_deep()


def too_deep() -> LimitExceeded:
    return LimitExceeded(f"It is nested over {DEPTH} levels deep, which is the limit.")


def check_path_count(count: int) -> None:
    if count > PATHS:
        raise LimitExceeded(
            f"It has over {PATHS:,} different paths, which is the limit. If its keys are "
            "data, such as ids, save it as a list of records."
        )
