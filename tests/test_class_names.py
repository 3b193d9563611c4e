import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("agents", "coordinator", "grid", "protocol", "scenarios", "tieline")


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            for name in re.findall(r"^ *class (\w+)[(:\[]", path.read_text(encoding="utf-8"), re.MULTILINE):
                homes[name].append(path.relative_to(ROOT).as_posix())
    assert homes["Scenario"] == ["scenarios/scenario.py"]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
