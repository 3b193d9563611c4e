"""Time zones as files name them: UTC+1, Europe/Berlin, CET or EST."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from protocol.clock import zone_of

# A region's standard time, its summer time, and its clock whichever of the two it shows.
_REGIONS = {
    "Europe/Berlin": "CET CEST",
    "Europe/Vienna": "MEZ MESZ",
    "Europe/Helsinki": "EET EEST",
    "Europe/Lisbon": "WET WEST",
    "Europe/London": "GMT BST",
    "Europe/Dublin": "GMT IST",
    "Europe/Moscow": "MSK",
    "America/Halifax": "AST ADT",
    "America/New_York": "EST EDT EPT ET",
    "America/Chicago": "CST CDT CPT CT",
    "America/Denver": "MST MDT MPT MT",
    "America/Los_Angeles": "PST PDT PPT PT",
    "America/Anchorage": "AKST AKDT",
    "America/Sao_Paulo": "BRT",
    "Pacific/Honolulu": "HST",
    "Pacific/Auckland": "NZST NZDT NZT",
    "Australia/Sydney": "AEST AEDT AET",
    "Australia/Adelaide": "ACST ACDT",
    "Australia/Perth": "AWST",
    "Africa/Johannesburg": "SAST",
    "Asia/Riyadh": "AST",
    "Asia/Kolkata": "IST",
    "Asia/Shanghai": "CST",
    "Asia/Singapore": "SGT",
    "Asia/Seoul": "KST",
    "Asia/Tokyo": "JST",
}
_ALL_YEAR = {"CET", "MEZ", "EET", "WET"}  # people write these in summer too
_KNOWN = "|".join(sorted({name for names in _REGIONS.values() for name in names.split()} - {"GMT"}))
# From the most telling. Alone, "et" and "ist" are words and ZEIT is no zone.
_FORMS = (
    r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+",
    rf"\b(?:GMT|{_KNOWN})/(?:{_KNOWN})\b",
    r"(?i)(?<![a-z])(?:UTC|GMT)(?![a-z])(?: ?[+\u2212-] ?\d\d?(?::?\d\d)?)?",
    r"(?<=\()(?:Z|[+-]\d\d:?\d\d)(?=\))",
    rf"(?<![A-Za-z])(?:{_KNOWN})(?![A-Za-z])|(?<=[_(\[])(?i:{_KNOWN})(?=[)\]]|$)",
    r"(?<=[(\[])(?!DST)[A-Z]{2,3}T(?=[)\]])",
)
_OFFSET = re.compile(r"(?:UTC|GMT|Z)? ?(?:([+\u2212-]) ?(\d\d?):?(\d\d)?)?")


class Meaning(NamedTuple):
    region: str
    offsets: dict[str, int]  # minutes ahead of UTC, of the names that stand for one offset
    follows_clock: bool  # the region's clock is likelier meant than those offsets


def zone_in(text: str) -> str:
    """The zone that a heading or a remark names, if any."""
    name = next((found[0] for form in _FORMS if (found := re.search(form, text))), "")
    return name if "/" in name else name.upper()


def offset_of(name: str) -> int | None:
    """Minutes ahead of UTC, if the name spells them out."""
    if not name or not (found := _OFFSET.fullmatch(name)):
        return None
    return (int(found[2] or 0) * 60 + int(found[3] or 0)) * (1 if found[1] == "+" else -1)


def meaning_of(names: Collection[str], timezone: str | None) -> Meaning:
    """Of the names in one file. `timezone` settles those with several meanings. Raises ValueError."""
    words = {word for name in names if name for word in name.split("/")}
    named, own = max(names), _seasons(timezone) if timezone else {}
    if "/" in named and not named.isupper():
        zone_of(named)
        return Meaning(named, {}, True)
    if timezone and words <= {*own, "LST"}:  # local standard time
        region, offsets = timezone, own | {"LST": min(own.values())}
    else:
        regions = [region for region, known in _REGIONS.items() if words <= set(known.split())]
        alike = [region for region in regions if set(_seasons(region).values()) & set(own.values())]
        if len(regions := alike or regions) != 1:
            doubt = f"may be the time of {' or '.join(regions)}" if regions else "is no known time zone"
            remedy = "give a timezone that has this name, or write an offset such as UTC+8 instead"
            raise ValueError(f"{' with '.join(sorted(words))} {doubt}; {remedy}")
        region = regions[0]
        offsets = dict(zip(_REGIONS[region].split(), sorted(_seasons(region).values()), strict=False))
    return Meaning(region, offsets, words <= _ALL_YEAR or not offsets.keys() >= set(names))


def _seasons(region: str) -> dict[str, int]:
    moments = (datetime(2025, month, 15, tzinfo=zone_of(region)) for month in (1, 7))
    return {str(each.tzname()): minutes_ahead(each) for each in moments}


def minutes_ahead(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // timedelta(minutes=1)
