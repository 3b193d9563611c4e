"""Negotiating with DISCOs that have several ties: open and sealed, it ends at the merged grid's optimum."""

from dataclasses import replace

import numpy as np
import pytest

from agents.answering.options import AgentOptions
from agents.answering.pooled import solve_pooled
from benchmarks.meshed_grids import merged, meshed_system
from coordinator.service.negotiation import Negotiation
from coordinator.table.settings import Settings
from grid.data.operator import Storage
from grid.data.schedule import schedule_costs
from protocol.errors import InputError
from protocol.wire.sums import Asked, Sums
from scenarios.loading import load_scenario
from tests.support.meshes import changed
from tests.support.sealed import Guarded, sealed

TARGET = 2e-4
FLOWS = np.array([[100 / 7, 25], [-30 / 7, -11.25]])


def optimum(whole, gap=1e-6):
    one = merged(whole)
    best = solve_pooled(one.terms, one.operators, None, gap, None).schedules["iso"]
    return schedule_costs(one.operators["iso"], best).total


def roomy(whole):
    for name in whole.terms.discos:
        lines = whole.operators[name].lines
        whole = changed(whole, name, lines=tuple(replace(line, limit_mw=3 * line.limit_mw) for line in lines))
    return whole


@pytest.mark.parametrize("settings", [{}, {"window": 1, "lookahead": 0}], ids=["whole", "rolling"])
def test_the_towns_line_holds_back_the_iso_even_across_restarts(settings):
    run = Guarded(load_scenario("two-substations"))

    def restart(negotiation):
        if negotiation.round == 6:
            for name in negotiation.pending:
                run.restart(name)

    outcome, schedules, cost = run.negotiate(restart, **settings)
    assert cost == pytest.approx(2225, rel=TARGET)
    assert outcome.flows == pytest.approx(FLOWS, abs=0.05)
    assert outcome.prices == pytest.approx(np.array([[10, 10], [10, 15]]), abs=0.3)
    assert np.array([schedules["town"].tie_mw[tie] for tie in ("west", "east")]) == pytest.approx(
        outcome.flows
    )


def test_open_rounds_find_the_optimum_of_a_seeded_grid_with_full_lines():
    whole = meshed_system(2, hours=8)
    assert Guarded(whole).negotiate()[2] == pytest.approx(optimum(whole), rel=TARGET)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "is_sealed"), [(100, False), (103, True), (122, True)])
def test_days_at_the_edge_of_the_discos_lines_agree(seed, is_sealed):
    whole = meshed_system(seed)
    cost = Guarded(sealed(whole) if is_sealed else whole).negotiate()[2]
    assert cost == pytest.approx(optimum(whole, gap=1e-3), rel=0.01)


@pytest.mark.slow
def test_flows_that_have_settled_are_kept_where_cheaper_ones_will_not():
    outcome, _, cost = Guarded(whole := meshed_system(201)).negotiate()
    assert cost == pytest.approx(optimum(whole, gap=1e-2), rel=0.06), outcome.message


def test_sealed_rounds_show_a_discos_ties_only_in_an_opening():
    whole = sealed(roomy(meshed_system(3, hours=12, discos=2)))
    whole = changed(whole, "disco1", storage=(Storage("battery", "2", 3, 6),))
    outcome, _, cost = (run := Guarded(whole)).negotiate()
    shown = {request.round for name, request, said in run.said if name != "iso" and said.flows is not None}
    assert len(shown) == outcome.openings <= 2
    assert cost == pytest.approx(optimum(whole), rel=TARGET)


def test_a_lost_disco_takes_its_lines_out_of_the_isos_grid():
    whole = roomy(meshed_system(3, hours=12, discos=2))
    run = Guarded(whole, dict.fromkeys(whole.operators, AgentOptions(on_lost="island")))
    outcome, _, cost = run.negotiate(
        lambda negotiation: negotiation.round == 5 and negotiation.island("disco2")
    )
    ties, iso = whole.terms.ties_of("disco1"), whole.operators["iso"]
    without = replace(
        whole,
        terms=replace(whole.terms, ties=ties),
        operators={"iso": iso, "disco1": whole.operators["disco1"]},
    )
    assert not outcome.flows[len(ties) :].any()
    assert cost == pytest.approx(optimum(without), rel=TARGET)


def test_without_coordination_the_iso_keeps_what_passes_through_within_the_towns_line():
    outcome, _, cost = Guarded(load_scenario("two-substations")).negotiate(
        method="uncoordinated", tariff=20.0
    )
    assert outcome.flows[:, 1] == pytest.approx([25, -5], abs=0.05)
    assert cost == pytest.approx(700 + 1400 + 40 * 25, abs=15)


def test_the_ties_of_one_disco_hide_nothing_from_each_other():
    with pytest.raises(InputError, match="at least 2 DISCOs, and two-substations has 1"):
        Negotiation(sealed(load_scenario("two-substations")).terms, Settings())
    terms = meshed_system(0, hours=1, discos=4).terms
    sums, asked = Sums(terms, (), 1), Asked(terms)
    for own in (["disco1-1", "disco1-2", "disco1-3"], ["disco1-1"]):
        assert asked.allowed(sums.ties, 0, np.isin(sums.ties, own).astype(float)) is None
    assert asked.allowed(sums.ties, 0, np.isin(sums.ties, ["disco1-1", "disco2-1"]).astype(float)) is not None
