"""Single-file HTML pages that work offline: the shell that the report and the studies share."""

from tieline.pages.markup import Html, figures, section, table, tag
from tieline.pages.shell import write_page

__all__ = ["Html", "figures", "section", "table", "tag", "write_page"]
