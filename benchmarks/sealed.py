"""Sealed against open rounds: cost, time, openings and what can be inferred; and how masking grows."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from benchmarks.measuring import kept_measurement, measure_in_turns, share, tieline
from benchmarks.public_grids import GRIDS, build
from coordinator.methods.parties.sealed import SealedParties
from coordinator.table.rounds import NegotiatingTable, Steps
from protocol.terms import COORDINATOR, ISO, Terms, Tie
from protocol.windows import Windows
from protocol.wire.codec import encode
from protocol.wire.messages import Code, Request, Response, Task
from protocol.wire.pair_masks import Keyring, Masks, partners_of
from protocol.wire.sums import Asked
from scenarios.generators.ieee118_days import Recipe, generate
from scenarios.writing import write_scenario
from tieline.audit.privacy.audit import audit
from tieline.audit.privacy.yardstick import OPEN, RESULT, SEALED

_DAYS = {"day": Recipe(seed=1), "day-congested": Recipe(seed=2, line_rating=0.7)}
_USUAL = (
    "ieee118",
    "ieee118-congested",
    *_DAYS,
    "rts24-passive",
    "rts24-batteries",
    "rts73-batteries",
    "case300-mixed",
    "carolina500-mixed",
    "pglib118-congested",
    "illinois200-mixed",
)
_CENTRAL_SECONDS = 100
_ROUNDS = 15
_COLUMNS: tuple[str, ...] = ("case", "above `central`", "seconds", "× open", "rounds", "openings")
_COLUMNS += ("other schedules", "net load", "split", "shape", "curve", "costs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=_USUAL, help="bundled, public grids, days or folders")
    parser.add_argument("--no-central", action="store_true", help="leave out the central solves")
    parser.add_argument("--out", type=Path, help="keeps scenarios and central solves, as real_grids does")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("DISCOs  rows  masking, ms  bytes       (per DISCO, keys and 15 rounds)")
    for count in (30, 300):
        for rows in (0, 24):
            seconds, size = masking_work(count, rows)
            print(f"{count:6}  {rows:4}  {1e3 * seconds / count:11.2f}  {size // count:,}")
    print("\nInferences are open / sealed, by the coordinator / sealed, by the ISO / result alone.\n")
    print("| " + " | ".join(_COLUMNS) + " |\n|---" + "|--:" * (len(_COLUMNS) - 1) + "|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for case in options.cases:
            folder = Path(options.out or scratch, Path(case).name)
            cells = compared(case, folder, not options.no_central, options.repeats)
            print(f"| {case} | " + " | ".join(cells) + " |", flush=True)


def compared(case: str, folder: Path, solve_centrally: bool, repeats: int = 1) -> list[str]:
    scenario = _scenario(case, folder)
    commands = {
        folder / "open": tieline("run", scenario, "--unsealed"),
        folder / "sealed": tieline("run", scenario),
    }
    opened, sealed = measure_in_turns(commands, repeats)
    if failed := [run.summary["message"] for run in (opened, sealed) if run.summary["total_cost"] is None]:
        return failed
    central: float | None = None
    if solve_centrally:
        limited = tieline("central", scenario, "--time-limit", _CENTRAL_SECONDS)
        central = kept_measurement(limited, scenario, folder / "central", 1).summary["total_cost"]
    yardstick = audit(folder / "sealed", scenario, beside=folder / "open", allies=()).yardstick
    assert yardstick
    known = {(look.source, look.observer): yardstick.known_to(look) for look in yardstick.looks}
    found = [
        known[key] for key in ((OPEN, COORDINATOR), (SEALED, COORDINATOR), (SEALED, ISO), (RESULT, "anyone"))
    ]
    errors = (
        " / ".join(f"{getattr(each, f'{name}_error') or 0:.1%}" for each in found)
        for name in ("net_load", "split", "shape", "curve")
    )
    return [
        share(central and sealed.summary["total_cost"] / central - 1),
        f"{sealed.seconds:.1f}",
        f"{sealed.seconds / opened.seconds:.2f}",
        *(str(sealed.summary[name]) for name in ("rounds", "openings")),
        str(found[1].other_schedules),
        *errors,
        " / ".join(str(each.costs_found) for each in found),
    ]


def _scenario(case: str, folder: Path) -> str | Path:
    if case in _DAYS:
        if not (folder / "scenario").exists():
            write_scenario(generate(_DAYS[case]), folder / "scenario")
        return folder / "scenario"
    return next((build(grid, folder) for grid in GRIDS if grid.name == case), case)


def masking_work(count: int, rows: int) -> tuple[float, int]:
    """CPU seconds and bytes of the coordinator's questions and real masks, with random flows for solves."""
    terms = Terms(
        "many", 24, tuple(Tie(f"disco{number:03}", 50.0, 0.05) for number in range(count)), sealed=True
    )
    secrets = {name: os.urandom(32) for name in terms.operators}
    public = {
        name: X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()
        for name, secret in secrets.items()
    }
    masks: dict[str, Masks] = {}
    dice = np.random.default_rng(0)

    def answer(name: str, request: Request) -> Response:
        assert request.sealed
        if request.task is Task.KEY:
            keyring = Keyring(secrets[name], public.__getitem__)
            own = masks[name] = Masks(name, partners_of(name, terms.discos), keyring, b"")
            return Response(request.round, Code.OK, mask_key=own.key, tags=own.tags())
        if request.sealed.keys:
            masks[name].accept(request.sealed.keys)
        masked = masks[name].masked(dice.random(request.sealed.terms), request.round, b"", with_iso=False)
        return Response(request.round, Code.OK, terms=masked)

    def rounds() -> Steps[None]:
        sealed = SealedParties(
            NegotiatingTable(terms.ties, Windows(terms, None, None).current, 0, 100), terms, Asked(terms)
        )
        yield from sealed.masked.exchange_keys()
        sealed.watch_lines(dice.normal(size=(count, 24)) * (np.arange(24) < rows), sealed.flows)
        for _ in range(_ROUNDS):
            yield from sealed.ask_discos(Task.RELAX, sealed.flows, 0 * sealed.flows, np.ones(24))

    began, size, steps = time.process_time(), 0, rounds()
    requests: dict[str, Request] | None = next(steps)
    while requests:
        responses = {name: answer(name, request) for name, request in requests.items()}
        size += sum(len(encode(said[name])) for said in (requests, responses) for name in said if name != ISO)
        try:
            requests = steps.send(responses)
        except StopIteration:
            requests = None
    return time.process_time() - began, size


if __name__ == "__main__":
    main()
