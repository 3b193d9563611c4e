"""Manifests for a cluster: a Job per party, the coordinator's Service, Secrets and one claim for results."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from protocol.files.terms_file import TERMS_FILE, write_terms
from protocol.terms import COORDINATOR, ISO
from protocol.wire.keys import key_path, public_of, read_allow_list, read_key, write_key_pairs
from protocol.wire.messages import Status
from protocol.wire.transport import DEFAULT_PORT
from tieline.deploy import secrets
from tieline.deploy.deployment import (
    DATA_PATH,
    FETCH,
    KEYS_PATH,
    SCENARIO_PATH,
    SUMMARY,
    Deployment,
    files_in,
)
from tieline.deploy.setup_step import User, keys_of
from tieline.deploy.yaml_text import Inline, literal, to_yaml

FOLDER = "kubernetes"
PUBLIC_FILE = "run.yml"
SECRETS_FILE = "secrets.yml"
FETCH_FILE = "fetch/pod.yml"  # in a folder of its own, so that `kubectl create -f kubernetes` passes it by
RUN = "/results"

_VERDICTS = sorted({status.exit_code for status in Status if status is not Status.INTERRUPTED} - {0})
# A Job with a podFailurePolicy replaces only pods that have ended, which one on a dead node never does.
# So a party's Job has none. It completes at any verdict, and after any other end a new pod rejoins the run.
_UNTIL_A_VERDICT = (
    f'tieline "$@"; code=$?; case $code in {"|".join(map(str, _VERDICTS))}) exit 0;; esac; exit $code'
)
# By default a ReadWriteMany volume is not given to the fsGroup, and a subPath made by the kubelet is root's.
# So a party makes its own folder before it is mounted.
_OWN_FOLDER = (
    f'test -w {RUN} || {{ echo "user $(id -u) may not write to the claim; see --user and --storage-class"; '
    f'exit 1; }}; mkdir -p -m 700 "{RUN}/$1"'
)
_PRIVATELY = 'umask 077; exec tieline "$@"'
_TRACE_BYTES = 128  # for each tie, step and round
_PART_OF = "app.kubernetes.io/instance"
_ROLE = "app.kubernetes.io/component"

Manifest = dict[str, Any]


@dataclass(frozen=True)
class Cluster:
    name: str  # begins the name of every object
    image: str
    user: User
    storage_class: str | None = None
    one_node: bool = False


@dataclass
class _Pod:
    label: str
    volumes: list[Manifest] = field(default_factory=list)
    mounts: list[Manifest] = field(default_factory=list)
    first: list[Manifest] = field(default_factory=list)  # its init containers

    def mount(self, name: str, path: str, source: Manifest, **how: object) -> None:
        self.volumes.append({"name": name, **source})
        self.mounts.append({"name": name, "mountPath": path, **how})


def kubernetes_texts(
    deployment: Deployment, cluster: Cluster, scenario: Path, keys: Path | None
) -> dict[str, str]:
    """The files by name. Without `keys`, new ones are made that exist nowhere else."""
    manifests = _Manifests(deployment, cluster)
    with tempfile.TemporaryDirectory() as scratch:
        write_terms(deployment.terms, Path(scratch, TERMS_FILE))
        manifests.add_shared(Path(scratch, TERMS_FILE).read_text("utf-8"))
        if keys is None:
            write_key_pairs(keys := Path(scratch), deployment.parties)
        _check_pairs(keys, deployment.parties)
        for party in deployment.parties:
            own = {path.name: path.read_bytes() for path in keys_of(party, deployment.terms, keys)}
            manifests.add_party(party, own, None if party == COORDINATOR else _data(scenario / party))
    manifests.add_summary()
    written = "Written by `tieline deploy`."
    return {
        PUBLIC_FILE: to_yaml(f"{written} It holds no key and no operator's data.", manifests.public),
        SECRETS_FILE: to_yaml(
            f"{written} Every secret key and all data: never commit it.", manifests.secrets
        ),
        FETCH_FILE: to_yaml(f"{written} A pod to copy {RUN} from.", [manifests.fetch_pod()]),
        ".gitignore": f"{SECRETS_FILE}\n",
    }


def _check_pairs(keys: Path, parties: tuple[str, ...]) -> None:
    for public, party in read_allow_list(keys, parties).items():
        if public_of(read_key(secret := key_path(keys, party, "secret"), "secret")) != public:
            raise InputError(f"{key_path(keys, party, 'public')} is not the public half of {secret}")


def _data(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files_in(folder)}


class _Manifests:
    def __init__(self, deployment: Deployment, cluster: Cluster) -> None:
        self.public: list[Manifest] = []
        self.secrets: list[Manifest] = []
        self._deployment = deployment
        self._cluster = cluster
        self._everyone = {"matchLabels": {_PART_OF: cluster.name}}
        self._results = {"persistentVolumeClaim": {"claimName": self._name("results")}}

    def add_shared(self, terms: str) -> None:
        port = {"protocol": "TCP", "port": DEFAULT_PORT}
        service = {"selector": self._labels(COORDINATOR), "ports": [port]}
        self.public += [
            self._object("v1", "ConfigMap", "terms", data={TERMS_FILE: terms}),
            self._object("v1", "PersistentVolumeClaim", "results", spec=self._claim()),
            self._object("v1", "Service", COORDINATOR, spec=service),
            *self._network_policies(port),
        ]

    def add_party(self, party: str, keys: Mapping[str, bytes], data: Mapping[str, bytes] | None) -> None:
        pod = _Pod(self._deployment.labels[party])
        pod.mount("terms", SCENARIO_PATH, {"configMap": {"name": self._name("terms")}}, readOnly=True)
        self._give(pod, "keys", KEYS_PATH, keys)
        if data is not None:
            self._give(pod, "data", DATA_PATH, data)
        pod.mount("results", f"{RUN}/{party}", self._results, subPath=party)
        making = Inline(["sh", "-c", literal(_OWN_FOLDER), "sh", literal(party)])
        pod.first.append(self._container("folder", [{"name": "results", "mountPath": RUN}], command=making))
        arguments = self._deployment.arguments(party, RUN, self._name(COORDINATOR))
        needs = ("1", "512Mi") if party == ISO else ("50m", "192Mi")
        self._add_job(pod, arguments, *needs, command=Inline(["sh", "-c", _UNTIL_A_VERDICT, "sh"]))

    def add_summary(self) -> None:
        pod = _Pod(SUMMARY)
        pod.mount("results", RUN, self._results)
        command = Inline(["sh", "-c", _PRIVATELY, "sh"])
        spec = self._add_job(pod, self._deployment.summary_arguments(RUN), "50m", "192Mi", command=command)
        verdict = {"containerName": "tieline", "operator": "In", "values": [1, 2, *_VERDICTS]}
        spec["podFailurePolicy"] = {"rules": [{"action": "FailJob", "onExitCodes": verdict}]}

    def fetch_pod(self) -> Manifest:
        pod = _Pod(FETCH)
        pod.mount("results", RUN, self._results, readOnly=True)
        spec = self._pod_spec(pod, self._container(FETCH, pod.mounts, command=Inline(["sleep", "3600"])))
        return self._object("v1", "Pod", FETCH, spec=spec)

    def _claim(self) -> Manifest:
        terms, cluster = self._deployment.terms, self._cluster
        gibibytes = 1 + int(len(terms.ties) * self._deployment.most_step_rounds * _TRACE_BYTES / 2**30 + 0.5)
        return {
            "accessModes": ["ReadWriteOnce" if cluster.one_node else "ReadWriteMany"],
            "resources": {"requests": {"storage": f"{gibibytes}Gi"}},
            **({"storageClassName": cluster.storage_class} if cluster.storage_class else {}),
        }

    def _network_policies(self, port: Manifest) -> list[Manifest]:
        """Pods reach the coordinator and name servers, and nothing else."""
        coordinator = {"matchLabels": self._labels(COORDINATOR)}
        names = {"ports": [{"protocol": protocol, "port": 53} for protocol in ("UDP", "TCP")]}
        policies = {
            "parties": {
                "podSelector": self._everyone,
                "policyTypes": ["Ingress", "Egress"],
                "egress": [{"to": [{"podSelector": coordinator}], "ports": [port]}, names],
            },
            COORDINATOR: {
                "podSelector": coordinator,
                "policyTypes": ["Ingress"],
                "ingress": [{"from": [{"podSelector": self._everyone}], "ports": [port]}],
            },
        }
        version = "networking.k8s.io/v1"
        return [self._object(version, "NetworkPolicy", name, spec=spec) for name, spec in policies.items()]

    def _give(self, pod: _Pod, what: str, path: str, files: Mapping[str, bytes]) -> None:
        """As one Secret if they fit, or else in pieces that the pod first unpacks into memory."""
        if secrets.fits_one_secret(files):
            name = self._add_secret(f"{what}-{pod.label}", files)
            # Podman 4.3 crashes unless `optional` is spelt out.
            secret = {"secretName": name, "defaultMode": 0o440, "optional": False}
            pod.mount(what, path, {"secret": secret}, readOnly=True)
            return
        pieces = enumerate(secrets.packed(files))
        names = [self._add_secret(f"{what}{number}-{pod.label}", piece) for number, piece in pieces]
        projected = {"sources": [{"secret": {"name": name}} for name in names], "defaultMode": 0o440}
        pod.volumes.append({"name": f"packed-{what}", "projected": projected})
        pod.mount(what, path, {"emptyDir": {"medium": "Memory"}}, readOnly=True)
        mounts: list[Manifest] = [
            {"name": f"packed-{what}", "mountPath": "/packed", "readOnly": True},
            {"name": what, "mountPath": path},
        ]
        unpack = Inline(["sh", "-c", f"cat /packed/{secrets.PART}-* | tar -xzm -C {path}"])
        pod.first.append(self._container(f"unpack-{what}", mounts, command=unpack))

    def _add_secret(self, suffix: str, files: Mapping[str, bytes]) -> str:
        data = secrets.encoded(files)
        self.secrets.append(self._object("v1", "Secret", suffix, type="Opaque", data=data))
        return self._name(suffix)

    def _add_job(self, pod: _Pod, arguments: list[str], cpu: str, memory: str, **more: object) -> Manifest:
        pod.mount("tmp", "/tmp", {"emptyDir": {}})
        container = self._container(
            "tieline",
            pod.mounts,
            **more,
            args=Inline(map(literal, arguments)),
            resources={"requests": {"cpu": cpu, "memory": memory}},
        )
        spec = {
            "backoffLimit": 6,
            "template": {
                "metadata": {"labels": self._labels(pod.label)},
                "spec": self._pod_spec(pod, container),
            },
        }
        self.public.append(self._object("batch/v1", "Job", pod.label, spec=spec))
        return spec

    def _pod_spec(self, pod: _Pod, container: Manifest) -> Manifest:
        uid, gid = self._cluster.user
        together = [{"labelSelector": self._everyone, "topologyKey": "kubernetes.io/hostname"}]
        affinity = {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": together}}
        return {
            "restartPolicy": "Never",
            "terminationGracePeriodSeconds": 1,  # its replacement needs the folder, and a kill does no harm
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": uid,
                "runAsGroup": gid,
                "fsGroup": gid,
                "fsGroupChangePolicy": "OnRootMismatch",
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            **({"affinity": affinity} if self._cluster.one_node else {}),
            **({"initContainers": pod.first} if pod.first else {}),
            "containers": [container],
            "volumes": pod.volumes,
        }

    def _container(self, name: str, mounts: list[Manifest], **more: object) -> Manifest:
        return {
            "name": name,
            "image": self._cluster.image,
            "imagePullPolicy": "IfNotPresent",
            **more,
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": Inline(["ALL"])},
            },
            "volumeMounts": mounts,
        }

    def _object(self, version: str, kind: str, suffix: str, **body: object) -> Manifest:
        metadata = {"name": self._name(suffix), "labels": self._labels(suffix)}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}

    def _name(self, suffix: str) -> str:
        return f"{self._cluster.name}-{suffix}"

    def _labels(self, role: str) -> dict[str, str]:
        return {_PART_OF: self._cluster.name, _ROLE: role}
