"""The image that all parties run, and a folder to build it from when there is no clone of tieline."""

import re
import shlex
import shutil
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import tomli_w

from protocol.errors import InputError

PACKAGES = ("agents", "coordinator", "grid", "protocol", "scenarios", "tieline")
CONTEXT_FOLDER = "tieline-image"

_INSTALLED = Path(__file__).parents[2]
_SOLVER_PACKAGES = {"HIGHS": "", "SCIPY": "", "SCIP": "pyscipopt"}
_NAME = re.compile(
    r"([A-Za-z0-9.-]+(:\d+)?/)?[a-z0-9]+([._/-]+[a-z0-9]+)*(:\w[\w.-]{0,127})?(@sha256:[0-9a-f]{64})?",
    re.ASCII,
)


@dataclass(frozen=True)
class Image:
    name: str
    context: str | None  # the folder to build it from, relative to the files written; None if it exists
    more_packages: str = ""

    @property
    def build_command(self) -> str:
        more = f" --build-arg MORE_PACKAGES={shlex.quote(self.more_packages)}" if self.more_packages else ""
        return f"docker build{more} -t {self.name}"


def choose_image(
    name: str | None, build: bool, solver: str | None, out: Path, *, opendss: bool = False
) -> Image:
    if name is not None and not _NAME.fullmatch(name):
        raise InputError(
            f"--image must be a name such as tieline:1 or example.org/team/tieline, not {name!r}"
        )
    more = _SOLVER_PACKAGES.get((solver or "HIGHS").upper())
    if build and more is None:
        raise InputError(
            f"tieline's own image has no solver {solver!r}, only {', '.join(_SOLVER_PACKAGES)}; "
            "make one that has it, and give --image NAME --no-build"
        )
    packages = [package for package in (more, "dss-python" if opendss else None) if package]
    name = name or "-".join([f"tieline:{metadata.version('tieline')}", *packages])
    if not build:
        return Image(name, None)
    return Image(name, "." if is_clone(out) else CONTEXT_FOLDER, " ".join(packages))


def is_clone(folder: Path) -> bool:
    """Whether the folder is tieline's source, with what keeps data out of an image."""
    needed = ("Dockerfile", ".dockerignore", "constraints.txt", *PACKAGES)
    try:
        project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]["name"]
    except (OSError, ValueError, KeyError):
        return False
    return project == "tieline" and all((folder / name).exists() for name in needed)


def write_context(folder: Path) -> None:
    """The code that is running now, less every scenario, as a project that the Dockerfile can install."""
    for package in PACKAGES:
        shutil.copytree(_INSTALLED / package, folder / package, ignore=_not_code, copy_function=_copy)
    shutil.copyfile(Path(__file__).with_name("Dockerfile"), folder / "Dockerfile")
    (folder / "pyproject.toml").write_text(tomli_w.dumps(_project()), "utf-8")
    (folder / "LICENSE").write_text(metadata.distribution("tieline").read_text("licenses/LICENSE") or "")
    if is_clone(_INSTALLED):
        shutil.copyfile(_INSTALLED / "constraints.txt", folder / "constraints.txt")
    else:
        (folder / "constraints.txt").write_text("# Pin versions here, one to a line, as NAME==VERSION.\n")


def _copy(source: str, target: str) -> None:
    with suppress(FileNotFoundError):  # an editor's temporary file, gone since the folder was listed
        shutil.copyfile(source, target)


def _not_code(folder: str, names: list[str]) -> list[str]:
    """All of `scenarios` that is not Python is someone's data."""
    within = Path(folder).is_relative_to(_INSTALLED / "scenarios")

    def is_code(path: Path) -> bool:
        if path.name == "__pycache__" or path.suffix == ".secret":
            return False
        if within:
            return path.suffix == ".py" or (path / "__init__.py").exists()
        return not (path / "operator.toml").exists()

    return [name for name in names if not is_code(Path(folder, name))]


def _project() -> dict[str, object]:
    installed = metadata.distribution("tieline")
    project = {
        "name": "tieline",
        "version": installed.version,
        "dependencies": [line for line in installed.requires or () if "extra ==" not in line],
        "scripts": {entry.name: entry.value for entry in installed.entry_points},
    }
    if is_clone(_INSTALLED):  # an editable install's metadata may be older than its source
        current = tomllib.loads((_INSTALLED / "pyproject.toml").read_text("utf-8"))["project"]
        project = {key: current.get(key, value) for key, value in project.items()}
    return {
        "build-system": {"requires": ["hatchling>=1.27"], "build-backend": "hatchling.build"},
        "project": project,
        "tool": {"hatch": {"build": {"targets": {"wheel": {"packages": list(PACKAGES)}}}}},
    }
