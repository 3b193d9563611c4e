"""Time series as people have them: the one reader of profiles, for scenarios and for imports."""

from grid.files.series.headings import split_unit
from grid.files.series.reading import Series, read_series
from grid.files.series.timeline import Wanted

__all__ = ["Series", "Wanted", "read_series", "split_unit"]
