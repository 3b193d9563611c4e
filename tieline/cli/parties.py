"""`tieline coordinator`, `agent` and `summarize`: one party each, for containers and separate hosts."""

from __future__ import annotations

import logging
import os
import signal
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from protocol.ctrl_c import CtrlC
from protocol.errors import InputError
from tieline.cli.console import DetailsFlag, JsonFlag, OpenFlag, print_json, say, suggest, warn
from tieline.cli.outcome import check_opening, show_result
from tieline.cli.run_options import NoReportFlag, with_options
from tieline.options.run_options import Options

if TYPE_CHECKING:
    from coordinator.service.session import Session

commands = typer.Typer()

TermsArgument = Annotated[
    Path, typer.Argument(metavar="TERMS", help="The public scenario.toml, or the folder that holds it.")
]
OutOption = Annotated[
    Path, typer.Option(metavar="RUN", help="The run folder. A party writes only its subfolder.")
]
KeysOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder of NAME.public key files.")]
SecretOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="This party's secret key. Default NAME.secret in --keys.")
]
ReplaceFlag = Annotated[
    bool, typer.Option("--force", help="Replace a finished run, or one that cannot be resumed.")
]


@commands.command()
@with_options
def coordinator(
    options: Options,
    terms: TermsArgument,
    out: OutOption,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen; 0.0.0.0 for every interface.")
    ] = "127.0.0.1:5757",
    keys: KeysOption = Path("keys"),
    secret: SecretOption = None,
    force: ReplaceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Be the coordinator. An unfinished run in --out is resumed."""
    from protocol.files.terms_file import read_terms
    from protocol.wire.transport import Address
    from tieline.cli.progress import progress_display
    from tieline.running.parties import run_coordinator, terms_file

    _behave_as_a_service("coordinator", as_json)
    terms = terms_file(terms)
    operators = read_terms(terms).operators
    with progress_display(as_json) as show:
        outcome = run_coordinator(
            terms_path=terms,
            keys=keys,
            secret_path=secret,
            out=out,
            listen=Address.parse(listen, "--listen"),
            options=options,
            control=_OrderlyStop(),
            show=show,
            force=force,
        )
    # A summary needs every operator's subfolder, which a host of one's own lacks.
    shared = all((out / name).is_dir() for name in operators)
    _leave(out / "coordinator", outcome.status.exit_code, as_json, ("summarize" if shared else "trace", out))


@commands.command()
@with_options
def agent(
    options: Options,
    terms: TermsArgument,
    name: Annotated[str, typer.Argument(metavar="NAME", help="iso, or the DISCO's name in the terms.")],
    out: OutOption,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The operator's folder. Default NAME beside the terms.")
    ] = None,
    connect: Annotated[str, typer.Option(metavar="HOST:PORT", help="The coordinator.")] = "127.0.0.1:5757",
    keys: KeysOption = Path("keys"),
    secret: SecretOption = None,
    island: Annotated[
        bool, typer.Option("--island", help="Refuse the multipliers and schedule with no tie flow.")
    ] = False,
    island_at: Annotated[
        int | None, typer.Option(metavar="ROUND", help="The same, from this round on.")
    ] = None,
    force: ReplaceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Be one operator's agent. An unfinished run in --out is resumed."""
    from protocol.files.terms_file import read_terms
    from protocol.wire.transport import Address
    from tieline.running.parties import run_agent, terms_file

    if island_at is not None and (island or island_at < 1):
        raise InputError("--island-at takes a round from 1, and does not go with --island")
    islands = {name: island_at or 0} if island or island_at else {}
    extend = {whose or name: function for whose, function in options.extensions.items()}
    if extend.keys() - {name}:
        raise InputError(f"--extend: this agent holds the model of {name} only")
    _behave_as_a_service("agents", as_json)
    terms = terms_file(terms)
    ending = run_agent(
        name,
        read_terms(terms),
        data=data or terms.parent / name,
        keys=keys,
        secret_path=secret,
        out=out,
        address=Address.parse(connect, "--connect"),
        options=replace(options, island=islands, extend=extend),
        force=force,
    )
    _leave(out / name, ending.status.exit_code, as_json, ("report", out, "--as", name, "--open"))


@commands.command()
def summarize(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="The folder that holds every party's subfolder.")
    ],
    wait: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Wait this long for the parties.")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Where the scenario is, for the report and later commands."),
    ] = None,
    no_report: NoReportFlag = False,
    opening: OpenFlag = False,
    details: DetailsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Sum up a run whose parties were started one by one. It exits as the run did."""
    from protocol.wire.transport import check_seconds
    from scenarios.loading import locate
    from tieline.results.run_folder import SUMMARY_FILE, read_result
    from tieline.running import summary

    check_opening(opening, no_report)
    check_seconds("--wait", wait)
    scenario_path = locate(scenario) if scenario else None
    if wait:
        summary.wait_for_parties(run, wait)
    if scenario_path is None and (run / SUMMARY_FILE).exists():
        scenario_path = read_result(run).scenario_path
    result = summary.summarize(run, scenario_path)
    if not no_report:
        summary.add_report(run)
    show_result(result, as_json, details, opening)


class _OrderlyStop(CtrlC):
    """Turns Ctrl-C into an orderly stop, of which the agents are told."""

    def obey(self, session: Session) -> None:
        from protocol.wire.messages import Status

        if self.was_pressed():
            session.stop(Status.INTERRUPTED)


class _Console(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(BrokenPipeError):
            (warn if self._as_json or record.levelno > logging.INFO else say)(record.getMessage())


def _behave_as_a_service(logger: str, as_json: bool) -> None:
    """SIGTERM leaves the run as a kill would. A container's first process would ignore it by default."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(128 + signal.SIGTERM))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    logging.getLogger(logger).addHandler(_Console(as_json))


def _leave(folder: Path, code: int, as_json: bool, then: tuple[object, ...]) -> NoReturn:
    from protocol.party_folder import read_status

    if as_json:
        print_json({**(read_status(folder) or {}), "folder": str(folder)})
    elif not code:
        say(f"Results are in {folder}.")
        suggest(*then)
    os._exit(code)  # an abandoned solve may still be running, and would hold up or crash a normal exit
