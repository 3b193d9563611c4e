"""What a report holds, whom it is for, and how the command treats odd folders."""

import html
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from protocol.errors import InputError
from tests.support.builders import disco, iso, scenario, unit
from tests.support.cli import tieline
from tests.support.report_runs import FORMULA, MARKUP, SCRIPT, column, embedded, enlarged, finished, own_part
from tieline import central, read_result, run
from tieline.pages.report import contents, negotiation, write_report
from tieline.pages.shell import write_page


@pytest.fixture
def six_bus(tmp_path_factory, tmp_path):
    return shutil.copytree(finished(tmp_path_factory, "six-bus"), tmp_path / "run")


@pytest.fixture
def devices(tmp_path_factory, tmp_path):
    return shutil.copytree(finished(tmp_path_factory, "devices"), tmp_path / "run")


def words(page):
    """The page's text and data as they read once decoded."""
    return html.unescape(own_part(page)).replace("\\u003c", "<")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_the_command_makes_again_what_the_run_wrote(six_bus):
    page = six_bus / "report.html"
    written = page.read_bytes()
    page.unlink()
    assert json.loads(tieline("report", six_bus, "--json").stdout) == {
        "report": str(page),
        "bytes": len(written),
    }
    assert page.read_bytes() == written
    text = own_part(page)
    assert text.index("Agreed") < text.index(f"{read_result(six_bus).total_cost:,.2f}") < text.index("<main>")


def test_no_heavy_library_is_imported(six_bus):
    code = "import sys; from tieline import write_report; write_report(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code, six_bus], capture_output=True, text=True, check=True)
    assert not {"cvxpy", "scipy", "plotly", "pandas"} & set(loaded.stdout.split())


@pytest.mark.parametrize("party", ["iso", "coordinator", SCRIPT])
def test_a_party_report_depends_on_its_subfolder_alone(devices, tmp_path, party):
    whole = (devices / "report.html").read_bytes()
    among_others = write_report(devices, party)
    assert among_others == devices / party / "report.html"
    assert (devices / "report.html").read_bytes() == whole
    alone = shutil.copytree(devices / party, tmp_path / "host" / party)
    (alone / "report.html").unlink()
    assert write_report(alone.parent, party).read_bytes() == among_others.read_bytes()
    assert write_report(alone).read_bytes() == among_others.read_bytes()


def test_a_party_report_names_nothing_of_the_others(devices):
    costs = {name: f"{cost:,.2f}" for name, cost in read_result(devices).costs.items()}
    secrets = {"iso": "peaker", SCRIPT: "quince", FORMULA: "medlar", MARKUP: "damson"}
    whole = words(devices / "report.html")
    assert all(text in whole for text in (*secrets.values(), *costs.values(), *costs))
    for party in ("coordinator", *secrets):
        text = words(write_report(devices, party))
        for other, secret in secrets.items():
            assert (secret in text) == (other == party)
            assert (f">{costs[other]}<" in text) == (other == party) or costs[other] == "0.00"
    text = words(devices / SCRIPT / "report.html")
    assert FORMULA not in text
    assert MARKUP not in text
    assert embedded(devices / SCRIPT / "report.html")["negotiation"]["ties"] == [SCRIPT]


def test_an_explanation_from_a_log_reaches_only_its_owner(tmp_path):
    case = scenario(iso([10], units=[unit()]), disco("town", [47.25]), disco("city", [5]), limit_mw=20)
    explanation = run(case, tmp_path).summary["explanations"]["town"]
    assert "27.25" in explanation
    assert 'id="negotiation"' not in own_part(tmp_path / "report.html")  # no flows of the ISO to chart
    assert explanation in words(tmp_path / "report.html")
    for party in ("town", "city", "iso", "coordinator"):
        assert ("27.25" in words(write_report(tmp_path, party))) == (party == "town")


def test_the_stacks_balance_in_every_hour(devices):
    data = embedded(devices / "report.html")
    stacks = [data["operators"]["system"], *(data[f"operator-{position}"]["stack"] for position in range(4))]
    assert stacks[1]["charged"].min() < 0 < stacks[1]["discharged"].max()
    for stack in stacks:
        parts = [stack.get(key) for key in ("wind", "solar", "imported", "exported", "charged", "discharged")]
        parts += [layer[key] for layer in stack["units"] for key in ("made", "taken")]
        assert sum(part for part in parts if part is not None) == pytest.approx(stack["load"], abs=2e-3)


def test_a_negative_output_hangs_below_the_others(six_bus):
    path = six_bus / "iso/schedule.csv"
    edit(path, "unit2,1,0,0.000000", "unit2,1,1,-12.000000")
    data = embedded(write_report(six_bus))
    own = {layer["name"]: layer for layer in data["operator-0"]["stack"]["units"]}
    pooled = data["operators"]["system"]["units"][0]
    assert own["unit2"]["taken"][0, 0] == pooled["taken"][0, 0] == -12
    assert pooled["made"][0, 0] == pytest.approx(sum(column(path, "output_mw", hour="1")) + 12)


def test_a_central_solve_has_a_report_without_a_negotiation(tmp_path):
    central(scenario(iso([10, 20], units=[unit(cost_linear=5)]), disco("town", [3, 4])), tmp_path)
    assert set(embedded(tmp_path / "report.html")) == {
        "operators",
        "operator-0",
        "operator-1",
        "ties",
        "clock",
        "network",
        "grid-0",
        "grid-1",
    }
    assert "185.00" in own_part(tmp_path / "report.html")
    assert set(embedded(write_report(tmp_path, "coordinator"))) == {"ties", "clock"}
    assert "185.00" not in own_part(write_report(tmp_path, "town"))


def test_a_failed_central_solve_says_why(tmp_path):
    result = central(scenario(iso([500], units=[unit()])), tmp_path)
    assert not result.ok
    assert result.message in words(tmp_path / "report.html")


def test_an_islanded_disco_is_named_and_has_no_price(tmp_path):
    towns = [disco(name, [3, 4], units=[unit(cost_linear=9)]) for name in ("east", "west")]
    run(scenario(iso([10, 20], units=[unit(cost_linear=5)]), *towns), tmp_path, island="east")
    assert "Islanded, with no flow on the tie: east." in own_part(tmp_path / "report.html")
    assert embedded(tmp_path / "report.html")["ties"]["prices"]["names"] == ["west"]
    assert ">Islanded<" in own_part(write_report(tmp_path, "east"))
    assert "east" not in own_part(write_report(tmp_path, "west")).replace("least", "")


def test_a_killed_run_shows_who_had_not_answered(six_bus):
    for name in ("summary.json", "coordinator/status.json", "coordinator/ties.csv"):
        (six_bus / name).unlink()
    trace = six_bus / "coordinator/trace.msgpack"
    whole = trace.read_bytes()
    trace.write_bytes(whole[: whole.index(b"response", len(whole) // 2)])
    page = write_report(six_bus)
    assert ">Unfinished<" in own_part(page)
    assert "ends in the middle of a record" in own_part(page)
    last = embedded(page)["negotiation"]["rounds"][-1]
    assert (last["iso"] or last["disco"])["silent"]


def test_a_large_run_keeps_what_fits_and_counts_the_rest(six_bus, tmp_path, monkeypatch):
    monkeypatch.setattr(negotiation, "NUMBERS_OF_ROUNDS", 20_000)
    monkeypatch.setattr(contents, "NUMBERS_OF_SCHEDULES", 50_000)
    data = embedded(write_report(enlarged(six_bus, tmp_path / "large", 20, days=7)))
    talks, operators = data["negotiation"], data["operators"]
    assert talks["planes"].size <= 20_000
    assert (len(talks["ties"]), talks["hourCount"]) == (20, 168)
    assert 0 < len(talks["hours"]) < 168
    assert 1 < len(operators["names"]) < operators["count"] == 21
    assert len(data["costs"]) == 20
    load = [
        sum(column(six_bus / name / "forecasts.csv", "mean_mw", kind="load")) for name in ("iso", "disco1")
    ]
    assert operators["system"]["load"].sum() == pytest.approx(7 * (load[0] + 20 * load[1]), rel=1e-5)


def test_a_table_saved_by_a_spreadsheet_gives_the_same_numbers(six_bus):
    before = embedded(six_bus / "report.html")["operator-0"]["lines"]
    path = six_bus / "iso/lines.csv"
    header, *lines = path.read_text().replace(",", ";").replace(".", ",").splitlines()
    path.write_text("\r\n".join([header, *reversed(lines)]), encoding="utf-16")
    after = embedded(write_report(six_bus))["operator-0"]["lines"]
    assert after["names"] == before["names"]
    assert np.array_equal(after["flow"], before["flow"])


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("iso/schedule.csv", "unit2,3,0,0.000000", "unit2,3,0,much", "row 28"),
        ("iso/schedule.csv", "unit2,3,0,0.000000", "unit2,3,0,nan", "row 28"),
        ("iso/schedule.csv", "unit2,3,", ",3,", "row 28"),
        ("iso/schedule.csv", "unit2,3,", "unit2,4,", "each unit for each of the hours 1 to 24"),
        ("disco1/prices.csv", "price", "prize", "prize"),
        ("disco1/costs.json", "total", "sum", "not as tieline wrote it"),
        ("summary.json", '"disco1"', '"../disco1"', "not the name of an operator"),
        ("summary.json", '"mismatch": null', '"mismatch": 3', "not a summary"),
    ],
)
def test_damage_is_named_and_the_old_report_stays(six_bus, name, old, new, cause):
    before = (six_bus / "report.html").read_bytes()
    edit(six_bus / name, old, new)
    with pytest.raises(InputError, match=cause) as raised:
        write_report(six_bus)
    assert name in str(raised.value)
    assert (six_bus / "report.html").read_bytes() == before


def test_unknown_runs_and_parties_are_refused(six_bus, tmp_path):
    assert (
        "--as takes coordinator, disco1, disco2, iso"
        in tieline("report", six_bus, "--as", "x", expect=2).stderr
    )
    for arguments, cause in [
        ((tmp_path / "absent",), "no such run folder"),
        ((tmp_path,), "not a run folder"),
        ((six_bus, "../run/iso"), "holds no results of"),
        ((six_bus, ""), "holds no results of"),
        ((six_bus / "iso", "disco1"), "holds the results of 'iso'"),
    ]:
        with pytest.raises(InputError, match=cause):
            write_report(*arguments)


def test_another_file_is_replaced_only_by_force(six_bus):
    page = six_bus / "report.html"
    with pytest.raises(InputError, match="--force"):
        write_report(six_bus, "iso", out=page)
    page.write_text("my notes")
    with pytest.raises(InputError, match="--force"):
        write_report(six_bus)
    assert page.read_text() == "my notes"
    assert "Agreed" in own_part(write_report(six_bus, force=True))


def test_a_page_keeps_text_and_data_inert(tmp_path):
    text = "</script></title><!--\u202e\ud800"
    page = write_page(tmp_path / "page.html", "pages/assets/page.jinja", text, data={"a": text})
    assert embedded(page) == {"a": text}
    assert [own_part(page).count(part) for part in ("</script>", "</title>", "<!--", "\u202e")] == [
        1,
        1,
        0,
        0,
    ]
