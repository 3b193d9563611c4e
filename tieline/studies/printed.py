"""The numbers that the paper prints: Kargarian, Fu and Wu, doi:10.1109/TPWRS.2015.2499275, Section IV."""

from typing import NamedTuple


class Printed(NamedTuple):
    table: str
    costs: dict[str, float]
    total: float
    central: float
    iterations: int
    seconds: float  # CPLEX 12.4 on a 3.4 GHz PC, DISCOs solved in turn


SIX_BUS = ("six-bus-case1", "six-bus-case2", "six-bus-case3")
IEEE118 = "ieee118"
CASES = {
    SIX_BUS[0]: Printed("II", {"iso": 39_321, "disco1": 5_765, "disco2": 10_274}, 55_360, 55_360, 5, 2),
    SIX_BUS[1]: Printed("III", {"iso": 39_493, "disco1": 5_715, "disco2": 10_302}, 55_510, 55_510, 5, 2),
    SIX_BUS[2]: Printed("IV", {"iso": 39_560, "disco1": 5_700, "disco2": 10_320}, 55_580, 55_580, 5, 2),
    IEEE118: Printed("V", {"iso": 1_058_000}, 1_186_200, 1_184_000, 17, 90),
}

# Table I: MW by hour, for each operator and unit.
DISPATCH: dict[tuple[str, str], list[float]] = {
    ("iso", "unit1"): [
        *(112, 106, 103, 93, 93, 103.4, 112.3, 115.1, 101.8, 119.7, 128, 132.7),
        *(137.2, 138.3, 142.3, 146.5, 144.5, 137.2, 135.7, 129.5, 138.7, 126.8, 123, 123),
    ],
    ("iso", "unit2"): [0] * 24,
    ("iso", "unit3"): [0.0] * 8 + [25.0] * 16,
    ("disco1", "dg1"): [0.0] * 10 + [15.0] * 12 + [0.0] * 2,
    ("disco1", "dg2"): [18] * 24,
    ("disco2", "dg1"): [25] * 24,
    ("disco2", "dg2"): [*[0] * 10, 3.3, 6.4, 8.7, 9.3, 11.2, 14.1, 14, 10.6, 10.4, 7, 7.3, 6.2, 0, 0],
}

# The units of Figs. 3 and 4, and the few of their values that the text gives: operator, unit, hour, MW.
CHANGING_UNITS = (
    ("iso", "unit1"),
    ("disco1", "dg1"),
    ("disco1", "dg2"),
    ("disco2", "dg1"),
    ("disco2", "dg2"),
)
CHANGES = {
    3: [("iso", "unit1", 24, -1.0)],  # "almost 1 MW"
    4: [("iso", "unit1", 16, 0.32), ("disco2", "dg2", 17, 0.44)],
}

# Fig. 6: its caption names ADG14, and the text DISCO1.
EXCHANGE_DISCOS, EXCHANGE_HOUR = ("disco14", "disco01"), 19
