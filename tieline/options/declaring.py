"""What is said of an option where it is declared. Commands, functions and the manual are made from that."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from decimal import Decimal
from enum import StrEnum
from typing import Any, TypeVar

from protocol.errors import InputError

_Choice = TypeVar("_Choice", bound=StrEnum)


class Group(StrEnum):
    """The headings of the help, in their order."""

    METHOD = "Method"
    LIMITS = "Limits and lost parties"
    PRIVACY = "Privacy"
    RISKS = "Risks and errors, in place of the scenario's"
    PAPER = "For --method paper"


@dataclass(frozen=True)
class Rule:
    holds: Callable[[Any], bool]
    text: str  # follows "must be"


@dataclass(frozen=True)
class Option:
    help: str
    group: Group
    read_by: tuple[str, ...]  # of "coordinator", "agent", "central" and "alone"
    metavar: str = ""  # none for a switch
    parse: Callable[[str], Any] = str  # what is typed to its value, or to a (key, value) if `repeated`
    rule: Rule | None = None
    repeated: bool = False
    fixed: bool = True  # --resume cannot change it
    variable: str | None = None  # of the environment, from which the commands also take it
    offers: tuple[str, ...] = ()  # values for the shell to complete
    not_in: tuple[str, ...] = ()  # commands that would otherwise take it

    def is_taken_by(self, command: str) -> bool:
        """`run`, `deploy` and `sweep` start parties, so they take whatever a party takes."""
        readers = {"coordinator", "agent"} if command in ("run", "deploy", "sweep") else {command}
        return command not in self.not_in and not readers.isdisjoint(self.read_by)


def option(group: Group, read_by: str, metavar: str, help: str, **more: Any) -> Any:
    """A field of a dataclass. A switch has no `metavar`, and is off unless given."""
    unset = more.pop("unset", None if metavar else False)
    declared = Option(help, group, tuple(read_by.split()), metavar, **more)
    return field(default=unset, metadata={"option": declared})


def declared_in(kind: type) -> dict[str, Option]:
    return {each.name: each.metadata["option"] for each in fields(kind) if "option" in each.metadata}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def choice(kind: type[_Choice], flag: str, value: str) -> _Choice:
    try:
        return kind(value)
    except ValueError:
        raise InputError(f"{flag} must be {' or '.join(kind)}, not {value!r}") from None


def fraction(text: str) -> float:
    """0.05 or 5%."""
    typed = text.strip()
    try:
        number = Decimal(typed.removesuffix("%"))
        if number.is_finite():
            return float(number.scaleb(-2) if typed.endswith("%") else number)
    except ArithmeticError:
        pass
    raise ValueError(f"{text!r} is not a number such as 0.05 or 5%")
