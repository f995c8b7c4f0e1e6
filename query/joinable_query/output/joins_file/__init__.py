"""The joins file: links with their terms, and rejections, as YAML for people to keep in git."""

from joinable_query.output.joins_file.reading import read
from joinable_query.output.joins_file.writing import lines

__all__ = ["lines", "read"]
