"""Tables that are about the same thing, and the tags that they suggest."""
