"""A Compose file for docker-compose 1.29 and the Compose specification."""

import os
from pathlib import Path
from typing import Any

from protocol.files.terms_file import TERMS_FILE
from protocol.terms import COORDINATOR
from tieline.deploy.deployment import DATA_PATH, KEYS_PATH, SETUP, SUMMARY, TERMS_PATH, Deployment
from tieline.deploy.image import Image
from tieline.deploy.yaml_text import MERGE, Inline, Shared, literal, to_yaml

FILE_NAME = "docker-compose.yml"
RUNS = "runs"
RUN = f"{RUNS}/compose"  # relative in the containers too, so that the paths they print hold on the host

_NETWORK = "parties"
_COMMENT = f"""\
Written by `tieline deploy`. `docker-compose up` runs it and leaves the result in {RUN}.
{SETUP} makes the keys and the folders, and ends before any party starts. It alone is root.
If `up` stops there, `docker-compose logs {SETUP}` says why.
Each party sees the public terms, its own data, its own key and its own output folder.
{SUMMARY} waits for the parties, prints the outcome and writes the report.
`docker-compose run --rm {SUMMARY}` runs it all too, and exits with the run's own code.
With TIELINE_UNSEALED=1 before either command, the rounds are open."""

Service = dict[str, Any]


def compose_text(deployment: Deployment, image: Image, scenario: Path, out: Path, user: str) -> str:
    """`out` is the folder that the file will be in."""
    user = f"${{TIELINE_USER:-{user}}}"
    confined = {
        "image": image.name,
        **({"pull_policy": "never"} if image.context else {}),
        "read_only": True,
        "tmpfs": Inline(["/tmp"]),
        "cap_drop": Inline(["ALL"]),
        "security_opt": Inline(["no-new-privileges:true"]),
    }
    after_setup = {SETUP: {"condition": "service_completed_successfully"}}
    sealed = {name: f"${{{name}:-}}" for name in ("TIELINE_SEALED", "TIELINE_UNSEALED")}
    shared = Shared("confined", {**confined, "user": user, "environment": sealed, "depends_on": after_setup})
    terms = _mount(_host_path(scenario / TERMS_FILE, out), TERMS_PATH, read_only=True)

    services = {SETUP: confined | _setup(deployment, image, terms, user)}
    for party in deployment.parties:
        data = [] if party == COORDINATOR else [_mount(_host_path(scenario / party, out), DATA_PATH, True)]
        keys = _mount(_key_volume(deployment, party), KEYS_PATH, read_only=True)
        services[deployment.labels[party]] = {
            MERGE: shared,
            "command": Inline(map(literal, deployment.arguments(party, RUN, COORDINATOR))),
            "networks": Inline([_NETWORK]),
            "volumes": [terms, *data, keys, _mount(f"./{RUN}/{party}", f"/{RUN}/{party}")],
        }
    services[SUMMARY] = {
        MERGE: shared,
        "command": Inline(deployment.summary_arguments(RUN)),
        "network_mode": "none",
        "volumes": [_mount(f"./{RUN}", f"/{RUN}")],
        "depends_on": after_setup
        | {label: {"condition": "service_started"} for label in deployment.labels.values()},
    }
    file = {
        "x-confined": shared,
        "services": services,
        "networks": {_NETWORK: {"internal": True}},
        "volumes": {_key_volume(deployment, party): {} for party in deployment.parties},
    }
    return to_yaml(_COMMENT, [file])


def _setup(deployment: Deployment, image: Image, terms: object, user: str) -> Service:
    """Root, because only root can give folders to both the host's user and the parties'."""
    build: dict[str, Any] = {"context": "." if image.context == "." else f"./{image.context}"}
    if image.more_packages:
        build["args"] = {"MORE_PACKAGES": image.more_packages}
    labels = deployment.labels
    keys = [
        _mount(_key_volume(deployment, party), f"{KEYS_PATH}/{labels[party]}") for party in deployment.parties
    ]
    return {
        **({"build": build} if image.context else {}),
        "user": "0:0",
        "cap_add": Inline(["CHOWN", "DAC_OVERRIDE", "FOWNER"]),
        "network_mode": "none",
        "environment": {"TIELINE_RESUME": "${TIELINE_RESUME:-}"},
        "command": Inline(["container-setup", f"--user={user}", f"--keys={KEYS_PATH}", TERMS_PATH, RUN]),
        "volumes": [terms, _mount(f"./{RUNS}", f"/{RUNS}"), *keys],
    }


def _key_volume(deployment: Deployment, party: str) -> str:
    return f"key-{deployment.labels[party]}"


def _host_path(path: Path, out: Path) -> str:
    """Relative where the two may move together."""
    path, out = path.resolve(), out.resolve()
    return f"./{os.path.relpath(path, out)}" if path.is_relative_to(out.parent) else str(path)


def _mount(source: str, target: str, read_only: bool = False) -> str | dict[str, Any]:
    """The short form where it can be, since with it the engine makes a missing folder."""
    source, target = literal(source), literal(target)
    if ":" in source + target:
        return {"type": "bind", "source": source, "target": target, "read_only": read_only}
    return f"{source}:{target}:ro" if read_only else f"{source}:{target}"
