"""Where buses are drawn, and what the pictures hold."""

import itertools
import shutil

import numpy as np
import pytest

from grid.files.network_file import wiring_of
from protocol.errors import InputError
from tests.support.report_runs import SCRIPT, column, embedded, enlarged, finished
from tieline import load_scenario
from tieline.pages.report import network, write_report
from tieline.pages.report.placement import beside, place


def crossings(points, edges):
    starts, ends = points[np.array(edges).T]
    sides = [((other - starts[:, None]) * (ends - starts).conj()[:, None]).imag for other in (starts, ends)]
    straddles = sides[0] * sides[1] < -1e-12
    return int((straddles & straddles.T).sum()) // 2


def nearest(points):
    return min(abs(a - b) for a, b in itertools.combinations(points, 2))


def test_the_118_bus_grid_is_untangled_and_always_alike():
    wiring = wiring_of(load_scenario("ieee118").operators["iso"])
    edges = [tuple(map(wiring.buses.index, ends)) for ends in wiring.lines.values()]
    points, placed = place(118, edges, {})
    assert placed == "mesh"
    assert crossings(points, edges) < crossings(np.exp(2j * np.pi * np.arange(118) / 118), edges) / 3
    assert nearest(points) > 0.05
    assert np.array_equal(points, place(118, edges[::-1], {})[0])


def test_a_large_lattice_lies_flat():
    edges = [(bus, bus + 1) for bus in range(600) if (bus + 1) % 30] + [(bus, bus + 30) for bus in range(570)]
    points, _ = place(600, edges, {})
    assert crossings(points, edges) == 0
    assert np.ptp(points.real) > np.ptp(points.imag)


def test_a_feeder_is_a_tree_without_crossings():
    random = np.random.default_rng(1)
    edges = [(int(random.integers(max(bus - 9, 0), bus)), bus) for bus in range(1, 120)]
    points, placed = place(120, edges, {})
    assert (placed, crossings(points, edges), nearest(points)) == ("tree", 0, 1)


@pytest.mark.parametrize(
    ("count", "edges", "given"),
    [
        (1, [], {}),
        (2, [], {}),
        (2, [(0, 1), (1, 0)], {0: 1j, 1: 1j}),
        (5, [(0, 1), (1, 2), (2, 0), (3, 4)], {}),
        (4, [(0, 1), (1, 2), (2, 3)], {0: 0j, 1: 5 + 0j, 2: 5 + 0j}),
    ],
)
def test_odd_grids_give_every_bus_and_disco_its_own_place(count, edges, given):
    points, _ = place(count, edges, given)
    assert nearest([*points, *beside(points, edges, [0] * 20)]) > 0.01


def test_coordinates_are_kept_and_numbers_sit_at_their_buses(tmp_path_factory):
    run = finished(tmp_path_factory, "strained")
    grid = embedded(run / "report.html")["grid-0"]
    assert (grid["placed"], grid["points"].tolist()) == ("given", [[0, 1, 1], [0, 0, 0.75]])
    assert grid["price"][2] == pytest.approx(column(run / "iso/prices.csv", "price", bus="3"))
    assert grid["load"][:, 2] == pytest.approx([0, 60, 69], abs=1e-3)
    assert grid["lines"]["share"][1, 2] == pytest.approx(1, abs=1e-4)
    assert grid["dcLines"]["ends"] == [[0, 2]]


def test_a_party_has_its_own_grid_alone(tmp_path_factory, tmp_path):
    run = finished(tmp_path_factory, "devices")
    for party, names in (("iso", ["iso"]), (SCRIPT, [SCRIPT]), ("coordinator", None)):
        data = embedded(write_report(run, party, out=tmp_path / "own.html", force=True))
        assert data.get("network", {}).get("names") == names
        assert "grid-1" not in data


def test_a_long_run_keeps_evenly_spaced_steps(tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "NUMBERS_OF_MAPS", 5000)
    data = embedded(write_report(enlarged(finished(tmp_path_factory, "six-bus"), tmp_path, 2, days=7)))
    steps = data["network"]["steps"]
    assert 20 < len(steps) == data["grid-0"]["price"].shape[1] < data["network"]["stepCount"] == 168
    assert len(set(np.diff(steps))) == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"buses"', '"nodes"', "not as tieline wrote it"),
        ('["2", "3"]', '["2", "9"]', "not as tieline wrote it"),
        ("500400.0", "NaN", "not as tieline wrote it"),
        ('"coal"', '"gas"', "does not name the buses, lines and units"),
    ],
)
def test_a_damaged_wiring_is_named(tmp_path_factory, tmp_path, old, new, cause):
    run = shutil.copytree(finished(tmp_path_factory, "strained"), tmp_path / "run")
    path = run / "iso/network.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"iso/network\.json: .*{cause}"):
        write_report(run)
