"""The limits on nested data, which has a column for each path from the top to a value."""

from joinable_index.errors import LimitExceeded
from joinable_index.limits import NAME_CHARS
from joinable_index.values.forms import MOST_STEPS, Steps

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


def fitted_steps(steps: Steps) -> Steps:
    """A profile's path. A plain column has none, nor has one whose path no profile could hold."""
    is_plain = len(steps) == 1 and steps[0] is not None
    fits = len(steps) <= MOST_STEPS and all(len(step or "") <= NAME_CHARS for step in steps)
    return steps if fits and not is_plain else ()
