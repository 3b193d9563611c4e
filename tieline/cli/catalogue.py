"""Every command: its module, its place in the help, an example, and the command that naturally follows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_Next = Callable[[Mapping[str, Any]], Sequence[object]]


@dataclass(frozen=True)
class Listed:
    module: str  # in tieline.cli, with a `commands = typer.Typer()`
    example: str
    # From the command's parameters, the words of the next one. A command that needs more calls `suggest`.
    then: _Next | None = None
    groups: Mapping[str, str] = field(default_factory=dict)  # a heading of its help, and the flags under it


def _on_the_run(command: str, *words: object, party: str = "") -> _Next:
    """The same run, and still as the party that the parameter `party` names."""
    return lambda given: (
        command,
        given["run"],
        *(("--as", given[party]) if given.get(party) else ()),
        *words,
    )


def _check_next(given: Mapping[str, Any]) -> Sequence[object]:
    name = given["operator"]
    return ("keys", name) if name else ("run", given["scenario"])


def _trace_next(given: Mapping[str, Any]) -> Sequence[object]:
    """Nothing after a list or an export, which other programs read."""
    if given["replay"] or given["cross_check"]:
        return "privacy", given["run"]
    if any(value for name, value in given.items() if name not in ("run", "owner", "tolerance", "details")):
        return ()
    return _on_the_run("trace", "--round", 1, party="owner")(given)


_RISKS = {"Risks and errors to write": "--lolp --tlop --tie-tlop --load-sigma --wind-sigma --solar-sigma"}
_READING = {"Time series": "--profile --profile-unit --from --to --hours --step --timezone", **_RISKS}
_FEEDER = {"Voltages": "--ac --tie-voltage --v-min --v-max", **_READING}
_SPREAD = {"Where to run": "--jobs --scheduler"}

HEADINGS: dict[str, dict[str, Listed]] = {
    "Schedule": {
        "run": Listed("run", "six-bus --out first --open"),
        "central": Listed("central", "six-bus --out pooled"),
        "alone": Listed("alone", "six-bus disco1 --tariff 20 --out mine --open"),
    },
    "Prepare a scenario": {
        "scenarios": Listed("data", "", lambda given: ("run", "six-bus")),
        "new": Listed("data", "my-grid --from six-bus", lambda given: ("check", given["folder"])),
        "check": Listed("data", "my-grid", _check_next),
        "import": Listed(
            "convert",
            "matpower case118.m --out my-grid --profile day.csv",
            lambda given: ("check", given["out"]),
            _READING,
        ),
        "attach": Listed(
            "convert",
            "my-grid case33bw.m --name town --bus 20 --limit 40",
            lambda given: ("check", given["scenario"]),
            _FEEDER,
        ),
        "generate": Listed("generate", "--discos 100 --out large", lambda given: ("run", given["out"])),
    },
    "Look at a run": {
        "report": Listed("report", "first --open", _on_the_run("privacy", party="party")),
        "verify": Listed(
            "verify",
            "six-bus first --samples 10000",
            _on_the_run("report", "--open", party="operator"),
            {"Testing the risks": "--samples --seed --errors --errors-unit"},
        ),
        "export": Listed("export", "first --out first.xlsx", _on_the_run("report", "--open")),
        "compare": Listed("compare", "pooled first --open"),
        "trace": Listed(
            "trace",
            "first --party disco1 --round 3",
            _trace_next,
            {
                "Filters": "--party --round --stage --task --type --hour --tie",
                "Showing": "--list --summary --message --raw --follow --export",
                "Auditing": "--replay --method --cross-check --record --diff --tolerance",
            },
        ),
        "privacy": Listed("privacy", "first --scenario six-bus", _on_the_run("trace", party="owner")),
    },
    "Study": {
        "demo": Listed("demo", "--open"),
        "sweep": Listed(
            "studies",
            "six-bus --tie-tlop 50%:10%:10% --wind-sigma 15%,65%",
            groups={"The grid": " ".join([*_RISKS.values(), "--together"]), "Method": "--method", **_SPREAD},
        ),
        "reproduce": Listed("studies", "--only six-bus --open", groups=_SPREAD),
    },
    "Run across machines": {
        "keys": Listed("keys", "town --out keys"),
        "coordinator": Listed("parties", "my-grid/scenario.toml --listen 0.0.0.0:5757 --out shared"),
        "agent": Listed("parties", "my-grid/scenario.toml town --connect hub.example.org:5757 --out shared"),
        "summarize": Listed("parties", "shared --scenario my-grid"),
        "deploy": Listed(
            "deploy",
            "six-bus --out containers",
            groups={"Kubernetes": "--name --keys --storage-class --one-node"},
        ),
    },
}
COMMANDS = {name: listed for under in HEADINGS.values() for name, listed in under.items()}
