"""XML, streamed without a tree. Entities are refused, and nothing outside the file is opened."""

import json
import re
from collections.abc import Iterator
from typing import BinaryIO

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from joinable_index import limits
from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.paths import Blocks, Paths, Step, paths_table

_SCHEMA_HINT = "{http://www.w3.org/2001/XMLSchema-instance}"
_declaration = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""").match
_escape = re.compile(r"_x([0-9A-C][0-9A-F]{3})_")  # How Office spells a space in a name.


def read_xml(file: BinaryIO, name: str, dialect: Dialect) -> Table:
    """A column for the text of each element path, and one for each attribute."""
    encoding = _encoding(file.read(200), dialect)
    try:
        elements = _Elements(blocks := Blocks(file, encoding), Paths(name, dialect, "xml"))
        parser = DefusedXMLParser(target=elements)
        for place, block in enumerate(blocks):
            parser.feed(block if place else block.lstrip())
        parser.close()
    except DefusedXmlException:
        raise InvalidInput(
            "It declares XML entities, which are refused. Save it with them written out."
        ) from None
    except ParseError as error:
        raise InvalidInput(f"It is not well-formed XML: {error}.") from None
    except (UnicodeError, LookupError):
        raise InvalidInput(f"It is not valid {encoding}. Give the right --encoding.") from None
    return paths_table(name, elements.paths, _fields(elements.paths.top))


def _encoding(start: bytes, dialect: Dialect) -> str:
    if (marked := json.detect_encoding(start)) != "utf-8":
        return marked
    declared = found[1].decode() if (found := _declaration(start)) else "utf-8"
    # A declaration that could be read byte by byte is wrong to say UTF-16, as .NET's often do.
    return dialect.encoding or ("utf-8" if declared.lower().startswith("utf") else declared)


class _Elements:
    """Takes the parser's events."""

    def __init__(self, blocks: Blocks, paths: Paths) -> None:
        self._blocks = blocks
        self.paths = paths
        self._steps = [self.paths.top]
        self._texts = [""]

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._blocks.pending = 0
        step = self._steps[-1].child(_local(tag))
        step.records += 1
        self._steps.append(step)
        self._texts.append("")
        for key, value in attributes.items():
            if not key.startswith(_SCHEMA_HINT):
                step.child("@" + _local(key)).take(value)

    def data(self, text: str) -> None:
        if self._texts[-1] or not text.isspace():
            self._texts[-1] += text
            if len(self._texts[-1]) > limits.VALUE_CHARS:
                raise LimitExceeded(
                    f"An element's text is over the limit of {limits.VALUE_CHARS:,} characters."
                )

    def end(self, tag: str) -> None:
        self._steps.pop().take(self._texts.pop())


def _local(tag: str) -> str:
    name = tag.rpartition("}")[2]
    return _escape.sub(lambda code: chr(int(code[1], 16)), name) if "_x" in name else name


def _fields(top: Step) -> Iterator[tuple[str, Step]]:
    """Leave out the root, and the record if there is one kind, so that names match a CSV's."""
    (root,) = top.children.values()
    kinds = [key for key in root.children if not key.startswith("@")]
    if len(kinds) == 1 and (record := root.children[kinds[0]]).children:
        del root.children[kinds[0]]
        for key, step in record.children.items():
            bare = key.removeprefix("@")
            yield from step.fields(key if bare in record.children else bare)
        if record.filled:
            yield kinds[0], record
    if root.children or root.filled:
        yield from root.fields()
