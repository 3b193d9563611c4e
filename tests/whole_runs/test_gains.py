"""The baseline without coordination, and who gains what against it."""

import json

import numpy as np
import pytest

import tieline
from tests.support.builders import disco, iso, scenario, unit
from tests.support.cli import tieline as command


def test_the_six_bus_values(tmp_path):
    """From an independent central solve."""
    baseline = tieline.run("six-bus", tmp_path / "tariff", method="uncoordinated", tariff=20, report=False)
    agreed = tieline.run("six-bus", tmp_path / "agreed", report=False)
    assert list(baseline.costs.values()) == pytest.approx([37_018.81, 8_347.25, 10_499.76], rel=1e-4)
    assert list(baseline.payments.values())[1:] == pytest.approx([4_298.89, 25_887.19], rel=1e-4)
    assert list(agreed.payments.values())[1:] == pytest.approx([5_671.23, 18_750.11], rel=1e-4)
    assert (baseline.summary["openings"], tieline.verify("six-bus", baseline.folder).violations) == (1, [])
    gains = tieline.compare(baseline, agreed).gains().loc["agreed"]
    assert gains.to_dict() == pytest.approx({"iso": 65.11, "disco1": 214.06, "disco2": 0}, abs=0.03)
    assert gains.sum() == pytest.approx(baseline.total_cost - agreed.total_cost, abs=1e-4)


def test_a_tariff_by_step_and_the_isos_own_prices(tmp_path):
    town = disco("town", [20, 20, 20], units=[unit("engine", 0, 15, cost_linear=10)])
    (tmp_path / "tariff.csv").write_text("hour,price\n1,5\n2,30\n3,12\n")
    built = scenario(iso([10] * 3, units=[unit(cost_linear=2, cost_quadratic=0.1)]), town)
    how = {"method": "uncoordinated", "tariff": tmp_path / "tariff.csv", "window": 2, "report": False}
    result = tieline.run(built, tmp_path / "run", **how)
    assert result.payments["town"] == pytest.approx(20 * 5 + 5 * 30 + 5 * 12)
    assert result.frame("prices").query("operator == 'iso'").price.tolist() == pytest.approx(
        [8, 5, 5], rel=0.01
    )


@pytest.mark.parametrize("unsealed", [False, True])
def test_an_iso_that_cannot_serve_says_where_and_by_how_much(tmp_path, unsealed):
    towns = (disco(name, [10, 30], units=[unit("engine", cost_linear=50)]) for name in ("east", "west"))
    built = scenario(iso([0, 0], units=[unit(p_max_mw=45)]), *towns)
    result = tieline.run(built, tmp_path, method="uncoordinated", tariff=20, unsealed=unsealed, report=False)
    assert result.status == "no_agreement"
    assert "in 1 step. At worst, in hour 2, they take 15" in result.message


@pytest.mark.parametrize("options", [{"tariff": 20}, {"method": "uncoordinated"}])
def test_the_method_and_the_tariff_go_together(tmp_path, options):
    with pytest.raises(tieline.InputError, match="go together"):
        tieline.run("six-bus", tmp_path, **options)


@pytest.mark.slow
def test_a_loser_is_shown_and_knows_that_it_would_rather_deviate(tmp_path):
    """The engine spares the ISO its peaker, so the price falls to 10, at which the engine loses 200."""
    plants = [unit("base", 0, 50, cost_linear=10), unit("peaker", cost_linear=100)]
    east = disco("east", [20], units=[unit("engine", 10, 10, cost_linear=30)])
    built = scenario(iso([30], units=plants), east, disco("west", [5]))
    tieline.run(built, tmp_path / "tariff", method="uncoordinated", tariff=20, report=False)
    agreed = tieline.run(built, tmp_path / "agreed", certify=True)
    said = command("compare", "tariff", "agreed", "--json", cwd=tmp_path).stdout
    gains = {each["operator"]: each["gain"] for each in json.loads(said)["gains"][0]["operators"]}
    assert gains == pytest.approx({"iso": 450, "east": -200, "west": 0}, abs=0.5)
    assert "east loses" in (tmp_path / "comparison.html").read_text()
    own = agreed.frame("costs").set_index("operator").gain_from_deviating
    assert own.to_dict() == pytest.approx({"iso": 0, "east": 200, "west": 0}, abs=0.5)
    assert "by deviating" in tieline.write_report(agreed.folder, party="east").read_text()
    public = [agreed.folder / "summary.json", *(agreed.folder / "coordinator").iterdir()]
    assert not [path for path in public if b"deviating" in path.read_bytes()]


@pytest.mark.parametrize("seed", range(2))
def test_on_a_convex_day_nobody_loses(tmp_path, seed):
    dice = np.random.default_rng(seed)

    def plant(size):
        return unit(p_max_mw=size, cost_linear=dice.uniform(5, 25), cost_quadratic=dice.uniform(2, 9) / size)

    towns = [disco(f"town{number}", dice.uniform(10, 30, 4), units=[plant(25)]) for number in range(3)]
    built = scenario(iso(dice.uniform(20, 90, 4), units=[plant(250)]), *towns)
    tariff = dice.uniform(10, 35, 4)
    baseline = tieline.run(built, tmp_path / "tariff", method="uncoordinated", tariff=tariff, report=False)
    agreed = tieline.run(built, tmp_path / "agreed", report=False)
    gains = tieline.compare(baseline, agreed).gains().iloc[0]
    assert gains.min() > -0.005
    assert gains.sum() == pytest.approx(baseline.total_cost - agreed.total_cost, abs=1e-4)
    assert gains.sum() > 1
