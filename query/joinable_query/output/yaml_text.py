"""Users' text as YAML scalars, which every parser reads back as that text."""

import re

_is_plain = re.compile(
    r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[^\W\d](?:[\w./-]|:(?=/))*"
).fullmatch


def quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'


def scalar(text: str) -> str:
    """Text as a YAML scalar, without quotes where it needs none."""
    return text if _is_plain(text) else quoted(text)
