"""Users' text in comments."""


def one_line(text: str) -> str:
    """Text on one line, for a comment, which a line break would end."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
