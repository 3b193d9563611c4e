"""Building HTML so that a plain string is always text: only `Html` passes unescaped."""

import html
import re
from collections.abc import Iterable, Sequence

# They could reorder the text around them, or cannot be encoded. A line feed is harmless.
_INVISIBLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Html(str):
    """Markup that is known to be safe."""


def escape(text: str) -> Html:
    if isinstance(text, Html):
        return text
    return Html(html.escape(_INVISIBLE.sub(lambda match: ascii(match.group())[1:-1], text)))


def join(parts: Iterable[str | None]) -> Html:
    return Html("".join(escape(part) for part in parts if part))


def tag(name: str, /, *children: str | None, **attributes: str | None) -> Html:
    """`class_="a", data_b="c"` gives `class="a" data-b="c"`. A child or attribute of None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def section(anchor: str, heading: str, *children: str | None) -> Html:
    return tag("section", tag("h2", heading), *children, id=anchor)


def figures(*entries: tuple[str, str] | tuple[str, str, str]) -> Html:
    """Headline numbers, each as a label, a value and perhaps a note."""
    cards = (
        tag("div", tag("dt", label), tag("dd", value), *(tag("dd", text, class_="note") for text in note))
        for label, value, *note in entries
    )
    return tag("dl", *cards, class_="figures")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> Html:
    """The first `text_columns` to the left, the rest to the right. It scrolls where it does not fit."""

    def row(kind: str, cells: Sequence[str]) -> Html:
        styles = [None] * text_columns + ["number"] * len(cells)
        return tag("tr", *(tag(kind, cell, class_=style) for cell, style in zip(cells, styles, strict=False)))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", header)), body), class_="table", tabindex="0")
