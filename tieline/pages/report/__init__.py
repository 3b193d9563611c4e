"""report.html: one offline page about a run, made from the run folder alone."""

from pathlib import Path

from tieline.pages.report import layout
from tieline.pages.report.contents import gather
from tieline.pages.report.view import view_of
from tieline.pages.shell import check_place, write_page

__all__ = ["write_report"]

REPORT_FILE = "report.html"

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = (
    "clock",
    "hourly",
    "costs",
    "rounds",
    "convergence",
    "player",
    "loading",
    "prices",
    "generation",
    "voltages",
    "schedules",
    "grid",
    "network",
    "privacy",
    "main",
)


def write_report(
    run: str | Path, party: str | None = None, *, out: str | Path | None = None, force: bool = False
) -> Path:
    """Writes RUN/report.html, or RUN/PARTY/report.html from that party's subfolder alone, and says where."""
    view = view_of(Path(run), party)
    path = view.folder / REPORT_FILE if out is None else Path(out)
    # A report in its usual place is only ever this run's, so making it again loses nothing.
    check_place(path, force, renewable="" if out is None else None)
    contents = gather(view)
    return write_page(
        path,
        "pages/report/assets/report.jinja",
        layout.title(view),
        data=contents.data,
        scripts=[_ASSETS / f"{name}.js" for name in _SCRIPTS] if contents.data else (),
        **layout.texts(view, contents),
    )
