"""The columns of MATPOWER's matrices, counted from 1 as in its manual."""

from scenarios.importers.common.attributes import Attributes


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


BUS = _numbered(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
BRANCH = (
    _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20)
)
GEN = (
    _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
)
DCLINE = _numbered("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1")
COST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")
BUS_TYPES = _numbered("PQ PV REF NONE")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")

# The idle ones are labels, results, a solver's start, or serve MOST and contingency studies.
ATTRIBUTES = {
    "bus": Attributes(
        "BUS_I BUS_TYPE PD GS QD BS VM VMAX VMIN", "BUS_AREA VA BASE_KV ZONE LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "gen": Attributes(
        "GEN_BUS GEN_STATUS PMAX PMIN RAMP_10 RAMP_30 RAMP_AGC QMAX QMIN VG",
        "PG QG MBASE RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX",
    ),
    "branch": Attributes(
        "F_BUS T_BUS BR_X RATE_A RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX BR_R BR_B",
        "RATE_B PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    ),
    "dcline": Attributes(
        "F_BUS T_BUS BR_STATUS PMIN PMAX LOSS0 LOSS1",
        "PF PT QF QT VF VT MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
        "QMINF QMAXF QMINT QMAXT",
    ),
}

# Each in the order in which the MATLAB function returns its numbers.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | BUS,
    "idx_brch": BRANCH,
    "idx_gen": GEN,
    "idx_cost": COST_MODELS | COST,
}
