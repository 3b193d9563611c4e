"""The tables that only an AC feeder has, and its whole state as read back from a run."""

from dataclasses import replace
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
PHASE_VOLTAGES = replace(
    VOLTAGES, labels=("bus", "phase"), items=lambda operator: _with_phases(operator, "bus_phases")
)
CURRENTS = HourlyFile(
    "currents.csv",
    ("line", "phase"),
    (
        Field("current_a", NUMBER, "A", "at from_bus, with every forecast at its scheduled value"),
        Field("limit_a", NUMBER, "A", "blank if there is none", nan),
    ),
    lambda operator: _with_phases(operator, "line_phases"),
)
CONTROLS = HourlyFile(
    "controls.csv",
    ("device",),
    (Field("position", NUMBER, "", "a regulator's taps from neutral, or a capacitor's steps in service"),),
    lambda operator: [(name,) for name in (operator.circuit.positions if operator.circuit else ())],
)


def _with_phases(operator: Operator, pairs: str) -> list[tuple[str, ...]]:
    return [(name, str(phase)) for name, phase in getattr(operator.circuit, pairs, ())]


def write_voltages(folder: Path, operator: Operator, terms: Terms, state: AcState) -> None:
    from grid.physics.feeder_limits import voltage_range
    from grid.physics.ratings import ratings

    file = PHASE_VOLTAGES if operator.circuit else VOLTAGES
    rows = [operator.buses[bus] for bus, *_ in file.items(operator)]
    limits = (np.where(np.isinf(pu), nan, pu)[rows, None] for pu in voltage_range(operator))
    write_hourly(folder, file, file.items(operator), terms, state.voltage_pu, *limits)
    if (circuit := operator.circuit) and state.current_a is not None and state.positions is not None:
        mva = dict(zip((line.name for line in operator.lines), ratings(operator), strict=True))
        amps = np.array([mva[line] / circuit.mva_per_amp(line) for line, _ in circuit.line_phases]).round(2)
        amps[np.isinf(amps)] = nan
        write_hourly(folder, CURRENTS, CURRENTS.items(operator), terms, state.current_a, amps)
        write_hourly(folder, CONTROLS, CONTROLS.items(operator), terms, state.positions)


def read_ac_state(folder: Path, operator: Operator) -> AcState | None:
    """None for a DC schedule. Raises InputError for missing or unreadable files."""
    was_dc_by_default = operator.power_flow is None and not (folder / VOLTAGES.name).exists()  # up to 0.2
    if not operator.is_ac or was_dc_by_default:
        return None
    findings = Findings()
    units, buses, lines, ties, currents, controls = (
        read_hourly(folder, file, file.items(operator), operator.steps, findings)
        for file in (
            SCHEDULE,
            PHASE_VOLTAGES if operator.circuit else VOLTAGES,
            LINES,
            TIES,
            CURRENTS,
            CONTROLS,
        )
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
        through_mw=ties["through_mw"],
        current_a=currents["current_a"] if operator.circuit else None,
        positions=controls["position"] if operator.circuit else None,
    )
