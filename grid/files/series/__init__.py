"""Time series as people have them: the one reader of profiles, for scenarios and for imports."""

from grid.files.series.headings import split_unit
from grid.files.series.reading import Series, read_series

__all__ = ["Series", "read_series", "split_unit"]
