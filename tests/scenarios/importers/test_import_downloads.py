"""Profiles as publishers hand them out give the right load, or a refusal that says what to do.

The files imitate each publisher's layout. Their values are made up.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from protocol.errors import InputError
from scenarios.importers.common.timeline import Period
from tests.support.cli import tieline
from tests.support.importing import cost, imported, profile

pytestmark = pytest.mark.filterwarnings("ignore")
FAULTS = Path(__file__).parent / "faults/profiles"
BERLIN, EAST, CENTRAL, WEST = "Europe/Berlin", "America/New_York", "America/Chicago", "America/Los_Angeles"
HOUR = timedelta(hours=1)


def read(folder, path, zone=None, first=None, hours=None, *columns, grid="tiny.m", unit=None):
    path = profile(folder, path) if isinstance(path, str) else path
    options = {"profile": path, "period": Period(first, timezone=zone), "columns": columns}
    if grid == "net":
        pytest.importorskip("pypsa")
    kind = "pypsa" if grid == "net" else "matpower"
    return imported(kind, FAULTS / grid, folder, hours, profile_unit=unit, **options)


def megawatts(iso, kind="load"):
    return next(mw for item, mw in zip(iso.forecasts, iso.forecast_mw, strict=True) if item.kind == kind)


@pytest.mark.parametrize(
    ("name", "options", "more", "expected"),
    [
        ("photovoltaic", (), {"grid": "net"}, 1760),
        ("ac", (None, None, None, "solar=AC System Output"), {"grid": "net"}, 1760),
        ("mtu", ("Europe/Helsinki", "2025-07-15T02:00", 2), {}, 500),
        ("mtu", (BERLIN, "2025-07-15T02:00", 2), {}, 700),
        ("cells", (BERLIN, "2025-07-15T02:00", 2), {}, 700),
        ("utc1", (BERLIN, "2025-07-15T12:00", 2), {}, 430),
        ("est", (EAST, "2025-07-15T12:00", 2), {}, 430),
        ("cst", (CENTRAL, "2025-07-15T12:00", 2), {}, 430),
        ("cst", ("Asia/Shanghai", "2025-07-15T12:00", 2), {}, 450),
        ("jst", ("UTC", "2025-07-15T12:00", 2), {}, 630),
        ("caiso-hour-25-last", (WEST, None, 4), {}, 1260),
        ("caiso-hour-25-last", (None, None, 4), {}, 1260),
        ("bad-cell-outside-dates", (None, "2025-05-05", 4), {}, 2200),
        ("step-changes-outside-dates", (None, "2025-09-30T20:00", 4), {}, 2200),
        ("step-changes-outside-dates", (None, "2025-10-01"), {}, 600),
        ("entsoe-march-blank-row", (BERLIN,), {}, 2200),
        ("entsoe-march-blank-row", (), {}, 2200),
        ("download-headings-refused", (None, None, None, "load=actual"), {}, 2200),
        ("download-headings-refused", (None, None, None, "forecast"), {}, 2300),
        ("us-date-despite-from", (None, "2026-01-02", 4), {}, 2200),
        ("eia-quoted-thousands", (), {"grid": "large.m"}, 475_000),
        ("named", (), {"grid": "net"}, 1760),
        ("sun", (None, None, None, "solar=P"), {"grid": "net"}, 1760),
        ("nyiso-extra-stamp", (EAST,), {"unit": "MW"}, 540),
    ],
)
def test_files_that_were_misread_or_refused(tmp_path, name, options, more, expected):
    read(tmp_path, FAULTS / f"{name}.csv", *options, **more)
    assert cost(tmp_path) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ac", (), r"To choose from: 'AC System Output \(kW\)'. Give --column NAME=HEADING"),
        ("photovoltaic", (), "no column is named for what is to follow it"),
        ("download-headings-refused", (), r"'Day-ahead Total.*', 'Actual Total.*--column 'load=Day-ahead"),
        ("download-headings-refused", (None, None, None, "load=total"), "2 columns fit"),
        ("download-headings-refused", (None, None, None, "load=price"), "no column fits"),
        ("download-headings-refused", (None, None, None, "wind=actual"), "nothing would follow"),
        ("download-headings-refused", (None, None, None, "actual", "forecast"), "one column twice"),
        ("cst", ("UTC",), "CST may be the time of America/Chicago or Asia/Shanghai"),
        ("cst", (), "CST may be the time of"),
        ("bad-cell-outside-dates", (None, "2025-05-05", 5), "row 6, .*'N/A' is not a number"),
        ("step-changes-outside-dates", (), "row 3, .*a gap"),
        ("us-date-despite-from", (), "can be read as 2026-01-02 or 2026-02-01"),
    ],
)
def test_what_stays_open_is_refused_with_its_cause(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, FAULTS / f"{name}.csv", *options)
    assert not (tmp_path / "out").exists()


def test_the_command_takes_a_column(tmp_path):
    day = FAULTS / "download-headings-refused.csv"
    options = "--profile", day, "--column", "load=Actual Total Load"
    tieline("import", "matpower", FAULTS / "tiny.m", "--out", tmp_path / "out", *options)
    town = "--name", "town", "--bus", 2, "--limit", 99
    done = tieline(
        "attach", tmp_path / "out", FAULTS / "tiny.m", *town, "--profile", day, "--column", "forecast"
    )
    assert "peak load 74 MW" in done.stdout


def test_hour_25_under_a_plain_heading_is_the_last_only_where_that_is_the_custom(tmp_path):
    text = (FAULTS / "caiso-hour-25-last.csv").read_text().replace("OPR_HR", "hour")
    with pytest.raises(InputError, match=r"row 26, .*hour 25 may be the day's last or the repeated one"):
        read(tmp_path, text, WEST)
    assert megawatts(read(tmp_path, text.replace("hour", "period"), WEST)[0])[-1] == pytest.approx(90)
    assert megawatts(read(tmp_path, text.replace("11-02", "10-26"), BERLIN)[0])[-1] == pytest.approx(90)


def workbook(folder, rows, **settings):
    book = openpyxl.Workbook()
    for name, value in settings.items():
        setattr(book, name, value)
    for row in rows:
        book.active.append(row)
    book.save(folder / "day.xlsx")
    return folder / "day.xlsx"


def test_day_counts_follow_the_workbooks_date_system(tmp_path):
    rows = [("time", "load [MW]"), *((44320 + hour / 24, 40) for hour in range(4))]
    assert read(tmp_path, workbook(tmp_path, rows, epoch=CALENDAR_MAC_1904))[0].start == "2025-05-05T00:00:00"
    assert read(tmp_path, workbook(tmp_path, rows))[0].start == "2021-05-04T00:00:00"


# Each writes the rows of the step that begins at `t`, a local time, and whose load is `mw`.


def utc(t):
    return t.astimezone(UTC)


def after(t, length=HOUR):
    return (utc(t) + length).astimezone(t.tzinfo)


def entsoe(t, mw):
    def stamp(t):
        return f"{t:%d/%m/%Y %T}" + f" ({t:%Z})" * ((t.day, t.hour) == (26, 2))

    return [f'"{stamp(t)} - {stamp(after(t))}","BZN|XX","{mw}","-"']


def smard(t, mw):
    german = f"{mw:,.2f}".translate(str.maketrans(",.", ".,"))
    return [f"{t:%d.%m.%Y %R};{after(t):%d.%m.%Y %R};{german};-;1,50"]


def smard_english(t, mw):
    return [f"{t:%b %-d, %Y %-I:%M %p};{after(t):%b %-d, %Y %-I:%M %p};{mw:,.2f};1.50"]


def eia(t, mw):
    times = ",".join(f"{each:%m/%d/%Y %-I:%M:%S %p}" for each in (after(t), utc(t) + HOUR))
    areas = [("AAA", 5), ("ERCO", mw), *[("ZZZ", 7)] * (t.hour > 5)]
    return [f'{area},{t:%m/%d/%Y},{t.hour + 1},{times},,"{load:,}",TEX' for area, load in areas]


def eia_dashboard(t, mw):
    return [f"TEX,{after(t):%-m/%-d/%Y %-I} {'ap'[after(t).hour // 12]}.m. {after(t):%Z},{mw},{mw + 5}"]


def caiso(t, mw):
    times = f"{utc(t):%FT%T}-00:00,{utc(t) + HOUR:%FT%T}-00:00,0,{t:%F},{25 if t.fold else t.hour + 1},0"
    return [f"{times},ACTUAL,{area},Total Load,1.1,{load},1" for area, load in (("CA ISO-TAC", mw), ("X", 3))]


def nyiso(t, mw):
    stamps = [f"{minute:02}:00" for minute in range(0, 60, 5)] + ["12:41", "20:14", "57:30"] * (
        t.hour % 5 == 3
    )
    return [
        f'"{t:%m/%d/%Y %H}:{stamp}","{t:%Z}","{zone}",{code},{load}'
        for stamp in sorted(stamps)
        for zone, code, load in (("CAPITL", 61757, 9), ("N.Y.C.", 61761, mw))
    ]


def pjm(t, mw):
    times = ",".join(f"{each:%-m/%-d/%Y %-I:%M:%S %p}" for each in (utc(t), t))
    return [f"{times},RFC,WEST,AEP,{area},{load},True" for area, load in (("AEPAPT", 4), ("AEPOPT", mw))]


def ercot(t, mw):
    return [f"{t:%m/%d/%Y},{t.hour + 1:02}:00,3,{mw},{'NY'[t.fold]}"]


def ercot_archive(t, mw):
    return [f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold},3,{mw}"]


def aemo(t, mw):
    return [f"QLD1,{after(t, HOUR * step / 12):%Y/%m/%d %T},{mw},-5.5,TRADE" for step in range(1, 13)]


DOWNLOADS = {
    entsoe: (
        BERLIN,
        '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"',
        "actual",
    ),
    smard: (
        BERLIN,
        "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen;Residuallast [MWh] Originalauflösungen;"
        "Pumpspeicher [MWh] Originalauflösungen",
        "Netzlast",
    ),
    smard_english: (
        BERLIN,
        "Start date;End date;grid load [MWh] Calculated resolutions;Hydro [MWh] Calculated resolutions",
    ),
    eia: (
        CENTRAL,
        '"Balancing Authority","Data Date","Hour Number","Local Time at End of Hour",'
        '"UTC Time at End of Hour","Demand Forecast (MW)","Demand (MW)","Region"',
        "ERCO Demand",
    ),
    eia_dashboard: (
        CENTRAL,
        "Region Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)",
    ),
    caiso: (
        WEST,
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,"
        "TAC_AREA_NAME,LABEL,POS,MW,GROUP",
        "load=CA ISO-TAC MW",
    ),
    nyiso: (EAST, '"Time Stamp","Time Zone","Name","PTID","Load"', "N.Y.C. Load"),
    pjm: (
        EAST,
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified",
        "load=AEPOPT",
    ),
    ercot: (CENTRAL, "OperDay,HourEnding,COAST,TOTAL,DSTFlag", "load=TOTAL"),
    ercot_archive: (CENTRAL, "Hour Ending,COAST,ERCOT", "load=ERCOT"),
    aemo: ("Australia/Brisbane", "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"),
}


@pytest.mark.parametrize("season", ["spring", "autumn"])
@pytest.mark.parametrize("write", DOWNLOADS, ids=lambda write: write.__name__)
def test_a_day_with_a_clock_change_is_cut_from_a_download(tmp_path, write, season):
    zone, header, *columns = DOWNLOADS[write]
    days = ("2025-03-30", "2025-10-26") if zone == BERLIN else ("2025-03-09", "2025-11-02")
    day = days[season == "autumn"]
    midnight = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
    rows = [row for hour in range(-24, 48) for row in write(after(midnight, hour * HOUR), 12_000 + hour)]
    text = "\n".join([header, *(sorted(rows, key=lambda row: row[::-1]) if write is caiso else rows)])
    iso, _ = read(tmp_path, text, zone, day, 22, *columns, grid="large.m")
    assert iso.start == midnight.isoformat()
    assert megawatts(iso).reshape(22, -1).mean(axis=1) == pytest.approx(range(12_000, 12_022))


def ninja(kw):
    head = (
        "# Renewables.ninja Solar PV (Point API) - 48.000, 9.000 - Version: 1.3\n"
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n"
        '# {"units": {"time": "UTC", "local_time": "Europe/Berlin", "electricity": "kW"}, '
        f'"params": {{"lat": "48", "capacity": "{kw}", "tilt": "35"}}}}\ntime,local_time,electricity\n'
    )
    return head + "".join(f"2020-06-01 {h:02}:00,2020-06-01 {h + 2:02}:00,{kw * h / 20}\n" for h in range(20))


def pvgis(kw):
    head = f"Latitude (decimal degrees):\t48.000\n\n\nNominal power of the PV system (c-Si) (kWp):\t{kw}.0\n"
    rows = "".join(f"20200601:{h:02}11,{kw * h * 50.0},1.0,0.0\n" for h in range(20))
    legend = "P: PV system power (W)\nInt: 1 means reconstructed\n\nPVGIS (c), 2024"
    return f"{head}time,P,G(i),Int\n{rows}\n{legend}"


@pytest.mark.parametrize(("kw", "plant_mw"), [(1, 20), (10_000, 10)], ids=["a model plant", "a real one"])
@pytest.mark.parametrize(("write", "column"), [(ninja, "electricity"), (pvgis, "P")])
def test_simulated_solar_output_has_its_zone_and_unit_in_remarks(tmp_path, write, column, kw, plant_mw):
    iso, _ = read(
        tmp_path, write(kw), "Europe/Helsinki", "2020-06-01T12:00", 2, f"solar={column}", grid="net"
    )
    assert megawatts(iso, "solar") == pytest.approx([plant_mw * 9 / 20, plant_mw * 10 / 20])


def hourly(heading, first, hours, suffix=lambda t: ""):
    times = (datetime.fromisoformat(first) + HOUR * hour for hour in range(hours))
    return f"{heading},load [MW]\n" + "".join(f"{t:%F %R}{suffix(t)},{t.hour + 10}\n" for t in times)


@pytest.mark.parametrize(
    ("text", "zone", "hour"),
    [
        (hourly("time (America/Chicago)", "2025-04-01", 24), EAST, 11),
        (hourly("time_ept", "2025-04-01", 24), CENTRAL, 13),
        (hourly("Date et heure", "2025-04-01", 24), BERLIN, 12),
        (hourly("time (UTC-03:00)", "2025-04-01", 24), "UTC", 9),
        (hourly("Time (LST)", "2025-04-01", 24), EAST, 11),
        ("All times in UTC\n" + hourly("time", "2025-04-01", 24), BERLIN, 10),
        ("Time zone:,JST\n\n" + hourly("time", "2025-04-01", 24), "UTC", 21),
        (hourly("time,tz", "2025-04-01", 24, lambda t: ",EST"), EAST, 11),
        (hourly("time", "2025-04-01", 24, lambda t: " (UTC)"), BERLIN, 10),
        (hourly("time", "2025-04-01", 24, lambda t: f" - {t + HOUR:%F %R} (UTC)"), BERLIN, 10),
        (
            "Date (UTC),hour,load [MW]\n" + "".join(f"2025-04-01,{h},{h + 10}\n" for h in range(24)),
            BERLIN,
            10,
        ),
        (hourly("time (CET)", "2025-03-30", 72), BERLIN, 11),  # it has 02:00 on the day that clocks skip it
    ],
)
def test_a_zone_counts_wherever_it_is_named(tmp_path, text, zone, hour):
    assert megawatts(read(tmp_path, text, zone, "2025-04-01T12:00", 1)[0]) == pytest.approx([hour + 10])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hourly("time (XYT)", "2025-04-01", 24), "XYT is no known time zone"),
        (hourly("time", "2025-03-30", 72), "row 4, .*the clocks of Europe/Berlin skip"),
        (
            hourly("time", "2025-04-01", 24).replace("2025-04-01 13:00,23\n", ""),
            "no row for 2025-04-01 13:00",
        ),
        (
            hourly("time", "2025-04-01", 24).replace("2025-04-01 12:00,22\n", ""),
            "no row for 2025-04-01 12:00",
        ),
        (hourly("time", "2025-04-01", 24) + "2025-04-01 12:00,5\n", "a repeat"),
        (hourly("time", "2025-04-01", 24) + "2025-04-01 12:30,5\n", "30 minutes|a gap"),
        (hourly("time", "2025-04-01", 24) + "\nTotal,516\n", "row of totals"),
    ],
)
def test_cutting_hides_nothing_that_bears_on_the_dates(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, BERLIN, "2025-04-01T12:00", 2)
