"""MATPOWER cases, as .m or .mat files, read as MATPOWER's DC optimal power flow reads them."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from grid.data.operator import Bus, DcLine, Line, Unit
from protocol.terms import Array
from scenarios.importers.common import costs
from scenarios.importers.common.network import within_angles
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import Labels, System, distinct, renewable_kind
from scenarios.importers.matpower.columns import ATTRIBUTES, BRANCH, BUS, BUS_TYPES, COST_MODELS, DCLINE, GEN
from scenarios.importers.matpower.file import Case, read_case
from scenarios.importers.matpower.matlab_values import shape_of, size_of

Row = dict[str, float]

# For each matrix: its columns, and how many it must have.
_MATRICES = {"bus": (BUS, 13), "gen": (GEN, 10), "branch": (BRANCH, 11), "dcline": (DCLINE, 17)}
_FOR_AC = (
    "QD",
    "BS",
    "VM",
    "VMAX",
    "VMIN",
    "QMAX",
    "QMIN",
    "VG",
    "BR_R",
    "BR_B",
)  # only it minds their flaws
_REQUIRED = ("bus", "gen", "branch")
_MAY_BE_INFINITE = ("PMAX", "PMIN", "RAMP_10", "RAMP_30", "RAMP_AGC", "RATE_A", "RATE_C", "ANGMIN", "ANGMAX")
_READ = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "genfuel", "dcline", "dclinecost")
# Labels, and the results that a solved case carries.
_DESCRIPTIVE = re.compile(
    r"(\w+_)?names?|comments?|gentype|areas|freq"
    r"|order|internal|et|success|iterations|f|x|om|mu|var|nle|nli|lin|qdc|raw"
)
_EXTENSIONS = {
    "reserves": "zonal reserves",
    "if": "interface flow limits",
    "softlims": "soft limits",
    **dict.fromkeys(("A", "l", "u"), "user-defined constraints"),
    **dict.fromkeys(("N", "H", "Cw", "fparm"), "user-defined costs"),
    **dict.fromkeys(("busdc", "branchdc", "convdc", "dcbus", "dcbranch", "dcconv", "dcpol"), "a DC grid"),
}


def read_matpower(path: Path, notes: Notes) -> System:
    case = read_case(path, notes)
    system = System(base_mva=_base_mva(case, notes))
    buses, gens, branches = (_rows(case, name, notes) for name in _REQUIRED)
    notes.conclude()
    _refuse_extensions(case, notes)
    live = _add_buses(system, buses, notes)
    system.lines = list(_lines(branches, live, system.base_mva, notes))
    _add_units(system, case, gens, live, notes)
    system.dc_lines = list(_dc_lines(system, case, live, notes))
    return system


def _base_mva(case: Case, notes: Notes) -> float:
    if missing := [name for name in ("baseMVA", *_REQUIRED) if name not in case]:
        raise notes.error(f"this is not a MATPOWER case: it defines no {', '.join(missing)}")
    base = case["baseMVA"]
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < math.inf:
        raise notes.error("baseMVA must be one positive number")
    return float(base.item())


def _refuse_extensions(case: Case, notes: Notes) -> None:
    for field in dict.fromkeys(name.partition(".")[0] for name, value in case.items() if len(value)):
        if field not in _READ and not _DESCRIPTIVE.fullmatch(field) and size_of(case.get(field, field)):
            what = _EXTENSIONS.get(field, "a field that is not known")
            notes.unsupported(field, f"{what} (mpc.{field})", "the field is left out")


def _dc_lines(system: System, case: Case, live: dict[str, bool], notes: Notes) -> Iterator[DcLine]:
    in_service = [f"dcline {n}" for n, row in enumerate(_matrix(case, "dcline", 3, notes), 1) if row[2] > 0]
    if not in_service or notes.waived("dcline", "DC lines (mpc.dcline)", "they carry no power", *in_service):
        return
    notes.assume("DC lines are scheduled, as after MATPOWER's toggle_dcline", *in_service)
    rows, prices = _rows(case, "dcline", notes), _matrix(case, "dclinecost", 4, notes).tolist()
    if len(prices) not in (0, len(rows)):
        raise notes.error(f"mpc.dclinecost has {len(prices)} rows for {len(rows)} DC lines")
    for number, row in enumerate(rows, 1):
        name, ends = f"dcline{number}", (_label(row["F_BUS"]), _label(row["T_BUS"]))
        if _is_connected(f"mpc.dcline row {number}", ends, live, notes) and row["BR_STATUS"] > 0:
            price = _price_per_mwh(name, prices[number - 1], notes) if prices else 0.0
            yield DcLine(name, *ends, row["PMIN"], row["PMAX"], row["LOSS0"], row["LOSS1"], price)
            if any(row[column] for column in ATTRIBUTES["dcline"].refused.split()):
                system.ac_lacks.append(("the reactive power of a DC line (QMINF to QMAXT)", name))


def _price_per_mwh(name: str, row: list[float], notes: Notes) -> float:
    priced = _with_cost(Unit(name, "", 0, 0), row, notes)
    mw, cost = np.reshape(priced.cost_curve, (-1, 2)).T
    slope = float(np.diff(cost).sum() / np.ptp(mw)) if len(mw) else priced.cost_linear
    if priced.cost_fixed or priced.cost_quadratic or not np.allclose(cost, slope * mw):
        what = "a cost on a DC line that is not in proportion to its flow (mpc.dclinecost)"
        notes.unsupported("dclinecost", what, "its use is free", name)
        return 0.0
    return slope


def _is_format_1(case: Case) -> bool:
    """As MATPOWER's loadcase tells: by the version, or without one by the width of the generators' rows."""
    version = case.get("version")
    if version is None:
        return shape_of(case["gen"])[1] < GEN["APF"]
    return version == "1" if isinstance(version, str) else np.array_equal(version, [[1]])


def _matrix(case: Case, name: str, least_columns: int, notes: Notes) -> Array:
    matrix = case.get(name, np.zeros((0, 0)))
    if not isinstance(matrix, np.ndarray):
        raise notes.error(f"mpc.{name} must be a matrix of numbers")
    if matrix.size and matrix.shape[1] < least_columns:
        raise notes.error(f"mpc.{name} has {matrix.shape[1]} columns, but needs {least_columns}")
    return matrix.astype(float) if matrix.size else np.zeros((0, least_columns))


def _rows(case: Case, name: str, notes: Notes) -> list[Row]:
    (columns, least), read = _MATRICES[name], ATTRIBUTES[name]
    matrix = _matrix(case, name, least, notes)
    # Format 1 keeps results where format 2 has angle limits and ramps.
    width = least if _is_format_1(case) else None
    matrix = np.pad(matrix[:, :width], ((0, 0), (0, len(columns))))
    table = {column: matrix[:, columns[column] - 1] for column in read.used.split() if column not in _FOR_AC}
    for column, values in table.items():
        for row in np.flatnonzero(np.isnan(values) if column in _MAY_BE_INFINITE else ~np.isfinite(values)):
            notes.refuse(f"{column} is not a finite number", f"mpc.{name} row {row + 1}")
    table |= {column: matrix[:, columns[column] - 1] for column in f"{read.used} {read.refused}".split()}
    return [dict(zip(table, row, strict=True)) for row in np.column_stack([*table.values()]).tolist()]


def _label(number: float) -> str:
    return f"{number:.15g}"


def _add_buses(system: System, buses: list[Row], notes: Notes) -> dict[str, bool]:
    """Returns whether each bus is in service."""
    live = {}
    for number, row in enumerate(buses, 1):
        bus = _label(row["BUS_I"])
        if bus in live:
            notes.refuse(f"bus {bus} is listed twice", f"mpc.bus row {number}")
        if row["BUS_TYPE"] not in BUS_TYPES.values():
            notes.refuse("BUS_TYPE must be 1, 2, 3 or 4", f"mpc.bus row {number}")
        live[bus] = row["BUS_TYPE"] != BUS_TYPES["NONE"]
        if not live[bus]:
            load = f" with {row['PD'] + row['GS']:g} MW of load" if row["PD"] or row["GS"] else ""
            notes.assume("Buses marked as isolated are left out, as in MATPOWER", f"bus {bus}{load}")
            continue
        if row["BUS_TYPE"] == BUS_TYPES["REF"]:
            system.slack_buses.append(bus)
            system.slack_voltages[bus] = row["VM"]
        system.buses[bus] = Bus(bus, v_min_pu=row["VMIN"], v_max_pu=row["VMAX"], shunt_mvar=row["BS"])
        system.add_load(f"load{bus}", bus, row["PD"], mvar=row["QD"])
        system.add_shunt_load(f"shunt{bus}", bus, row["GS"])
    if shunts := [shunt for shunt in system.forecasts if shunt.name in system.shunts]:
        text = f"Shunts are constant loads at 1 p.u. voltage, {sum(shunt.mw for shunt in shunts):g} MW in all"
        notes.assume(text, *(shunt.name for shunt in shunts))
    return live


def _is_connected(place: str, buses: tuple[str, ...], live: dict[str, bool], notes: Notes) -> bool:
    for bus in buses:
        if bus not in live:
            notes.refuse(f"bus {bus} is not in mpc.bus", place)
    return all(live.get(bus) for bus in buses)


def _lines(branches: list[Row], live: dict[str, bool], base_mva: float, notes: Notes) -> Iterator[Line]:
    ends = [(_label(row["F_BUS"]), _label(row["T_BUS"])) for row in branches]
    names = distinct(f"{start} to {end}" for start, end in ends)
    for number, (name, buses, row) in enumerate(zip(names, ends, branches, strict=True), 1):
        place = f"mpc.branch row {number}"
        if not _is_connected(place, buses, live, notes) or not row["BR_STATUS"]:
            notes.assume("Branches out of service are left out", name)
            continue
        if min(row["RATE_A"], row["RATE_C"]) < 0:
            notes.refuse("a rating is negative; 0 means no limit", place)
        if not row["RATE_A"]:
            notes.assume("A rating of 0 means no limit", name)
        line = Line(name, *buses, row["BR_X"], row["RATE_A"] or math.inf, None, row["SHIFT"])
        line = replace(line, r_pu=row["BR_R"], b_pu=row["BR_B"], tap=row["TAP"] or 1.0)
        if row["RATE_C"] not in (0, row["RATE_A"]):
            line = replace(line, emergency_limit_mw=row["RATE_C"])
            notes.assume("RATE_A is the limit, and RATE_C the limit after an outage, if you ask for N-1")
        least, most = row["ANGMIN"], row["ANGMAX"]
        angles = (least if least > -360 else -math.inf, most if most < 360 else math.inf)
        yield line if least == most == 0 else within_angles(line, *angles, base_mva, notes)


def _add_units(system: System, case: Case, gens: list[Row], live: dict[str, bool], notes: Notes) -> None:
    gencost, fuels = _matrix(case, "gencost", 4, notes), case.get("genfuel")
    if len(gencost) not in (0, len(gens), 2 * len(gens)):  # a second half prices reactive power
        raise notes.error(f"mpc.gencost has {len(gencost)} rows for {len(gens)} generators")
    seen: Counter[str] = Counter()
    for index, row in enumerate(gens):
        name, bus = f"gen{index + 1}", _label(row["GEN_BUS"])
        if not _is_connected(f"mpc.gen row {index + 1}", (bus,), live, notes) or row["GEN_STATUS"] <= 0:
            notes.assume("Generators out of service are left out", name)
            continue
        unit = Unit(name, bus, row["PMIN"], row["PMAX"], q_min_mvar=row["QMIN"], q_max_mvar=row["QMAX"])
        unit = _with_ramps(unit, row, notes)
        if len(gencost):
            unit = _with_cost(unit, gencost[index].tolist(), notes)
        else:
            system.costless.add(name)
        system.units.append(unit)
        if row["PC1"] != row["PC2"] and any(row[f"QC1{end}"] != row[f"QC2{end}"] for end in ("MIN", "MAX")):
            system.ac_lacks.append(("a range of reactive power that follows the output (PC1, PC2)", name))
        if len(gencost) > len(gens) and gencost[len(gens) + index, 4:].any():
            system.ac_lacks.append(("a cost on reactive power (mpc.gencost)", name))
        if row["PMAX"] == 0 > row["PMIN"] and (row["QMIN"] or row["QMAX"]):
            system.ac_lacks.append(("the constant power factor of a dispatchable load", name))
        if row["PMAX"] > 0 or row["PMIN"] >= 0:  # not a dispatchable load
            seen[bus] += 1
            if bus in system.slack_buses and seen[bus] == 1:
                system.slack_units.append(name)
                system.slack_voltages[bus] = row["VG"]
        if isinstance(fuels, list) and len(fuels) == len(gens):
            system.labels[name] = Labels(type=fuels[index])
            system.fuels |= {name: kind} if (kind := renewable_kind(fuels[index])) else {}


def _with_ramps(unit: Unit, row: Row, notes: Notes) -> Unit:
    ramp, instead = 2 * row["RAMP_30"], "RAMP_AGC, in MW per minute, sets the ramp limit"
    if ramp > 0 and notes.waived("RAMP_30", "the column RAMP_30", instead, unit.name):
        ramp = 60 * row["RAMP_AGC"]
    elif ramp > 0:
        notes.assume("The hourly ramp limit is twice RAMP_30", unit.name)
        if row["RAMP_30"] == row["RAMP_10"] == row["RAMP_AGC"] < unit.p_max_mw - unit.p_min_mw:
            notes.warn(
                "One figure in all three ramp columns is read as MW per 30 minutes, as in MATPOWER. If it "
                "means MW per minute, as in RTS-GMLC, add --ignore RAMP_30: ramps that are 30 times too "
                "slow raise the cost, and make the search for commitments very long",
                unit.name,
            )
    elif row["RAMP_10"] > 0 or row["RAMP_AGC"] > 0:
        notes.assume("RAMP_AGC and RAMP_10 are not used, and RAMP_30 is 0: no ramp limit", unit.name)
    return replace(unit, ramp_up_mw=ramp, ramp_down_mw=ramp) if ramp > 0 else unit


def _with_cost(unit: Unit, row: list[float], notes: Notes) -> Unit:
    model, startup, shutdown, count, *numbers = row
    needed = count * (2 if model == COST_MODELS["PW_LINEAR"] else 1)
    if model not in COST_MODELS.values():
        notes.refuse("the model in mpc.gencost must be 1 (piecewise) or 2 (polynomial)", unit.name)
    elif not (count.is_integer() and 0 <= needed <= len(numbers)):
        notes.refuse(f"NCOST in mpc.gencost is {count:g}, but {len(numbers)} numbers follow", unit.name)
    elif not all(map(math.isfinite, row[: 4 + int(needed)])):
        notes.refuse("a value in mpc.gencost is not a finite number", unit.name)
    else:
        unit, numbers = replace(unit, startup_cost=startup, shutdown_cost=shutdown), numbers[: int(needed)]
        if model == COST_MODELS["POLYNOMIAL"]:
            return costs.with_polynomial(unit, numbers[::-1], notes)
        return costs.with_curve(unit, list(zip(numbers[::2], numbers[1::2], strict=True)), notes)
    return unit
