"""Who gains what between two runs, under two settlements.

The baseline's flows are paid as they were there, and only the change from them at the other run's prices.
"""

from dataclasses import dataclass
from pathlib import Path

from grid.data.payments import settle
from protocol.errors import InputError
from tieline.results.payments import Account

_HALF_A_CENT = 0.005


@dataclass(frozen=True)
class Gain:
    """One operator's. Payments are positive for one who pays, and a loss is a negative gain."""

    operator: str
    baseline_cost: float
    baseline_payment: float
    cost: float
    payment_change: float

    @property
    def gain(self) -> float:
        return self.baseline_cost - self.cost - self.payment_change

    @property
    def loses(self) -> bool:
        return self.gain <= -_HALF_A_CENT

    def as_json(self) -> dict[str, object]:
        figures = {**vars(self), "gain": self.gain}
        return {key: round(x, 6) if isinstance(x, float) else x for key, x in figures.items()}


@dataclass(frozen=True)
class Gains:
    """One run against the baseline, for all operators or for one."""

    name: str
    baseline: str
    operators: list[Gain]

    @property
    def ranked(self) -> list[Gain]:
        """Those who lose come first, so that no shortened list hides them."""
        return sorted(self.operators, key=lambda each: (not each.loses, -round(abs(each.gain), 2)))

    @property
    def saving(self) -> float:
        return sum(each.baseline_cost - each.cost for each in self.operators)

    def table(self, most: int | None = None) -> tuple[list[str], list[list[str]]]:
        """Operators beyond the first `most` share a row."""
        ranked = self.ranked
        shown = most if most and len(ranked) > most + 1 else len(ranked)
        rows = [_row(each.operator + " (loses)" * each.loses, [each]) for each in ranked[:shown]]
        rows += [_row(f"{len(ranked) - shown:,} others", ranked[shown:])] if ranked[shown:] else []
        header = ["operator", "baseline cost", "baseline payment", "cost change", "payment change", "gain, $"]
        return header, rows + [_row("total", ranked)] * (len(ranked) > 1)

    def verdict(self) -> str:
        first, losers = self.ranked[0], sum(each.loses for each in self.operators)
        own = f"{first.operator} {'loses' if first.loses else 'gains'} ${abs(first.gain):,.2f}."
        if len(self.operators) == 1:
            return own
        is_dearer = self.saving <= -_HALF_A_CENT
        total = (
            f"In total it {'costs' if is_dearer else 'saves'} ${abs(self.saving):,.2f}{' more' * is_dearer}."
        )
        return f"{total} {f'{losers:,} operators lose; ' * (losers > 1)}{own if losers else 'Nobody loses.'}"

    def as_json(self) -> dict[str, object]:
        saving = {"saving": round(self.saving, 6)} if len(self.operators) > 1 else {}
        operators = [each.as_json() for each in self.operators]
        return {"run": self.name, "baseline": self.baseline, **saving, "operators": operators}


def gain_of(baseline: Account, run: Account) -> Gain | None:
    """None if the two have other ties or steps."""
    before, now = baseline.payments, run.payments
    same_steps = (baseline.steps, baseline.step_hours) == (run.steps, run.step_hours)
    if not same_steps or set(before.ties) != set(now.ties):
        return None
    flows, prices = (dict(zip(now.ties, rows, strict=True)) for rows in (now.flow_mw, now.price))
    twice = settle(run.operator, run.step_hours, flows, prices, before)
    return Gain(run.operator, baseline.cost, before.total, run.cost, twice.total - before.total)


def own_folder(run: Path, operator: str) -> Path:
    """`run` may also be the subfolder itself, as the operator has it on a host of its own."""
    if Path(operator).name != operator or operator in ("", ".."):
        raise InputError(f"--as {operator!r} is not the name of an operator")
    if (run / operator).is_dir():
        return run / operator
    if run.resolve().name != operator:
        raise InputError(f"{run} holds no results of {operator!r}")
    return run


def _row(name: str, gains: list[Gain]) -> list[str]:
    figures = [
        (x.baseline_cost, x.baseline_payment, x.cost - x.baseline_cost, x.payment_change, x.gain)
        for x in gains
    ]
    sums = [sum(column) for column in zip(*figures, strict=True)]
    return [name, *(f"{x:z,.2f}" for x in sums[:2]), *(f"{x:+z,.2f}" for x in sums[2:])]
