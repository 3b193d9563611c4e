"""Finds a scenario by folder or bundled name, and reads all of it."""

import os.path
from pathlib import Path

from grid.files.columns import OPERATOR_FILE
from grid.files.reading import examine_operator, read_operator
from protocol.errors import InputError
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.terms_file import TERMS_FILE, examine_terms, read_terms
from protocol.terms import Terms
from scenarios.scenario import Scenario

CASES = Path(__file__).parent / "cases"
ALIASES = {"six-bus": "six-bus-case3"}
DESCRIPTIONS = {
    "all-or-nothing": "An engine that runs flat out or not at all",
    "ieee118": "The IEEE 118-bus system with active distribution grids",
    "ieee118-congested": "The same with the ISO's line limits at 65%",
    "must-start": "An engine without which the two sides cannot agree",
    "no-agreement": "Two operators that are feasible alone but not together",
    "six-bus-case1": "The paper's six-bus system, without forecast errors",
    "six-bus-case2": "The same with forecast errors and every risk at 25%",
    "six-bus-case3": "The same with forecast errors and every risk at 5%",
    "two-substations": "A town with two ties, through which some of the ISO's power flows",
    "weak-feeder": "An AC feeder whose voltage limits bind at noon and in the evening",
}


def bundled() -> dict[str, Path]:
    """The folder of each bundled case, by name. An agent's image holds none."""
    return {folder.name: folder for folder in sorted(path.parent for path in CASES.glob(f"*/{TERMS_FILE}"))}


def locate(name_or_path: str | Path) -> Path:
    """A scenario's folder. One of the user's own comes before a bundled case of the same name."""
    path, name = Path(os.path.expanduser(name_or_path)), str(name_or_path)
    if (path / TERMS_FILE).exists():
        return path
    if path.name == TERMS_FILE and path.is_file():
        return path.parent
    cases = bundled()
    if ALIASES.get(name, name) in cases:
        return cases[ALIASES.get(name, name)]
    if path.is_dir():
        raise InputError(f"{path}: this folder has no {TERMS_FILE}, so it is not a scenario")
    if path.exists():
        raise InputError(f"{path}: a scenario is a folder; `tieline import` converts files of other formats")
    hint = suggestion(name, [*cases, *ALIASES]) or "; `tieline scenarios` lists those"
    raise InputError(f"{quoted(name)} is neither a folder nor a bundled scenario{hint}")


def load_scenario(name_or_path: str | Path) -> Scenario:
    """Raises InputError with every mistake in every file."""
    findings = Findings()
    scenario = examine_scenario(locate(name_or_path), findings)
    findings.conclude()
    assert scenario is not None
    return scenario


def load_operator(scenario: str | Path | Scenario, name: str) -> Scenario:
    """The public terms and that one operator. No other's folder is opened."""
    terms = scenario.terms if isinstance(scenario, Scenario) else read_terms(locate(scenario) / TERMS_FILE)
    if name not in terms.operators:
        hint = suggestion(name, terms.operators)
        raise InputError(f"scenario {quoted(terms.name)} has no operator {quoted(name)}{hint}")
    if isinstance(scenario, Scenario):
        return Scenario(terms, {name: scenario.operators[name]})
    return Scenario(terms, {name: read_operator(locate(scenario) / name, name, terms)})


def examine_scenario(folder: Path, findings: Findings, *, only: str | None = None) -> Scenario | None:
    """None if there are mistakes. With `only`, no other operator's folder is opened."""
    terms = examine_terms(folder / TERMS_FILE, findings)
    if terms is None:
        return None
    if only is None:
        _warn_of_folders_without_tie(folder, terms, findings)
    names = terms.operators if only is None else (only,)
    read = {name: examine_operator(folder / name, name, terms, findings) for name in names}
    operators = {name: operator for name, operator in read.items() if operator}
    return None if findings.count else Scenario(terms, operators)


def _warn_of_folders_without_tie(folder: Path, terms: Terms, findings: Findings) -> None:
    named = set(terms.operators)
    for other in sorted(folder.iterdir()):
        if other.name not in named and os.path.exists(other / OPERATOR_FILE):
            findings.warn(other, f"this operator is left out, since {TERMS_FILE} has no tie of that name")
