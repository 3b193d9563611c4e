"""Risks and error levels set for one run, in place of those in the scenario's files."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from protocol.errors import InputError
from protocol.files.writing import write_json
from tieline.options.declaring import Group, declared_in, flag_of, fraction, option

if TYPE_CHECKING:
    from grid.data.operator import Operator
    from protocol.terms import Terms
    from scenarios.scenario import Scenario

FILE_NAME = "overrides.json"
LARGEST_SIGMA = 5.0  # anything above is a percentage typed without its sign


def _level(help: str, read_by: str = "agent central alone") -> Any:
    return option(Group.RISKS, read_by, "FRACTION", help, parse=fraction)


@dataclass(frozen=True)
class Overrides:
    """Fractions, for every operator, hour and line alike. None keeps what the files say."""

    lolp: float | None = _level("Loss-of-load probability of every operator and step.")
    tlop: float | None = _level("Overload probability of every line but the ties.")
    tie_tlop: float | None = _level("Overload probability of every tie.", "coordinator agent central alone")
    load_sigma: float | None = _level("Standard deviation of every load's error, relative to its forecast.")
    wind_sigma: float | None = _level("The same for wind.")
    solar_sigma: float | None = _level("The same for solar.")

    def __post_init__(self) -> None:
        if mistakes := [text for name, value in self.as_json().items() if (text := _mistake(name, value))]:
            raise InputError(*mistakes)

    def __bool__(self) -> bool:
        return bool(self.as_json())

    def __str__(self) -> str:
        return " ".join(f"{flag_of(name)} {value:g}" for name, value in self.as_json().items())

    def as_json(self) -> dict[str, float]:
        """Those that are set. `Overrides(**that)` is the inverse."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def given(self, command: str) -> dict[str, float]:
        """Those that are set and that the command takes."""
        declared = declared_in(Overrides)
        return {name: value for name, value in self.as_json().items() if declared[name].is_taken_by(command)}

    def on_terms(self, terms: Terms) -> Terms:
        if self.tie_tlop is None:
            return terms
        return replace(terms, ties=tuple(replace(tie, tlop=self.tie_tlop) for tie in terms.ties))

    def on_operator(self, operator: Operator, terms: Terms) -> Operator:
        """Refuses what the operator's error model cannot honour."""
        if not self:
            return operator
        import numpy as np

        if self.lolp is not None:
            operator = replace(operator, lolp=np.full(operator.steps, float(self.lolp)))
        if self.tlop is not None:
            lines = tuple(replace(line, tlop=None) for line in operator.lines)
            operator = replace(operator, tlop=np.full(operator.steps, float(self.tlop)), lines=lines)
        return self._with_sigmas(operator)

    def on_scenario(self, scenario: Scenario) -> Scenario:
        operators, mistakes = {}, []
        for name, operator in scenario.operators.items():
            try:
                # A copy, since solving locks an operator's profiles and the user may still edit them.
                operators[name] = self.on_operator(replace(operator), scenario.terms)
            except InputError as error:
                mistakes += list(error.mistakes)
        if mistakes:
            raise InputError(*mistakes)
        return replace(scenario, terms=self.on_terms(scenario.terms), operators=operators)

    def _with_sigmas(self, operator: Operator) -> Operator:
        sigmas = {"load": self.load_sigma, "wind": self.wind_sigma, "solar": self.solar_sigma}
        history = operator.errors.history
        forecasts = []
        for forecast in operator.forecasts:
            sigma = sigmas[forecast.kind]
            if sigma is not None and history and forecast.name in history.columns:
                raise InputError(
                    f"{operator.name}: --{forecast.kind}-sigma cannot apply to {forecast.name!r}, "
                    "whose errors come from the history in [errors] and not from a sigma"
                )
            forecasts.append(forecast if sigma is None else replace(forecast, sigma=sigma))
        return replace(operator, forecasts=tuple(forecasts))

    def save(self, folder: Path) -> None:
        """Records them in a run folder, or in one operator's subfolder of it."""
        if self:
            folder.mkdir(parents=True, exist_ok=True)
            write_json(folder / FILE_NAME, self.as_json())
        else:
            (folder / FILE_NAME).unlink(missing_ok=True)

    @classmethod
    def load(cls, run: Path, operator: str | None = None) -> Overrides:
        """What that operator recorded in its subfolder, or else what was recorded for the whole run."""
        for folder in (run / operator, run) if operator else (run,):
            if (folder / FILE_NAME).is_file():
                return cls._read(folder / FILE_NAME)
        return cls()

    @classmethod
    def _read(cls, path: Path) -> Overrides:
        names = [field.name for field in fields(cls)]
        try:
            values = json.loads(path.read_bytes())
            if not isinstance(values, dict) or not set(values) <= set(names):
                raise InputError(f"expected an object with some of the keys {', '.join(names)}")
            return cls(**values)
        except (ValueError, InputError) as error:
            raise InputError(f"{path}: {error}") from error


def _mistake(name: str, value: object) -> str | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return f"{flag_of(name)} must be a number, not {value!r}"
    if name.endswith("_sigma"):
        valid, rule = 0 <= value <= LARGEST_SIGMA, f"from 0 to {LARGEST_SIGMA:g}"
    else:
        valid, rule = 0 < value <= 1, "above 0 and at most 1"
    return None if valid else f"{flag_of(name)} must be {rule} (write 0.05 or 5%), not {value:g}"


def as_solved(scenario: Scenario, run: Path) -> Scenario:
    """The scenario with the overrides that its operators used in this run."""
    used = {name: Overrides.load(run, name) for name in scenario.operators}
    operators = {
        name: used[name].on_operator(replace(scenario.operators[name]), scenario.terms) for name in used
    }
    terms = scenario.terms
    for overrides in used.values():
        terms = overrides.on_terms(terms)  # parties whose terms differ never get to a schedule
    return replace(scenario, terms=terms, operators=operators)
