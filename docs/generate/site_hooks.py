"""Hooks for MkDocs: equations as MathML, links into the source, and a search that needs no server."""

import html
import json
import os
import re
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

_DOCS = Path(__file__).parents[1]
_LINK = re.compile(r"\]\((\.\./[^)#]+)\)")
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# A page opened from disk may not start a worker from a file, but it may from a text.
_WORKER_FROM_TEXT = """if (location.protocol === "file:") window.Worker = class extends Worker {
  constructor() { super(URL.createObjectURL(new Blob([%s], { type: "text/javascript" }))); }
};
"""


def _copy_of(page: Path, link: str) -> tuple[Path, str] | None:
    """The file outside the manual that a link leads to, and where the site keeps it."""
    target = (page.parent / link).resolve()
    return (
        None if target.is_relative_to(_DOCS) else (target, f"source/{target.relative_to(_DOCS.parent)}.txt")
    )


def on_files(files: Any, config: Any) -> None:
    pages = _DOCS.rglob("*.md")
    copies = {_copy_of(page, link) for page in pages for link in _LINK.findall(page.read_text("utf-8"))}
    for target, place in filter(None, copies):
        files.append(File.generated(config, place, abs_src_path=str(target)))
    (search,) = (file for file in files if fnmatch(file.src_uri, "*/workers/search.*.js"))
    script = _WORKER_FROM_TEXT % json.dumps(search.content_string)
    files.append(File.generated(config, config.extra["polyfills"][0], content=script))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    path = Path(page.file.abs_src_path)

    def within_site(link: re.Match[str]) -> str:
        copy = _copy_of(path, link[1])
        return f"]({os.path.relpath(_DOCS / copy[1], path.parent)})" if copy else link[0]

    return _LINK.sub(within_site, markdown)


def on_page_content(content: str, **_: Any) -> str:
    def typeset(equation: re.Match[str]) -> str:
        return str(
            convert(html.unescape(equation[2]), display="inline" if equation[1] == "span" else "block")
        )

    return _EQUATION.sub(typeset, content)
