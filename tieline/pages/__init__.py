"""Single-file HTML pages that work offline: the shell that the report and the studies share."""
