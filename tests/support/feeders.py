"""Seeded AC feeders with every feature, and their optimum from a nonlinear solver that knows no model."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from grid.data.operator import Bus, Forecast, Line, Operator, Storage, Unit
from protocol.terms import Terms, Tie
from scenarios.scenario import Scenario
from tieline.audit.verification.ac_circuit import AcCircuit
from tieline.audit.verification.feeder import check_feeder
from tieline.audit.verification.verdict import Checker, Verdict


def random_feeder(seed, hours=1, *, storage=False, sigma=0.0, price=None, loops=0):
    """Voltage, line and tie limits all bind now and then. The ISO sells and buys at `price` + its output."""
    dice = np.random.default_rng(seed)
    count = int(dice.integers(5, 12))
    buses = [f"b{number}" for number in range(count)]
    lines = []
    for number in range(1, count):
        ends = [buses[max(number - int(dice.integers(1, 3)), 0)], buses[number]]
        lines.append(
            Line(
                f"l{number}",
                *(ends if dice.random() < 0.7 else ends[::-1]),
                x_pu=dice.uniform(0.02, 0.12),
                r_pu=dice.uniform(0.02, 0.12),
                b_pu=dice.choice([0, 0.01]),
                tap=dice.choice([1, 1, 1, 1, 0.99, 1.01]),
                limit_mw=dice.choice([np.inf, np.inf, dice.uniform(1.8, 3.5)]),
            )
        )

    for number, own in enumerate(dice.spawn(loops)):
        x, r, tap, shift = *own.uniform(0.02, 0.12, 2), own.choice([1, 1.005]), own.choice([0, 0.2])
        closing = Line(f"loop{number}", *map(str, own.choice(buses, 2, replace=False)), x, own.uniform(1, 3))
        lines.append(replace(closing, r_pu=r, tap=tap, shift_deg=shift, limits_current=True))

    def somewhere():
        return str(dice.choice(buses[dice.integers(count - 1) :]))

    loads = [
        Forecast(f"load{bus}", "load", bus, mw, "load", sigma, mvar=mw * dice.uniform(0.1, 0.5))
        for bus, mw in zip(buses, dice.uniform(2, 3.5) * dice.dirichlet(np.full(count, 3)), strict=True)
    ]
    solar = Forecast("solar", "solar", somewhere(), dice.uniform(2, 6), "sun", sigma, curtailable=True)
    units = tuple(
        Unit(
            f"unit{number}",
            somewhere(),
            p_min_mw=dice.choice([0, 0.3, 0.6]),
            p_max_mw=dice.uniform(1, 2),
            cost_fixed=dice.choice([0, 3, 10]),
            cost_linear=dice.uniform(20, 70),
            cost_quadratic=dice.choice([0, 3]),
            q_min_mvar=-dice.choice([0, 0.4, 1]),
            q_max_mvar=dice.choice([0, 0.4, 1]),
        )
        for number in range(2)
    )
    risk = np.full(hours, 0.05)
    feeder = Operator(
        "feeder",
        hours,
        np.full(hours, 0.5),
        risk,
        "b0",
        {"feeder": "b0"},
        tuple(lines),
        units,
        (*loads, replace(solar, mvar=solar.mw * dice.choice([0, -0.1]))),
        {"load": dice.uniform(0.3, 1, hours), "sun": dice.choice([0, 0.5, 1], hours)},
        (Storage("battery", somewhere(), 1, 2, 0.95, 0.95, 1, 1),) if storage else (),
        base_mva=10,
        bus_details=(Bus(somewhere(), shunt_mw=0.02, shunt_mvar=0.15, v_max_pu=1.045),),
        power_flow="ac",
        tie_voltage_pu=dice.choice([1, 1.02]),
        v_min_pu=0.96,
        v_max_pu=1.05,
    )
    price = dice.choice([-40, -10, 15, 25, 40]) if price is None else price
    plant = Unit("plant", "1", 0, 60, cost_linear=price, cost_quadratic=0.5, must_run=True, initial_h=1)
    city = Forecast("city", "load", "1", 12, "load")
    iso = Operator("iso", hours, risk, risk, "1", {"feeder": "1"}, (), (plant,), (city,), feeder.profiles)
    terms = Terms(f"feeder-{seed}", hours, (Tie("feeder", float(dice.choice([1.5, 10, 10])), 0.05),))
    return Scenario(terms, {"iso": iso, "feeder": feeder})


def nonlinear_optimum(scenario, starts=3):
    """Of a one-hour `random_feeder` without errors, over all commitments; inf if none is feasible."""
    feeder, iso = scenario.operators["feeder"], scenario.operators["iso"]
    circuit, row, (*loads, solar) = AcCircuit(feeder), feeder.buses, feeder.forecasts
    fixed = np.zeros((len(row), 1), dtype=complex)
    for load in loads:
        fixed[row[load.bus]] -= complex(load.mw, load.mvar) * feeder.profiles["load"][0]
    placing = np.zeros((len(row), 5), dtype=complex)
    for number, unit in enumerate(feeder.units):
        placing[row[unit.bus], [number, 2 + number]] = 1, 1j
    placing[row[solar.bus], 4] = complex(solar.mw, solar.mvar) * feeder.profiles["sun"][0]
    highest = np.full(len(row), feeder.v_max_pu)
    highest[row[feeder.bus_details[0].name]] = feeder.bus_details[0].v_max_pu
    ratings, limit = np.minimum([line.limit_mw for line in feeder.lines], 99), scenario.terms.ties[0].limit_mw

    def evaluate(x):
        """The cost, and then the room to every limit; each with its gradient."""
        cases = x[:, None] + 1e-6 * np.eye(5, 6, 1)
        flow = circuit.flow(fixed + placing @ cases, np.zeros((1, 1)), tolerance=1e-13)
        volts, tie = np.abs(flow.voltage[1:]), flow.tie.real
        outputs = zip((*feeder.units, *iso.units), [*cases[:2], iso.forecast_mw[0, 0] + tie[0]], strict=True)
        cost = sum(unit.cost_linear * mw + unit.cost_quadratic * mw**2 for unit, mw in outputs)
        rooms = [20 * (volts - feeder.v_min_pu), 20 * (highest[1:, None] - volts), limit - np.abs(flow.tie)]
        rooms.append(ratings[:, None] - flow.readings[len(row) : -1])
        values = np.vstack([cost / 30, *rooms, iso.forecast_mw[0, 0] + tie])
        return values[:, 0], (values[:, 1:] - values[:, :1]) / 1e-6

    best, dice = np.inf, np.random.default_rng(0)
    for on in itertools.product([0, 1], repeat=2):
        running = list(zip(on, feeder.units, strict=True))
        bounds = [(flag * u.p_min_mw, flag * u.p_max_mw) for flag, u in running]
        bounds += [(flag * u.q_min_mvar, flag * u.q_max_mvar) for flag, u in running] + [(0, 1)]
        for _ in range(starts):
            found = minimize(
                lambda x: tuple(part[0] for part in evaluate(x)),
                dice.uniform(*np.array(bounds).T),
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints={
                    "type": "ineq",
                    "fun": lambda x: evaluate(x)[0][1:],
                    "jac": lambda x: evaluate(x)[1][1:],
                },
                options={"ftol": 1e-8, "maxiter": 30},
            )
            values = evaluate(found.x)[0]
            if values[1:].min() > -1e-5:
                best = min(best, 30 * values[0] + sum(flag * u.cost_fixed for flag, u in running))
    return best


def violations(scenario, schedules):
    """What the verifier's own power flow finds in a `random_feeder`'s schedule."""
    verdict, schedule = Verdict("", ()), schedules["feeder"]
    check_feeder(
        Checker(verdict, ""), scenario.operators["feeder"], schedule, schedule.ac, scenario.terms.ties
    )
    return list(map(str, verdict.violations))
