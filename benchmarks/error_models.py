"""Compares the error models on real forecasts: python benchmarks/error_models.py DATA_FOLDER

The folder holds wind.csv and solar.csv with the columns date, hour, and PLANT_forecast and PLANT_actual for
each plant, per unit of capacity and in whole days. The models are fitted on every other day. Each remaining
day is scheduled from its own forecasts on the six-bus system and then meets its own errors. Then the halves
swap, so that every day is tested once, by models that never saw it.
"""

import argparse
import csv
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grid.data.error_model import ErrorModel, History
from grid.data.operator import Forecast, Operator
from grid.physics.margins import reserve_requirement
from protocol.errors import InputError
from protocol.files.writing import write_csv
from protocol.terms import Array
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from tieline.audit.sampling import check_risks
from tieline.options.overrides import Overrides
from tieline.running.central import central

MODELS = ("gaussian", "gaussian, correlated", "distribution-free", "empirical")
RISKS = (0.2, 0.05, 0.01)
HOURS = 24


@dataclass(frozen=True)
class Plants:
    """Plants of one kind, in place of that kind in one operator of the six-bus system."""

    operator: str
    like: Forecast  # kind, bus and capacity of each
    names: list[str]
    forecast: Array  # by day, hour and plant
    error: Array


def read_plants(folder: Path, operator: str, like: Forecast) -> Plants:
    with (folder / f"{like.kind}.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    names = [column.removesuffix("_forecast") for column in rows[0] if column.endswith("_forecast")]
    forecast, actual = (
        np.array([[float(row[name + part]) for name in names] for row in rows]).reshape(-1, HOURS, len(names))
        for part in ("_forecast", "_actual")
    )
    return Plants(operator, like, names, forecast, actual - forecast)


def fitted(base: Operator, plants: Plants, model: str, seen: Sequence[int], day: int) -> Operator:
    """The operator on this day, with a model fitted to the days seen."""
    errors, means = (
        values[seen].reshape(-1, len(plants.names)) for values in (plants.error, plants.forecast)
    )
    sigmas = np.sqrt((errors**2).sum(axis=0) / (means**2).sum(axis=0))
    added = [
        replace(plants.like, name=name, profile=name, sigma=float(sigma))
        for name, sigma in zip(plants.names, sigmas, strict=True)
    ]
    kept = [forecast for forecast in base.forecasts if forecast.kind != plants.like.kind]
    correlation = np.eye(len(kept) + len(added))
    correlation[len(kept) :, len(kept) :] = np.corrcoef(errors[errors.any(axis=1)].T)
    history = History({name: name for name in plants.names}, errors, "capacity")
    models = (
        ErrorModel(),
        ErrorModel(correlation=correlation),
        ErrorModel("distribution-free", correlation),
        ErrorModel("empirical", history=history),
    )
    profiles = base.profiles | dict(zip(plants.names, plants.forecast[day].T, strict=True))
    return replace(base, forecasts=(*kept, *added), profiles=profiles, errors=models[MODELS.index(model)])


def meet_errors(scenario: Scenario, fleet: list[Plants], day: int) -> tuple[float, int]:
    """The day's cost, and the hours in which its errors broke any limit; NaN if it has no schedule."""
    with tempfile.TemporaryDirectory() as temporary:
        run, errors = Path(temporary) / "run", Path(temporary) / "errors.csv"
        cost = central(scenario, run, report=False).total_cost
        if cost is None:
            return np.nan, 0
        table = np.hstack([plants.error[day] for plants in fleet]).tolist()
        header = ["hour", *(name for plants in fleet for name in plants.names)]
        write_csv(errors, header, ([hour, *row] for hour, row in enumerate(table, 1)))
        check = check_risks(scenario, run, errors=errors, errors_unit="capacity")
    return cost, int(np.any([risk.hits.any(axis=0) for risk in check.risks], axis=0).sum())


def schedule_days(fleet: list[Plants], model: str, risk: float) -> dict[str, Array]:
    """Figures by day."""
    # The data has no load errors, so the loads get no margin either.
    base = Overrides(lolp=risk, tlop=risk, tie_tlop=risk, load_sigma=0, solar_sigma=0).on_scenario(
        load_scenario("six-bus")
    )
    days = len(fleet[0].error)
    figures = []
    for day in range(days):
        seen = list(range(1 - day % 2, days, 2))
        changed = {
            each.operator: fitted(base.operators[each.operator], each, model, seen, day) for each in fleet
        }
        cost, broken = meet_errors(replace(base, operators=base.operators | changed), fleet, day)
        figures.append({"cost": cost, "broken": broken})
        for plants in fleet:
            kind, producing = plants.like.kind, plants.forecast[day].any(axis=1)
            margin = reserve_requirement(changed[plants.operator])[producing]
            shortfall = -plants.like.mw * plants.error[day].sum(axis=1)[producing]
            figures[-1] |= {f"{kind} hours": producing.sum(), f"{kind} margin": margin.sum()}
            figures[-1] |= {f"{kind} beyond": (shortfall > margin + 1e-6).sum()}
    return {key: np.array([figure[key] for figure in figures], dtype=float) for key in figures[0]}


def share_beyond(figures: dict[str, Array], kind: str) -> str:
    """With a 90% interval from resampling whole days, since the hours of a day err together."""
    beyond, hours = figures[f"{kind} beyond"], figures[f"{kind} hours"]
    days = np.random.default_rng(0).integers(len(hours), size=(2000, len(hours)))
    low, high = np.quantile(100 * beyond[days].sum(axis=1) / hours[days].sum(axis=1), [0.05, 0.95])
    return f"{beyond.sum() / hours.sum():.1%} ({low:.1f} to {high:.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with wind.csv and solar.csv")
    folder = parser.parse_args().data
    logging.getLogger("input").disabled = True  # the same notes for every day
    fleet = [
        read_plants(folder, "iso", Forecast("", "wind", "3", 10, "")),
        read_plants(folder, "disco2", Forecast("", "solar", "5", 0.35, "")),
    ]
    header = ["promise", "model", "days scheduled", "cost above no margins", "wind margin, MW"]
    header += [
        "wind shortfall beyond it",
        "solar margin, MW",
        "solar shortfall beyond it",
        "hours with a limit broken",
    ]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    bare = schedule_days(fleet, "gaussian", 1.0)
    for risk, model in [(1.0, "no margins"), *((risk, model) for risk in RISKS for model in MODELS)]:
        try:
            figures = bare if risk == 1 else schedule_days(fleet, model, risk)
        except InputError as refusal:
            print(f"| {risk:.0%} | {model} | refused: {refusal.mistakes[0].split(';')[0]} |", flush=True)
            continue
        scheduled = np.isfinite(figures["cost"])
        extra = figures["cost"][scheduled].sum() / bare["cost"][scheduled].sum() - 1
        row = [f"{risk:.0%}" * (risk < 1), model, str(scheduled.sum()), f"{extra:.2%}"]
        for kind in ("wind", "solar"):
            row += [f"{figures[f'{kind} margin'].sum() / figures[f'{kind} hours'].sum():.2f}"]
            row += [share_beyond(figures, kind)]
        row.append(f"{figures['broken'].sum() / (scheduled.sum() * HOURS):.1%}")
        print("| " + " | ".join(row) + " |", flush=True)
    print(f"\nWithout margins a day costs {np.nanmean(bare['cost']):,.0f} on average.")


if __name__ == "__main__":
    main()
