"""Rounds and searches end when there is nothing left to gain."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import tieline
from agents.answering.responder import Responder
from coordinator.service.negotiation import Negotiation
from coordinator.table.settings import Settings
from grid.data.operator import Storage
from protocol.wire.messages import Status, Task
from scenarios.generators.small_systems import small_system
from tests.support.builders import disco, iso, scenario, unit
from tests.support.in_memory import negotiate

DAY = 0.75 + 0.25 * np.sin(np.linspace(-2, 4, 24))
BATTERY = Storage("battery", "1", 2, 8, 0.95, 0.95, 2, 2)


def asked(built):
    """The outcome, and every request with its party and its answer."""
    negotiation, log = Negotiation(built.terms, Settings()), []
    agents = {name: Responder(built.terms, data) for name, data in built.operators.items()}
    while negotiation.outcome is None:
        party, request = next(iter(negotiation.pending.items()))
        log.append((party, request, agents[party].answer(request)))
        negotiation.receive(party, log[-1][2])
    return negotiation.outcome, log


def lumpy_grid():
    base = unit("base", 100, 400, cost_linear=15, initial_h=5)
    peaker = unit("peaker", 30, 80, cost_fixed=400, cost_linear=40, startup_cost=1500)
    return iso((392 * DAY).tolist(), units=[base, peaker])


def feeders(count, **devices):
    return [replace(disco(f"town{n}", ((3 + n) * DAY).tolist()), **devices) for n in range(count)]


def test_discos_that_cannot_move_cost_one_search_and_a_few_rounds():
    outcome, log = asked(scenario(lumpy_grid(), *feeders(3)))
    assert outcome.status is Status.AGREED
    assert outcome.rounds <= 20
    assert Counter(party for party, request, _ in log if request.task is Task.COMMIT)["iso"] == 1


def test_the_iso_counts_on_batteries_to_spare_a_start(tmp_path):
    built = scenario(lumpy_grid(), *feeders(3, storage=(BATTERY,)))
    outcome, schedules, cost = negotiate(built)
    assert not schedules["iso"].on[1].any()
    assert cost == pytest.approx(tieline.central(built, tmp_path, report=False).total_cost, rel=2e-4)
    assert outcome.rounds <= 60


def steep_morning():
    """The load rises by 18 MW more than the plant can follow, and each engine gives 4 to 5 MW."""
    plant = unit("plant", 0, 400, cost_linear=15, cost_quadratic=0.001, ramp_up_mw=40, initial_h=5)
    engines = (unit("engine", 4, 5, cost_linear=20 + n, startup_cost=30 + 5 * n) for n in range(5))
    towns = (disco(f"town{n}", [10] * 12, units=[engine]) for n, engine in enumerate(engines))
    return scenario(iso([100] * 6 + [158] * 6, units=[plant]), *towns)


def test_engines_start_where_the_isos_ramp_binds():
    assert negotiate(steep_morning())[2] == pytest.approx(32_872.42, rel=1e-6)  # as `central` finds


@pytest.mark.slow
def test_two_commitments_that_cannot_fit_are_given_up():
    built = scenario(
        iso([0], units=[unit("block", 10, 10)]), disco("town", [5], units=[unit("engine", 7, 7)]), limit_mw=20
    )
    outcome, _ = asked(built)
    assert outcome.status is Status.NO_AGREEMENT
    assert outcome.rounds < 2000


def test_several_parties_change_their_commitments_together(tmp_path):
    built = small_system(1053)
    optimum = tieline.central(built, tmp_path, gap=1e-7, report=False).total_cost
    assert negotiate(built)[2] == pytest.approx(optimum, rel=1e-4)
