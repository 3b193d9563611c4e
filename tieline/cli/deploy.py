"""`tieline deploy`, and the two steps that the files it writes run beside the parties."""

from __future__ import annotations

import os
import signal
import sys
from contextlib import redirect_stderr
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from protocol.errors import InputError, TielineError
from tieline.cli.console import ForceFlag, JsonFlag, ScenarioArgument, print_json, say, warn
from tieline.cli.outcome import show_result
from tieline.cli.run_options import with_options
from tieline.options.run_options import Options

if TYPE_CHECKING:
    from tieline.deploy.setup_step import User

commands = typer.Typer()


class Target(StrEnum):
    COMPOSE = "compose"
    KUBERNETES = "kubernetes"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@commands.command()
@with_options
def deploy(
    options: Options,
    scenario: ScenarioArgument,
    target: Annotated[Target, typer.Option(help="What is to run the containers.")] = Target.COMPOSE,
    out: Annotated[Path, _option("DIR", "The folder to write. Default this one.")] = Path(),
    image: Annotated[str | None, _option("NAME", "The image's name. Default tieline:VERSION.")] = None,
    no_build: Annotated[bool, typer.Option("--no-build", help="The image exists already.")] = False,
    user: Annotated[str | None, _option("UID:GID", "Who the parties run as. Default 10001:10001.")] = None,
    name: Annotated[
        str | None, _option("PREFIX", "How the objects' names begin. Default the scenario's.")
    ] = None,
    keys: Annotated[Path | None, _option("DIR", "Every party's key pair. Default new ones.")] = None,
    storage_class: Annotated[str | None, _option("NAME", "For the results' volume.")] = None,
    one_node: Annotated[
        bool, typer.Option("--one-node", help="All pods on one node, for ReadWriteOnce storage.")
    ] = False,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write files that run a container per party."""
    from scenarios.loading import load_scenario, locate
    from tieline.deploy import compose, writing
    from tieline.deploy.deployment import checked_deployment
    from tieline.deploy.image import choose_image

    on_cluster = target is Target.KUBERNETES
    cluster_only = {"--name": name, "--keys": keys, "--storage-class": storage_class, "--one-node": one_node}
    if not on_cluster and (unused := [flag for flag, value in cluster_only.items() if value]):
        raise InputError(*(f"{flag} goes with --target kubernetes only" for flag in unused))
    file = out / compose.FILE_NAME
    if out.suffix in (".yml", ".yaml") and not (on_cluster or out.is_dir()):
        file, out = out, out.parent
    elif out.is_file() or (out.suffix in (".yml", ".yaml") and not out.is_dir()):
        raise InputError(f"--out takes a folder, not the file {out}")

    folder, loaded = locate(scenario), load_scenario(scenario)
    deployment = checked_deployment(loaded, options, on_cluster)
    opendss = any(operator.circuit for operator in loaded.operators.values())
    chosen, runs_as = choose_image(image, not no_build, options.solver, out, opendss=opendss), _not_root(user)
    if on_cluster:
        written = writing.write_kubernetes(
            deployment,
            chosen,
            folder,
            out,
            user=runs_as,
            name=name,
            keys=keys,
            storage_class=storage_class,
            one_node=one_node,
            force=force,
        )
    else:
        written = writing.write_compose(deployment, chosen, folder, file, user=runs_as, force=force)

    paths = [str(path) for path in written.paths]
    if as_json:
        print_json({"target": target, "image": chosen.name, "files": paths, "next": written.next_steps})
        return
    say("\n  ".join([f"Wrote, for {len(deployment.parties)} parties:", *paths]))
    say("\n  ".join(["To run it:", *written.next_steps]))
    if on_cluster:
        warn("secrets.yml holds every secret key and all operators' data. Never commit or share it.")


def _not_root(text: str | None) -> User | None:
    from tieline.deploy.setup_step import User

    user = None if text is None else User.parse(text, "--user")
    if user and not user.uid:
        raise InputError("--user: the parties never need to be root; give another UID than 0")
    return user


@commands.command(hidden=True)
def container_setup(
    terms: Path, run: Path, keys: Annotated[Path, typer.Option()], user: Annotated[str, typer.Option()]
) -> None:
    """Make the keys and the run folder before the parties' containers start."""
    from tieline.deploy.setup_step import User, set_up

    resume = os.environ.get("TIELINE_RESUME", "").lower() not in ("", "0", "false", "no")
    set_up(terms, run, keys, User.parse(user, "TIELINE_USER"), resume, say)


@commands.command(hidden=True)
def container_summary(run: Path, deadline: Annotated[float, typer.Option()]) -> None:
    """Wait for the parties' containers, then make the summary and the report."""
    from tieline.deploy.summary_step import last_line, wait_for_silence

    # A container's first process ignores SIGTERM by default.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(128 + signal.SIGTERM))
    with redirect_stderr(sys.stdout):  # an engine keeps the order of lines only within one stream
        try:
            _summarise(run, deadline)
        except typer.Exit as ended:
            code = ended.exit_code
        except (TielineError, OSError) as error:
            warn(f"error: {error}")
            code = getattr(error, "exit_code", InputError.exit_code)
    if code:
        wait_for_silence(run, deadline)
        say(last_line(code))
    raise typer.Exit(code)


def _summarise(run: Path, deadline: float) -> NoReturn:
    from protocol.party_folder import locked
    from tieline.deploy.summary_step import wait_for_run
    from tieline.running import summary

    with locked(run):  # tells the set-up step of a second `up` that this run is still going
        wait_for_run(run, deadline)
        result = summary.summarize(run)
        summary.add_report(run)
    show_result(result, as_json=False)
