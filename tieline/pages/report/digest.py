"""What happened, in plain sentences: the cost, what binds, what is shed or curtailed, what was revealed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocol.phrases import counted, some
from protocol.terms import COORDINATOR, ISO, Array
from protocol.tolerance import TOLERANCE_MW
from tieline.audit.privacy.findings import PrivacyFindings
from tieline.audit.privacy.wording import about_reach
from tieline.pages.report.amounts import energy, money, percent, price, voltage
from tieline.pages.report.books import AT_LIMIT, OperatorResults, shares
from tieline.pages.report.clock import StepLabels
from tieline.pages.report.tables import Hourly, StatedCosts

_AT_VOLTAGE_LIMIT_PU = 1e-4
_MOST_NAMED = 3
POOLED = "All data were pooled: whoever solved saw every operator's units, costs, grid and forecasts."


class Highlight(NamedTuple):
    topic: str
    text: str
    alarm: str | None = None  # in a few words, if something is amiss


@dataclass(frozen=True)
class Digest:
    """Of the schedules that the page may read. The coordinator has the ties alone."""

    all_books: list[OperatorResults]
    costs: dict[str, StatedCosts]
    ties: Hourly
    clock: StepLabels

    def points(self) -> Iterator[Highlight]:
        if not self.all_books:
            if text := self._full("tie", self.ties.names, shares(self.ties), ""):
                yield Highlight("Limits", text)
            return
        yield Highlight("Cost", " ".join(self._cost()))
        yield Highlight("Limits", " ".join(self._limits()))
        shortfalls = dict(self._shortfalls())
        told = [*(shortfalls.values() or ["No load is shed."]), *self._unused()]
        yield Highlight("Supply", " ".join(told), next(iter(shortfalls), None))

    def _cost(self) -> Iterator[str]:
        total = sum(cost.total for cost in self.costs.values())
        served = self._mwh("load") - self._mwh("shifted")
        if len(self.all_books) > 1 or not self.ties.names:
            yield f"Serving {energy(served)} of load costs {money(total)}."
        else:
            yield f"Its schedule costs {money(total)} before payments at ties, with {energy(served)} of load."
        prices = np.concatenate([books.prices["price"] for books in self.all_books])
        if np.isfinite(prices).any():
            least, most = np.nanmin(prices), np.nanmax(prices)
            peak = self.clock.when(int(np.nanargmax(prices)) % self.clock.steps)
            yield (
                f"The price is {price(most)} throughout."
                if price(least) == price(most)
                else f"Prices run from {price(least)} to a peak of {price(most)} {peak}."
            )

    def _limits(self) -> Iterator[str]:
        names, loading = self._gathered(lambda books: books.lines)
        binding = [
            self._full("line", names, loading, ""),
            self._full("line", *self._gathered(lambda books: books.outages), " after an outage"),
            self._full("tie", self.ties.names, shares(self.ties), ""),
        ]
        yield from filter(None, binding)
        if not any(binding):
            names = [*(f"line {name}" for name in names), *(f"the tie of {name}" for name in self.ties.names)]
            loading = np.concatenate([loading, shares(self.ties)])
            if np.isfinite(loading).any():
                row, step = divmod(int(np.nanargmax(loading)), self.clock.steps)
                fullest = f"{names[row]}, at {percent(loading[row, step])} {self.clock.when(step)}"
                yield f"No line or tie is at its limit; the fullest is {fullest}."
            else:
                yield "No line has a limit."
        if tight := [books.name for books in self.all_books if _reserve_binds(books.reserve)]:
            yield f"At times there is no reserve to spare{self._at(tight)}."
        yield from self._voltages()

    def _gathered(self, table_of: Callable[[OperatorResults], Hourly | None]) -> tuple[list[str], Array]:
        names, loading = [], [np.zeros((0, self.clock.steps))]
        for books in self.all_books:
            if table := table_of(books):
                owner = f" of {books.name}" if len(self.all_books) > 1 and books.name != ISO else ""
                names += [name + owner for name in table.names]
                loading.append(shares(table))
        return names, np.concatenate(loading)

    def _full(self, noun: str, names: list[str], loading: Array, case: str) -> str:
        steps = (loading >= AT_LIMIT).sum(axis=1)
        if not (count := int((steps > 0).sum())):
            return ""
        name = f"{'the tie of' if noun == 'tie' else noun} {names[int(steps.argmax())]}"
        often = f"in {steps.max():,} of {counted(self.clock.steps, self.clock.noun)}"
        if count == 1:
            return f"{name[0].upper()}{name[1:]} is at its limit{case} {often}."
        return f"{counted(count, noun)} reach their limits{case}, most often {name} ({often})."

    def _voltages(self) -> Iterator[str]:
        feeders = {books.name: books.phases or books.voltages for books in self.all_books if books.voltages}
        if not feeders:
            return
        pu = np.concatenate([table["voltage_pu"] for table in feeders.values()])
        held = [
            name
            for name, table in feeders.items()
            if (table["voltage_pu"] >= table["v_max_pu"] - _AT_VOLTAGE_LIMIT_PU).any()
            or (table["voltage_pu"] <= table["v_min_pu"] + _AT_VOLTAGE_LIMIT_PU).any()
        ]
        buses = [
            f"bus {bus}{self._at([name], 'of')}" for name, table in feeders.items() for bus in table.names
        ]

        def extreme(place: np.intp) -> str:
            row, step = divmod(int(place), self.clock.steps)
            return f"{voltage(pu[row, step])} ({buses[row]}, {self.clock.when(step)})"

        touch = f", and reach a limit{self._at(held)}" if held else ""
        yield f"Expected voltages lie between {extreme(pu.argmin())} and {extreme(pu.argmax())}{touch}."

    def _shortfalls(self) -> Iterator[tuple[str, str]]:
        if shed := [books.name for books in self.all_books if books.balance["shed"].max() > TOLERANCE_MW]:
            worst = int(np.sum([books.balance["shed"] for books in self.all_books], axis=0).argmax())
            where = f"{self._at(shed)}, most {self.clock.when(worst)}"
            yield "Load is shed", f"{energy(self._mwh('shed'))} of load is shed{where}."
        lacking = {
            books.name: float(mw.sum()) * self.clock.step_hours
            for books in self.all_books
            if (mw := books.reserve.values.get("shortfall_mw")) is not None and mw.max() > TOLERANCE_MW
        }
        if lacking:
            amount = f"{energy(sum(lacking.values()))}{self._at(list(lacking))}"
            yield "Reserve falls short", f"Reserve falls short by {amount}."

    def _unused(self) -> Iterator[str]:
        curtailed, used = self._mwh("curtailed"), self._mwh("wind") + self._mwh("solar")
        if curtailed > TOLERANCE_MW and curtailed + used > 0:
            share = percent(curtailed / (curtailed + used))
            yield f"{energy(curtailed)} of wind and solar is curtailed, {share} of the forecast."
        elif used > TOLERANCE_MW:
            yield f"All {energy(used)} of wind and solar is used."
        if (lost := -self._mwh("lost")) > TOLERANCE_MW:
            yield f"Losses take {energy(lost)}."

    def _mwh(self, part: str) -> float:
        return float(sum(books.balance[part].sum() for books in self.all_books)) * self.clock.step_hours

    def _at(self, operators: list[str], word: str = "at") -> str:
        return f" {word} {some(operators, _MOST_NAMED)}" if len(self.all_books) > 1 else ""


def _reserve_binds(reserve: Hourly) -> bool:
    held, required = reserve["reserve_mw"], reserve["required_mw"]
    return bool(((required > TOLERANCE_MW) & (held - required <= TOLERANCE_MW)).any())


def revealed(findings: PrivacyFindings) -> str:
    """The Privacy section has the details."""
    is_disco = findings.owner not in (COORDINATOR, ISO)
    whose = "its" if is_disco else "each DISCO's"
    if seen := findings.disclosures:
        opened = len(seen.openings)
        times = "once" if opened == 1 else counted(opened, "time") if opened else "never"
        text = (
            "The rounds were sealed: the coordinator and the ISO saw sums of the DISCOs' flows, and "
            f"{whose} own flows {times}."
        )
    elif findings.discos:
        text = (
            f"No units or grids were sent. The coordinator and the ISO saw {whose} tie flows "
            "round by round, from which its net load and marginal costs can be estimated."
        )
    else:
        text = "No DISCO's flows were sent."
    total = ["The coordinator also learned the total cost."] * bool(findings.totals)
    return " ".join([text, *about_reach(findings), *total])
