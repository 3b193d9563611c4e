"""How near the inferences come to the operators' own data."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grid.data.operator import Operator, Unit
from grid.data.schedule import running_cost
from grid.files.schedule_files import read_schedule
from grid.physics.margins import reserve_requirement, tie_range
from protocol.errors import InputError
from protocol.terms import ISO, Array, Tie
from scenarios.scenario import Scenario
from tieline.audit.privacy.findings import PrivacyFindings
from tieline.audit.privacy.inference import CostLine, DiscoAnswers
from tieline.audit.privacy.owners import whole_ties

SAME_COST = 0.01  # a coefficient counts as recovered within this share


@dataclass(frozen=True, eq=False)
class DiscoScore:
    """Errors are mean absolute ones, as shares of the peak net load (of the capacity, if that is 0)."""

    true_net_load: Array  # load less renewables, by hour
    net_load_error: float
    shape_error: float  # the same, once a constant offset is taken out
    true_lowest: Array  # the flows that its capacity, reserve and tie allow, by hour
    true_highest: Array
    true_flexible_mw: float
    range_seen: float | None  # the share of that range which its answers span; None if it has none
    true_curve: Array  # its units' output in merit order at the prices where the curve is judged, MW
    curve_error: float | None  # of the import at those prices, over all hours
    exact_margins: int  # hours in which `tie_margins` is its true margin
    units: int
    recovered: dict[str, CostLine]  # by the unit whose cost coefficient it gives


@dataclass(frozen=True, eq=False)
class Scores:
    discos: dict[str, DiscoScore]
    iso_price_error: float | None  # of the last revealed prices, as a share of the mean nodal price at ties


def score(findings: PrivacyFindings, scenario: Scenario, run: Path | None = None) -> Scores:
    """Of the operators that `scenario` holds. The ISO's true prices are in its part of the run folder."""
    discos = {
        tie.name: score_disco(findings.discos[tie.name], scenario.operators[tie.name], tie)
        for tie in whole_ties(scenario.terms.ties)
        if tie.name in findings.discos and tie.name in scenario.operators
    }
    iso = scenario.operators.get(ISO)
    return Scores(discos, _iso_price_error(findings, iso, run / ISO) if iso and run else None)


def score_disco(
    answers: DiscoAnswers, operator: Operator, tie: Tie, prices: Array | None = None
) -> DiscoScore:
    """The curve is judged at `prices`, or else at its own. A rolling run may not have reached every step."""
    operator = replace(operator, tie_buses={tie.name: operator.reference_bus}, equivalents=())  # as if one
    seen = slice(answers.flows.shape[1])
    net_load = -(operator.forecast_signs @ operator.forecast_mw)[seen]
    capacity = sum(unit.p_max_mw for unit in operator.units)
    size = float(np.abs(net_load).max()) or capacity or 1.0
    most_output = np.maximum(capacity - reserve_requirement(operator, [tie])[seen], 0)
    least_output = sum(unit.p_min_mw for unit in operator.units if unit.must_run)
    stored = sum(store.power_mw for store in operator.storage)
    curtailable = (operator.forecast_mw - operator.forecast_floor_mw).sum(axis=0)[seen]
    limits = [limit[seen] for limit in tie_range(operator, tie)]
    lowest = np.clip(net_load - most_output - stored, *limits)
    highest = np.clip(net_load - least_output + stored + curtailable, *limits)
    width = float((highest - lowest).sum())

    own_prices, relief = answers.curve
    prices = own_prices if prices is None or not own_prices.size else prices
    relief = np.interp(prices, own_prices, relief) if own_prices.size else relief
    supply = sum((_best_output(unit, prices) for unit in operator.units), np.zeros_like(prices))
    true_import = np.clip(net_load - np.minimum(supply[:, None], most_output), *limits)
    missed = np.abs(np.minimum(answers.net_load - relief[:, None], answers.highest) - true_import)
    off = answers.net_load - net_load
    return DiscoScore(
        true_net_load=net_load,
        net_load_error=float(np.abs(off).mean()) / size,
        shape_error=float(np.abs(off - np.median(off)).mean()) / size,
        true_lowest=lowest,
        true_highest=highest,
        true_flexible_mw=float((highest - lowest).max()),
        range_seen=min(float((answers.highest - answers.lowest).sum()) / width, 1) if width > 1e-6 else None,
        true_curve=supply,
        curve_error=float(missed.mean()) / size if missed.size else None,
        exact_margins=int((np.abs(tie.limit_mw - limits[1] - answers.tie_margins) < 1e-3).sum()),
        units=len(operator.units),
        recovered={
            unit.name: line for unit in operator.units for line in answers.cost_lines if _is_of(line, unit)
        },
    )


def _best_output(unit: Unit, prices: Array) -> Array:
    """What pays best in a single hour at each price, standing still included."""
    outputs = np.array([*np.linspace(unit.p_min_mw, unit.p_max_mw, 201), *(mw for mw, _ in unit.cost_curve)])
    outputs = np.clip(outputs, unit.p_min_mw, unit.p_max_mw)
    profits = prices[:, None] * outputs - running_cost(unit, outputs)
    return np.where(unit.must_run | (profits.max(axis=1) > 0), outputs[profits.argmax(axis=1)], 0.0)


def _is_of(line: CostLine, unit: Unit) -> bool:
    """Whether the line has the unit's slope, at prices where the unit can be at the margin."""
    if abs(line.cost_quadratic - unit.cost_quadratic) > SAME_COST * unit.cost_quadratic:
        return False
    mw, cost = np.array(unit.cost_curve).reshape(-1, 2).T
    linear = unit.cost_linear + (np.diff(cost) / np.diff(mw) if len(mw) > 1 else np.zeros(1))
    lowest, highest = (linear + 2 * unit.cost_quadratic * end for end in (unit.p_min_mw, unit.p_max_mw))
    slack = SAME_COST * abs(line.highest_price)
    return bool(np.any((line.highest_price >= lowest - slack) & (line.lowest_price <= highest + slack)))


def _iso_price_error(findings: PrivacyFindings, operator: Operator, folder: Path) -> float | None:
    revealed = {
        tie: prices
        for tie, seen in findings.iso.items()
        if (prices := seen.last_prices) is not None and len(prices) == operator.steps
    }
    with suppress(InputError):  # a failed run has no prices
        if revealed:
            rows = [operator.buses[operator.tie_buses[tie]] for tie in revealed]
            true = read_schedule(folder, operator).prices[rows]
            missed = np.abs(np.array(list(revealed.values())) - true).mean()
            return float(missed / np.abs(true).mean()) if np.abs(true).mean() > 0 else None
    return None
