"""The options and the printout of `verify --samples` and `verify --errors`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli.console import print_table, say

if TYPE_CHECKING:
    from tieline.audit.sampling import LimitRisk, RiskCheck

SamplesOption = Annotated[
    int | None,
    typer.Option("--samples", metavar="N", min=1, help="Draw N forecast errors and test the promised risks."),
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="Seed of the drawn errors.")]
ErrorsOption = Annotated[
    Path | None,
    typer.Option("--errors", metavar="CSV", help="Test the promised risks on these recorded errors."),
]
ErrorsUnitOption = Annotated[
    str | None,
    typer.Option(
        "--errors-unit",
        metavar="mw|capacity|forecast",
        help="Unit of --errors. Default: that of the operator's own history, or else mw.",
    ),
]

_MOST_ROWS = 40


def print_risks(check: RiskCheck) -> None:
    say(f"Realised risk over {check.source}")
    for note in check.notes:
        say(note)
    _print_lolp([risk for risk in check.risks if risk.kind == "reserve"], check.step_word)
    reached = [risk for risk in check.risks if risk.hits.any()]
    if reached:
        say(f"\nEach limit that was passed, in its worst {check.step_word}:")
        _print_limits(check, reached)
    say(f"\n{len(check.risks) - len(reached):,} of {len(check.risks):,} limits were never passed.")
    _print_binding(check)
    allowing = f"beyond sampling error, allowing for {check.tests:,} comparisons"
    if check.passed:
        say(f"\nNo risk is above its promise {allowing}.")
    else:
        say(f"\nFAILED: {len(check.broken):,} of the limits are above their promise {allowing}.")


def _percent(share: float) -> str:
    return f"{share:.2%}"


def _print_lolp(reserves: list[LimitRisk], step_word: str) -> None:
    short = [risk for risk in reserves if risk.hits.any()]
    if not short:
        say(f"\nThe reserve covered every error, for every operator and {step_word}.")
        return
    say(
        f"\nLoss of load by {step_word}, %"
        + (" (0 for the other operators):" if len(short) < len(reserves) else ":")
    )
    for start in range(0, len(short[0].trials), 12):
        hours = range(start, min(start + 12, len(short[0].trials)))
        rows = [
            [risk.operator, *(f"{risk.realised[h] * 100:5.2f}" if risk.trials[h] else "-" for h in hours)]
            for risk in short
        ]
        print_table(["operator", *(str(hour + 1) for hour in hours)], rows)


def _limit_name(risk: LimitRisk) -> str:
    return {"reserve": "reserve", "tie": "tie", "voltage": f"voltage at {risk.name}"}.get(
        risk.kind, f"line {risk.name}"
    )


def _print_limits(check: RiskCheck, risks: list[LimitRisk]) -> None:
    def severity(risk: LimitRisk) -> tuple[bool, float]:
        return check.is_above(risk), float((risk.realised / risk.promised).max())

    header = ["operator", "limit", check.step_word, "promised", "realised", "95% interval"]
    header += [f"all {check.step_word}s"] * check.hours_differ + [""]
    rows = []
    for risk in sorted(risks, key=severity, reverse=True)[:_MOST_ROWS]:
        hour, (low, high), (hits, trials, _) = risk.worst_hour, risk.interval, risk.all_hours
        row = [risk.operator, _limit_name(risk), str(hour + 1), _percent(risk.promised[hour])]
        row += [_percent(risk.realised[hour]), f"{_percent(low[hour])} to {_percent(high[hour])}"]
        row += [_percent(hits / trials)] * check.hours_differ
        rows.append(
            [*row, "ABOVE" if check.is_above(risk) else "binding" * bool(risk.binding[:, hour].any())]
        )
    print_table(header, rows, text_columns=2)
    if len(risks) > _MOST_ROWS:
        say(f"and {len(risks) - _MOST_ROWS:,} with less risk; --json lists them all")


def _print_binding(check: RiskCheck) -> None:
    by_promise: dict[float, list[float]] = {}
    for risk in check.risks:
        for hour in (risk.binding.any(axis=0) & (risk.trials > 0)).nonzero()[0]:
            by_promise.setdefault(risk.promised[hour], []).append(risk.realised[hour])
    for promised, shares in sorted(by_promise.items()):
        say(
            f"Where a limit binds at a promise of {_percent(promised)} "
            f"({len(shares):,} limit-{check.step_word}s), "
            f"the realised risk is {_percent(min(shares))} to {_percent(max(shares))}."
        )
