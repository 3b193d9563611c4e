"""One day run open and sealed, and what the coordinator could infer of a DISCO each way."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from protocol.errors import InputError, TielineError
from protocol.files.findings import quoted, suggestion
from protocol.terms import ISO
from scenarios.loading import load_scenario
from tieline.audit.privacy.audit import Audit, audit
from tieline.audit.privacy.scoring import DiscoScore
from tieline.audit.privacy.wording import share
from tieline.audit.privacy.yardstick import OPEN, RESULT, SEALED, Yardstick
from tieline.options.run_options import Options
from tieline.results.run_folder import Result
from tieline.running.distributed import run
from tieline.running.handover import check_run

SOURCES = {OPEN: "open rounds", SEALED: "sealed rounds", RESULT: "result alone"}


@dataclass(frozen=True, eq=False)
class Demo:
    opened: Result
    sealed: Result
    audit: Audit  # of the sealed run, beside the open one
    yardstick: Yardstick
    disco: str

    def score(self, source: str) -> DiscoScore:
        return self.yardstick.look(source).scores[self.disco]

    def net_load_error(self, source: str) -> str:
        """Whoever reads the messages has the result too."""
        return share(min(self.score(each).net_load_error for each in (source, RESULT)))

    def _error_of_iso(self, source: str) -> str:
        """It alone reads the joint offer of a sealed run."""
        looks = [
            k for k in self.yardstick.looks if k.source == RESULT or (k.source, k.observer) == (source, ISO)
        ]
        return share(min(look.scores[self.disco].net_load_error for look in looks))

    def learned(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows: the truth about the DISCO, and what each source gives of it."""
        true, scores = self.score(OPEN), [self.score(source) for source in SOURCES]
        looks = [self.yardstick.look(source) for source in SOURCES]
        seen = [look.answers[self.disco] for look in looks]
        rows = [
            ["other schedules seen", "", *(f"{look.other_schedules.get(self.disco, 0)}" for look in looks)],
            [
                "peak net load, MW",
                *(f"{load.max():,.1f}" for load in (true.true_net_load, *(a.net_load for a in seen))),
            ],
            ["net load known to within", "", *map(self.net_load_error, SOURCES)],
            ["the same by the ISO", "", *map(self._error_of_iso, SOURCES)],
            [
                "flexibility, MW",
                *(f"{mw:,.1f}" for mw in (true.true_flexible_mw, *(a.flexible_mw for a in seen))),
            ],
        ]
        assert self.audit.scenario
        units = self.audit.scenario.operators[self.disco].units
        for unit in sorted(units, key=lambda unit: unit.name not in true.recovered)[:3]:
            found = (score.recovered.get(unit.name) for score in scores)
            cells = (f"{line.cost_quadratic:.4g}" if line else "not found" for line in found)
            rows.append([f"cost_quadratic of {unit.name}", f"{unit.cost_quadratic:.4g}", *cells])
        return [self.disco, "the truth", *SOURCES.values()], rows

    def paid(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows: what sealing cost."""
        figures = {
            "total cost, $": ("total_cost", ",.2f", "+z.4%"),
            "rounds": ("rounds", ",", "+z.0%"),
            "seconds": ("wall_seconds", ",.1f", "+z.0%"),
            "bytes": ("wire_bytes", ",", "+z.0%"),
        }
        rows = []
        for title, (name, form, change) in figures.items():
            before, after = getattr(self.opened, name), getattr(self.sealed, name)
            relative = format((after - before) / abs(before), change) if before else ""
            rows.append([title, format(before, form), format(after, form), relative])
        return ["the run", "open", "sealed", "change"], rows

    def overall(self) -> str:
        opened, sealed, result = (self.yardstick.known_to(self.yardstick.look(each)) for each in SOURCES)
        costs = f"{opened.costs_found}, {sealed.costs_found} and {result.costs_found} of {result.units} units"
        return (
            f"Of all {len(self.yardstick.look(RESULT).scores)} DISCOs, the median net load is known to "
            f"within {share(opened.net_load_error)} open, {share(sealed.net_load_error)} sealed and "
            f"{share(result.net_load_error)} from the result alone."
        ) + f" Cost coefficients are found for {costs}." * bool(result.units)

    def as_json(self) -> dict[str, Any]:
        shown = ("total_cost", "rounds", "wall_seconds", "wire_bytes")
        runs = {
            kind: {"folder": str(result.folder), **{name: getattr(result, name) for name in shown}}
            for kind, result in (("open", self.opened), ("sealed", self.sealed))
        }
        return {"disco": self.disco, **runs, "yardstick": self.audit.as_json()["yardstick"]}


def demo(
    scenario: str, out: Path, disco: str | None = None, *, force: bool = False, tell: Callable[[str], None]
) -> Demo:
    """Writes the run folders `out/open` and `out/sealed`. Without `disco`, it shows the most exposed."""
    loaded = load_scenario(scenario)
    terms = loaded.terms
    if terms.sealed:
        raise InputError(f"the terms of {terms.name} say sealed = true, so it cannot be run in the open too")
    check_run(Options(sealed=True), terms)
    if disco is not None and disco not in terms.discos:
        raise InputError(
            f"--disco {quoted(disco)} is no DISCO of {terms.name}{suggestion(disco, terms.discos)}"
        )
    if not force and (taken := [out / kind for kind in ("open", "sealed") if (out / kind).exists()]):
        raise InputError(f"{taken[0]} exists; use --force to replace it, or another --out")
    results = []
    for kind in ("open", "sealed"):
        tell(f"Running {terms.name} {kind}, with {len(terms.operators)} operators ...")
        results.append(run(scenario, out / kind, force=force, report=False, sealed=kind == "sealed"))
        if not results[-1].ok:
            raise NoDemoError(results[-1])
    opened, sealed = results
    found = audit(sealed.folder, loaded, beside=opened.folder, allies=())
    assert found.yardstick
    scores = found.yardstick.look(OPEN).scores
    exposed = max(scores, key=lambda name: (len(scores[name].recovered), -scores[name].net_load_error))
    return Demo(opened, sealed, found, found.yardstick, disco or exposed)


class NoDemoError(TielineError):
    def __init__(self, failed: Result) -> None:
        super().__init__(f"{failed.folder}: {failed.message}")
        self.exit_code = failed.exit_code
