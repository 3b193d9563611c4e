"""A run's options in the forms that the coordinator and an agent take, checked against the terms."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from protocol.errors import InputError
from protocol.files.findings import quoted, suggestion
from protocol.terms import ISO, Terms
from tieline.options.declaring import Group, choice, flag_of
from tieline.options.run_options import DECLARED, Options

if TYPE_CHECKING:
    from agents.answering.options import AgentOptions
    from coordinator.service.session import SessionLimits
    from coordinator.table.settings import Settings


def settings_of(options: Options) -> Settings:
    """Without a method of the user's own, of which they hold only the label."""
    from coordinator.table.settings import Method, Settings

    values, defaults = options.given_for(Settings), Settings()
    values["method"] = method = options.stored().get("method", defaults.method)
    if not options.own_method:
        if method not in list(Method):
            raise InputError(f"--method must be {', '.join(Method)} or FILE.py:FUNCTION, not {method!r}")
        values["method"] = Method(method)
    unused = [
        name
        for name, value in values.items()
        if DECLARED[name].group is Group.PAPER and value != getattr(defaults, name)
    ]
    if unused and values["method"] != Method.PAPER:
        raise InputError(*(f"{flag_of(name)} steers --method paper only" for name in unused))
    if options.lookahead is not None and options.window is None:
        raise InputError("--lookahead goes with --window only")
    return Settings(**values)


def limits_of(options: Options) -> SessionLimits:
    from coordinator.service.session import OnLost, SessionLimits

    on_lost = choice(OnLost, "--on-lost", options.on_lost or OnLost.FAIL)
    return replace(SessionLimits(**options.given_for(SessionLimits)), on_lost=on_lost)


def agent_options_of(options: Options, name: str) -> AgentOptions:
    """Loads that operator's extension, and no other's."""
    from agents.answering.options import AgentOptions

    own, given = options.extensions.get(name), AgentOptions(**options.given_for(AgentOptions))
    # Whoever islands a DISCO in `run` speaks for all operators, and so consents for them.
    on_lost = "island" if options.islands else given.on_lost
    return replace(given, extend=own.load_function() if own else None, on_lost=on_lost)


def check_run(options: Options, terms: Terms) -> None:
    """Refuses now what the parties would refuse once they are started."""
    from coordinator.service.negotiation import Negotiation
    from coordinator.service.server import check_size
    from coordinator.table.settings import Method

    check_size(terms)
    settings = settings_of(options)
    if options.own_method:
        options.own_method.load_generator()  # but it is called in the coordinator's process only
        settings = replace(settings, method=Method.ADMM)
    Negotiation(options.on_terms(terms), settings)
    limits_of(options)
    check_names(options, terms)


def check_names(options: Options, terms: Terms) -> None:
    for name, at in options.islands.items():
        if name == ISO:
            raise InputError("only a DISCO can be islanded, not the ISO")
        if name not in terms.discos:
            raise InputError(
                f"cannot island {quoted(name)}: no DISCO has that name{suggestion(name, terms.discos)}"
            )
        if not isinstance(at, int) or at < 0:
            raise InputError(f"cannot island {name} at round {at!r}: rounds are whole numbers from 1")
    for name, own in options.extensions.items():
        if not name:
            raise InputError(f"--extend needs the operator's name, as in {terms.operators[-1]}={own.label}")
        if name not in terms.operators:
            raise InputError(
                f"cannot extend {quoted(name)}: no operator has that name{suggestion(name, terms.operators)}"
            )
