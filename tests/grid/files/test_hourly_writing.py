import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from grid.files.hourly_writing import write_by_step
from protocol.files.writing import write_csv

NAMES = st.sampled_from(["nan", "=1+1", 'a "b", c', "100%d", "two\nlines", "-5", "Zürich"])
NUMBERS = st.floats() | st.sampled_from([-0.0, -4e-7, -5e-7, -5.000001e-7, 5e-7, 0.9999995])
STEPS = [(1, "2026-03-29 00:00"), (2, "2026-03-29 00:15")]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(NAMES, max_size=2), st.lists(NUMBERS, min_size=2, max_size=2))
def test_the_bytes_are_those_of_any_other_table(tmp_path_factory, item, numbers):
    folder, header, on = tmp_path_factory.mktemp("tables"), ["+name", "step", "time", "on", "mw"], [1, 0]
    write_by_step(folder / "quick.csv", header, [item], STEPS, [np.array([on]), np.array([numbers])])
    rows = [(*item, *step, *cells) for step, *cells in zip(STEPS, on, numbers, strict=True)]
    write_csv(folder / "plain.csv", header, rows)
    assert (folder / "quick.csv").read_bytes() == (folder / "plain.csv").read_bytes()
