"""pandapower nets, solved by rundcopp."""

from pathlib import Path
from typing import Any

import pandapower as pp

from benchmarks.source_tools.sample import Dice, Sample


def sample(dice: Dice, folder: Path) -> Sample:
    net = pp.create_empty_network(sn_mva=dice.choice([1, 100]))
    buses = range(dice.randint(2, 5))
    pp.create_buses(net, len(buses), 110)
    is_piecewise, is_rated = dice.chance(0.3), dice.chance(0.8)
    for start, end in dice.mesh(buses):
        rating = {"max_loading_percent": dice.choice([60, 100])} if is_rated else {}
        length, ka = dice.figure(5, 30), dice.figure(0.2, 0.6)
        pp.create_line_from_parameters(
            net, start, end, length, 0.05, 0.4, 10, ka, parallel=dice.choice([1, 1, 2]), **rating
        )
    low = pp.create_bus(net, 20)
    for high in dice.sample(buses, dice.randint(1, 2)):
        rating = {"max_loading_percent": 100} if is_rated else {}
        pp.create_transformer(net, high, low, "40 MVA 110/20 kV", tap_pos=dice.randint(-3, 3), **rating)
    _price(net, dice, "ext_grid", pp.create_ext_grid(net, 0, min_p_mw=-50, max_p_mw=300), is_piecewise)
    for bus in (*buses, low):
        pp.create_load(
            net, bus, dice.figure(0, 30), scaling=dice.choice([1, 0.8]), in_service=dice.chance(0.9)
        )
        for _ in range(dice.randint(0, 2)):
            _add_device(net, dice, bus, is_piecewise)
    if dice.chance(0.25):
        start, end = dice.sample(buses, 2)
        losses = dice.choice([(0, 0), (2, 0.3)])
        pp.create_dcline(net, start, end, dice.choice([5, 5, -5]), *losses, 1, 1, max_p_mw=dice.figure(5, 30))
        if net.dcline.p_mw[0] > 0:
            pp.create_poly_cost(net, 0, "dcline", dice.figure(-5, 5))
    pp.to_json(net, str(folder / "net.json"))
    try:
        pp.rundcopp(net)
    except pp.OPFNotConverged:
        return Sample("pandapower", folder / "net.json", None)
    return Sample("pandapower", folder / "net.json", float(net.res_cost), must_run=True)


def _add_device(net: Any, dice: Dice, bus: int, is_piecewise: bool) -> None:
    mw, kind = dice.figure(1, 10), dice.choice(["PV", "WP", "CHP", None])
    limits = {"min_p_mw": dice.choice([0, 2]), "max_p_mw": dice.figure(10, 50)}
    match dice.choice(["gen", "fixed gen", "sgen", "fixed sgen", "load", "storage", "shunt", "ward"]):
        case "gen":
            _price(net, dice, "gen", pp.create_gen(net, bus, mw, controllable=True, **limits), is_piecewise)
        case "fixed gen":
            index = pp.create_gen(
                net, bus, mw, controllable=False, type=kind, scaling=dice.choice([1, 0.5]), **limits
            )
            _price(net, dice, "gen", index, is_piecewise)
        case "sgen":
            _price(
                net,
                dice,
                "sgen",
                pp.create_sgen(net, bus, mw, controllable=True, type=kind, **limits),
                is_piecewise,
            )
        case "fixed sgen":
            pp.create_sgen(net, bus, mw, type=kind, scaling=0.7, controllable=False)
        case "load":
            _price(net, dice, "load", pp.create_load(net, bus, mw, controllable=True, **limits), is_piecewise)
        case "storage":
            pp.create_storage(net, bus, dice.choice([mw, -mw]), 20, soc_percent=50, controllable=False)
        case "shunt":
            pp.create_shunt(net, bus, 1, p_mw=mw / 10)
        case "ward":
            pp.create_ward(net, bus, mw, 1, mw / 10, 0)


def _price(net: Any, dice: Dice, table: str, index: int, is_piecewise: bool) -> None:
    sign, slope = -1 if table == "load" else 1, dice.figure(10, 60)
    if table != "ext_grid" and dice.chance(0.1):
        return
    if is_piecewise and dice.chance(0.6):
        more = [[8, 60, sign * (slope + dice.figure(1, 20))]] * dice.chance(0.7)
        pp.create_pwl_cost(net, index, table, [[dice.choice([0, 1]), 8, sign * slope], *more])
    else:
        square = 0 if is_piecewise else sign * dice.figure(0, 0.3) * dice.chance(0.5)
        pp.create_poly_cost(
            net, index, table, sign * slope, cp0_eur=dice.figure(0, 40), cp2_eur_per_mw2=square
        )
