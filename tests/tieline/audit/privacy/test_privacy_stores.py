"""The agreed flows and prices show the net load behind a store."""

import numpy as np
import pytest

from grid.data.operator import Storage
from tests.support.builders import disco, iso, scenario, unit
from tests.support.sealed import Guarded, sealed
from tieline.audit.privacy.audit import audit
from tieline.audit.privacy.inference import DiscoAnswers
from tieline.audit.privacy.store_fit import behind_stores, improved
from tieline.audit.privacy.yardstick import RESULT, SEALED

HOURS = np.arange(24)
LOAD = 8 + 2 * np.sin((HOURS - 9) * np.pi / 12)
PRICES = 20 + 10 * np.sin((HOURS - 11) * np.pi / 12)


def agreed(flows, prices):
    rows = np.array([[flows], [prices], [np.ones(len(flows))], [np.nan * flows]])
    return {"town": DiscoAnswers(50, np.zeros(1, int), *rows)}


def inferred(flows, prices):
    result = agreed(flows, prices)
    return improved(result, behind_stores(result, 1))["town"].net_load


def test_stores_of_kinds_that_the_fit_does_not_try_are_seen_through_with_or_without_sums(tmp_path):
    stores = (
        Storage("battery", "1", 3, 6, 0.9, 0.9, initial_mwh=1, final_mwh=1),
        Storage("battery", "1", 2, 8, 0.97, 0.97, initial_mwh=3, final_mwh=3),
        Storage("battery", "1", 2.5, 12.5, 0.95, 0.95, initial_mwh=2, final_mwh=2),
    )
    discos = (disco(f"town{n}", list(LOAD + n), storage=[store]) for n, store in enumerate(stores))
    plant = unit("plant", 0, 4000, cost_linear=0, cost_quadratic=0.005)
    run = Guarded(sealed(scenario(iso(list(100 * PRICES), units=[plant]), *discos, limit_mw=50)))
    run.negotiate()
    found = audit(run.write_trace(tmp_path), run.scenario, allies=())
    findings, hidden = found.findings, []
    for number, name in enumerate(run.scenario.terms.discos):
        true = LOAD + number
        hidden.append(np.abs(findings.result[name].flows - true).mean() / true.max())
        assert np.abs(findings.behind_stores[name] - true).mean() / true.max() < 0.3 * hidden[-1]
    assert min(hidden) > 0.05
    assert [look.source for look in found.yardstick.looks] == [SEALED, SEALED, RESULT]
    assert max(look.figures.net_load_error for look in found.yardstick.looks) < 0.3 * np.median(hidden)


@pytest.mark.parametrize(("days", "per_hour"), [(1, 4), (20, 1)])
def test_so_they_are_in_short_steps_and_over_long_horizons(days, per_hour):
    ranks = PRICES.argsort().argsort()
    shifted = np.repeat(np.tile(2.0 * (ranks < 3) - 1.7 * (ranks > 20), days), per_hour)
    times = np.arange(len(shifted)) / per_hour
    load = np.interp(times, HOURS, LOAD, period=24)
    result = agreed(load + shifted, np.repeat(np.tile(PRICES, days), per_hour))
    found = behind_stores(result, 1 / per_hour)["town"]
    assert np.abs(found - load).mean() < 0.5 * np.abs(shifted).mean()


def test_noise_is_seldom_taken_for_a_store_and_then_only_smoothed():
    loads = LOAD * np.random.default_rng(0).normal(1, 0.03, (20, 24))
    missed = np.array([np.abs(inferred(load, PRICES) - load).mean() for load in loads])
    assert np.median(missed) == 0
    assert missed.max() < 0.04 * LOAD.mean()


@pytest.mark.parametrize(
    ("flows", "prices"), [(0 * LOAD, PRICES), (LOAD, 0 * PRICES), (LOAD[:2], PRICES[:2])]
)
def test_nor_where_there_is_nothing_to_go_by(flows, prices):
    assert inferred(flows, prices) == pytest.approx(flows)
