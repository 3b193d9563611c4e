"""One DISCO against a tariff, from the public terms and its own folder alone."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.model.own_model import model_of
from agents.solving.adapters.mixed_integer import SolverError, check_solver
from agents.solving.flexibility import PriceTaker
from agents.solving.model_solver import ModelSolver
from grid.data.operator import Operator
from grid.files.offer_files import write_offer
from grid.files.schedule_files import stated_costs, write_schedule
from grid.files.tariff import Tariff, read_tariff
from grid.physics.declared_errors import with_own_errors
from protocol import party_folder
from protocol.errors import InfeasibleError, InputError
from protocol.files.findings import quoted, suggestion
from protocol.shortfalls import shortfalls_in, warning
from protocol.terms import Terms
from protocol.wire.messages import Status
from scenarios.loading import load_operator
from scenarios.scenario import Scenario
from tieline.options.overrides import Overrides
from tieline.options.run_options import Options, listing_options
from tieline.results.payments import read_account
from tieline.results.run_folder import SUMMARY_FILE
from tieline.running.launcher.plan import fresh_folder
from tieline.running.memory import check_memory
from tieline.studies.offer_page import OFFER_PAGE, write_offer_page

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class AloneResult:
    """Unless `ok`, it has no cost and no payment."""

    folder: Path  # the run's, of which only the DISCO's subfolder is written
    operator: str
    status: Status
    message: str
    total_cost: float | None = None  # of its own schedule
    payment: float | None = None  # at the tariff

    @property
    def ok(self) -> bool:
        return self.status is Status.AGREED

    def frame(self, table: str) -> pd.DataFrame:
        """One of its tables, such as "schedule", "flow_range" or "offer"."""
        from tieline.results.frames import joined

        tables = sorted(path.stem for path in (self.folder / self.operator).glob("*.csv"))
        if table not in tables:
            raise InputError(
                f"{self.folder / self.operator} has no table {table!r}{suggestion(table, tables)}"
            )
        return joined({self.operator: self.folder / self.operator / f"{table}.csv"})


@listing_options("alone")
def alone(
    scenario: str | Path | Scenario,
    name: str,
    out: str | Path | None = None,
    *,
    tariff: Tariff,
    force: bool = False,
    overrides: Overrides | None = None,
    report: bool = True,
    **options: Any,
) -> AloneResult:
    """Schedules the DISCO `name` against a price, and works out what it could offer, as `tieline alone` does.

    `tariff` is per MWh: a number, one for each step, or a file. A failure is in the result's status.
    """
    chosen = Options.of("alone", options, overrides)
    check_solver(chosen.solver, gap=chosen.gap is not None)
    own = chosen.overrides.on_scenario(load_operator(scenario, name))
    terms, operator = with_own_errors(own.terms, own.operators), own.operators[name]
    if operator.is_iso:
        raise InputError(f"only a DISCO can be scheduled alone, such as {quoted((*terms.discos, 'none')[0])}")
    if chosen.extensions.keys() - {name, ""}:
        raise InputError(f"--extend: only the model of {name} is here")
    extend = next((function.load_function() for function in chosen.extensions.values()), None)
    prices = read_tariff(tariff, terms)
    check_memory([operator], terms, chosen)
    solver = ModelSolver([model_of(operator, terms.ties_of(name), extend)], chosen.solver)
    run = fresh_folder(terms.name) if out is None else Path(out).expanduser()
    party_folder.refuse_input_folder(run)
    if (run / SUMMARY_FILE).exists():
        raise InputError(f"{run} holds a run of all operators; choose another folder with --out")
    with party_folder.occupied(folder := run / name):
        if party_folder.holds_results(folder) and not force:
            raise InputError(f"{folder} holds an earlier run; use --force to replace it, or another --out")
        party_folder.clear(folder)
        chosen.overrides.save(folder)
        try:
            taker = PriceTaker(solver, chosen.gap, prices)
            status, message = Status.AGREED, _write(folder, operator, terms, taker, report)
        except InfeasibleError as error:
            status, message = Status.INFEASIBLE, f"No schedule exists at any tie flow:\n{error}"
        except SolverError as error:
            status, message = Status.SOLVER_FAILED, f"Stopped: {error}."
        party_folder.write_status(folder, status, message)
    if status is not Status.AGREED:
        return AloneResult(run, name, status, message)
    account = read_account(folder, name)
    return AloneResult(run, name, status, message, account.cost, round(account.payments.total, 6))


def _write(folder: Path, operator: Operator, terms: Terms, taker: PriceTaker, report: bool) -> str:
    schedule, offer = taker.schedule(), taker.flexibility()
    write_offer(folder, offer, terms)
    if report:
        write_offer_page(folder / OFFER_PAGE, operator.name, offer, terms)
    write_schedule(folder, operator, schedule, terms, dict.fromkeys(schedule.tie_mw, offer.tariff))
    return "Scheduled against the tariff." + warning(
        shortfalls_in({operator.name: stated_costs(operator, schedule)})
    )
