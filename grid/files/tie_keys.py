"""The keys of operator.toml that say where an operator's ties end."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from grid.files.columns import VOLTAGE
from protocol.files.fields import Field, bus
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.toml_file import value_of
from protocol.terms import ISO, Terms

_BUS = Field("tie_buses", bus, "", "the bus of this tie")
_VOLTAGE = Field("tie_voltages_pu", VOLTAGE, "p.u.", "the voltage at this tie")
_ONE_BUS = Field("tie_bus", bus, "", "the bus at which the tie arrives")


def read_tie_keys(settings: dict[str, Any], name: str, terms: Terms, path: Path, findings: Findings) -> None:
    """Leaves `tie_buses` and `reference_bus` in the settings of a DISCO, as in the ISO's."""
    ties = [tie.name for tie in terms.ties_of(name)]

    def by_tie(key: Field, needed: Sequence[str]) -> dict[str, Any]:
        given, read = settings[key.name], {}
        for tie in sorted(given.keys() - set(ties)):
            whose = "" if name == ISO else f" for {quoted(name)}"
            cause = f"scenario.toml has no such tie{whose}{suggestion(tie, set(ties) - given.keys())}"
            findings.mistake(path, cause, key=f"{key.name}.{tie}")
        for tie in (tie for tie in ties if tie in given or tie in needed):
            try:
                read[tie] = value_of(key, given.get(tie))
            except ValueError as error:
                findings.mistake(path, str(error), key=f"{key.name}.{tie}")
        return read

    if _VOLTAGE.name in settings:
        settings[_VOLTAGE.name] = by_tie(_VOLTAGE, ())
    if "tie_buses" not in settings or (name != ISO and "tie_bus" not in settings):
        return
    if name == ISO or settings["tie_buses"] or (ties[1:] and not settings["tie_bus"]):
        settings["tie_buses"] = by_tie(_BUS, ties)
        if settings.get("tie_bus"):
            findings.mistake(path, "give tie_bus or [tie_buses], not both", key="tie_bus")
    elif ties[1:]:
        cause = f"{quoted(name)} has {len(ties)} ties, so give the bus of each in a table [tie_buses]"
        findings.mistake(path, cause, key="tie_bus")
    else:
        try:
            settings["tie_buses"] = {ties[0]: value_of(_ONE_BUS, settings["tie_bus"])}
        except ValueError as error:
            findings.mistake(path, str(error), key="tie_bus")
    if name != ISO:
        settings["reference_bus"] = next(iter(settings["tie_buses"].values()), settings["tie_bus"])
        _one_tie_to_a_bus(settings["tie_buses"], path, findings)


def _one_tie_to_a_bus(buses: dict[str, str], path: Path, findings: Findings) -> None:
    first: dict[str, str] = {}
    for tie, at in buses.items():
        if (other := first.setdefault(at, tie)) != tie:
            cause = (
                f"tie {quoted(other)} arrives at bus {quoted(at)} too. A tie has no impedance, so nothing "
                "says how power divides between them; give each a bus, with its transformer in lines.csv"
            )
            findings.mistake(path, cause, key=f"tie_buses.{tie}")
