import runpy
from pathlib import Path


def test_the_page_of_columns_is_current():
    generator = runpy.run_path(Path(__file__).parents[3] / "docs/generate/columns.py")
    assert generator["PAGE"].read_text("utf-8") == generator["text"](), "run docs/generate/columns.py"
