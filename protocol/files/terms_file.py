"""scenario.toml, the one public file of a scenario."""

import unicodedata
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from protocol.clock import first_moment, in_hours, stamp, zone_of
from protocol.files.fields import AMOUNT, RISK, Choice, Field, Hours, Number, flag, fold, label
from protocol.files.findings import Findings, quoted
from protocol.files.numbers import Notation
from protocol.files.time_cells import read_when
from protocol.files.toml_file import one_per_step, read_keys, read_toml, subtable, value_of
from protocol.files.writing import write_atomically
from protocol.files.zone_names import meaning_of
from protocol.terms import COORDINATOR, ISO, Terms, Tie

TERMS_FILE = "scenario.toml"
FORMAT = 1
MOST_HOURS = 17_568
MOST_STEPS = 105_408  # a leap year in steps of five minutes
MOST_DISCOS = 5_000
LONGEST_TIE_NAME = 100  # bytes; it must fit a file name and a socket identity with room to spare
RESERVED_NAMES = (ISO, COORDINATOR, TERMS_FILE, "summary.json", "report.html", "run.json", "overrides.json")


def start_time(text: str, notation: Notation, /) -> str:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _typed_time(text)
        text = stamp(moment)
    if moment.second or moment.microsecond or not 1900 <= moment.year <= 9000:
        raise ValueError(f"must be a whole minute in the years 1900 to 9000, not {quoted(text)}")
    return text if "T" in text else stamp(moment)


def _typed_time(text: str) -> datetime:
    when = read_when(text)
    days = set(filter(None, when.days or ())) if when else set()
    if when is None or len(days) != 1:
        doubt = ", which can be read in two ways" if days else ""
        raise ValueError(f"must be a time such as 2025-03-30T00:00, not {quoted(text)}{doubt}")
    moment = datetime.fromordinal(days.pop()) + timedelta(minutes=when.minute or 0)
    offset = when.offset
    with suppress(ValueError):  # a name with several meanings leaves the time on the scenario's clock
        if when.zone and (meaning := meaning_of([when.zone], None)).follows_clock:
            return moment.replace(tzinfo=zone_of(meaning.region))
        offset = meaning.offsets[when.zone] if when.zone else offset
    return moment if offset is None else moment.replace(tzinfo=timezone(timedelta(minutes=offset)))


def zone_name(text: str, notation: Notation, /) -> str:
    zone_of(text)
    return text


STEP_MINUTES = Number(least=5, most=1440, whole=True)
_FORMAT_KEY = Field("format", Number(least=1, whole=True), "", f"the version of the file format, {FORMAT}")
TERMS_KEYS = (
    _FORMAT_KEY,
    Field("name", label, "", "the scenario's name"),
    Field("hours", Hours(above=0, most=MOST_HOURS), "h", "the length of the horizon"),
    Field("step_minutes", STEP_MINUTES, "min", "the length of a step, from 5 to 1,440", 60),
    Field("start", start_time, "", "when the first step begins, as in 2025-03-30T00:00", None),
    Field("timezone", zone_name, "", "where times are local, as in Europe/Berlin", None),
    Field("sealed", flag, "", "false consents to open rounds; blank: sealed from two DISCOs up", None),
    Field("ties", subtable, "", "a table per tie; with none, the ISO is alone", default={}),
)
TIE_KEYS = (
    Field("disco", label, "", "the DISCO that it feeds; blank: the one of its own name", None),
    Field("limit_mw", AMOUNT, "MW", "the tie's limit in either direction"),
    Field("tlop", RISK, "probability", "the accepted risk of overloading the tie in a step"),
    Field(
        "error_mw",
        AMOUNT,
        "MW",
        "the flow's standard deviation; blank: the DISCO declares it; 0: left out",
        None,
        hourly=True,
    ),
    Field(
        "reserve", Choice(("disco", "iso")), "", "who holds the reserve for that error, disco or iso", "disco"
    ),
)


def read_terms(path: Path) -> Terms:
    findings = Findings()
    terms = examine_terms(Path(path), findings)
    findings.conclude()
    assert terms is not None
    return terms


def examine_terms(path: Path, findings: Findings) -> Terms | None:
    """As much of the terms as lets the operators' folders be checked; sound only without mistakes.

    Unknown hours are 0.
    """
    with findings.collecting(path):
        table = read_toml(path, findings)
        if _is_newer(table):
            cause = f"this file is in a newer format than {FORMAT}, which this version reads; upgrade tieline"
            findings.mistake(path, cause, key="format")
            return None
        values = read_keys(table, TERMS_KEYS, path, findings)
        ties = values.get("ties", {})
        if len(ties) > MOST_DISCOS:
            findings.mistake(path, f"{len(ties):,} ties are more than the limit of {MOST_DISCOS:,}")
            return None
        terms = _read_horizon(values, path, findings)
        return replace(terms, ties=_read_ties(ties, terms, path, findings))
    return None


def _read_horizon(values: dict[str, Any], path: Path, findings: Findings) -> Terms:
    terms = Terms(values.get("name", ""), 0)
    if (sealed := values.get("sealed")) is not None:
        terms = terms.with_sealing(sealed)
    if not {"hours", "step_minutes", "start", "timezone"} <= values.keys():
        return terms
    hours, minutes, start, zone = (values[key] for key in ("hours", "step_minutes", "start", "timezone"))
    steps = round(hours * 60 / minutes)
    if steps == 0 or abs(hours * 60 - steps * minutes) > 0.05:  # five minutes are 0.0833 h
        findings.mistake(path, f"{hours:g} h are not a whole number of {minutes}-minute steps", key="hours")
        return terms
    if steps > MOST_STEPS:
        findings.mistake(path, f"{steps:,} steps are more than the limit of {MOST_STEPS:,}", key="hours")
        return terms
    try:
        if start:
            first_moment(start, zone)
    except ValueError as error:
        findings.mistake(path, str(error), key="start")
        return terms
    hours = in_hours(steps * minutes)
    return replace(terms, hours=hours, step_minutes=minutes, start=start, timezone=zone)


def _is_newer(table: dict[str, Any]) -> bool:
    try:
        return any(value_of(_FORMAT_KEY, raw) > FORMAT for key, raw in table.items() if fold(key) == "format")
    except ValueError:
        return False


def _read_ties(tables: dict[str, Any], terms: Terms, path: Path, findings: Findings) -> tuple[Tie, ...]:
    ties = []
    spelt: dict[str, str] = {}

    def is_sound(name: str, key: str) -> bool:
        fault = tie_name_fault(name)
        twin = spelt.setdefault(unicodedata.normalize("NFC", name).casefold(), name)
        if twin != name:
            fault = f"it differs from {quoted(twin)} only in letter case, and some disks would mix them up"
        if fault:
            findings.mistake(path, f"{quoted(name)} cannot name a DISCO or its tie: {fault}", key=key)
        return not fault

    for name, table in tables.items():
        if not is_sound(name, "ties"):
            continue
        if not isinstance(table, dict):
            findings.mistake(path, "must be a table with limit_mw and tlop", key=f"ties.{name}")
            continue
        tie = _read_tie(name, table, terms, path, findings)
        if is_sound(tie.owner, f"ties.{name}.disco"):
            ties.append(tie)
    _check_owners(ties, path, findings)
    return tuple(ties)


def _check_owners(ties: list[Tie], path: Path, findings: Findings) -> None:
    first = {tie.owner: tie for tie in reversed(ties)}
    for tie in ties:
        if tie.disco and tie.name in first:
            cause = f"{quoted(tie.name)} is a DISCO, so it cannot name a tie of {quoted(tie.disco)}"
            findings.mistake(path, cause, key=f"ties.{tie.name}")
        if tie.reserve != (other := first[tie.owner]).reserve:
            cause = (
                f"{quoted(tie.owner)} has one reserve, and [ties.{other.name}] gives it to {other.reserve}"
            )
            findings.mistake(path, cause, key=f"ties.{tie.name}.reserve")


def _read_tie(name: str, table: dict[str, Any], terms: Terms, path: Path, findings: Findings) -> Tie:
    values = read_keys(table, TIE_KEYS, path, findings, prefix=f"ties.{name}.")
    tie = Tie(name, values.get("limit_mw", 0.0), values.get("tlop", 1.0), disco=values.get("disco"))
    errors, reserve = values.get("error_mw", 0.0), values.get("reserve", "disco")
    if errors is None:
        return replace(tie, reserve=reserve)
    try:
        by_step = one_per_step(errors, terms) if isinstance(errors, list) else [errors]
    except ValueError as error:
        findings.mistake(path, str(error), key=f"ties.{name}.error_mw")
        return tie
    return replace(tie, error_mw=tuple(by_step), reserve=reserve)


def tie_name_fault(name: str) -> str | None:
    """Why this cannot be the name of a folder, a socket identity and a service; None if it can."""
    if not name or name != name.strip():
        return "it is blank, or starts or ends with a space"
    if "/" in name or "\\" in name:
        return "it names a folder, so it cannot hold / or \\"
    if name.startswith("."):
        return "it starts with a dot"
    if not name.isprintable():
        return "it holds a control character or an invisible one"
    if name.casefold() in RESERVED_NAMES:
        return f"the names {', '.join(RESERVED_NAMES)} are reserved"
    if len(name.encode()) > LONGEST_TIE_NAME:
        return f"it is longer than the limit of {LONGEST_TIE_NAME} bytes"
    return None


def write_terms(terms: Terms, path: Path) -> None:
    import tomli_w

    write_atomically(path, tomli_w.dumps(terms_table(terms)))


def terms_table(terms: Terms) -> dict[str, Any]:
    """The content of scenario.toml."""
    table = {"format": FORMAT, **terms.as_dict()}
    ties = {tie.pop("name"): tie for tie in table.pop("ties")}
    for tie in ties.values():
        if len(tie.get("error_mw", ())) == 1:
            [tie["error_mw"]] = tie["error_mw"]
    if ties:
        table["ties"] = ties
    return table
