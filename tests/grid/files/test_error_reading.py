import numpy as np
import pytest

from grid.physics.margins import reserve_requirement
from protocol.errors import InputError
from scenarios.advice import review
from scenarios.loading import load_scenario
from tests.support.builders import disco, forecast, iso, saved, scenario, unit

EMPIRICAL = 'model = "empirical"\nhistory = "past.csv"\nunit = "mw"\n'
MATRIX = 'correlation = "past.csv"\n'


def rows(header, row, count=99):
    return "\n".join([header, *map(row, np.random.default_rng(0).permutation(count).tolist())])


FARM = rows("farm", lambda n: str(-n / 10))


def load(tmp_path, table, past="", *, tie_tlop=0.05):
    plants = [forecast("farm", "wind", [40, 40], sigma=0.1), forecast("=roof", "solar", [0, 5])]
    town = disco("town", [100, 100], forecasts=plants, units=[unit()])
    folder = saved(scenario(iso([1, 1], units=[unit()]), town, tie_tlop=tie_tlop), tmp_path / "case")
    with (folder / "town/operator.toml").open("a") as file:
        file.write(f"\n[errors]\n{table}")
    (folder / "town/past.csv").write_text(past)
    review(read := load_scenario(folder))
    return read


@pytest.mark.parametrize(
    ("table", "past", "needed"),
    [
        ('Model = "Distribution free"', "", 4 * 19**0.5),
        ("correlation = { wind = 50% }", "", 4 * 1.644854),
        (MATRIX, "name,'=roof,farm\nfarm,0.3,1\n'=roof,1,0.3", 4 * 1.644854),
        (EMPIRICAL, FARM, 9.7),
        (EMPIRICAL, rows("Date;Farm", lambda n: f"8 Jan;-{n // 10},{n % 10}"), 9.7),
        (EMPIRICAL, rows("farm_forecast,farm_actual", lambda n: f"20,{20 - n / 10}"), 9.7),
        (EMPIRICAL + "confidence = 50%", FARM, 9.4),
        (EMPIRICAL + "columns = { farm = 309 }", rows("day,309,x", lambda n: f"1,{-n / 10},1"), 9.7),
        (EMPIRICAL.replace("mw", "forecast"), rows("farm", lambda n: f"{-n}%"), 0.97 * 40),
        (EMPIRICAL, rows("hour,farm", lambda n: f"{n % 24 + 1},{-(n % 24 + 1)}", 24 * 200), 1),
        (EMPIRICAL, rows("hour,farm", lambda n: f"{n % 24}:00,{-(n % 24 + 1)}", 24 * 200), 1),
        (
            EMPIRICAL + "hour_window = 12",
            rows("hour,farm", lambda n: f"{n % 24 + 1},{-n % 24 - 24}", 480),
            24,
        ),
    ],
)
def test_reads_and_writes_back(tmp_path, table, past, needed):
    read = load(tmp_path, table, past)
    again = load_scenario(saved(read, tmp_path / "again"))
    first, second = (reserve_requirement(case.operators["town"]) for case in (read, again))
    assert first[0] == pytest.approx(needed, abs=1e-5)
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("hour", lambda n: n // 4 % 24),
        ("step", lambda n: n % 96 + 1),
        ("Zeitpunkt", lambda n: f"{n // 96 + 1:02}.01.2024 {n // 4 % 24}:{n % 4 * 15:02}"),
        ("x", lambda n: f"2024-01-{n // 96 + 1:02}T{(n // 4 - 1) % 24:02}:{n % 4 * 15:02}Z"),
    ],
)
def test_a_history_follows_the_local_hour_of_each_step(tmp_path, heading, cell):
    past = rows(f"{heading},farm", lambda n: f"{cell(n)},{-(n // 4 % 24)}", 96 * 16)
    load(tmp_path, "", past)
    with (tmp_path / "case/town/operator.toml").open("a") as file:
        file.write(EMPIRICAL + "hour_window = 0")
    terms = tmp_path / "case/scenario.toml"
    clock = "step_minutes = 15\nstart = 2025-07-01T06:30:00\ntimezone = 'Europe/Berlin'\n"
    terms.write_text(clock + terms.read_text())
    town = load_scenario(tmp_path / "case").operators["town"]
    assert list(reserve_requirement(town)) == pytest.approx([6, 6, 7, 7, 7, 7, 8, 8])


@pytest.mark.parametrize(
    ("table", "past", "message"),
    [
        ('model = "cauchy"', "", "errors.model: must be one of gaussian"),
        ('histroy = "past.csv"', FARM, "did you mean 'history'"),
        ('history = "past.csv"', FARM, 'needs model = "empirical"'),
        ('model = "empirical"\nhistory = "past.csv"', FARM, "errors.unit: missing"),
        (EMPIRICAL + MATRIX, FARM, "a history brings its own correlation"),
        ("correlation = 0.5", "", "a number for each kind"),
        ("correlation = { wind = -0.5 }", "", "correlation.wind: must be at least 0"),
        (EMPIRICAL.replace("past.csv", "../iso/profiles.csv"), "", "outside the operator's folder"),
        (EMPIRICAL.replace("past", "absent"), "", "absent.csv"),
        (EMPIRICAL, "farm\n", "no rows"),
        (EMPIRICAL, rows("farm", str, 18), "town: the error history is too short for a risk of 5%"),
        (EMPIRICAL, rows("'=roof", lambda n: str(n // 90)), "9 of its 99 rows apply to hour 2"),
        (EMPIRICAL, FARM.replace("farm", "farn"), "did you mean 'farm'"),
        (EMPIRICAL, FARM + "\nnan", "row 101, column farm"),
        (EMPIRICAL, "farm,demand\n1,\n", "row 2, column demand: the cell is blank"),
        (EMPIRICAL, "date,farm\nMonday,1\nTotal,1", "row 3, column date: 'Total' looks like a summary"),
        (EMPIRICAL, "hour,farm\n-1,1\n", "row 2, column hour"),
        (EMPIRICAL, rows("farm_actual", str), "'farm_forecast' is missing"),
        (EMPIRICAL + "hour_window = 1", FARM, "needs a column named hour"),
        (EMPIRICAL + 'columns = { farm = "x" }', FARM, "has no column 'x'"),
        (EMPIRICAL.replace("mw", "capacity"), FARM, 'is the unit "mw"'),
        (EMPIRICAL.replace("mw", "forecast"), "farm_forecast,farm_actual\n0,1", "a forecast of 0"),
        (MATRIX, "name,farm,demand\nfarm,1,0.2\ndemand,0.3,1", "row 2, column demand: must be 0.3"),
        (MATRIX, "name,farm\nfarm,0.9", "must be 1, not 0.9"),
        (MATRIX, "name,farm,demand\nfarm,1,0.2", "no row of the same name"),
        (MATRIX, "name,farm,demand,'=roof\nfarm,1,1,-1\ndemand,1,1,1\n'=roof,-1,1,1", "negative eigenvalue"),
    ],
)
def test_refuses(tmp_path, table, past, message):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, table, past)
    assert message in str(refusal.value)


def test_the_tie_s_risk_counts_towards_the_length_needed(tmp_path):
    with pytest.raises(InputError, match=r"risk of 0\.1%: that takes 2,995 rows"):
        load(tmp_path, EMPIRICAL, FARM, tie_tlop=0.001)
