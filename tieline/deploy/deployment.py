"""What is to run in containers, whatever runs them: the parties, their names and their command lines."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from protocol.errors import InputError
from protocol.files.terms_file import TERMS_FILE
from protocol.terms import COORDINATOR, Terms
from protocol.wire.transport import DEFAULT_DEADLINE, DEFAULT_PORT
from scenarios.scenario import Scenario
from tieline.options.declaring import flag_of
from tieline.options.run_options import Options
from tieline.running.handover import check_run, settings_of

USER_ID = 10001  # the image's
SETUP = "setup"
SUMMARY = "summary"
FETCH = "fetch"

# Where a container finds things.
SCENARIO_PATH = "/scenario"
TERMS_PATH = f"{SCENARIO_PATH}/{TERMS_FILE}"
DATA_PATH = "/data"
KEYS_PATH = "/keys"

LONGEST_LABEL = 24  # a Kubernetes name holds two labels and a suffix in 63 characters


@dataclass(frozen=True)
class Deployment:
    terms: Terms
    deadline: float
    most_step_rounds: float  # what the traces may have to hold, for each tie
    coordinator_flags: tuple[str, ...] = ()
    agent_flags: tuple[str, ...] = ()
    island: Mapping[str, int] = field(default_factory=dict)  # the first round that each refuses; 0: at once

    @property
    def parties(self) -> tuple[str, ...]:
        return (COORDINATOR, *self.terms.operators)

    @cached_property
    def labels(self) -> dict[str, str]:
        return labels_of(self.terms)

    def arguments(self, party: str, run: str, coordinator_host: str) -> list[str]:
        """What follows `tieline` in that party's container."""
        shared = [f"--out={run}", f"--keys={KEYS_PATH}", f"--deadline={self.deadline:g}"]
        if party == COORDINATOR:
            listen = f"--listen=0.0.0.0:{DEFAULT_PORT}"
            return ["coordinator", *shared, listen, *self.coordinator_flags, TERMS_PATH]
        own = [f"--data={DATA_PATH}", f"--connect={coordinator_host}:{DEFAULT_PORT}", *self.agent_flags]
        if (at := self.island.get(party)) is not None:
            own.append(f"--island-at={at}" if at else "--island")
        return ["agent", *shared, *own, "--", TERMS_PATH, party]

    def summary_arguments(self, run: str) -> list[str]:
        return ["container-summary", f"--deadline={self.deadline:g}", run]


def default_deadline(terms: Terms, on_cluster: bool) -> float:
    """Containers that start together all import CVXPY at once, and a pod may have to wait for a node."""
    return DEFAULT_DEADLINE * (10 if on_cluster else 1) + 6 * len(terms.ties)


def checked_deployment(scenario: Scenario, options: Options, on_cluster: bool) -> Deployment:
    """Refuses now what the parties would refuse in their containers."""
    if options.own_method:
        raise InputError("a container cannot see the file of your --method; start the coordinator by hand")
    terms, options = scenario.terms, options.for_all(scenario.terms).with_lookahead(scenario)
    if isinstance(options.tariff, list):
        raise InputError("a container cannot see the file of your --tariff; start the coordinator by hand")
    check_run(options, terms)
    options.overrides.on_scenario(scenario)
    deadline = options.deadline or default_deadline(terms, on_cluster)
    settings = settings_of(options)
    overlap = 1 + (settings.lookahead or 0) / (settings.window or 1)
    consenting = replace(options, on_lost="island") if options.islands else options  # to go on without those
    flags = _flags(options, "coordinator"), _flags(consenting, "agent")
    return Deployment(terms, deadline, settings.max_rounds * terms.steps * overlap, *flags, options.islands)


def _flags(options: Options, command: str) -> tuple[str, ...]:
    given = replace(options, deadline=None).given(command) | options.overrides.given(command)
    return tuple(flag_of(name) + ("" if value is True else f"={value}") for name, value in given.items())


def labels_of(terms: Terms) -> dict[str, str]:
    """Each party's name as a service, different from all others."""
    wanted = {name: label_of(name) for name in (COORDINATOR, *terms.operators)}
    taken = {SETUP, SUMMARY, FETCH}
    labels = {}
    for name in sorted(wanted, key=lambda name: wanted[name] != name):
        label = wanted[name]
        while label in taken:
            mark = hashlib.sha256((name + label).encode()).hexdigest()[:6]
            label = f"{wanted[name][: LONGEST_LABEL - 7]}-{mark}"
        taken.add(label)
        labels[name] = label
    return labels


def label_of(name: str) -> str:
    """The nearest thing to `name` that can be a host name."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    label = re.sub(r"[^a-z0-9]+", "-", letters).strip("-")
    return (label if label[:1].isalpha() else f"x-{label}")[:LONGEST_LABEL].rstrip("-")


def files_in(folder: Path) -> list[Path]:
    """An operator's files, without hidden ones."""
    found = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return [path for path in found if not any(part[0] == "." for part in path.relative_to(folder).parts)]
