"""Reads what each party needs from its own subfolder of the earlier run, and refuses a changed past."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from coordinator.table.earlier import EarlierAgreement
from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.party_folder import PROVISIONAL_FOLDER, read_status
from protocol.terms import COORDINATOR, Array, Terms
from protocol.tolerance import TOLERANCE_MW
from protocol.wire.identity import lineage
from tieline.options.run_options import Options
from tieline.results.payments import read_account, read_agreement

if TYPE_CHECKING:
    from grid.data.operator import Operator
    from grid.data.revision import Revision
    from grid.data.schedule import Schedule

log = logging.getLogger("input")

_MOST_NAMED = 20


def check_apart(options: Options, out: str | Path | None) -> None:
    if (earlier := options.revise) is None:
        return
    if not Path(earlier).is_dir():
        raise InputError(f"--revise {earlier}: there is no such run folder")
    if out and Path(out).resolve().is_relative_to(Path(earlier).resolve()):
        raise InputError(f"--revise leaves {earlier} as it is, so --out must be a folder outside it")


def earlier_agreement(run: str | Path, terms: Terms) -> EarlierAgreement:
    """The coordinator's part."""
    flows, prices = read_agreement(Path(run, COORDINATOR))
    if set(flows) != {tie.name for tie in terms.ties} or any(len(mw) != terms.steps for mw in flows.values()):
        raise InputError(f"--revise {run}: that run has other ties or steps than this scenario")
    blanked = {tie: [None if np.isnan(x) else x for x in row.tolist()] for tie, row in prices.items()}
    return {tie: [flows[tie].tolist(), blanked[tie]] for tie in flows}


def revising(options: Options, terms: Terms, party: str) -> Terms:
    """With the earlier run's name in the terms, a party that revises another run is turned away."""
    if options.revise is None:
        return terms
    run = str((read_status(Path(options.revise, party)) or {}).get("run", ""))
    return replace(terms, revises=lineage(bytes.fromhex(run)).hex())


def revisions_of(options: Options, terms: Terms, operators: Iterable[Operator]) -> dict[str, Revision]:
    """None of them unless the run is a revision. `terms` are the run's own."""
    revisions, mistakes = {}, list[str]()
    for operator in operators if options.revise else ():
        try:
            revisions[operator.name] = _revision(options, operator, terms)
        except InputError as error:
            mistakes += error.mistakes
    if mistakes:
        raise InputError(*dict.fromkeys(mistakes))
    return revisions


def _revision(options: Options, operator: Operator, terms: Terms) -> Revision:
    from grid.data.revision import Revision
    from grid.files.inputs_file import INPUTS_FILE, changed_inputs
    from grid.files.revision_files import read_seams, seams_up_to, stated_means
    from grid.files.schedule_files import read_schedule
    from grid.physics.taken_out import lines_out

    folder, first = Path(options.revise or "", operator.name), terms.first_step
    if (folder / PROVISIONAL_FOLDER).exists():
        raise InputError(f"{folder}: its schedule is provisional, so finish that run first")
    account = read_account(folder, operator.name, alone=True)
    _refuse(operator, terms, changed_inputs(folder, operator, terms, first))
    schedule, means = read_schedule(folder, operator), stated_means(folder, operator)
    changes = [
        *_changed_forecasts(operator, means, terms, first),
        *_changed_energy(operator, schedule, first),
    ]
    if (schedule.own_cost is None) != options.extensions.keys().isdisjoint((operator.name, "")):
        changes.append("--extend must be given in both runs or in neither")
    if operator.is_ac and schedule.ac is None:
        changes.append('it was scheduled in DC, so set power_flow = "dc"')
    _refuse(operator, terms, changes)
    if not (is_marked := (folder / INPUTS_FILE).exists()):
        log.warning("%s is from an older release, so only its past forecasts were compared", folder)
    later = changed_inputs(folder, operator, terms, terms.steps)
    later += _changed_forecasts(operator, means, terms, terms.steps)
    earlier = read_seams(folder, terms.steps)
    seams = seams_up_to(folder, terms, lines_out(operator, first))
    _check_outages(operator, seams[-1].lines_out, first)
    is_current = is_marked and not later and schedule.own_cost is None
    return Revision(
        folder, schedule, means, account.cost, account.payments, earlier, seams, operator, is_current
    )


def _refuse(operator: Operator, terms: Terms, changes: list[str]) -> None:
    if changes:
        more = [f"and {len(changes) - _MOST_NAMED:,} more"] * (len(changes) > _MOST_NAMED)
        rule = f"--revise keeps the steps before {terms.step_name(terms.first_step)} with their inputs, but:"
        raise InputError(rule, *(f"{operator.name}: {text}" for text in changes[:_MOST_NAMED] + more))


def _changed_forecasts(operator: Operator, means: Array, terms: Terms, steps: int) -> Iterator[str]:
    for forecast, was, now in zip(operator.forecasts, means, operator.forecast_mw, strict=True):
        if (differs := np.abs(was - now)[:steps] > TOLERANCE_MW / 100).any():
            step = int(differs.argmax())
            change = f"was {was[step]:.9g} MW in {terms.step_name(step)}, and is now {now[step]:.9g}"
            yield f"forecast {quoted(forecast.name)} (profile {quoted(forecast.profile)}) {change}"


def _changed_energy(operator: Operator, schedule: Schedule, steps: int) -> Iterator[str]:
    """A shiftable load may get another energy or end, as long as those fit what it has drawn."""
    drawn, ends = schedule.shiftable_mw, operator.step_hours * np.arange(1, steps + 1)
    for load, mw in zip(operator.shiftable, () if drawn is None else drawn[:, : len(ends)], strict=True):
        left = load.energy_mwh - operator.step_hours * mw.sum()
        is_over = load.to_h <= ends.max(initial=0)
        too_late = mw[ends - operator.step_hours >= load.to_h].max(initial=0) > TOLERANCE_MW
        if too_late or left < -TOLERANCE_MW or (is_over and left > TOLERANCE_MW):
            yield f"shiftable load {quoted(load.name)} has an energy_mwh or to_h that its past does not fit"


def _check_outages(operator: Operator, out: tuple[str, ...], first: int) -> None:
    """A revision has one grid. A limit of zero on a line in a loop would instead pin its buses' angles."""
    from grid.physics.taken_out import splitting

    for line in () if operator.circuit else operator.lines:
        is_dead = line.limit_profile and not operator.profiles[line.limit_profile][first:].all()
        if is_dead and line.name not in out and line.name not in splitting(operator, out):
            raise InputError(
                f"{operator.name}: the limit_profile of line {quoted(line.name)} is 0 in only some steps "
                "from --at on. A line is out in all of them or in none, so revise again when that changes"
            )
