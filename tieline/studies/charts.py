"""Charts as plain data. A user's words go nowhere in a trace but in `users_name` and `users_x`."""

from pathlib import Path
from typing import Any, NamedTuple

from tieline.pages.shell import write_page

Trace = dict[str, Any]  # Plotly's, with `tint` for its colour

_SCRIPT = Path(__file__).parent / "assets" / "study.js"


class Chart(NamedTuple):
    anchor: str
    title: str
    note: str
    traces: list[Trace]
    layout: dict[str, Any]


def write_study_page(path: Path, template: str, title: str, **context: Any) -> None:
    write_page(path, f"studies/assets/{template}.jinja", title, scripts=[_SCRIPT], **context)


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **more}
