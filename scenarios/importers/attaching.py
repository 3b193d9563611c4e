"""Adds a feeder to a scenario as a DISCO, wholly or not at all."""

import fcntl
import os
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

from grid.data.operator import Operator
from grid.files.columns import OPERATOR_FILE
from grid.files.reading import examine_operator
from grid.files.writing import write_operator
from grid.physics.declared_errors import needed_error_mw, round_up
from protocol.errors import InputError
from protocol.files import fields
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.numbers import Notation
from protocol.files.terms_file import TERMS_FILE, examine_terms, tie_name_fault
from protocol.terms import ISO, Array, Terms, Tie
from scenarios import advice
from scenarios.importers import building, importing
from scenarios.importers.common.network import behind_ties
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System
from scenarios.importers.common.timeline import Timeline
from scenarios.importers.common.toml_edit import with_entry
from scenarios.importers.common.voltages import drop_unsound_data, make_ac
from scenarios.importers.importing import Imported
from scenarios.importers.opendss.feeder import read_opendss
from scenarios.importers.options import ImportOptions
from scenarios.importers.pandapower.simbench import CODE
from scenarios.importers.timing import Timing
from scenarios.loading import CASES, load_scenario, locate


def attach(
    scenario: str | Path,
    path: Path,
    options: ImportOptions,
    *,
    name: str,
    bus: str | Sequence[str],
    limit_mw: float | Sequence[float],
    tie_tlop: float | None = None,
    error_mw: float | Literal["own"] | None = None,
    reserve: Literal["disco", "iso"] | None = None,
) -> Imported:
    """With several buses, each substation of the file gets a tie: NAME-1, NAME-2 and so on."""
    folder = locate(scenario)
    if folder.resolve().is_relative_to(CASES.resolve()):
        raise InputError(
            f"bundled scenarios are not changed; copy it with `tieline new DIR --from {scenario}`"
        )
    limits = list(limit_mw) if isinstance(limit_mw, Sequence) else [limit_mw]
    for option, mw in (*(("--limit", limit) for limit in limits), ("--error-mw", error_mw)):
        if isinstance(mw, int | float) and not 0 <= mw <= fields.LARGEST_NUMBER:
            raise InputError(f"{option} must be from 0 to {fields.LARGEST_NUMBER:g} MW, not {mw:g}")
    with _alone_in(folder):
        before = load_scenario(folder)
        terms, iso = before.terms, before.operators[ISO]
        buses = _known_buses([bus] if isinstance(bus, str) else bus, iso)
        names = [f"{name}-{number}" for number in range(1, len(buses) + 1)] if buses[1:] else [name]
        _check_names(name, names, folder, terms)
        if len(limits) not in (1, len(buses)):
            raise InputError(f"give --limit once, or once for each --bus: {len(limits)} for {len(buses)}")
        notes = Notes(path, options.ignore)
        system = _read_feeder(path, len(buses), iso, options, notes)
        risk = building.risk_or_default(tie_tlop, "overloading the tie", "--tie-tlop", notes)
        ties = [Tie(each, mw, risk, disco=name) for each, mw in zip(names, limits * len(buses), strict=False)]
        alone = replace(terms, ties=tuple(ties))
        disco = building.build_operator(name, alone, system, options, notes)
        holder = reserve or _holder_of_reserve(disco, alone, notes)
        ties = [replace(tie, reserve=holder) for tie in ties]
        if isinstance(error_mw, int | float):
            ties = [_declaring(tie, error_mw, disco) for tie in ties]
        for tie, at in zip(names, buses, strict=True) if buses[1:] else ():
            notes.assume(f"Tie {tie} runs from the ISO's bus {at} to slack bus {disco.tie_buses[tie]}")
        terms = replace(terms, ties=(*terms.ties, *ties))
        with tempfile.TemporaryDirectory(dir=folder, prefix=".draft-") as scratch:
            write_operator(disco, Path(scratch, name))
            building.write_assumptions(Path(scratch, name), notes)
            _draft_settings(folder, Path(scratch), terms, dict(zip(names, buses, strict=True)))
            _put_in_place(folder, Path(scratch), name)
    warnings = notes.warnings() + building.warnings_for(disco, terms)
    return Imported(disco, folder / name, notes.assumptions(), warnings)


def _holder_of_reserve(disco: Operator, terms: Terms, notes: Notes) -> Literal["disco", "iso"]:
    has_headroom = any(unit.p_min_mw < unit.p_max_mw and unit.reserve_max_mw for unit in disco.units)
    if has_headroom and not any(advice.reserve_out_of_reach(disco, terms)):
        return "disco"
    notes.assume("The ISO holds the reserve of a DISCO whose own units cannot (--reserve)", disco.name)
    return "iso"


def _declaring(tie: Tie, error_mw: float, disco: Operator) -> Tie:
    """A figure of 0 leaves the tie's errors out, which no one can who relies on the ISO's reserve."""
    needed = float(needed_error_mw(disco, tie.tlop, tie.name).max())
    if error_mw < needed - 1e-9 and (error_mw or tie.reserve == "iso"):
        cause = f"the errors of {tie.name} reach a standard deviation of {round_up(needed):g} MW"
        raise InputError(f"--error-mw {error_mw:g} is too little: {cause}")
    return replace(tie, error_mw=(error_mw,))


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Two commands at once would each write the files without the other's tie."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _check_names(name: str, ties: list[str], folder: Path, terms: Terms) -> None:
    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    fault = tie_name_fault(name) or tie_name_fault(ties[-1])
    taken = {folded(each) for tie in terms.ties for each in (tie.name, tie.owner)}
    if folded(name) in map(folded, terms.discos):
        fault = "the scenario has a DISCO of that name already"
    elif clash := next((each for each in (name, *ties) if folded(each) in taken), None):
        fault = f"the scenario has a tie {quoted(clash)} already"
    elif not fault and folded(name) in (folded(entry.name) for entry in folder.iterdir()):
        fault = f"{folder} has a file or folder of that name already"
    if fault:
        raise InputError(f"--name {quoted(name)} cannot name the DISCO: {fault}")


def _known_buses(typed: Sequence[str], iso: Operator) -> list[str]:
    """Commas part several buses, unless a bus has them in its name."""
    parts = [part for text in typed for part in ([text] if text.strip() in iso.buses else text.split(","))]
    return [_known_bus(part, iso) for part in parts]


def _known_bus(typed: str, iso: Operator) -> str:
    try:
        bus = fields.bus(typed.strip(), Notation())
    except ValueError as error:
        raise InputError(f"--bus: {error}") from None
    if bus not in iso.buses:
        some = ", ".join(map(quoted, list(iso.buses)[:5]))
        hint = suggestion(bus, iso.buses, cutoff=0.85) or f"; it has {len(iso.buses):,}, such as {some}"
        raise InputError(f"--bus: the ISO has no bus {quoted(bus)}{hint}")
    return bus


def _format_of(path: Path, notes: Notes) -> str:
    by_suffix = {
        ".m": "matpower",
        ".mat": "matpower",
        ".json": "pandapower",
        ".p": "pandapower",
        ".nc": "pypsa",
        ".dss": "opendss",
    }
    if path.is_dir():
        return "pypsa"
    if not path.exists() and CODE.fullmatch(str(path)):
        return "simbench"
    if path.suffix.lower() not in by_suffix:
        raise notes.error(
            "a feeder is a MATPOWER case (.m or .mat), a pandapower net (.json), "
            "a PyPSA network (.nc or a CSV folder), an OpenDSS script (.dss) or a SimBench code"
        )
    return by_suffix[path.suffix.lower()]


def _read_feeder(path: Path, count: int, iso: Operator, options: ImportOptions, notes: Notes) -> System:
    """With a slack bus for each of `count` ties, and values for the scenario's steps."""
    period = replace(options.period, timezone=options.period.timezone or iso.timezone)
    timeline = Timeline(iso.steps, iso.step_minutes, iso.start, iso.timezone)
    if (kind := _format_of(path, notes)) != "opendss":
        system = importing.READERS[kind](path, notes)
    elif count == 1:
        system, period = read_opendss(path, timeline, period, notes)
    else:
        raise notes.error("an OpenDSS circuit has one source, so give one --bus")
    has_ac_data = kind == "opendss" or any(line.r_pu for line in system.lines)
    ac = has_ac_data if options.voltages.ac is None else options.voltages.ac
    drop_unsound_data(system, notes, ac=ac)
    if kind != "opendss":
        system = behind_ties(system, count, notes)
    tie_buses = system.slack_buses
    system.units = [unit for unit in system.units if unit.name not in system.slack_units]
    replaced = ", and replaces the slack generator with its limits and cost" if system.slack_units else ""
    notes.assume(f"The tie arrives at slack bus {', '.join(tie_buses)}{replaced}", *system.slack_units)
    if beside := [unit.name for unit in system.units if unit.bus in tie_buses]:
        notes.assume("Other generators at the slack bus are the DISCO's own", *beside)
    if ac:
        make_ac(system, notes)
    timing = Timing(system, options.profile, options.profile_unit, period, notes, options.columns)
    timing.apply(timeline, _shape_of_load(iso), is_feeder=True)
    return system


def _shape_of_load(iso: Operator) -> Array | None:
    """Without --profile, a feeder's load moves with the grid's."""
    shaped = (iso.forecast_signs < 0) & (iso.forecast_mw.min(axis=1) < iso.forecast_mw.max(axis=1))
    total: Array = iso.forecast_mw[shaped].sum(axis=0)
    return (total / total.max()).round(6) if total.min() > 0 else None


def _draft_settings(folder: Path, draft: Path, terms: Terms, buses: dict[str, str]) -> None:
    """Edited copies of the two TOML files, checked as the next command will read them."""
    shutil.copytree(folder / ISO, draft / ISO, copy_function=shutil.copyfile)
    shutil.copyfile(folder / TERMS_FILE, draft / TERMS_FILE)
    for tie in terms.ties[-len(buses) :]:
        entry: dict[str, float | str] = {"limit_mw": tie.limit_mw, "tlop": tie.tlop}
        if tie.disco:
            entry = {"disco": tie.disco, **entry}
        if tie.error_mw:
            entry["error_mw"] = tie.error_mw[0]
        if tie.reserve == "iso":
            entry["reserve"] = tie.reserve
        (draft / TERMS_FILE).write_bytes(with_entry(draft / TERMS_FILE, "ties", tie.name, entry))
        settings = draft / ISO / OPERATOR_FILE
        settings.write_bytes(with_entry(settings, "tie_buses", tie.name, buses[tie.name]))
    findings = Findings()
    read = examine_terms(draft / TERMS_FILE, findings)
    iso = examine_operator(draft / ISO, ISO, terms, findings)
    if (
        findings.count
        or not read
        or read.digest != terms.digest
        or not iso
        or not buses.items() <= iso.tie_buses.items()
    ):
        causes = [mistake.replace(str(draft), str(folder)) for mistake in findings.mistakes]
        raise InputError(
            f"{folder}: the tie cannot be added to its TOML files, so nothing was changed", *causes
        )


def _put_in_place(folder: Path, draft: Path, name: str) -> None:
    with ExitStack() as undo:
        (draft / name).rename(folder / name)
        undo.callback(shutil.rmtree, folder / name)
        for file in (Path(ISO, OPERATOR_FILE), Path(TERMS_FILE)):
            target = (folder / file).resolve()  # a link stays a link
            old = target.read_bytes()
            _replace(target, (draft / file).read_bytes())
            undo.callback(_replace, target, old)
        undo.pop_all()


def _replace(path: Path, content: bytes) -> None:
    """Keeps the file's permissions, since an operator's settings may be private."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.touch(0o600)
        partial.write_bytes(content)
        shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
