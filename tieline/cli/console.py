"""Printing. Everything shown goes through here, so that users' text stays text in a terminal."""

import json
import logging
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
ForceFlag = Annotated[bool, typer.Option("--force", help="Replace an earlier result in the same place.")]
DetailsFlag = Annotated[bool, typer.Option("--details", help="List every row, however many.")]
OpenFlag = Annotated[bool, typer.Option("--open", help="Show the page in a browser.")]


def scenario_argument(help: str = "A folder or a bundled name.") -> Any:
    return typer.Argument(metavar="SCENARIO", help=help, autocompletion=_scenarios)


def _scenarios(incomplete: str) -> list[str]:
    """With no bundled name to offer, the shell completes paths by itself."""
    from glob import escape, glob

    from scenarios.loading import ALIASES, bundled

    names = sorted(name for name in (*ALIASES, *bundled()) if name.startswith(incomplete))
    return names and names + glob(f"{escape(incomplete)}*/")


ScenarioArgument = Annotated[str, scenario_argument()]

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: str) -> str:
    """Control characters made visible, so that a name cannot move the cursor or recolour the screen."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], text)


def say(text: str = "") -> None:
    print(plain(text), flush=True)


def warn(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


class LoggedWarnings(logging.Handler):
    """In place of logging's last resort, which would print users' text as it is."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(BrokenPipeError):
            warn(record.getMessage())


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False), flush=True)


def suggest(*words: object) -> None:
    """Names the next command, ready to be pasted."""
    dashed = (isinstance(word, Path) and str(word).startswith("-") for word in words)
    typed = (f"./{word}" if dash else str(word) for word, dash in zip(words, dashed, strict=True))
    say(f"Next: tieline {shlex.join(typed)}")


def from_here(path: Path) -> Path:
    """A path below the current folder, as one would type it."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def open_page(path: Path) -> None:
    import webbrowser

    if not (path.is_file() and webbrowser.open(path.resolve().as_uri())):
        warn(f"warning: no browser could open {path}")


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    text_columns: int = 1,
    fold: bool = False,
    most: int = 12,
) -> None:
    """Aligned columns that are never cut off: the first `text_columns` to the left, the rest right.

    With `fold`, rows after the first `most` are only counted. The command must then have a `DetailsFlag`.
    """
    rows = list(rows)
    if fold and len(rows) > most + 1:
        print_table(header, rows[:most], text_columns=text_columns)
        say(f"and {len(rows) - most:,} more, which --details lists")
        return
    lines = [[plain(cell).replace("\n", "\\n") for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if position < text_columns else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())
