"""The one way in which a user's words reach OpenDSS, whose language can also run programs and write files.

An edit passes only with a class that describes a circuit, with properties spelt in full that name no file or
library, and with values that cannot end early or point to a file.
"""

import re
import weakref
from contextlib import suppress
from functools import cache
from typing import Any

from grid.data.circuit import OPTIONS, Edit
from protocol.errors import InputError
from protocol.files.findings import quoted

Dss = Any  # a context of dss-python

NETWORK_CLASSES = (
    *("vsource", "line", "transformer", "reactor", "capacitor", "load", "regcontrol", "capcontrol"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
)
DEVICE_CLASSES = ("generator", "pvsystem", "storage", "swtcontrol", "loadshape", "tshape", "xycurve")
NETWORK_OPTIONS = (
    *("defaultbasefrequency", "basefrequency", "frequency", "earthmodel", "longlinecorrection"),
    "voltagebases",
)
STUDY_OPTIONS = (
    *("loadmult", "genmult", "allocationfactors", "cfactors", "controlmode", "normvminpu", "normvmaxpu"),
    *("tolerance", "maxiterations", "maxcontroliter", "algorithm"),
)
BRACKETS = {"[": "]", "(": ")", "{": "}", '"': '"', "'": "'"}

_LOADS_CODE = re.compile(r"(user|shaft)(model|data)|dyna(dll|data)")
_USES_FILES = re.compile(r".*file|debugtrace|memorymapping")
_WORD = re.compile(r"[\w.+\-#$%&*:<>|^~]+")
_IDLE: list[Dss] = []  # dss-python never frees a context, so each is used again
_CODE = re.compile(r"^\(#\d+\) ")


class CircuitError(ValueError):
    """A cause, still without the file that it lies in."""


def new_context(owner: object) -> Dss:
    """An OpenDSS of its own, which lasts as long as its owner."""
    try:
        from dss import DSS
    except ImportError:
        raise InputError("OpenDSS feeders need an extra: pip install 'tieline[opendss]'") from None
    try:
        dss = _IDLE.pop()
    except IndexError:
        dss = DSS.NewContext()
    dss.AllowChangeDir = dss.AllowDOScmd = dss.AllowEditor = dss.AllowForms = False
    run(dss, "clear")
    run(dss, "set defaultbasefrequency=60")
    weakref.finalize(owner, _IDLE.append, dss)
    return dss


def run(dss: Dss, command: str) -> None:
    from dss import DSSException

    try:
        dss.Text.Command = command
    except DSSException as error:
        raise CircuitError(f"OpenDSS says: {' '.join(_CODE.sub('', str(error)).split())[:300]}") from None


@cache
def _probe() -> Dss:
    dss = new_context(_probe)
    run(dss, "new circuit.probe")
    return dss


@cache
def property_names(kind: str) -> tuple[str, ...]:
    """In OpenDSS's order, on which abbreviations and values without a name depend."""
    dss = _probe()
    with suppress(CircuitError):  # a control misses its element, but is made
        run(dss, f"new {kind}.probe")
    return tuple(name.lower() for name in dss.ActiveCircuit.ActiveDSSElement.AllPropertyNames)


def apply(dss: Dss, edit: Edit, made: set[str]) -> None:
    """`made` holds the elements so far, and gains this one."""
    kind = edit.element.partition(".")[0]
    if edit.element != OPTIONS and kind not in NETWORK_CLASSES + DEVICE_CLASSES:
        raise CircuitError(f"not supported: elements of the class {quoted(kind)}")
    for name, value in edit.properties:
        _check_property(kind, name, value)
    values = " ".join(f"{name}={enclosed(value)}" for name, value in edit.properties)
    if edit.element == OPTIONS:
        run(dss, f"set {values}")
    elif edit.element in made:
        run(dss, f"edit {enclosed(edit.element)} {values}")
    else:
        run(dss, f"new {enclosed(edit.element if made else 'circuit.feeder')} {values}")
        made.add(edit.element)


def _check_property(kind: str, name: str, value: str) -> None:
    if name not in (NETWORK_OPTIONS + STUDY_OPTIONS if kind == OPTIONS else property_names(kind)):
        raise CircuitError(f"a {kind} has no property {quoted(name)}")
    if _LOADS_CODE.fullmatch(name):
        raise CircuitError(f"{name} is refused, since it would load a library")
    is_saved = name == "action" and kind.endswith("shape") and not value.lower().startswith("n")
    if _USES_FILES.fullmatch(name) or is_saved:
        raise CircuitError(f"{name} is refused, since it would have OpenDSS open or write a file")


def enclosed(value: str) -> str:
    if _WORD.fullmatch(value):
        return value
    if value.isprintable() and "=" not in value and "@" not in value:
        for opening, closing in BRACKETS.items():
            if closing not in value:
                return opening + value + closing
    raise CircuitError(f"{quoted(value)} cannot be a name or a value")
