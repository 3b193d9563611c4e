import time

from coordinator.service.progress import Progress
from tieline.cli.progress import progress_display


def test_piped_progress_is_a_line_per_stage_and_every_few_seconds(capsys, monkeypatch):
    stages = ["price"] * 100 + ["commit", "dispatch", "settle"] * 100
    now = 0.0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    with progress_display(as_json=False) as show:
        for number, stage in enumerate(stages, start=1):
            now = number / 40
            show(Progress(stage, number, agreed=number > 103))
        show(Progress(note="iso was killed"))
    lines = capsys.readouterr().out.splitlines()
    assert [int(line.split()[4]) for line in lines[:5]] == [1, 101, 102, 103, 104]
    assert ["agreement in hand" in line for line in lines[:-1]] == [False] * 4 + [True] * 2
    assert lines[-1].endswith("iso was killed")


def test_a_long_solve_is_not_silent(capsys, monkeypatch):
    monkeypatch.setattr("tieline.cli.progress._REMINDER", 0.05)
    shown, patience = "", time.monotonic() + 30
    with progress_display(as_json=False) as show:
        show(Progress("commit", 1, waiting=("iso",), waiting_count=1, joining=True))
        show(Progress("commit", 1, waiting=("iso",), waiting_count=1))
        while shown.count("solving: iso") < 2 and time.monotonic() < patience:
            time.sleep(0.02)
            shown += capsys.readouterr().out
    assert shown.count("solving: iso") >= 2


def test_central_shows_its_phase_and_gap_only_in_a_long_wait(capsys, monkeypatch):
    now = 0.0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    with progress_display(as_json=False, rounds=False) as show:
        show(Progress("relax"))
        now = 4.0
        show(Progress("search", gap=0.0123))
    assert capsys.readouterr().out.split() == ["4.0", "s", "search", "gap", "1.230%"]
