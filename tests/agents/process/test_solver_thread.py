"""Once the solver's thread is closed it writes nothing, so the agent can tidy its folder."""

import threading
import time

from agents.answering.options import AgentOptions
from agents.answering.sealed.guard import Guard
from agents.process import solver_thread
from grid.files.schedule_files import write_schedule
from tests.support.builders import disco, iso, scenario, unit


def going_alone(folder):
    """The worker, and its thread."""
    built, before = (
        scenario(iso([0], units=(unit(),)), disco("east", [5], units=(unit(),))),
        threading.enumerate(),
    )
    worker = solver_thread.SolverThread(built.terms, built.operators["east"], AgentOptions(), folder)
    (thread,) = set(threading.enumerate()) - set(before)
    worker.begin({}, ())
    worker.go_alone()
    return worker, thread


def test_closing_waits_for_a_draft_that_is_being_written(tmp_path, monkeypatch):
    begun = threading.Event()

    def write_slowly(*arguments):
        begun.set()
        time.sleep(0.3)
        write_schedule(*arguments)

    monkeypatch.setattr(solver_thread, "write_schedule", write_slowly)
    worker, _ = going_alone(tmp_path)
    assert begun.wait(60)
    worker.close()
    assert list(tmp_path.glob(".draft-*/costs.json"))


def test_a_solve_that_outlasts_the_closing_leaves_no_draft(tmp_path, monkeypatch):
    alone, solved, released = Guard.alone, threading.Event(), threading.Event()

    def held_back(self):
        schedule = alone(self)
        solved.set()
        released.wait(60)
        return schedule

    monkeypatch.setattr(Guard, "alone", held_back)
    worker, thread = going_alone(tmp_path)
    assert solved.wait(60)
    worker.close()
    released.set()
    thread.join(60)
    assert not thread.is_alive()
    assert not list(tmp_path.iterdir())
