"""Other tools as whole commands, each with HiGHS: `python -m benchmarks.peers TOOL FILE --out FOLDER`."""

import argparse
import json
import sys
from importlib.metadata import version
from pathlib import Path


def peer_command(tool: str, file: Path, gap: float, seconds: float) -> list[str]:
    return [sys.executable, "-m", __name__, tool, str(file), "--gap", str(gap), "--seconds", str(seconds)]


def _pypsa(file: Path, limits: dict[str, float]) -> tuple[float | None, bool]:
    import pypsa

    network = pypsa.Network(file)
    _, ending = network.optimize(solver_name="highs", solver_options=limits)
    return network.objective, ending == "optimal"


def _egret(file: Path, limits: dict[str, float]) -> tuple[float | None, bool]:
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.contrib.appsi.solvers import Highs

    model = create_tight_unit_commitment_model(
        create_ModelData(str(file)), network_constraints="copperplate_power_flow"
    )
    solver = Highs()
    solver.highs_options, solver.config.load_solution = limits, False
    found = solver.solve(model)
    return found.best_feasible_objective, found.termination_condition.name == "optimal"


_TOOLS = {"pypsa": _pypsa, "gridx-egret": _egret}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", choices=_TOOLS)
    parser.add_argument("file", type=Path, help="a PyPSA network, or a day of pglib-uc")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--gap", type=float, required=True)
    parser.add_argument("--seconds", type=float, required=True, help="the solver's time limit")
    parser.add_argument("--force", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    limits = {"mip_rel_gap": options.gap, "time_limit": options.seconds}
    cost, converged = _TOOLS[options.tool](options.file, limits)
    options.out.mkdir(parents=True, exist_ok=True)
    summary = {"total_cost": cost, "converged": converged, "version": version(options.tool)}
    (options.out / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main()
