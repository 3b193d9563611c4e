"""An AC feeder's voltages.csv, and its whole state as read back from a run."""

from math import nan
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import AcState
from grid.files.schedule_tables import LINES, SCHEDULE, TIES, HourlyFile, read_hourly, write_hourly
from protocol.files.fields import NUMBER, Field
from protocol.files.findings import Findings
from protocol.terms import Terms

VOLTAGES = HourlyFile(
    "voltages.csv",
    ("bus",),
    (
        Field("voltage_pu", NUMBER, "p.u.", "its voltage, with every forecast at its scheduled value"),
        Field("v_min_pu", NUMBER, "p.u.", "its lower limit; blank at the tie", nan),
        Field("v_max_pu", NUMBER, "p.u.", "its upper limit; blank at the tie", nan),
    ),
    lambda operator: [(bus,) for bus in operator.buses if operator.is_ac],
)


def write_voltages(folder: Path, operator: Operator, terms: Terms, state: AcState) -> None:
    from grid.physics.feeder_limits import voltage_range

    limits = (np.where(np.isinf(pu), nan, pu)[:, None] for pu in voltage_range(operator))
    write_hourly(folder, VOLTAGES, VOLTAGES.items(operator), terms, state.voltage_pu, *limits)


def read_ac_state(folder: Path, operator: Operator) -> AcState | None:
    """None for a DC schedule. Raises InputError for missing or unreadable files."""
    was_dc_by_default = operator.power_flow is None and not (folder / VOLTAGES.name).exists()  # up to 0.2
    if not operator.is_ac or was_dc_by_default:
        return None
    findings = Findings()
    units, buses, lines, ties = (
        read_hourly(folder, file, file.items(operator), operator.steps, findings)
        for file in (SCHEDULE, VOLTAGES, LINES, TIES)
    )
    findings.conclude()
    return AcState(
        output_mvar=units["output_mvar"],
        voltage_pu=buses["voltage_pu"],
        line_mw=lines["flow_mw"],
        line_mvar=lines["flow_mvar"],
        loss_mw=lines["loss_mw"],
        tie_mvar=ties["flow_mvar"],
        tie_mva=ties["flow_mva"],
    )
