"""Time series as people have them give the right steps, or a message that names the row."""

import random
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from grid.files.series import Wanted, read_series, split_unit
from protocol.errors import InputError

BERLIN = "Europe/Berlin"


def moments(start, count, minutes=60, zone=None):
    first = datetime.fromisoformat(start)
    if zone is None:
        return [first + timedelta(minutes=minutes * n) for n in range(count)]
    first = first.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return [(first + timedelta(minutes=minutes * n)).astimezone(ZoneInfo(zone)) for n in range(count)]


def read(tmp_path, heading, cells, zone=None, *, backwards=False):
    """The series of a file whose n-th step has the value n + 0.5."""
    rows = [f"{cell},{n + 0.5}\n" for n, cell in enumerate(cells)]
    (tmp_path / "p.csv").write_text(f"{heading},load\n" + "".join(rows[:: -1 if backwards else 1]), "utf-8")
    series = read_series(tmp_path / "p.csv", Wanted(zone))
    assert {name: list(values) for name, values in series.columns.items()} == {
        "load": [n + 0.5 for n in range(len(cells))]
    }
    return series


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("timestamp", "%Y-%m-%d %H:%M"),
        ("", "%Y-%m-%d %H:%M:%S"),
        ("時刻", "%Y年%m月%d日 %H:%M"),
        ("x", "%Y-%m-%dT%H:%M:%S.000"),
        ("x", "%Y/%m/%d %H:%M"),
        ("Zeitpunkt", "%d.%m.%Y %H:%M"),
        ("Zeitpunkt", "%d.%m.%y %H:%M Uhr"),
        ("aika", "%-d.%-m.%Y %H.%M"),
        ("x", "%d/%m/%Y %Hh%M"),
        ("x", "%d-%m-%Y %H:%M"),
        ("x", "%m/%d/%Y %H:%M"),
        ("x", "%-m/%-d/%y %-I:%M %p"),
        ("x", "%m/%d/%Y %I:%M:%S\u202f%p"),
        ("x", "%d-%b-%Y %H:%M:%S"),
        ("x", "%d%b%Y:%H:%M:%S"),
        ("x", '"%A, %B %-d, %Y %I:%M %p"'),
        ("x", "%a %d %b %Y %H:%M"),
        ("x", "%d. März %Y %H:%M"),
        ("x", "%H:%M %d.%m.%Y"),
        ("x", "%Y%m%dT%H%M"),
        ("x", "%Y%m%d%H%M"),
        ("MTU", "%d.%m.%Y %H:%M - %d.%m.%Y 23:59"),
        ("a,b", "%Y-%m-%d,%H:%M"),
        ("a,b", "%H:%M:%S,%d.%m.%Y"),
        ("a,b", "%Y-%m-%d 00:00:00,%H:%M"),
        ("Datum,bis,von", "%d.%m.%Y,23:59,%H:%M"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("date,hour,minute", "%Y%m%d,%H,%M"),
    ],
)
def test_ways_to_write_a_time(tmp_path, heading, form):
    series = read(tmp_path, heading, [each.strftime(form) for each in moments("2024-03-05", 100, 15)])
    assert (series.start, series.step_minutes, series.hours) == ("2024-03-05T00:00:00", 15, 25)


@pytest.mark.parametrize(
    ("heading", "write", "minutes"),
    [
        ("date,hour", lambda t: f"{t:%F},{t.hour}", 60),
        ("date,hour", lambda t: f"{t:%F},{t.hour + 1}", 60),
        ("päivä,tunti", lambda t: f"{t:%d.%m.%Y},{t.hour + 1}", 60),
        ("date,hour", lambda t: f"{t:%F},H{t.hour + 1:02}", 60),
        ("date,hour", lambda t: f"{t:%F},{t.hour + 1 + 24 * (t.day - 5)}", 60),
        ("date,hour", lambda t: f"{t:%F},{t.hour + t.minute / 60}", 15),
        ("date,Hours", lambda t: f"{t:%F},{t.hour:02}\xa0-\xa0{t.hour + 1:02}", 60),
        ("date,when", lambda t: f"{t:%F},{t.hour:02}:00-{t.hour + 1:02}:00", 60),
        ("when", lambda t: f"{t:%F} {t.hour:02}:00-{t.hour + 1:02}:00", 60),
        ("when", lambda t: f"{t:%F} {t.hour + 1:02}:00", 60),
        ("when", lambda t: f"{t:%F %R}".removesuffix(" 00:00"), 60),
        ("Interval End", lambda t: f"{t + timedelta(minutes=30):%F %R}", 30),
        ("end,start", lambda t: f"{t + timedelta(minutes=30):%F %R},{t:%F %R}", 30),
        ("Year,Month,Day,Period", lambda t: f"{t:%Y,%m,%d},{t.hour * 12 + t.minute // 5 + 1}", 5),
        ("date,hour,interval", lambda t: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}", 15),
        ("date", lambda t: f"{t:%F}", 30),
        ("x", lambda t: (t - datetime(1899, 12, 30)) / timedelta(days=1), 15),
    ],
)
def test_dates_with_hours_and_periods(tmp_path, heading, write, minutes):
    series = read(tmp_path, heading, [write(t) for t in moments("2024-03-05", 2880 // minutes, minutes)])
    assert (series.start, series.step_minutes) == ("2024-03-05T00:00:00", minutes)


@pytest.mark.parametrize(
    ("heading", "cells", "minutes"),
    [
        ("hour", [1, 2, 3], 60),
        ("hour", [0, 1, 2], 60),
        ("godzina", [1, 2, 3], 60),
        ("", [0, 1, 2], 60),
        ("hour", [*range(24), *range(24)], 60),
        ("day,hour", ["1,1", "1,2", "2,1", "2,2"], 60),
        ("hour", [0, 0.25, 0.5], 15),
        ("minute", [0, 10, 20], 10),
        ("Uhrzeit", ["23:30", "23:45", "0:00"], 15),
        ("x", ["11 PM", "12 AM", "1 AM"], 60),
    ],
)
def test_times_without_dates(tmp_path, heading, cells, minutes):
    series = read(tmp_path, heading, cells)
    assert (series.start, series.step_minutes) == (None, minutes)


@pytest.mark.parametrize(
    ("day", "hours", "offset"), [("2024-03-31", 23, "+01:00"), ("2024-10-27", 25, "+02:00")]
)
@pytest.mark.parametrize(
    ("heading", "write"),
    [
        ("t", lambda t, n: f"{t:%F %R}"),
        ("t", lambda t, n: t.isoformat()),
        ("t", lambda t, n: f"{t:%F %R %Z}"),
        ("t", lambda t, n: f"{t.astimezone(UTC):%FT%TZ}"),
        ("t", lambda t, n: int(t.timestamp())),
        ("local,time (UTC)", lambda t, n: f"{t:%F %R},{t.astimezone(UTC):%F %R}"),
        ("date,hour", lambda t, n: f"{t:%F},{t.hour}"),
        ("date,hour", lambda t, n: f"{t:%F},{t.hour + 1}{'B' * t.fold}"),
        ("date,hour", lambda t, n: f"{t:%F},{25 if t.fold else t.hour + 1}"),
        ("date,hour", lambda t, n: f"{t:%F},{n + 1 if t.day > 26 and t.day != 28 else t.hour + 1}"),
        ("date,Hour Ending", lambda t, n: f"{t:%F},{t.hour + 1:02}:00"),
        ("end", lambda t, n: f"{(t.astimezone(UTC) + timedelta(hours=1)).astimezone(t.tzinfo):%F %R}"),
    ],
)
def test_days_with_a_clock_change(tmp_path, day, hours, offset, heading, write):
    cells = [write(t, n) for n, t in enumerate(moments(day, hours + 24, zone=BERLIN))]
    series = read(tmp_path, heading, cells, BERLIN)
    assert (series.start, series.hours, series.timezone) == (f"{day}T00:00:00{offset}", hours + 24, BERLIN)


@pytest.mark.parametrize("backwards", [False, True])
def test_the_repeated_hour_in_quarters_either_way_round(tmp_path, backwards):
    cells = [f"{t:%d.%m.%Y %R}" for t in moments("2024-10-27", 100, 15, BERLIN)]
    assert read(tmp_path, "t", cells, BERLIN, backwards=backwards).hours == 25


def test_offsets_need_no_zone(tmp_path):
    series = read(tmp_path, "t", [t.isoformat() for t in moments("2024-11-03", 25, zone="America/Chicago")])
    assert (series.start, series.timezone) == ("2024-11-03T00:00:00-05:00", None)


def test_a_known_clock_change_without_a_zone_is_read_aloud(tmp_path, caplog):
    assert read(tmp_path, "t", ["2024-03-31 00:00", "2024-03-31 01:00", "2024-03-31 03:00"]).hours == 3
    assert "row 4, column t: a gap" in caplog.text
    assert "clock change of Europe/Berlin" in caplog.text


def on(day, *clocks):
    return [f"{day} {clock}" for clock in clocks]


@pytest.mark.parametrize(
    ("cells", "zone", "message"),
    [
        (
            on("2024-05-01", "0:00", "1:00", "3:00"),
            None,
            "row 4, column t: a gap.*no row for 2024-05-01 02:00",
        ),
        (on("2024-03-31", "0:00", "1:00", "3:00"), "UTC", "row 4, column t: a gap"),
        (on("2024-05-01", "0:00", "1:00", "1:00"), None, "row 4, column t: a repeat: 2024-05-01 01:00"),
        (on("2024-10-27", "1:00", "2:00", "3:00"), BERLIN, "row 4, column t: a gap"),
        (
            on("2024-03-31", "1:00", "2:00", "3:00"),
            BERLIN,
            "row 3, column t: the clocks of Europe/Berlin skip",
        ),
        (on("2024-05-01", "0:00", "0:15", "0:30", "0:50"), None, "row 5, .*20 minutes after"),
        (on("03/04/2024", "0:00", "1:00"), None, "row 2, .*can be read as 2024-03-04 or 2024-04-03"),
        (["13/04/2024 0:00", "13/04/2024 1:00", "04/13/2024 2:00"], None, "row 4, .*not a date with the day"),
        (on("2024-05-01", "0:00Z", "1:00", "2:00Z"), None, "row 3, .*needs an offset"),
        (on("2024-05-01", "0:00", "1:00", "1:61"), None, "row 4, column t: '2024-05-01 1:61' is not a date"),
        (on("2024-05-01", "0:00", "2:00"), None, "120 minutes apart"),
        (["1", "2", "Total"], None, "row 4, column t: this looks like a row of totals"),
        (["1", "2", "900000000"], None, "row 4, column t: this is far beyond"),
        (["1", "2", "4"], None, "row 4, column t: no row for step 3"),
        (["0:00", "0:15", "0:45"], None, "row 4, .*no row for 00:30"),
    ],
)
def test_broken_times_are_named_with_their_row(tmp_path, cells, zone, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "t", cells, zone)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Zeit;Last\n01.05.2024 00:00;0,5\n01.05.2024 01:00;1,234\n", {"Last": [0.5, 1.234]}),
        ("Stunde;Last\n1;1.234,5\n2;0,5\n", {"Last": [1234.5, 0.5]}),
        ('"t","a"\n"2024-05-01 00:00",5%\n"2024-05-01 01:00","1,234.5"\n', {"a": [0.05, 1234.5]}),
        (
            "Meter 7\nfrom,2024-05-01\n\nt,a,b\n,MW,kW\n0:00,1,2\n1:00,3,4\n",
            {"a [MW]": [1, 3], "b [kW]": [2, 4]},
        ),
        (",101,102\n2024-05-01 00:00,1,2\n2024-05-01 01:00,3,4\n", {"101": [1, 3], "102": [2, 4]}),
        ("t,weekday,a\n0:00,Mon,1\n1:00,Mon,2\n", {"a": [1, 2]}),
        ("hour,day,time,step\n2,1,5,2\n1,0,4,1\n", {"day": [0, 1], "time": [4, 5], "step": [1, 2]}),
        ("load,wind\n30000,1\n30010,2\n29000,3\n", {"load": [30000, 30010, 29000], "wind": [1, 2, 3]}),
        ("t,a,b\n-,-,-\n1,3,4\n2,5,\uff16\n", {"a": [3, 5], "b": [4, 6]}),
        ("t;a\n1 AM;12,000\n2 AM;950\n", {"a": [12000, 950]}),
        ('t,a\n01.05.2024 00:00,"1,250"\n01.05.2024 01:00,"0,5"\n', {"a": [1.25, 0.5]}),
        ("hour,a\n1.0e+00,5\n2.0e+00,6\n", {"a": [5, 6]}),
        ("OPR_DT,OPR_HR,a\n45963,1,5\n45963,2,6\n", {"a": [5, 6]}),
        ("t,a\n0:00,1\n1:00,2\nSource: our meters\n", {"a": [1, 2]}),
        ("load\n1\n2\n", {"load": [1, 2]}),
    ],
)
def test_layouts(tmp_path, text, columns):
    (tmp_path / "p.csv").write_text(text, "utf-8")
    assert {
        name: list(values) for name, values in read_series(tmp_path / "p.csv", Wanted()).columns.items()
    } == columns


@pytest.mark.parametrize("cell", ["nan", "inf", "1_0", "", "1e13", "1,234", "1.2.3", ".-5", ".", "-", "1-2"])
def test_a_bad_value_far_down_is_named(tmp_path, cell):
    rows = [f"{n},1,{cell if n == 777 else 2}\n".replace("1,234", '"1,234"') for n in range(1, 1001)]
    (tmp_path / "p.csv").write_text("hour,a,b\n" + "".join(rows))
    with pytest.raises(InputError, match="row 778, column b"):
        read_series(tmp_path / "p.csv", Wanted())


@pytest.mark.parametrize(
    "write",
    [
        lambda t: [t - timedelta(milliseconds=2)],
        lambda t: [t.date(), t.time()],
        lambda t: [t.date(), t.hour + 1],
        lambda t: [date(t.year, t.month, t.day), t - datetime.combine(t, time()) + timedelta(hours=1)],
    ],
)
def test_times_in_a_workbook(tmp_path, write):
    book = openpyxl.Workbook()
    rows = [[*write(t), n / 3] for n, t in enumerate(moments("2024-05-01", 48))]
    for row in ([*["when", "then"][: len(rows[0]) - 1], "load"], *rows):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    series = read_series(tmp_path / "p.xlsx", Wanted())
    assert (series.start, series.step_minutes) == ("2024-05-01T00:00:00", 60)
    assert list(series.columns["load"]) == pytest.approx([n / 3 for n in range(48)], rel=1e-14)


def test_numbers_are_read_to_the_last_bit(tmp_path):
    chance = random.Random(0)
    cells = [f"{chance.uniform(-1, 1) * 10 ** chance.randrange(4):.{n // 128}f}" for n in range(128 * 18)]
    cells[:3] = ".5", "5.", "-.25"
    (tmp_path / "p.csv").write_text("hour,a\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells)))
    assert read_series(tmp_path / "p.csv", Wanted()).columns["a"].tolist() == list(map(float, cells))


def test_units_in_headings():
    headings = ["load [MW]", "Last in kW", "load_mw", "wind (p.u.)", "load_w", "new", "MW"]
    units = [
        ("load", "MW"),
        ("Last", "kW"),
        ("load", "MW"),
        ("wind", "pu"),
        ("load_w", ""),
        ("new", ""),
        ("MW", "MW"),
    ]
    assert list(map(split_unit, headings)) == units
