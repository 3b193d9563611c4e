"""The sealed method with real agents: right results, few openings, and no way back to open rounds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from agents.answering.options import AgentOptions
from agents.answering.pooled import solve_pooled
from benchmarks.pypsa_peer import linear_day
from coordinator.service.negotiation import Negotiation
from coordinator.table.settings import Settings
from grid.data.schedule import schedule_costs
from protocol.errors import InputError
from protocol.terms import ISO
from protocol.wire.messages import Status, Task
from scenarios.generators.small_systems import small_system
from scenarios.loading import load_scenario
from tests.support.builders import disco, iso, line, scenario, unit
from tests.support.sealed import Guarded, peak_for_batteries, sealed, towns


def least_cost(built):
    pooled = solve_pooled(built.terms, built.operators, None, 1e-6, None)
    return sum(schedule_costs(built.operators[name], s).total for name, s in pooled.schedules.items())


def shown(run):
    return [(name, request) for name, request, said in run.said if name != ISO and said.flows is not None]


def behind_a_line(far_towns, limit_mw):
    """Power beyond the line is dear, so the line is full."""
    dear = unit("peaker", 0, 100, bus="2", cost_linear=13, cost_quadratic=0.01)
    units = [unit("plant", 0, 400, cost_linear=10, cost_quadratic=0.005), dear]
    buses = {f"town{number}": "2" for number in range(1, far_towns + 1)}
    return towns(6, units=units, lines=[line(1, 2, limit_mw=limit_mw)], tie_buses=buses)


def test_the_result_is_the_optimum_and_all_that_a_disco_shows():
    run = Guarded(sealed(towns()))
    outcome, schedules, cost = run.negotiate(certify=True)
    assert cost == pytest.approx(least_cost(towns()), rel=1e-4)
    assert outcome.openings == 1
    assert [request.task for _, request in shown(run)] == [Task.OPEN] * 5
    assert not any(s.same_as or s.steady or s.amounts is not None for name, _, s in run.said if name != ISO)
    assert schedules[ISO].tie_mw["town2"] == pytest.approx(schedules["town2"].tie_mw["town2"])
    assert outcome.certificate.total_cost == pytest.approx(cost, abs=0.01)
    assert 0.99 * cost < outcome.certificate.lower_bound <= cost
    stand_ins = [
        request.target
        for name, request, _ in run.said
        if name == ISO and request.stands_in and request.task is not Task.BOUND
    ]
    assert all(np.ptp(target, axis=0).max() < 1e-6 for target in stand_ins)


def test_a_full_line_gets_sums_of_its_own():
    built = behind_a_line(3, 25)
    run = Guarded(sealed(built))
    outcome, _, cost = run.negotiate()
    assert cost == pytest.approx(least_cost(built), rel=5e-4)
    assert outcome.openings == 1
    assert max(request.sealed.rows for _, request, _ in run.said) >= 1
    assert outcome.prices[0].min() > outcome.prices[-1].max()


def test_a_line_that_feeds_one_disco_gets_no_sum_and_still_holds():
    built = towns(lines=[line(1, 2, limit_mw=8)], tie_buses={"town2": "2"})
    run = Guarded(sealed(built))
    outcome, _, cost = run.negotiate()
    assert np.abs(outcome.flows[1]).max() <= 8.001
    assert max(request.sealed.rows for _, request, _ in run.said) == 0
    assert outcome.openings <= 3
    assert cost == pytest.approx(least_cost(built), rel=2e-3)


def searches(run):
    return sum(party == ISO and request.task is Task.COMMIT for party, request, _ in run.said)


def test_the_stores_summed_range_spares_starts_and_no_price_has_to_soar():
    run = Guarded(
        sealed(built := peak_for_batteries((120, 130, 181, 130, 125, 120, 188, 120, 120, 194, 120)))
    )
    outcome, schedules, cost = run.negotiate()
    assert np.flatnonzero(schedules[ISO].on[1]).tolist() == [9]
    assert (outcome.openings, cost) == (1, pytest.approx(least_cost(built), rel=1e-5))
    assert max(np.abs(request.alpha).max() for party, request, _ in run.said if party != ISO) < 15


@pytest.mark.parametrize(
    ("peaks", "started"), [((190, 190, 189, 184, 190), 2), ((184, 186, 186, 190, 120, 184, 188), 1)]
)
def test_stores_that_cannot_carry_every_peak_carry_as_many_as_they_can(peaks, started):
    run = Guarded(sealed(built := peak_for_batteries((120, 130, 181, 130, 125, 120, *peaks, 120, 120))))
    outcome, schedules, cost = run.negotiate()
    assert schedules[ISO].on[1].sum() == started
    assert (outcome.openings, cost) == (1, pytest.approx(least_cost(built), rel=2e-5))


def like_engines(count, step, least_mw, iso_load, *plants):
    """Each town's engine costs `step` more than the last one's."""
    discos = (
        disco(
            f"town{n}",
            [10, 10],
            units=[unit("engine", least_mw, 6, cost_fixed=10, cost_linear=20 + step * n)],
        )
        for n in range(1, count + 1)
    )
    return scenario(iso([50, iso_load], units=plants), *discos)


def test_engines_just_above_every_price_so_far_spare_the_iso_a_large_unit():
    large = unit("large", 60, 100, cost_fixed=900, cost_linear=12)
    built = like_engines(5, 1, 2, 72, unit("plant", 0, 100, cost_linear=10), large)
    _, schedules, cost = Guarded(sealed(built)).negotiate()
    assert not schedules[ISO].on[1].any()
    assert cost == pytest.approx(least_cost(built), rel=5e-4)


@pytest.mark.parametrize(("step", "short_mw"), [(0.5, 8), (0.1, 14)])
def test_of_many_like_engines_only_those_run_that_are_needed(step, short_mw):
    built = like_engines(6, step, 4, 100 + short_mw, unit("plant", 0, 160, cost_linear=10))
    _, schedules, cost = Guarded(sealed(built)).negotiate()
    assert sum(s.on.sum() for name, s in schedules.items() if name != ISO) == np.ceil(short_mw / 6)
    assert cost == pytest.approx(least_cost(built), rel=1e-4)


def test_an_iso_crosses_a_hole_in_its_range_where_the_discos_cannot_reach_its_near_edge():
    """Without its unit it needs 11.7 MW from the DISCOs, which have 11.4. With it, it has 8 MW to spare."""
    outcome, _, cost = Guarded(sealed(built := small_system(1520))).negotiate()
    assert (outcome.status, cost) == (Status.AGREED, pytest.approx(least_cost(built), rel=1e-3))


def test_an_iso_with_passive_discos_searches_once():
    built = peak_for_batteries((120, 130, 181, 130, 125, 120))
    built = replace(built, operators={n: replace(o, storage=()) for n, o in built.operators.items()})
    run = Guarded(sealed(built))
    _, _, cost = run.negotiate()
    assert (searches(run), cost) == (1, pytest.approx(least_cost(built), rel=1e-5))


def engines(short_mw):
    """The plant is too small, and an engine runs flat out or not at all."""
    discos = (
        disco(f"town{n}", [10], units=[unit("engine", 10, 10, cost_linear=40 + 10 * n)]) for n in (1, 2, 3)
    )
    return scenario(iso([70 + short_mw], units=[unit(cost_linear=10)]), *discos)


def test_commitments_that_leave_no_sums_in_common_are_mended():
    outcome, _, cost = Guarded(sealed(engines(3))).negotiate()
    assert (outcome.openings, cost) == (1, pytest.approx(930 + 500))


@pytest.mark.slow
def test_an_iso_whose_units_need_more_than_a_real_tie_carries_commits_again():
    built = small_system(1143)
    run = Guarded(sealed(built))
    outcome, _, _ = run.negotiate()
    limits = np.array([[tie.limit_mw] for tie in built.terms.ties])
    first = next(said for name, asked, said in run.said if name == ISO and asked.sealed.opening)
    assert (np.abs(first.flows) - limits).max() > 0.1
    assert outcome.status is Status.AGREED
    assert (np.abs(outcome.flows) <= limits).all()


def test_without_an_agreement_nothing_is_opened():
    run = Guarded(sealed(engines(45)))
    outcome, _, _ = run.negotiate()
    assert (outcome.status, outcome.openings, shown(run)) == (Status.NO_AGREEMENT, 0, [])
    assert "15.0" in outcome.message
    assert "does not go on in the open" in outcome.message


def test_too_few_discos_and_open_methods_are_refused():
    with pytest.raises(InputError, match="at least 2 DISCOs, and tiny has 1"):
        Negotiation(sealed(towns(1)).terms, Settings())
    with pytest.raises(InputError, match="cannot be sealed"):
        Negotiation(sealed(towns()).terms, Settings(method="paper"))


def test_a_refusal_is_named_and_only_costs_what_it_must():
    outcome, _, _ = Guarded(sealed(towns(3)), {"town2": AgentOptions(max_sealed_rounds=2)}).negotiate()
    assert outcome.status is Status.NO_AGREEMENT
    assert "town2 refused" in outcome.message
    assert "--max-sealed-rounds" in outcome.message
    for built in (towns(3), sealed(towns(3))):
        outcome, _, _ = Guarded(built, {"town2": AgentOptions(no_certify=True)}).negotiate(certify=True)
        assert (outcome.status, outcome.certificate) == (Status.AGREED, None)
        assert "town2 refused, since it takes no part in --certify" in outcome.message


def test_an_open_run_certifies_with_the_same_masks():
    run = Guarded(towns(3))
    outcome, _, cost = run.negotiate(certify=True)
    assert outcome.certificate.total_cost == pytest.approx(cost, abs=0.01)
    assert all(said.terms for _, request, said in run.said if request.task is Task.BOUND)


def test_restarts_at_any_point_change_nothing():
    _, _, cost = Guarded(sealed(towns(3))).negotiate()
    run = Guarded(sealed(towns(3)))
    victims = {2: "town1", 4: "town2", 9: ISO, 10: "town3"}

    def restart(negotiation):
        if victim := victims.pop(negotiation.round, None):
            run.restart(victim)

    outcome, _, again = run.negotiate(restart)
    assert (outcome.openings, again) == (1, pytest.approx(cost, rel=1e-6))
    assert sum(request.task is Task.REPEAT for name, request, _ in run.said if name == "town1") >= 2


def test_the_others_agree_without_a_lost_disco_if_all_consent_and_two_are_left():
    def lose(negotiation):
        if negotiation.round == 6:
            negotiation.island("town2")

    built = towns()
    outcome, _, _ = Guarded(sealed(built)).negotiate(lose)
    assert outcome.status is Status.NO_AGREEMENT
    assert "has not consented" in outcome.message
    consent = dict.fromkeys(built.operators, AgentOptions(on_lost="island", cover=0))
    outcome, _, cost = Guarded(sealed(built), consent).negotiate(lose)
    ties = tuple(tie for tie in built.terms.ties if tie.name != "town2")
    assert outcome.islanded == ("town2",)
    assert cost == pytest.approx(least_cost(replace(built, terms=replace(built.terms, ties=ties))), rel=1e-3)
    outcome, _, _ = Guarded(sealed(towns(2)), consent).negotiate(lose)
    assert outcome.status is Status.NO_AGREEMENT
    assert "1 is left" in outcome.message


def test_each_window_of_a_rolling_run_has_its_own_allowance():
    built, rolling = sealed(towns(3)), {"window": 1, "lookahead": 1}
    run = Guarded(built, dict.fromkeys(built.operators, AgentOptions(max_openings=1, **rolling)))
    outcome, _, cost = run.negotiate(**rolling)
    assert (outcome.openings, outcome.flows.shape) == (3, (3, 3))
    assert cost == pytest.approx(least_cost(built), rel=2e-3)


@pytest.mark.parametrize("limits", [[9999] * 3, [1e6, 50, 50]], ids=str)
def test_nominal_tie_limits_do_no_harm(limits):
    built = towns(3)
    ties = tuple(replace(tie, limit_mw=limit) for tie, limit in zip(built.terms.ties, limits, strict=True))
    built = replace(built, terms=replace(built.terms, ties=ties))
    outcome, _, cost = Guarded(sealed(built)).negotiate()
    assert (outcome.openings, cost) == (1, pytest.approx(least_cost(built), rel=1e-4))


def test_two_discos_behind_a_full_line_are_steered_to_flows_that_fit():
    run = Guarded(sealed(small_system(6)))
    outcome, _, _ = run.negotiate()
    assert outcome.status is Status.AGREED
    assert [request.task for name, request in shown(run) if name == "disco1"][:2] == [Task.OPEN, Task.COMMIT]


def test_a_round_limit_leaves_rounds_to_open_the_best_so_far():
    built = sealed(engines(3))
    rounds = Guarded(built).negotiate()[0].rounds
    outcome, _, cost = Guarded(built).negotiate(max_rounds=rounds - 1)
    assert (outcome.converged, outcome.rounds < rounds, cost) == (False, True, pytest.approx(1430))


@pytest.mark.parametrize("rolling", [{}, {"window": 1, "lookahead": 0.25}], ids=["whole", "rolling"])
def test_no_load_is_shed_while_units_could_serve_it(rolling):
    built = load_scenario(Path(__file__).with_name("sealed-sheds"))
    run = Guarded(sealed(built), dict.fromkeys(built.operators, AgentOptions(**rolling)))
    _, schedules, cost = run.negotiate(**rolling)
    assert cost == pytest.approx(3035, rel=3e-4)
    assert sum(schedule_costs(built.operators[n], s).shedding for n, s in schedules.items()) < 1  # $


@pytest.mark.slow
def test_discos_with_linear_costs_round_their_relaxed_flows_well():
    cost = Guarded(sealed(linear_day())).negotiate()[2]
    assert cost == pytest.approx(1_193_522.58, rel=2.5e-4)  # `central`'s, which takes a minute
