"""A run's options, each declared once.

To add one, add a field to `Options`. The commands, `tieline.run`, `tieline.central`, deployments, sweeps,
run.json and the manual take it from there. It reaches the code that acts on it through a field of the same
name in `Settings` or `Limits` (the coordinator) or in `AgentOptions`.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from protocol.errors import InputError
from protocol.files.findings import suggestion
from tieline.options.declaring import Group, Option, Rule, declared_in, flag_of, fraction, option
from tieline.options.overrides import Overrides
from tieline.options.own_code import OwnFunction

if TYPE_CHECKING:
    from grid.files.tariff import Tariff
    from protocol.terms import Terms
    from scenarios.scenario import Scenario

Function = Callable[..., Any] | str | OwnFunction  # a string is FILE.py:FUNCTION
_Callable = TypeVar("_Callable", bound=Callable[..., Any])

_SECONDS = Rule(lambda value: 0 < value < math.inf, "a number of seconds above 0")
_POSITIVE = Rule(lambda value: 0 < value < math.inf, "above 0")
_NOT_NEGATIVE = Rule(lambda value: 0 <= value < math.inf, "at least 0")
_SHARE = Rule(lambda value: 0 <= value < 1, "at least 0 and below 1")


def _island(text: str) -> tuple[str, int]:
    """NAME or NAME@ROUND; round 0 is "at once"."""
    name, at, round_ = text.rpartition("@")
    if not (at and round_.isascii() and round_.isdigit()):
        return text, 0
    if int(round_) < 1:
        raise InputError(f"--island {text}: rounds count from 1")
    return name, int(round_)


def _extension(text: str) -> tuple[str, str]:
    """An agent may leave out its own name."""
    name, equals, function = text.partition("=")
    return (name, function) if equals else ("", text)


def _paper(metavar: str, help: str, parse: Callable[[str], Any] = float) -> Any:
    return option(Group.PAPER, "coordinator", metavar, help, parse=parse)


def _own_limit(help: str) -> Any:
    return option(Group.PRIVACY, "agent", "N", help, parse=int, rule=_NOT_NEGATIVE, fixed=False)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What was chosen for a run. A field at its default was not given, and its reader decides."""

    method: Function | None = option(  # noqa: RUF009
        Group.METHOD,
        "coordinator",
        "NAME",
        "staged (the default), uncoordinated, paper, admm, or your FILE.py:FUNCTION.",
        offers=("staged", "uncoordinated", "paper", "admm"),
    )
    tariff: Tariff | None = option(  # noqa: RUF009
        Group.METHOD,
        "coordinator",
        "PRICE",
        "For --method uncoordinated, per MWh: a number or a file of prices.",
    )
    solver: str | None = option(
        Group.METHOD,
        "agent central alone",
        "NAME",
        "The mixed-integer solver, such as SCIP. Default HIGHS.",
        fixed=False,
    )
    gap: float | None = option(
        Group.METHOD,
        "agent central alone",
        "FRACTION",
        "Stop a search this close to its proven optimum. For central, 0.01% by default.",
        parse=fraction,
        rule=_SHARE,
        fixed=False,
    )
    certify: bool = option(
        Group.METHOD, "coordinator", "", "Prove a bound on the distance from the central optimum."
    )
    extend: Mapping[str, Function] | None = option(
        Group.METHOD,
        "agent central alone",
        "NAME=FILE.py:FUNCTION",
        "Add your constraints and costs to that operator's model. May be repeated.",
        parse=_extension,
        repeated=True,
        not_in=("deploy",),
    )
    window: float | None = option(
        Group.METHOD,
        "coordinator agent central",
        "HOURS",
        "Schedule a long horizon this many hours at a time.",
        parse=float,
        rule=_POSITIVE,
    )
    lookahead: float | None = option(
        Group.METHOD,
        "coordinator agent central",
        "HOURS",
        "Let each window see this far beyond its end. Default what units and stores need.",
        parse=float,
        rule=_NOT_NEGATIVE,
    )
    revise: str | Path | None = option(  # noqa: RUF009
        Group.METHOD,
        "coordinator agent central",
        "RUN",
        "Keep this run's steps before --at, and schedule the rest anew.",
        not_in=("deploy", "sweep"),
    )
    at: str | int | datetime | None = option(  # noqa: RUF009
        Group.METHOD,
        "coordinator agent central",
        "TIME",
        "The first step that --revise may change: a time, or the number of an hour.",
        not_in=("deploy", "sweep"),
    )

    time_limit: float | None = option(
        Group.LIMITS,
        "coordinator agent central",
        "SECONDS",
        "Stop after this long. Default no limit.",
        parse=float,
        rule=_SECONDS,
        fixed=False,
    )
    max_rounds: int | None = option(
        Group.LIMITS, "coordinator", "N", "Stop after this many rounds.", parse=int
    )
    deadline: float | None = option(
        Group.LIMITS,
        "coordinator agent",
        "SECONDS",
        "A party silent for this long is lost. Default 60, more with many parties.",
        parse=float,
        rule=_SECONDS,
        fixed=False,
    )
    on_lost: str | None = option(
        Group.LIMITS,
        "coordinator agent",
        "fail|island",
        "Stop (the default), or go on without a DISCO that is lost. Sealed, every agent must consent.",
        offers=("fail", "island"),
        fixed=False,
    )
    island: str | Iterable[str] | Mapping[str, int] = option(
        Group.LIMITS,
        "agent",
        "NAME[@ROUND]",
        "This DISCO schedules itself, from the start or from that round. May be repeated.",
        unset=(),
        parse=_island,
        repeated=True,
        fixed=False,
        not_in=("agent",),  # it has --island and --island-at, for itself
    )

    sealed: bool | None = option(
        Group.PRIVACY,
        "coordinator agent",
        "",
        "Insist on sealed rounds, which are the default from two DISCOs up.",
        unset=None,
        variable="TIELINE_SEALED",
    )
    unsealed: bool = option(
        Group.PRIVACY,
        "coordinator agent",
        "",
        "Show the coordinator and the ISO each DISCO's own answers, in place of masked sums.",
        variable="TIELINE_UNSEALED",  # so that one setting reaches every container of a Compose file
    )
    max_openings: int | None = _own_limit("An agent reveals its own flows at most this often when sealed.")
    max_sealed_rounds: int | None = _own_limit("An agent answers at most this many sealed rounds.")
    min_partners: int | None = _own_limit("An agent joins no masked sum with fewer others than this.")
    cover: float | None = option(
        Group.PRIVACY,
        "agent",
        "FRACTION",
        "Until it opens, a DISCO secretly offsets its part of sealed sums by about this share of its peak.",
        parse=float,
        rule=_SHARE,
        fixed=False,
    )
    no_certify: bool = option(Group.PRIVACY, "agent", "", "An agent takes no part in --certify.", fixed=False)

    alpha0: float | None = _paper("PRICE", "The first alpha.")
    beta0: float | None = _paper("NUMBER", "The first beta.")
    growth: float | None = _paper("FACTOR", "Beta's factor per round, (21).")
    eps1: float | None = _paper("MW", "The mismatch allowed by (18).")
    eps2: float | None = _paper("FRACTION", "The cost change allowed by (19).")
    iterations: int | None = _paper("N", "Settle what there is after this many.", int)

    overrides: Overrides = field(default_factory=Overrides)

    def __post_init__(self) -> None:
        if isinstance(self.tariff, Iterable) and not isinstance(self.tariff, str):
            object.__setattr__(self, "tariff", list(self.tariff))
        checked: dict[str, Any] = {
            name: _number(name, value) for name, value in self.given().items() if _is_number(name)
        }
        if self.sealed and self.unsealed:
            raise InputError("--sealed and --unsealed contradict each other; choose one")
        if self.sealed is False:
            checked |= {"sealed": None, "unsealed": True}
        if (self.revise is None) != (self.at is None):
            raise InputError("--revise RUN and --at TIME go together")
        if self.revise is not None:
            earlier = Path(getattr(self.revise, "folder", self.revise))  # of a Result
            checked |= {"revise": str(earlier.expanduser().resolve()), "at": str(self.at)}
        checked["island"] = self.islands or ()
        checked["extend"] = self.extensions or None
        checked["method"] = self.own_method or self.method
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, command: str, keywords: Mapping[str, Any], overrides: Overrides | None = None) -> Options:
        """From the keyword arguments of that command's function, in which None means "not given"."""
        known = [name for name, declared in DECLARED.items() if declared.is_taken_by(command)]
        for name in keywords.keys() - known:
            raise TypeError(
                f"{command}() got an unexpected keyword argument {name!r}{suggestion(name, known)}"
            )
        given = {name: value for name, value in keywords.items() if value is not None}
        return cls(**given, overrides=overrides or Overrides())

    @property
    def islands(self) -> dict[str, int]:
        """The first round that each DISCO refuses; 0 for at once."""
        names = [self.island] if isinstance(self.island, str) else self.island
        return dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, 0)

    @property
    def extensions(self) -> dict[str, OwnFunction]:
        if not isinstance(self.extend, Mapping | None):
            raise InputError('extend takes a function for each operator, as in extend={"disco1": function}')
        return {name: OwnFunction.of(given, "--extend") for name, given in (self.extend or {}).items()}

    @property
    def own_method(self) -> OwnFunction | None:
        named = isinstance(self.method, str) and ":" not in self.method and not self.method.endswith(".py")
        return None if named or self.method is None else OwnFunction.of(self.method, "--method")

    def given(self, command: str | None = None) -> dict[str, Any]:
        """Those that are set, or those of them that the command takes. The overrides are not among them."""
        return {
            each.name: value
            for each in fields(self)
            if each.name in DECLARED and (command is None or DECLARED[each.name].is_taken_by(command))
            if (value := getattr(self, each.name)) is not each.default and value != each.default
        }

    def given_for(self, kind: type) -> dict[str, Any]:
        """Those that are set and that this dataclass has a field for."""
        names = {each.name for each in fields(kind)}
        return {name: value for name, value in self.given().items() if name in names}

    def on_terms(self, terms: Terms) -> Terms:
        """A run's own terms, which say whether it is sealed."""
        from protocol.wire.sums import FEWEST_DISCOS

        terms = self.at_seam(self.overrides.on_terms(terms))
        if self.sealed or self.unsealed:
            return terms.with_sealing(not self.unsealed)
        can_be = len(terms.discos) >= FEWEST_DISCOS and self._can_be_sealed
        return terms.with_sealing(terms.sealed or (can_be and not terms.unsealed))

    def at_seam(self, terms: Terms) -> Terms:
        if self.at is None:
            return terms
        from protocol.files.step_choice import step_at

        return replace(terms, revised_at=step_at(str(self.at), terms) + 1)

    def for_all(self, terms: Terms) -> Options:
        """From whoever starts every party of a new run, and so may consent to open rounds for all."""
        if (self.sealed or terms.sealed) and not self.unsealed and self._may_leave_one(terms):
            raise InputError(
                "islanding may leave one DISCO, whose flows cannot be sealed; it needs --unsealed"
            )
        is_open = not self._can_be_sealed or self._may_leave_one(terms)
        chosen = self.with_tariff(terms)
        return replace(chosen, unsealed=True) if is_open and not (self.sealed or terms.sealed) else chosen

    def with_tariff(self, terms: Terms) -> Options:
        """As one price or a list by step, which a run folder can hold."""
        if self.tariff is None:
            return self
        from grid.files.tariff import read_tariff

        prices = read_tariff(self.tariff, terms).tolist()
        return replace(self, tariff=prices if len(set(prices)) > 1 else prices[0])

    @property
    def _can_be_sealed(self) -> bool:
        from protocol.wire.sums import SEALABLE_METHODS

        return self.method is None or self.method in SEALABLE_METHODS

    def notice(self, terms: Terms) -> str:
        """The line in which a run with these terms of its own says that it is open."""
        from protocol.wire.sums import open_notice

        if not self._can_be_sealed:
            return open_notice(terms, f"the method {self.stored()['method']} cannot be sealed")
        if self._may_leave_one(terms):
            return open_notice(terms, "islanding may leave one DISCO, with no others to hide among")
        return open_notice(terms)

    def _may_leave_one(self, terms: Terms) -> bool:
        from protocol.wire.sums import FEWEST_DISCOS

        leaving = len(self.islands) + (self.on_lost == "island")
        return len(terms.discos) - leaving < FEWEST_DISCOS <= len(terms.discos)

    def with_lookahead(self, scenario: Scenario) -> Options:
        """Where a window is given without one, that which the scenario needs."""
        from grid.data.rolling import needed_lookahead

        if self.window is None or self.lookahead is not None:
            return self
        return replace(
            self, lookahead=needed_lookahead(scenario.operators.values(), scenario.terms.step_hours)
        )

    def stored(self) -> dict[str, Any]:
        """Those that are set, as JSON for a run folder. Of a user's function only the label is kept."""
        return self._as_json(lambda function: function.label)

    def for_child(self, private_folder: Path) -> dict[str, Any]:
        """As JSON for a process that this one has started."""
        entry = self._as_json(lambda function: function.for_child(private_folder))
        return {**entry, "overrides": self.overrides.as_json()}

    @classmethod
    def from_parent(cls, entry: Mapping[str, Any]) -> Options:
        """The inverse of `for_child`."""
        values = {**entry, "overrides": Overrides(**entry["overrides"])}
        if isinstance(entry.get("method"), dict):
            values["method"] = OwnFunction(**entry["method"])
        values["extend"] = {name: OwnFunction(**sent) for name, sent in entry.get("extend", {}).items()}
        return cls(**values)

    def _as_json(self, describe: Callable[[OwnFunction], object]) -> dict[str, Any]:
        entry = self.given()
        if isinstance(self.tariff, Path):
            entry["tariff"] = str(self.tariff)
        if self.own_method:
            entry["method"] = describe(self.own_method)
        if self.extend:
            entry["extend"] = {name: describe(function) for name, function in self.extensions.items()}
        return entry


DECLARED: dict[str, Option] = declared_in(Options)


def _is_number(name: str) -> bool:
    return DECLARED[name].parse in (int, float, fraction)


def _number(name: str, value: Any) -> float:
    """As a plain int or float, which JSON can hold."""
    declared = DECLARED[name]
    if not isinstance(value, Real):
        raise InputError(f"{flag_of(name)} must be a number, not {value!r}")
    number = float(value)
    if declared.rule and not declared.rule.holds(number):
        raise InputError(f"{flag_of(name)} must be {declared.rule.text}, not {number:g}")
    if declared.parse is int and not number.is_integer():
        raise InputError(f"{flag_of(name)} must be a whole number, not {number:g}")
    return int(number) if declared.parse is int else number


def listing_options(command: str) -> Callable[[_Callable], _Callable]:
    """Shows a function's `**options` by name to `help`, `inspect.signature` and a notebook's completion."""

    def decorate(function: _Callable) -> _Callable:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        listed = [
            inspect.Parameter(
                each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=each.type
            )
            for each in fields(Options)
            if each.name in DECLARED.keys() - signature.parameters
            and DECLARED[each.name].is_taken_by(command)
        ]
        function.__signature__ = signature.replace(parameters=[*own, *listed])  # type: ignore[attr-defined]
        return function

    return decorate
