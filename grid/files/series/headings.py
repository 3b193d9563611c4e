"""The unit in a column's heading."""

import re

_UNITS = {unit.casefold(): unit for unit in ("MW", "kW", "W", "GW", "MWh", "kWh", "Wh", "GWh", "%", "pu")}
_WITH_UNIT = re.compile(r"(.*?\S)(?: *[(\[]| in | */ *|[ _])([kMG]?Wh?|%|p\.?u\.?)[)\]]?", re.IGNORECASE)
_WITH_UNIT_INSIDE = re.compile(r"(.*?\S) *[(\[]([kMG]Wh?)[)\]]( .*)", re.IGNORECASE)


def split_unit(heading: str) -> tuple[str, str]:
    """("load", "MW") for "load [MW]", "load (MW)" or "load_mw". The unit is blank if there is none."""
    if heading.strip("[]()").casefold() in ("mw", "kw", "mwh", "kwh"):
        return heading, _UNITS[heading.strip("[]()").casefold()]
    found = _WITH_UNIT.fullmatch(heading)
    if found is None and (inner := _WITH_UNIT_INSIDE.fullmatch(heading)):
        return inner[1] + inner[3], _UNITS[inner[2].casefold()]
    if found is None or (found[2].casefold() == "w" and heading[-1] not in ")]"):  # "load_w" may lie west
        return heading, ""
    return found[1], _UNITS[found[2].casefold().replace(".", "")]


def unit_in_remarks(remarks: str, heading: str) -> str:
    """From "P in kW", or from a legend's line such as "P: the output (W)"."""
    name = re.escape(heading)
    found = re.search(rf"(?m)(?<!\w){name} in ([\w%.]+)(?!/)\b|^\W*{name}:.*[(\[]([\w%.]+)[)\]]\W*$", remarks)
    return _UNITS.get((found[1] or found[2]).casefold(), "") if found else ""
