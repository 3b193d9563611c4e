"""Everything that one operator can check with its own data and its own subfolder of the run."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.files.revision_files import read_seams
from grid.files.schedule_files import read_schedule
from grid.files.schedule_tables import COSTS_FILE, FORECASTS, LINES, RESERVE, TIES, read_hourly
from protocol.files.findings import Findings
from protocol.shortfalls import shortfalls_in, warning
from protocol.terms import Array, Terms, Tie
from protocol.tolerance import TOLERANCE_MW
from tieline.audit.verification.costs import Cost, check_costs_file, recompute_costs
from tieline.audit.verification.dc_circuit import drawn_at_ties, feeders_of, import_weights
from tieline.audit.verification.devices import check_devices
from tieline.audit.verification.extension import with_own_cost
from tieline.audit.verification.feeder import check_feeder, voltage_warning
from tieline.audit.verification.flows import LineCheck, check_loading, check_stated_limits, injections
from tieline.audit.verification.margins import Margins
from tieline.audit.verification.revision import Stretch, stretches
from tieline.audit.verification.units import check_units
from tieline.audit.verification.verdict import Checker, Family, column


def check_operator(
    tally: Checker, terms: Terms, operator: Operator, folder: Path, islanded: Collection[str]
) -> tuple[Schedule, Cost]:
    """Its schedule and true total cost. Raises InputError if its files cannot be read."""
    schedule = read_schedule(folder, operator)
    findings = Findings()
    forecasts, reserve, lines, ties = (
        read_hourly(folder, file, file.items(operator), operator.steps, findings)
        for file in (FORECASTS, RESERVE, LINES, TIES)
    )
    findings.conclude()
    seams = read_seams(folder, operator.steps)
    check_units(tally, operator, schedule, [seam.step for seam in seams])
    check_devices(tally, operator, schedule, forecasts)
    if not schedule.ac and (warned := voltage_warning(operator, schedule)):
        tally.verdict.notes.append(warned)
    for stretch in stretches(Stretch(tally, terms, operator, islanded), seams, folder):
        _network(stretch, schedule, reserve, lines, ties)
    costs = with_own_cost(tally, schedule, recompute_costs(operator, schedule))
    if said := warning(shortfalls_in({operator.name: {key: cost.amount for key, cost in costs.items()}})):
        tally.verdict.notes.append(said.strip())
    check_costs_file(tally, folder / COSTS_FILE, costs)
    return schedule, costs["total"]


def _network(stretch: Stretch, schedule: Schedule, *stated: dict[str, Array]) -> None:
    tally, terms, operator, islanded = stretch.tally, stretch.terms, stretch.operator, stretch.islanded
    (reserve, lines, ties), margins = stated, Margins(operator, terms.ties)
    if schedule.ac:
        closed = () if operator.name in islanded else terms.ties_of(operator.name)
        check_feeder(tally, operator, schedule, schedule.ac, closed)
    else:
        _balance(tally, operator, schedule)
    _reserve(tally, terms, operator, schedule, reserve, islanded)
    _ties(tally, terms, operator, margins, ties, islanded)
    if operator.lines and not schedule.ac:
        line_check = LineCheck(tally, operator, schedule, margins)
        line_check.intact(lines)
        line_check.outages()


def _balance(tally: Checker, operator: Operator, schedule: Schedule) -> None:
    (buses, mw), names = injections(operator, schedule), ["supply"]
    sums = mw.sum(axis=0)[None]
    if len(operator.tie_buses) > 1 and len(feeders := feeders_of(operator)) > 1:
        names = [f"on the feeder of bus {feeder[0]}, supply" for feeder in feeders]
        sums = np.array([np.isin(buses, feeder) for feeder in feeders]) @ mw
    tally.equal(Family.BALANCE, names, "less demand is {value} MW", sums, 0)


def _reserve(
    tally: Checker,
    terms: Terms,
    operator: Operator,
    schedule: Schedule,
    stated: dict[str, Array],
    islanded: Collection[str],
) -> None:
    pooled = [tie for tie in terms.ties_of(operator.name) if tie.reserve == "iso"]
    margins = Margins(operator, pooled)
    required = margins.exceeded(-np.ones((1, len(margins.buses))), operator.lolp)
    held = schedule.reserve_mw.sum(axis=0)
    if pooled and not operator.is_iso:
        if operator.name in islanded and np.any(held < required - TOLERANCE_MW):
            note = "is islanded, so the reserve that the ISO holds for its errors cannot reach it"
            tally.verdict.notes.append(f"{operator.name} {note}, and its own is not enough.")
        required = np.zeros_like(required)
    if operator.reserve_mw is not None:
        required = np.maximum(required, operator.reserve_mw)
    if schedule.reserve_shortfall_mw is None:
        complaint = "hold {value} MW of the {bound} required"
        tally.at_least(Family.RESERVE, ["the units"], complaint, held, required)
    else:
        complaint = "is stated as {value} MW in reserve.csv, but the units leave {bound}"
        missing = np.maximum(required - held, 0)
        tally.equal(Family.RESERVE, ["the shortfall"], complaint, schedule.reserve_shortfall_mw, missing)
    for name, truth in (("reserve_mw", held), ("required_mw", required)):
        tally.equal(
            Family.REPORTED, [name], "is {value} in reserve.csv, but should be {bound}", stated[name], truth
        )


def _ties(
    tally: Checker,
    terms: Terms,
    operator: Operator,
    margins: Margins,
    stated: dict[str, Array],
    islanded: Collection[str],
) -> None:
    by_name = {tie.name: tie for tie in terms.ties}
    ties = [by_name[name] for name in operator.tie_buses]
    names, flows = [f"tie {tie.name}" for tie in ties], stated["flow_mw"]
    limit = column([tie.limit_mw for tie in ties])
    forward = reverse = np.zeros_like(flows)
    if not operator.is_iso:  # errors flow through a tie, and its DISCO keeps the margin
        risk = column([tie.tlop for tie in ties])
        forward, reverse = margins.within(import_weights(operator), risk, limit)
        _declared_errors(tally, operator, ties, margins)
    is_open = column([tie.owner in islanded for tie in ties]) > 0
    tally.equal(Family.TIES, names, "is islanded, but carries {value} MW", flows, 0, is_open)
    check_loading(tally, Family.TIES, names, flows, np.where(is_open, np.inf, limit), (forward, reverse))
    check_stated_limits(tally, names, "ties.csv", stated, limit, (forward, reverse))


def _declared_errors(tally: Checker, disco: Operator, ties: list[Tie], margins: Margins) -> None:
    """The ISO takes ties for independent, so each figure must cover its covariances with the others too."""
    shares = drawn_at_ties(disco, [forecast.bus for forecast in disco.forecasts])
    needed = np.sqrt(np.abs(margins.second_moments(shares)).sum(axis=1))
    for tie, own in zip(ties, needed, strict=True):
        if any(tie.error_mw) or (tie.error_mw and tie.reserve == "iso"):
            complaint = "declares an error_mw of {bound}, but the DISCO's errors have {value}"
            tally.at_most(Family.TIES, [f"tie {tie.name}"], complaint, own, np.array(tie.error_mw))
