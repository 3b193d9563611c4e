"""One run of a study, and the folder that keeps a study's runs apart from those of another."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from protocol import party_folder
from protocol.errors import InputError
from protocol.files.writing import write_json
from protocol.wire.messages import Status
from scenarios.scenario import Scenario
from tieline.options.declaring import flag_of
from tieline.options.overrides import Overrides
from tieline.options.run_options import Function, Options
from tieline.results.run_folder import Result

CENTRAL = "central"
METHODS = ("staged", "uncoordinated", "paper", "admm", CENTRAL)
# These would come out the same again. The others depend on the machine, so a resumed study retries them.
FINAL = (Status.AGREED, Status.INFEASIBLE, Status.NO_AGREEMENT, Status.ROUND_LIMIT)


def outcome_of(status: Status, converged: bool) -> str:
    return "agreed, not converged" if status is Status.AGREED and not converged else status.replace("_", " ")


def check_solver(solver: str | None) -> None:
    """Spares a study with the default solver the import of CVXPY."""
    if solver is not None:
        from agents.solving.adapters import mixed_integer as solvers

        solvers.check_solver(solver)


def options_for(method: Function, options: Mapping[str, Any]) -> Options:
    """Checked. A study gives `iterations` to all its methods, and only the paper's takes it."""
    if isinstance(method, str) and method not in METHODS and not Options(method=method).own_method:
        raise InputError(f"--method must be one of {', '.join(METHODS)} or FILE.py:FUNCTION, not {method!r}")
    given = {name: value for name, value in options.items() if name != "iterations" or method == "paper"}
    chosen = Options.of("sweep", given if method == CENTRAL else {**given, "method": method})
    if method == CENTRAL and (unused := chosen.given().keys() - chosen.given(CENTRAL)):
        raise InputError(*(f"{flag_of(name)} does not go with --method central" for name in sorted(unused)))
    return chosen


def solve(
    scenario: str | Scenario, out: Path, method: Function, overrides: Overrides | None = None, **options: Any
) -> Result:
    """Replaces whatever run is in `out`."""
    given = options_for(method, options).given()
    if method == CENTRAL:
        from tieline.running.central import central

        return central(scenario, out, force=True, report=False, overrides=overrides, **given)
    from tieline.running.distributed import run

    return run(scenario, out, force=True, report=False, overrides=overrides, **given)


@contextmanager
def study_folder(out: Path) -> Iterator[None]:
    """Makes the folder and keeps other studies out of it meanwhile."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out takes a folder")
    party_folder.refuse_input_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    with party_folder.locked(out):
        yield


def claim(manifest: Path, settings: Mapping[str, object], outputs: list[Path], force: bool) -> None:
    """Records the settings, and refuses to mix with outputs made under others."""
    advice = "use --force to start again, or another --out"
    if not force and manifest.exists():
        try:
            earlier = dict(json.loads(manifest.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{manifest}: not as tieline wrote it; {advice}") from None
        keys = {**earlier, **settings}
        if changed := [key.replace("_", " ") for key in keys if earlier.get(key) != settings.get(key)]:
            raise InputError(
                f"{manifest.parent} holds a study with different {' and '.join(changed)}; {advice}"
            )
    elif not force and (taken := [path for path in outputs if path.exists()]):
        raise InputError(f"{taken[0]} exists already; {advice}")
    write_json(manifest, settings)
