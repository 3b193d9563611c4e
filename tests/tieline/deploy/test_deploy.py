"""What `tieline deploy` writes. .ci/compose runs it in real containers."""

import base64
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from protocol.errors import InputError
from protocol.wire.keys import public_of, read_key, write_key_pairs
from scenarios.loading import locate
from tests.support.builders import disco, iso, saved, scenario, unit
from tieline.cli.deploy import commands
from tieline.deploy.image import PACKAGES, write_context

ROOT = Path(__file__).parents[3]
ODD_NAMES = ["$HOME ${X} $(Y)", 'it\'s "a": b', "--force", "Süd", "sud", "summary", "1e3", "y", "<<", "東"]


def deploy(*arguments):
    done = CliRunner().invoke(commands, ["deploy", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def tiny(folder, names=("town",)):
    others = (disco(name, [1, 2]) for name in names)
    saved(scenario(iso([10, 20], units=[unit()]), *others, name="it's $odd: #1"), folder)
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)
    return folder


def services_in(out):
    return yaml.safe_load((out / "docker-compose.yml").read_text())["services"]


def substituted(text):
    assert "$" not in text.replace("$$", ""), f"{text} holds a variable"
    return text.replace("$$", "$")


def mounts_of(service):
    """Target -> (source, read-only)."""
    found = {}
    for entry in service["volumes"]:
        if isinstance(entry, str):
            source, target, *mode = entry.split(":")
            entry = {"source": source, "target": target, "read_only": mode == ["ro"]}
        found[substituted(entry["target"])] = (substituted(entry["source"]), entry["read_only"])
    return found


def objects_in(out):
    files = sorted((out / "kubernetes").rglob("*.yml"))
    found = [item for path in files for item in yaml.safe_load_all(path.read_text())]
    by_name = {(item["kind"], item["metadata"]["name"]): item for item in found}
    assert len(by_name) == len(found)
    return by_name


def pod_of(objects, job):
    return objects["Job", job]["spec"]["template"]["spec"]


def secret_files(objects, name):
    return {key: base64.b64decode(value) for key, value in objects["Secret", name]["data"].items()}


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """Both targets for a scenario with awkward names, in an awkward folder."""
    out = tmp_path_factory.mktemp("odd")
    folder = tiny(out / "my $case", ODD_NAMES)
    (folder / "y" / "notes 1.txt").write_text("not a name for a Secret's key")
    deploy(folder, "--out", out, "--island", "--force@3", "--lolp", "1%", "--certify")
    deploy(folder, "--out", out, "--target", "kubernetes", "--name", "odd", "--one-node", "--no-build")
    return out


def test_the_committed_compose_file_is_what_deploy_writes(tmp_path):
    for name in ("Dockerfile", ".dockerignore", "constraints.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    for name in (*PACKAGES, "scenarios/cases/ieee118"):
        (tmp_path / name).mkdir(parents=True)
    assert deploy("ieee118", "--out", tmp_path)["files"] == [str(tmp_path / "docker-compose.yml")]
    written, committed = ((folder / "docker-compose.yml").read_text() for folder in (tmp_path, ROOT))
    assert written == committed, "run: tieline deploy ieee118 --force"
    assert len(services_in(tmp_path)) == 34


def test_the_image_is_given_every_package():
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]) == set(PACKAGES)
    inner = {f"scenarios/{path.parent.name}" for path in ROOT.glob("scenarios/*/__init__.py")}
    assert {*PACKAGES, *inner} - allowed == {"scenarios"}


def test_each_party_mounts_only_what_is_its_own(odd):
    services = services_in(odd)
    agents = {substituted(s["command"][-1]): s for s in services.values() if s["command"][0] == "agent"}
    assert sorted(agents) == sorted(["iso", *ODD_NAMES])
    key_volumes = set()
    for name, service in {**agents, "coordinator": services["coordinator"]}.items():
        mounts = mounts_of(service)
        volume, read_only = mounts.pop("/keys")
        assert read_only
        key_volumes.add(volume)
        assert mounts == {
            "/scenario/scenario.toml": ("./my $case/scenario.toml", True),
            f"/runs/compose/{name}": (f"./runs/compose/{name}", False),
            **({"/data": (f"./my $case/{name}", True)} if name in agents else {}),
        }
    assert len(key_volumes) == len(agents) + 1
    assert (odd / "runs/compose" / ODD_NAMES[1]).is_dir()


def test_only_the_short_first_step_is_root(odd):
    services = services_in(odd)
    assert services.pop("setup")["network_mode"] == "none"
    for service in services.values():
        assert service["user"] == "${TIELINE_USER:-10001:10001}"
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
        assert not {"cap_add", "ports", "build"} & set(service)


def test_run_options_reach_the_parties_that_need_them(odd):
    services = services_in(odd)
    assert "--certify" in services["coordinator"]["command"]
    assert not any("lolp" in word for word in services["coordinator"]["command"])
    assert "--lolp=0.01" in services["iso"]["command"]
    assert [name for name, service in services.items() if "--island-at=3" in service["command"]] == ["force"]
    assert services["force"]["command"][-3:] == ["--", "/scenario/scenario.toml", "--force"]


def test_words_that_other_parsers_take_for_values_are_quoted(odd):
    text = (odd / "kubernetes/run.yml").read_text()
    for name in ("y", "1e3", "<<"):
        assert f'subPath: "{name}"' in text


def test_compose_files_follow_the_specification(odd):
    pytest.importorskip("check_jsonschema")
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    broken = odd / "broken.yml"
    broken.write_text((odd / "docker-compose.yml").read_text().replace("cap_drop", "cap_dorp"))
    files = [ROOT / "docker-compose.yml", odd / "docker-compose.yml", broken]
    done = subprocess.run([*command, "-o", "json", *files], capture_output=True, text=True)
    assert {error["filename"] for error in json.loads(done.stdout)["errors"]} == {str(broken)}


def test_manifests_follow_the_kubernetes_schema(odd):
    checker = pytest.importorskip("kubernetes_validate")
    objects = objects_in(odd)
    jobs = [objects["Job", f"odd-{name}"] for name in ("coordinator", "y", "summary")]
    others = {item["kind"]: item for (kind, _), item in objects.items() if kind != "Job"}
    policy = objects["NetworkPolicy", "odd-parties"]
    for item in (*jobs, *others.values(), policy):
        checker.validate(item, "1.31", strict=True)
    assert set(others) == {"ConfigMap", "NetworkPolicy", "PersistentVolumeClaim", "Pod", "Secret", "Service"}
    jobs[0]["spec"]["backofLimit"] = 1
    with pytest.raises(checker.ValidationError):
        checker.validate(jobs[0], "1.31", strict=True)


def test_a_pod_is_given_only_its_own_secrets(odd):
    objects = objects_in(odd)
    used = {}
    for kind, name in objects:
        for volume in pod_of(objects, name)["volumes"] if kind == "Job" else ():
            sources = [source["secret"]["name"] for source in volume.get("projected", {}).get("sources", ())]
            for secret in [volume["secret"]["secretName"]] if "secret" in volume else sources:
                assert used.setdefault(secret, name) == name
    assert set(used) == {name for kind, name in objects if kind == "Secret"}
    assert secret_files(objects, "odd-data-iso")["units.csv"] == (odd / "my $case/iso/units.csv").read_bytes()
    assert "kind: Secret" not in (odd / "kubernetes/run.yml").read_text()
    assert (odd / "kubernetes/secrets.yml").stat().st_mode & 0o077 == 0
    subprocess.run(["git", "init", "-q", odd], check=True)
    subprocess.run(["git", "check-ignore", "-q", "kubernetes/secrets.yml"], cwd=odd, check=True)


def test_only_a_pod_that_reached_no_verdict_is_replaced_even_on_a_dead_node(odd, tmp_path):
    objects = objects_in(odd)
    policed = [name for (kind, name), job in objects.items() if "podFailurePolicy" in job.get("spec", {})]
    assert policed == ["odd-summary"]
    (fake := tmp_path / "tieline").write_text('#!/bin/sh\nexit "$1"\n')
    fake.chmod(0o755)
    command = pod_of(objects, "odd-iso")["containers"][0]["command"]
    path = {"PATH": f"{tmp_path}:{os.defpath}"}
    ends = {code: subprocess.run([*command, str(code)], env=path).returncode for code in (0, 2, 3, 4, 5, 137)}
    assert ends == {0: 0, 2: 2, 3: 0, 4: 0, 5: 0, 137: 137}


@pytest.mark.parametrize(("rounds", "claimed"), [((), "1Gi"), (("--max-rounds", 2_000_000), "2Gi")])
def test_the_claim_holds_the_traces_of_every_round_allowed(tmp_path, rounds, claimed):
    folder = tiny(tmp_path / "case", ("town", "farm"))
    deploy(folder, "--target", "kubernetes", "--out", tmp_path, "--name", "a", "--no-build", *rounds)
    claim = objects_in(tmp_path)["PersistentVolumeClaim", "a-results"]
    assert claim["spec"]["resources"]["requests"]["storage"] == claimed


def test_one_setting_or_an_open_method_unseals_every_party(odd, tmp_path, monkeypatch):
    for service in services_in(odd).values():
        if service["command"][0] in ("agent", "coordinator"):
            assert service["environment"]["TIELINE_UNSEALED"] == "${TIELINE_UNSEALED:-}"
            assert "--unsealed" not in service["command"]
    arguments = (tiny(tmp_path / "case", "ab"), "--target", "kubernetes", "--out", tmp_path, "--name", "s")

    def unsealed(*more):
        deploy(*arguments, "--no-build", "--force", *more)
        pods = {party: pod_of(objects_in(tmp_path), f"s-{party}") for party in ("coordinator", "iso", "a")}
        return [party for party, pod in pods.items() if "--unsealed" in pod["containers"][0]["args"]]

    assert (unsealed(), unsealed("--method", "paper")) == ([], ["coordinator", "iso", "a"])
    monkeypatch.setenv("TIELINE_UNSEALED", "1")
    assert unsealed() == ["coordinator", "iso", "a"]


def test_a_party_makes_its_own_private_folder_in_a_claim_that_ignores_the_fs_group(odd, tmp_path):
    objects = objects_in(odd)
    pods = [pod_of(objects, name) for kind, name in objects if kind == "Job" and name != "odd-summary"]
    commands = [[substituted(word) for word in pod["initContainers"][-1]["command"]] for pod in pods]
    commands = [[word.replace("/results", "./results") for word in command] for command in commands]
    refused = subprocess.run(commands[0], cwd=tmp_path, capture_output=True, text=True)
    assert (refused.returncode, "--storage-class" in refused.stdout) == (1, True)
    (tmp_path / "results").mkdir()
    for command in commands * 2:
        subprocess.run(command, cwd=tmp_path, check=True)
    made = {path.name: path.stat().st_mode & 0o777 for path in (tmp_path / "results").iterdir()}
    assert made == dict.fromkeys(["coordinator", "iso", *ODD_NAMES], 0o700)


def test_running_the_summary_alone_starts_every_party(odd):
    services = services_in(odd)
    assert set(services.pop("summary")["depends_on"]) == set(services)


def test_data_above_the_size_of_a_secret_arrives_whole(tmp_path):
    folder = tiny(tmp_path / "case")
    (folder / "town/past").mkdir()
    (folder / "town/past/errors 2024.bin").write_bytes(big := os.urandom(2_500_000))
    deploy(folder, "--target", "kubernetes", "--out", tmp_path, "--name", "big", "--no-build")
    objects = objects_in(tmp_path)
    pod = pod_of(objects, "big-town")
    (packed := tmp_path / "packed").mkdir()
    (data := tmp_path / "data").mkdir()
    (sources,) = (volume["projected"]["sources"] for volume in pod["volumes"] if "projected" in volume)
    for source in sources:
        ((name, piece),) = secret_files(objects, source["secret"]["name"]).items()
        assert len(piece) < 2**20
        (packed / name).write_bytes(piece)
    *shell, script = pod["initContainers"][0]["command"]
    subprocess.run([*shell, script.replace(" /", " ./")], cwd=tmp_path, check=True)
    assert (data / "past/errors 2024.bin").read_bytes() == big
    assert (data / "operator.toml").read_bytes() == (folder / "town/operator.toml").read_bytes()


def test_given_keys_are_used_and_checked(tmp_path):
    keys, arguments = tmp_path / "keys", ["must-start", "--target", "kubernetes", "--out", tmp_path]
    write_key_pairs(keys, ["coordinator", "iso", "town"])
    deploy(*arguments, "--keys", keys, "--no-build")
    given = secret_files(objects_in(tmp_path), "must-start-keys-coordinator")
    assert sorted(given) == ["coordinator.public", "coordinator.secret", "iso.public", "town.public"]
    own = secret_files(objects_in(tmp_path), "must-start-keys-iso")
    assert sorted(own) == ["coordinator.public", "iso.secret", "town.public"]
    assert given["town.public"] == (keys / "town.public").read_bytes()
    assert read_key(keys / "town.public", "public") == public_of(read_key(keys / "town.secret", "secret"))
    write_key_pairs(tmp_path, ["town"])
    shutil.copy(tmp_path / "town.secret", keys)
    with pytest.raises(InputError, match="not the public half"):
        deploy(*arguments, "--keys", keys, "--no-build", "--force")


def test_a_file_that_an_editor_removes_meanwhile_does_not_stop_the_copy(tmp_path, monkeypatch):
    for package in PACKAGES:
        (tmp_path / package).mkdir()
    (tmp_path / "agents/kept.py").touch()
    (tmp_path / "agents/listed.py.tmp").symlink_to("gone")
    monkeypatch.setattr("tieline.deploy.image._INSTALLED", tmp_path)
    write_context(tmp_path / "image")
    assert os.listdir(tmp_path / "image/agents") == ["kept.py"]


def test_outside_a_clone_the_image_gets_a_folder_of_code_alone(tmp_path):
    code = {path.relative_to(ROOT) for package in PACKAGES for path in (ROOT / package).rglob("*.py")}
    deploy("six-bus", "--out", tmp_path, "--solver", "scip")
    setup = services_in(tmp_path)["setup"]
    assert setup["build"] == {"context": "./tieline-image", "args": {"MORE_PACKAGES": "pyscipopt"}}
    context = tmp_path / "tieline-image"
    assert (context / "Dockerfile").read_text() == (ROOT / "Dockerfile").read_text()
    assert not [*context.rglob("operator.toml"), *context.rglob("scenario.toml"), *context.rglob("units.csv")]
    assert all((context / path).exists() for path in code)
    theirs, ours = (tomllib.loads((at / "pyproject.toml").read_text())["project"] for at in (context, ROOT))
    assert theirs["scripts"] == ours["scripts"]
    assert any(line.startswith("cvxpy") for line in theirs["dependencies"])
    assert not any(line.startswith("pytest") for line in theirs["dependencies"])
    copied = tmp_path / mounts_of(services_in(tmp_path)["disco1"])["/data"][0] / "units.csv"
    assert copied.read_bytes() == (locate("six-bus") / "disco1/units.csv").read_bytes()


def test_an_existing_image_is_not_built(tmp_path):
    image = "example.org:5000/team/tieline:7"
    deploy(tiny(tmp_path / "case"), "--out", tmp_path / "out", "--image", image, "--no-build")
    for service in services_in(tmp_path / "out").values():
        assert service["image"] == image
        assert not {"build", "pull_policy"} & set(service)
    assert not (tmp_path / "out/tieline-image").exists()


def test_earlier_files_are_replaced_only_with_force(tmp_path):
    (file := tmp_path / "docker-compose.yml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        deploy("must-start", "--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    deploy("must-start", "--out", tmp_path, "--force", "--no-build")
    assert "services" in file.read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--certify", "at least 3 operators"),
        ("--beta0 2", "paper only"),
        ("--island twon", "town"),
        ("--deadline 0", "above 0"),
        ("--image Bad$name", "--image"),
        ("--solver GUROBI", "--no-build"),
        ("--user 0:0", "root"),
        ("--user me", "UID:GID"),
        ("--one-node", "kubernetes only"),
        ("--target kubernetes --name A_b", "a-b"),
        ("--target kubernetes --keys nowhere", "coordinator.public"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        deploy("must-start", "--out", tmp_path, *arguments.split())
    assert not list(tmp_path.iterdir())


def test_what_a_container_could_not_use_safely_is_refused(tmp_path):
    folder = tiny(tmp_path / "case")
    with pytest.raises(InputError, match="whose agent could read it"):
        deploy(folder, "--out", folder / "town")
    (folder / "town/units.csv").chmod(0o600)
    with pytest.raises(InputError, match=r"units\.csv.*may not read it"):
        deploy(folder, "--out", tmp_path, "--user", "54321:54321")
    (folder / "town/units.csv").rename(tmp_path / "units.csv")
    (folder / "town/units.csv").symlink_to("../../units.csv")
    with pytest.raises(InputError, match="could not follow this link"):
        deploy(folder, "--out", tmp_path)
