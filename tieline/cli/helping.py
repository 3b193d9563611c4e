"""Commands as the catalogue shapes them: grouped help with an example, and the next command at the end."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from tieline.cli.catalogue import COMMANDS, HEADINGS
from tieline.cli.console import suggest
from tieline.options.declaring import Group

ARGUMENTS, _OPTIONS, _OUTPUT = "Arguments", "Options", "Output"
_OUTPUT_FLAGS = ("--out", "--force", "--no-report", "--open", "--details", "--json")
# For an option that names no metavar: by its name, or else by the type that Typer would show.
_METAVARS = {"hours": "HOURS", "bus": "BUS", "out": "DIR", "int": "N", "float": "NUMBER", "path": "PATH"}


@dataclass(frozen=True)
class Shown:
    """An argument or option, as the help and the manual give it."""

    heading: str
    usage: str  # "--out RUN"
    help: str
    required: bool


class Command(TyperCommand):
    def shown(self, ctx: Any) -> list[Shown]:
        """In the order of their headings."""
        listed = COMMANDS.get(self.name or "")
        own = {
            flag: name for name, flags in (listed.groups if listed else {}).items() for flag in flags.split()
        }
        found = [_shown(each, ctx, own) for each in self.params if not getattr(each, "hidden", False)]
        order = [
            ARGUMENTS,
            _OPTIONS,
            *own.values(),
            _OUTPUT,
            *(each.heading for each in found if each.heading not in list(Group)),
            *Group,
        ]
        return sorted(found, key=lambda each: order.index(each.heading))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (each for each in self.shown(ctx) if each.heading == ARGUMENTS)
        return [*(each.usage if each.required else f"[{each.usage}]" for each in arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if listed := COMMANDS.get(self.name or ""):
            with formatter.section("Example"):
                formatter.write(f"  tieline {self.name} {listed.example}".rstrip() + "\n")
        shown = self.shown(ctx)
        width = min(max(len(each.usage) for each in shown), 24) if shown else 0
        for heading in dict.fromkeys(each.heading for each in shown):
            rows = [
                (each.usage.ljust(width), each.help + " Required." * (each.required and heading != ARGUMENTS))
                for each in shown
                if each.heading == heading
            ]
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=width)

    def invoke(self, ctx: Any) -> None:
        try:
            super().invoke(ctx)
        except typer.Exit as end:
            if end.exit_code:
                raise
        listed = COMMANDS.get(self.name or "")
        if listed and listed.then and not ctx.params.get("as_json") and (words := listed.then(ctx.params)):
            suggest(*words)


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, rows in self.headings():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), summary(command)) for name, command in rows.items()])
        with formatter.section("To begin"):
            formatter.write_text("tieline run six-bus --open")
            formatter.write_text("tieline COMMAND --help")

    def headings(self) -> Iterator[tuple[str, dict[str, Any]]]:
        unlisted = [name for name, each in self.commands.items() if name not in COMMANDS and not each.hidden]
        for heading, names in (*HEADINGS.items(), ("More", unlisted)):
            if present := {name: self.commands[name] for name in names if name in self.commands}:
                yield heading, present


def summary(command: Any) -> str:
    """The first sentence of its help."""
    paragraph = inspect.cleandoc(command.help or "").partition("\n\n")[0]
    return re.split(r"(?<=\.)\s", " ".join(paragraph.split()))[0]


def _shown(parameter: Any, ctx: Any, own_headings: dict[str, str]) -> Shown:
    text = parameter.help or ""
    if parameter.param_type_name == "argument":
        return Shown(ARGUMENTS, parameter.metavar or parameter.name.upper(), text, parameter.required)
    flag, default = parameter.opts[0], parameter.default
    heading = (
        own_headings.get(flag)
        or parameter.rich_help_panel
        or (_OUTPUT if flag in _OUTPUT_FLAGS else _OPTIONS)
    )
    if parameter.is_flag:
        return Shown(heading, " / ".join([flag, *parameter.secondary_opts]), text, False)
    if parameter.show_default and not parameter.required and default is not None and "efault" not in text:
        text += f" Default {default:g}." if isinstance(default, float) else f" Default {default}."
    return Shown(heading, f"{flag} {parameter.metavar or _metavar(parameter, ctx)}", text, parameter.required)


def _metavar(parameter: Any, ctx: Any) -> str:
    typers = parameter.get_help_record(ctx)[0].partition(" ")[2].strip("<>[]")
    if "|" in typers:
        return str(typers)
    kind = re.search("int|float|path|$", typers.lower())
    return _METAVARS.get(parameter.name) or _METAVARS.get(kind[0] if kind else "", "NAME")
