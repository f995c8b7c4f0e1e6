"""`joinable.verify`: a joins file checked at its source, with no index."""

import os

from joinable.counting.verifying import verified
from joinable_index.errors import InvalidInput
from joinable_query.output import joins_file
from joinable_query.relationships.verification import Verification


def verify(
    file: str | os.PathLike[str], *sources: str, statement_timeout: float | None = None
) -> Verification:
    """Count each of a joins file's links inside the databases at these URLs."""
    if not sources:
        raise InvalidInput("Give the URL of each database, or call verify on an open index.")
    return verified(joins_file.read(file), sources, statement_timeout)
