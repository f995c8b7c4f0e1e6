"""The map as one HTML file, which needs no server and may load nothing."""

import base64
import hashlib
import json
import re
from dataclasses import replace
from pathlib import Path

from joinable_query.output.schema_map import SchemaMap

_PAGE = Path(__file__).parents[1] / "web/page"
# Each comes after those that it imports from, and no two declare the same name.
_MODULES = (
    "dom", "address", "schema", "camera", "edges", "shortening", "canvas", "details", "finder",
    "map", "standalone",
)  # fmt: skip
_MODULE_WORDS = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)


def html_of(schema: SchemaMap, dialect: str | None = None) -> str:
    data = replace(schema, sources=[]).to_dict()  # There is no server to give another's map.
    for own, link in zip(data["links"], schema.links, strict=True):
        said = link.link.to_dict(dialect)
        own["query"] = {name: said.get(name) for name in ("sql", "no_sql", "dialect", "caveats")}
    script = "".join(_MODULE_WORDS.sub("", _read(f"{name}.js")) for name in _MODULES)
    style = _read("style.css") + _read("map.css")
    section = re.search(r'<section id="map".*?</section>', _read("index.html"), re.DOTALL)
    assert section
    # With each < as an escape, no name can end the element that holds it.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    policy = f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}"
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>How the tables join</title>\n<style>{style}</style>\n</head>\n<body>\n"
        f"<header><h1>How the tables join</h1></header>\n<main>\n{section[0]}\n</main>\n"
        f'<script type="application/json" id="data">{text}</script>\n'
        f'<script type="module">{script}</script>\n</body>\n</html>\n'
    )


def _read(name: str) -> str:
    return (_PAGE / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
