"""Renders a template with its data and scripts into one file, under a policy that forbids the network."""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import distribution
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from protocol.durability import private_mode, replace_file
from protocol.errors import InputError

_GENERATOR = '<meta name="generator" content="tieline">'
_ASSETS = Path(__file__).parent / "assets"
# They could reorder the text around them, or cannot be encoded. A line feed is harmless.
_INVISIBLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def _visible(value: object) -> object:
    if isinstance(value, str) and not isinstance(value, Markup):
        return _INVISIBLE.sub(lambda match: ascii(match.group())[1:-1], value)
    return value


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parents[1]),
    autoescape=True,
    finalize=_visible,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def write_page(
    path: Path,
    template: str,
    title: str,
    *,
    data: Mapping[str, object] | None = None,
    scripts: Sequence[Path] = (),
    **context: object,
) -> Path:
    """`template` is a path within the package, and extends page.jinja.

    `scripts` run in order in one scope, after dom.js and charts.js, and get `data[key]` as `load(key)`.
    A page without scripts goes without Plotly.
    """
    programs = {_digest(each): each for each in ([_plotly(), _program(scripts)] if scripts else [])}
    page = _TEMPLATES.get_template(template).render(context, title=title, data=data or {}, programs=programs)
    replace_file(path, page.encode(), mode=private_mode(path.parent))
    return path


def check_place(path: Path, force: bool, renewable: str | None) -> None:
    """Only a page of ours whose head holds `renewable` is replaced unasked: it can be made again."""
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise InputError(f"{path} is not an ordinary file; --out takes the name of one")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder")
    if path.exists() and not force:
        with path.open("rb") as file:
            head = file.read(1000).decode(errors="replace")
        if renewable is None or _GENERATOR not in head or renewable not in head:
            raise InputError(f"{path} exists; use --force to replace it, or another --out")


def _program(scripts: Sequence[Path]) -> str:
    source = "\n".join(
        file.read_text("utf-8") for file in (_ASSETS / "dom.js", _ASSETS / "charts.js", *scripts)
    )
    return f'(() => {{\n"use strict";\n{source}}})();'


def _plotly() -> str:
    """Found without importing Plotly's Python, which takes longer than making a page."""
    source = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))).read_text(
        "utf-8"
    )
    return re.sub(r"<(?=/script|!--)", r"\\x3c", source)


def _digest(program: str) -> str:
    return base64.b64encode(hashlib.sha256(program.encode()).digest()).decode()
