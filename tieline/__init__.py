"""Day-ahead scheduling by operators who keep their data to themselves.

    result = tieline.run("six-bus", "my-run")
    print(result.total_cost, tieline.central("six-bus", "my-central-run").total_cost)

Names load on first use, so that the coordinator's process never imports a solver.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coordinator.table.interface import Position, Rounds, Table
    from protocol.errors import InputError, TielineError
    from protocol.wire.messages import Status
    from scenarios.loading import load_scenario
    from scenarios.scenario import Scenario
    from tieline.audit.sampling import check_risks
    from tieline.audit.traces.frame import read_trace
    from tieline.audit.verification import Verdict, verify
    from tieline.options.overrides import Overrides
    from tieline.pages.report import write_report
    from tieline.results.run_folder import Result, read_result
    from tieline.running.central import central
    from tieline.running.distributed import run
    from tieline.studies.alone import alone
    from tieline.studies.comparison import compare

__all__ = [
    "InputError",
    "Overrides",
    "Position",
    "Result",
    "Rounds",
    "Scenario",
    "Status",
    "Table",
    "TielineError",
    "Verdict",
    "alone",
    "central",
    "check_risks",
    "compare",
    "load_scenario",
    "read_result",
    "read_trace",
    "run",
    "verify",
    "write_report",
]

_HOMES = {
    "InputError": "protocol.errors",
    "Overrides": "tieline.options.overrides",
    "Position": "coordinator.table.interface",
    "Rounds": "coordinator.table.interface",
    "Table": "coordinator.table.interface",
    "Result": "tieline.results.run_folder",
    "Scenario": "scenarios.scenario",
    "Status": "protocol.wire.messages",
    "TielineError": "protocol.errors",
    "Verdict": "tieline.audit.verification",
    "alone": "tieline.studies.alone",
    "central": "tieline.running.central",
    "check_risks": "tieline.audit.sampling",
    "load_scenario": "scenarios.loading",
    "read_result": "tieline.results.run_folder",
    "read_trace": "tieline.audit.traces.frame",
    "compare": "tieline.studies.comparison",
    "run": "tieline.running.distributed",
    "verify": "tieline.audit.verification",
    "write_report": "tieline.pages.report",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'tieline' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
