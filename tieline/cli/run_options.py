"""Puts a run's declared options on a command."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from protocol.errors import InputError
from tieline.options import declaring
from tieline.options.declaring import Option, declared_in, flag_of
from tieline.options.overrides import Overrides
from tieline.options.run_options import DECLARED, Options

NoReportFlag = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]

OVERRIDES = declared_in(Overrides)
_Command = Callable[..., None]


def with_options(command: _Command) -> _Command:
    """Stands a flag for each option that the command takes in place of its parameter `options`.

    A parameter of the command's own keeps the option of that name out.
    """
    signature = inspect.signature(command, eval_str=True)
    taken = {
        name: declared
        for name, declared in (DECLARED | OVERRIDES).items()
        if declared.is_taken_by(command.__name__) and name not in signature.parameters
    }

    @functools.wraps(command)
    def gathering(**typed: Any) -> None:
        values = {name: _value(name, declared, typed.pop(name)) for name, declared in taken.items()}
        overrides = Overrides(**{name: values.pop(name) for name in OVERRIDES if name in values})
        command(options=Options.of(command.__name__, values, overrides), **typed)

    own = [each.replace(kind=each.KEYWORD_ONLY) for each in signature.parameters.values()]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag(name))
        for name in taken
    ]
    parameters = [*(each for each in own if each.name != "options"), *flags]
    gathering.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering


def flag(name: str) -> Any:
    """The annotation that makes a parameter that option's flag."""
    declared = (DECLARED | OVERRIDES)[name]
    shown: dict[str, Any] = {"help": declared.help, "rich_help_panel": declared.group, "show_default": False}
    shown["envvar"] = declared.variable
    if not declared.metavar:
        return Annotated[bool | None, typer.Option(flag_of(name), **shown)]
    if declared.offers:
        shown["autocompletion"] = lambda: list(declared.offers)
    kind: Any = list[str] if declared.repeated else declared.parse
    if not isinstance(kind, type) and not declared.repeated:
        kind, shown["parser"] = str, parser(declared.parse)
    return Annotated[kind | None, typer.Option(flag_of(name), metavar=declared.metavar, **shown)]


def parser(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Keeps the words of its `ValueError`, which Typer would drop."""

    def parsing(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return parsing


fraction = parser(declaring.fraction)


def _value(name: str, declared: Option, typed: Any) -> Any:
    if not (declared.repeated and typed):
        return typed or None if declared.repeated else typed
    pairs = list(map(declared.parse, typed))
    if name == "extend" and len(dict(pairs)) < len(pairs):
        raise InputError("--extend takes one function for each operator; let that one call the others")
    return dict(pairs)
