"""An operator's subfolder of a run. costs.json is written last, so without it there is no schedule."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.payments import settle
from grid.data.revision import Revision
from grid.data.schedule import Schedule, schedule_costs, shed_mw, spill_mw
from grid.files.device_tables import DC_LINES, SHIFTABLE
from grid.files.equivalents_file import EQUIVALENTS_FILE, write_equivalents
from grid.files.extension_file import EXTENSION_FILE, with_extension, write_extension
from grid.files.inputs_file import INPUTS_FILE, write_inputs
from grid.files.network_file import NETWORK_FILE, write_wiring
from grid.files.payments_file import PAYMENTS, stated_payments, write_payments
from grid.files.revision_files import CHANGES, REVISION_FILE, write_revision
from grid.files.risk_file import RISK_FILE, write_risk
from grid.files.schedule_tables import (
    COSTS_FILE,
    FORECASTS,
    LINES,
    OUTAGES_FILE,
    PRICES,
    RESERVE,
    SCHEDULE,
    STORAGE,
    TIES,
    HourlyFile,
    read_hourly,
    write_hourly,
)
from grid.files.voltage_files import CONTROLS, CURRENTS, VOLTAGES, read_ac_state, write_voltages
from protocol.errors import InputError
from protocol.files.findings import Findings
from protocol.files.step_columns import step_cells, step_header
from protocol.files.writing import write_csv, write_json
from protocol.terms import Array, Terms


def write_schedule(
    folder: Path,
    operator: Operator,
    schedule: Schedule,
    terms: Terms,
    prices: Mapping[str, Array] | None = None,
    revision: Revision | None = None,
) -> None:
    """`prices` are by tie, and lack those that are islanded. Without them nothing is settled."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    remove_schedule(folder)
    files = _Files(folder, operator, terms)
    mvar = [schedule.ac.output_mvar] if schedule.ac else []
    files.write(SCHEDULE, schedule.on.astype(int), schedule.output_mw, schedule.reserve_mw, *mvar)
    if schedule.ac:
        write_voltages(folder, operator, terms, schedule.ac)
    files.write(FORECASTS, operator.forecast_mw, schedule.forecast_mw)
    files.write(PRICES, schedule.prices)
    if operator.storage:
        spilt = [spill_mw(operator, schedule)] if any(store.inflow_mw for store in operator.storage) else []
        files.write(STORAGE, schedule.charge_mw, schedule.discharge_mw, schedule.level_mwh, *spilt)
    for file, mw in ((SHIFTABLE, schedule.shiftable_mw), (DC_LINES, schedule.dc_line_mw)):
        if mw is not None:
            files.write(file, mw)
    _write_limits(files, schedule, terms)
    write_risk(folder, terms.ties_of(operator.name))
    write_equivalents(folder, operator)
    write_extension(folder, schedule)
    write_wiring(folder, operator)
    write_inputs(folder, revision.operator if revision else operator, terms)
    amounts = stated_costs(operator, schedule)
    if revision:
        write_revision(folder, revision, schedule, terms)
        amounts["cost_change"] = amounts["total"] - revision.cost
    if prices is not None:
        prices = revision.from_seam(prices) if revision else prices
        payments = settle(
            operator.name,
            operator.step_hours,
            schedule.tie_mw,
            prices,
            revision.payments if revision else None,
        )
        write_payments(folder, payments, terms)
        amounts |= stated_payments(payments, amounts["total"])
    write_json(folder / COSTS_FILE, {name: round(amount, 6) + 0.0 for name, amount in amounts.items()})


def stated_costs(operator: Operator, schedule: Schedule) -> dict[str, float]:
    """What costs.json holds. Shedding, reserve shortfall and an own cost are in it only where they apply."""
    costs, hours = schedule_costs(operator, schedule), operator.step_hours
    stated = {name: getattr(costs, name) for name in ("total", "running", "startup", "shutdown")}
    if any(forecast.shed_cost is not None for forecast in operator.forecasts):
        stated |= {"shedding": costs.shedding, "shed_mwh": hours * float(shed_mw(operator, schedule).sum())}
    if schedule.reserve_shortfall_mw is not None:
        stated["reserve_shortfall"] = costs.reserve_shortfall
        stated["reserve_shortfall_mwh"] = hours * float(schedule.reserve_shortfall_mw.sum())
    if schedule.gain_from_deviating is not None:
        stated["gain_from_deviating"] = schedule.gain_from_deviating
    return stated if schedule.own_cost is None else stated | {"own": costs.own}


@dataclass(frozen=True)
class _Files:
    folder: Path
    operator: Operator
    terms: Terms

    def write(self, file: HourlyFile, *values: Array) -> None:
        write_hourly(self.folder, file, file.items(self.operator), self.terms, *values)


def _write_limits(files: _Files, schedule: Schedule, terms: Terms) -> None:
    """Flows and reserve, beside what they had to keep to."""
    from grid.physics.margins import reserve_requirement, tie_range
    from grid.physics.network import Network
    from grid.physics.worst_outages import WorstOutage, worst_outages

    operator, by_name = files.operator, {tie.name: tie for tie in terms.ties}
    ties = [by_name[name] for name in operator.tie_buses]
    shortfall = [] if schedule.reserve_shortfall_mw is None else [schedule.reserve_shortfall_mw]
    held, required = schedule.reserve_mw.sum(axis=0), reserve_requirement(operator, ties)
    files.write(RESERVE, held, required, *shortfall)
    network = Network(operator, ties)
    flows = network.flows(network.injections(schedule))
    ac, limits = schedule.ac, _margins(network.rating, *network.limits())
    files.write(LINES, *((ac.line_mw, *limits, ac.line_mvar, ac.loss_mw) if ac else (flows, *limits)))
    if len(network.outages):
        when = step_cells(terms)
        rows = ((line, *when[step - 1], *rest) for line, step, *rest in worst_outages(network, flows))
        write_csv(files.folder / OUTAGES_FILE, ["line", *step_header(terms), *WorstOutage._fields[2:]], rows)
    ranges = np.array([tie_range(operator, tie) for tie in ties]).reshape(-1, 2, operator.steps)
    flows = np.array([schedule.tie_mw[tie.name] for tie in ties], dtype=float)
    sizes = np.array([tie.limit_mw for tie in ties], dtype=float)[:, None]
    reactive = [ac.tie_mvar, np.hypot(flows, ac.tie_mvar)] if ac else []
    through = [ac.through_mw] if ac and ac.through_mw is not None and len(ties) > 1 else []
    columns = flows, *_margins(sizes, ranges[:, 0], ranges[:, 1]), *reactive, *through
    write_hourly(files.folder, TIES, [(tie.owner, tie.name) for tie in ties], terms, *columns)


def _margins(limits: Array, lowest: Array, highest: Array) -> tuple[Array, Array, Array]:
    limit = np.where(np.isinf(limits), np.nan, limits)  # written as blank
    return limit, limit - highest, limit + lowest


def read_schedule(folder: Path, operator: Operator) -> Schedule:
    """Raises InputError for a missing file, and for missing, duplicate, unknown or unreadable rows."""
    if not (folder / COSTS_FILE).is_file():
        raise InputError(f"{folder}: no finished schedule is here ({COSTS_FILE} is missing)")
    findings = Findings()
    units, forecasts, storage, ties, prices, shiftable, dc_lines = (
        read_hourly(folder, file, file.items(operator), operator.steps, findings)
        for file in (SCHEDULE, FORECASTS, STORAGE, TIES, PRICES, SHIFTABLE, DC_LINES)
    )
    shortfall = None
    if operator.reserve_shortfall_cost is not None:
        reserve = read_hourly(folder, RESERVE, [()], operator.steps, findings)
        shortfall = reserve["shortfall_mw"][0]
    findings.conclude()
    schedule = Schedule(
        on=units["on"] == 1,
        output_mw=units["output_mw"],
        reserve_mw=units["reserve_mw"],
        forecast_mw=forecasts["scheduled_mw"],
        charge_mw=storage["charge_mw"],
        discharge_mw=storage["discharge_mw"],
        level_mwh=storage["level_mwh"],
        tie_mw=dict(zip(operator.tie_buses, ties["flow_mw"], strict=True)),
        prices=prices["price"],
        shiftable_mw=shiftable["drawn_mw"] if operator.shiftable else None,
        dc_line_mw=dc_lines["flow_mw"] if operator.dc_lines else None,
        reserve_shortfall_mw=shortfall,
        ac=read_ac_state(folder, operator),
    )
    return with_extension(folder, schedule, operator.steps)


def remove_schedule(folder: Path) -> None:
    """Leaves the operator's log, checkpoint and record of messages."""
    tables = (
        SCHEDULE,
        FORECASTS,
        STORAGE,
        TIES,
        LINES,
        RESERVE,
        PRICES,
        SHIFTABLE,
        DC_LINES,
        VOLTAGES,
        CURRENTS,
        CONTROLS,
    )
    others = (
        COSTS_FILE,
        OUTAGES_FILE,
        EQUIVALENTS_FILE,
        EXTENSION_FILE,
        NETWORK_FILE,
        RISK_FILE,
        PAYMENTS.name,
        INPUTS_FILE,
        REVISION_FILE,
        CHANGES.name,
    )
    for name in (*others, *(file.name for file in tables)):
        (folder / name).unlink(missing_ok=True)
