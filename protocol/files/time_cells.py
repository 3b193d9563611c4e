"""One cell that holds a date, a time of day or both, in the ways that people write them."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from protocol.files.zone_names import offset_of, zone_in

DAY = 1440  # minutes
DAY_ZERO = datetime(1899, 12, 30)  # of a spreadsheet, unless it counts from 1904
ORDERS = ("day first", "month first", "year first")

Days = tuple[int | None, ...]  # a date's ordinal in each of ORDERS; None where that order gives no date


class When(NamedTuple):
    days: Days | None
    minute: int | None = None  # of the day, up to 24:00
    offset: int | None = None  # minutes ahead of UTC
    zone: str = ""  # a name that does not spell its offset out
    is_loose: bool = False  # the minute is rounded


# The starts of the months' names in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "jan ene gen",
    "feb fev",
    "mar mrz maa mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)
_MONTHS = {start: month for month, starts in enumerate(_MONTH_NAMES, 1) for start in starts.split()}

_WORD = r"[^\W\d_]{3,10}"
_DATE = re.compile(
    rf"(?:[^\W\d_]{{2,10}}\.?,? +)??(?:"  # the weekday
    r"(?P<a>\d{4}|\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d?)\.?(?![\d,.]\d)"
    r"|(?P<year>(?:19|20)\d\d)年?(?P<month>\d\d|\d(?=月))月?(?P<day>\d\d|\d(?=日))日?"
    rf"|(?P<left>\d{{4}}|\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?(?P<name>{_WORD})"
    r"\.?[-/ ,]*(?:de )?(?P<right>\d{4}|\d\d)"
    rf"|(?P<first_name>{_WORD})\.?[-/ ](?P<its_day>\d\d?)(?:st|nd|rd|th)?[-/ ,]+(?P<its_year>\d{{4}}|\d\d)"
    r")"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[AB]?(?:(?P<mark>[:.h]?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[AP])\.?M\b\.?|Uhr|h\b|hrs|[AB*]$)?"
    r" ?(?P<zone>[A-Z]{1,5}|[A-Z]+/[A-Z/_]+)? ?(?P<offset>[+\u2212-]\d\d?:?(?:\d\d)?)?"
    r" ?(?P<remark>[(\[][\w/+: -]+[)\]])?",
    re.IGNORECASE,
)
_UNTIL = re.compile(r"\s+(?:-|to|bis)\s+(?=\d)|\s*\u2013\s*|(?<=\d\d)/(?=\d{4}-)")
_TIME_START = re.compile(r"\d\d?:\d\d")
_LONGEST = 80


def starts_as_time(text: str) -> bool:
    found = _DATE.match(text[:_LONGEST])
    return bool(_TIME_START.match(text) or (found and not found["year"] and _days(found[0])))


def read_when(text: str) -> When | None:
    """None if it is no time. Of a span such as 00:00 - 00:15, this is its beginning."""
    if len(text) > _LONGEST:
        return None
    # Most files have a few hundred dates and times of day, which are each worked out only once.
    if text[10:11] in (" ", "T") and (days := _days(text[:10])) and (clock := _clock(text[11:])):
        return When(days, *clock)
    if re.fullmatch(r"\d{8}:\d{4}", text):  # only PVGIS writes this, and always in UTC
        text += "Z"
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    beginning, *end = _UNTIL.split(text, maxsplit=1)
    if found := _DATE.match(beginning):
        days, rest = _days(found[0]), beginning[found.end() :].lstrip("Tt ,_:") or "".join(end)
        if days and not rest:
            return When(days)
        if days and (clock := _clock(rest)):  # a span may name its zone only at its end
            last = read_when(end[0]) if end and clock[1:3] == (None, "") else None
            return When(days, clock[0], last.offset, last.zone) if last else When(days, *clock)
        return None
    if re.fullmatch(r"\d\d?-\d\d?", text):
        beginning, end = text.partition("-")[0], ["an hour later"]
    if (end or re.search(r"(?i)\d[:h]\d|\d ?[ap]\.?m|Uhr|\d[AB]:", beginning)) and (
        clock := _clock(beginning)
    ):
        return When(None, *clock)
    clock_text, _, date_text = beginning.partition(" ")
    if _TIME_START.match(clock_text) and _DATE.fullmatch(date_text):
        return read_when(f"{date_text} {clock_text}")
    return None


def read_number_as_when(text: str, day_zero: datetime = DAY_ZERO) -> When | None:
    """20250330 and longer such rows of digits, Unix time, and a spreadsheet's count of days."""
    if re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", text) and (when := read_when(text)):
        return when
    if not re.fullmatch(r"\d{5,19}([.,]\d*)?", text):
        return None
    number = float(text.replace(",", "."))
    if 25_569 <= number < 73_051:  # 1970 to 2099
        moment, offset = day_zero + timedelta(minutes=round(number * DAY)), None
    elif seconds := [number / scale for scale in (1, 1e3, 1e6, 1e9) if 6e8 < number / scale < 4e9]:
        moment, offset = datetime(1970, 1, 1) + timedelta(minutes=round(seconds[0] / 60)), 0
    else:
        return None
    return When((moment.toordinal(),) * len(ORDERS), moment.hour * 60 + moment.minute, offset)


def ordinal(year: int, month: int, day: int) -> int | None:
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        return date(year, month, day).toordinal() if 1900 <= year <= 9000 else None
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=1024)
def _days(text: str) -> Days | None:
    found = _DATE.fullmatch(text)
    if found is None:
        return None
    days: Days
    if found["a"] and len(found["a"]) < 4:
        a, b, c = int(found["a"]), int(found["b"]), int(found["c"])
        month_first = ordinal(c, a, b)
        # Points always mean that the day comes first.
        days = (
            ordinal(c, b, a),
            month_first if found["mark"] != "." else None,
            ordinal(a, b, c) if found["mark"] == "-" and len(found["c"]) < 4 else None,
        )
        days = days if len(found["c"]) > 1 else ()
    else:
        days = (ordinal(*_year_month_day(found)),) * len(ORDERS)
    return days if any(days) else None


def _year_month_day(found: re.Match[str]) -> tuple[int, int, int]:
    if found["a"] or found["year"]:
        year, month, day = found.group("a", "b", "c") if found["a"] else found.group("year", "month", "day")
        return int(year), int(month), int(day)
    if found["name"]:
        day, name, year = found.group("left", "name", "right")
        day, year = (year, day) if len(day) == 4 else (day, year)
    else:
        name, day, year = found.group("first_name", "its_day", "its_year")
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return int(year), _MONTHS.get(plain[:4]) or _MONTHS.get(plain[:3], 0), int(day)


@lru_cache(maxsize=1024)
def _clock(text: str) -> tuple[int, int | None, str, bool] | None:
    """The fields of a When, after its days."""
    found = _CLOCK.fullmatch(text)
    if found is None:
        return None
    hour, minute, second = (int(part or 0) for part in found.group("hour", "minute", "second"))
    if found["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if found["half"] in "Pp" else 0)
    if minute > 59 or second > 60 or hour * 60 + minute > DAY:
        return None
    zone = found["offset"] or zone_in(f"({found['zone'] or ''}) {found['remark'] or ''}")
    offset = offset_of(zone)
    # Spreadsheets give 00:14:59.999 for 00:15.
    return hour * 60 + minute + (second >= 30), offset, zone if offset is None else "", 1 < second < 59
