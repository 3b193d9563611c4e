"""Starting one party from paths, by hand or for the launcher. Each imports only its own side's code."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from protocol import party_folder
from protocol.errors import InputError
from protocol.files.findings import quoted, suggestion
from protocol.files.terms_file import TERMS_FILE, read_terms
from protocol.terms import COORDINATOR, Terms
from protocol.wire.keys import key_path, public_of, read_allow_list, read_key, read_keyring
from protocol.wire.transport import DEFAULT_DEADLINE, Address, Link
from tieline.options.overrides import Overrides
from tieline.options.run_options import Options
from tieline.running.handover import agent_options_of, check_names, limits_of, settings_of
from tieline.running.revising import check_apart, earlier_agreement, revising, revisions_of

if TYPE_CHECKING:
    from agents.process.duties import Ending
    from coordinator.service.progress import Progress
    from coordinator.service.server import Control
    from coordinator.table.outcome import Outcome


def terms_file(path: Path) -> Path:
    """The public file, given itself or the folder that holds it."""
    return path / TERMS_FILE if path.is_dir() else path


def inputs_digest(terms: Terms, data: Path, overrides: Overrides) -> str:
    """Changes with anything that an operator's part in a run rests on."""
    from grid.files.folder import input_files

    digest = hashlib.sha256(terms.digest + str(overrides).encode())
    for path in input_files(data):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def run_coordinator(
    *,
    terms_path: Path,
    keys: Path,
    out: Path,
    listen: Address | int,
    options: Options,
    control: Control,
    show: Callable[[Progress], None],
    secret_path: Path | None = None,
    force: bool = False,
) -> Outcome:
    from coordinator.service.server import serve

    check_apart(options, out)
    terms = revising(options, options.on_terms(read_terms(terms_path)), COORDINATOR)
    settings, limits = settings_of(options.with_tariff(terms)), limits_of(options)
    if options.revise:
        settings = replace(settings, earlier=earlier_agreement(options.revise, terms))
    if options.own_method:
        settings = replace(settings, function=options.own_method.load_generator())
    return serve(
        terms,
        settings,
        limits,
        folder=out / COORDINATOR,
        listen=listen,
        secret=_own_secret(keys, COORDINATOR, secret_path),
        owners=read_allow_list(keys, terms.operators),
        control=control,
        show=show,
        notice=options.notice(terms),
        force=force,
    )


def run_agent(
    name: str,
    given: Terms,
    *,
    data: Path,
    keys: Path,
    out: Path,
    address: Address,
    options: Options,
    secret_path: Path | None = None,
    force: bool = False,
) -> Ending:
    """A solve may still be running on return, so leave by `os._exit`."""
    from grid.files.reading import read_operator
    from grid.physics.taken_out import in_service
    from scenarios.advice import review
    from scenarios.scenario import Scenario
    from tieline.running.memory import check_memory

    overrides = options.overrides
    if name not in given.operators:
        raise InputError(f"the terms name no operator {quoted(name)}{suggestion(name, given.operators)}")
    check_names(options, given)
    operator = overrides.on_operator(read_operator(data, name, given), given)
    check_apart(options, out)
    terms = revising(options, options.on_terms(given), name)
    if revision := revisions_of(options, terms, [operator]).get(name):
        operator = in_service(operator, terms.first_step)
    check_memory([operator], terms, options)
    review(Scenario(terms, {name: operator}))
    secret = read_key(secret_path or key_path(keys, name, "secret"), "secret")
    coordinator_key = read_key(key_path(keys, COORDINATOR, "public"), "public")
    keyring = read_keyring(keys, terms, name, secret)

    from agents.process.participant import Part, prepare_folder, take_part
    from agents.solving.adapters.mixed_integer import check_solver

    check_solver(options.solver, gap=options.gap is not None)
    inputs, deadline = inputs_digest(terms, data, overrides), options.deadline or DEFAULT_DEADLINE
    own = replace(agent_options_of(options, name), revision=revision)
    part = Part(terms, operator, inputs, out / name, own, deadline, options.islands.get(name), keyring)
    with closing(Link(address, secret, coordinator_key)) as link, party_folder.occupied(part.folder):
        prepare_folder(part, force)
        overrides.save(part.folder)
        return take_part(part, link, force)


def _own_secret(keys: Path, name: str, path: Path | None) -> bytes:
    """Agents cannot be told of a wrong server key, so the coordinator checks its own pair if it can."""
    path, shared = path or key_path(keys, name, "secret"), key_path(keys, name, "public")
    secret = read_key(path, "secret")
    if shared.exists() and read_key(shared, "public") != public_of(secret):
        raise InputError(f"{shared} is not the public half of {path}, so no agent could connect")
    return secret
