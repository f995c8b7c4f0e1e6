"""The comments on tables and columns, in the one form in which they are stored and shown."""

import re

from joinable_index.errors import InvalidInput
from joinable_index.limits import COMMENT_CHARS
from joinable_index.printable import plain
from joinable_index.redaction import redacted

# A secret that straddles the limit must be seen whole to be recognised.
_READ_CHARS = 4 * COMMENT_CHARS
_gaps = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


def checked_comment(comment: object) -> str:
    """The comment on one line, with its secrets hidden, and cut short where it is too long."""
    if not isinstance(comment, str):
        raise InvalidInput(f"A comment or description must be text; got {type(comment).__name__}.")
    text = plain(redacted(_gaps.sub(" ", comment).strip()[:_READ_CHARS]))
    return text if len(text) <= COMMENT_CHARS else f"{text[: COMMENT_CHARS - 1]}…"
