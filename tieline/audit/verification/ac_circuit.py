"""An AC power flow from the bus admittance matrix and complex voltages, as the model never writes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from protocol.terms import Array, Tie
from tieline.audit.verification.dc_circuit import drawn_at_ties, import_weights, tie_angles
from tieline.audit.verification.flows import injections, scheduled_angles
from tieline.audit.verification.margins import Margins, signs_of
from tieline.audit.verification.verdict import column, scaled

Complex = NDArray[np.complex128]

_MOST_ITERATIONS = 200
_NUDGE_MW = 1e-4


@dataclass(frozen=True, eq=False)
class AcFlow:
    """Columns are cases, and are NaN where there is no power flow."""

    voltage: Complex  # by bus
    leaving: Complex  # MVA into each line at its from_bus
    returning: Complex  # and at its to_bus
    tie: Complex  # by tie
    readings: Array  # what has limits: each bus's voltage, each line's loading at its fuller end, the ties'


class AcCircuit:
    """Each tie holds the voltage of its bus."""

    def __init__(self, operator: Operator, *, tie_in_mw: bool = False) -> None:
        self._tie_loading = np.real if tie_in_mw else np.abs
        self._is_current = column([line.limits_current for line in operator.lines]) > 0
        lines, row, size = operator.lines, operator.buses, len(operator.buses)
        start, end = (
            csc_array(
                (np.ones(len(lines)), (np.arange(len(lines)), np.array(rows, dtype=int))), (len(lines), size)
            )
            for rows in ([row[line.from_bus] for line in lines], [row[line.to_bus] for line in lines])
        )
        series = operator.base_mva / np.array(
            [complex(line.r_pu, line.x_pu) for line in lines], dtype=complex
        )
        own = series + 0.5j * operator.base_mva * np.array([line.b_pu for line in lines])
        tap = np.array([line.tap * np.exp(1j * np.radians(line.shift_deg)) for line in lines])
        shunts = np.zeros(size, dtype=complex)
        for bus in operator.bus_details:
            shunts[row[bus.name]] = complex(bus.shunt_mw, bus.shunt_mvar)
        self._ends = start, end
        self._into_start = start * (own / np.abs(tap) ** 2)[:, None] - end * (series / tap.conj())[:, None]
        self._into_end = end * own[:, None] - start * (series / tap)[:, None]
        admittance = csc_array(start.T @ self._into_start + end.T @ self._into_end + diags_array(shunts))
        self._ties = [row[bus] for bus in operator.tie_buses.values()]
        self._held = column(
            [operator.tie_voltages_pu.get(t, operator.tie_voltage_pu) for t in operator.tie_buses]
        )
        self._free = free = np.setdiff1d(np.arange(size), self._ties)
        self._at_tie = admittance[self._ties]
        self._solve = splu(admittance[free][:, free]).solve if len(free) else np.asarray
        self._idle = self._solve(-admittance[free][:, self._ties].toarray())  # per p.u. at each tie

    def flow(
        self, injected: Complex, angles: Array, start: Complex | None = None, tolerance: float = 1e-10
    ) -> AcFlow:
        """`injected` is MVA by bus and case, without the ties'. `angles` are theirs, in radians."""
        voltage, free, ties = np.zeros_like(injected), self._free, self._ties
        voltage[ties] = self._held * np.exp(1j * angles)
        idle, drawn = self._idle @ voltage[ties], injected[free]
        inside = idle if start is None else start[free]
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                better = idle + self._solve((drawn / inside).conj())
                moved, inside = np.abs(better - inside).max(axis=0, initial=0), better
                if not np.any(moved > tolerance):
                    break
        voltage[free] = inside
        voltage[:, ~(moved <= 1e3 * tolerance)] = np.nan
        at_start, at_end = (end @ voltage for end in self._ends)
        leaving = at_start * (self._into_start @ voltage).conj()
        returning = at_end * (self._into_end @ voltage).conj()
        tie = voltage[ties] * (self._at_tie @ voltage).conj() - injected[ties]
        loadings = [
            np.abs(power) / np.where(self._is_current, np.abs(at), 1)
            for power, at in ((leaving, at_start), (returning, at_end))
        ]
        readings = np.vstack([np.abs(voltage), np.maximum(*loadings), self._tie_loading(tie)])
        return AcFlow(voltage, leaving, returning, tie, readings)


class ScheduledFeeder:
    """A schedule on an AC circuit. `lowest`, `highest` and `risk` are by reading and step."""

    def __init__(
        self, operator: Operator, schedule: Schedule, output_mvar: Array, ties: Sequence[Tie]
    ) -> None:
        # Releases up to 0.2 stated no apparent power for a tie, and limited its MW alone.
        self.tie_in_mw = bool(schedule.ac and np.isnan(schedule.ac.tie_mva).all())
        self.operator, self._margins = operator, Margins(operator)
        self._circuit = AcCircuit(operator, tie_in_mw=self.tie_in_mw)
        row, forecasts = operator.buses, operator.forecasts
        self._injected = np.zeros((len(row), operator.steps), dtype=complex)
        for bus, mw in zip(*injections(operator, schedule), strict=True):
            self._injected[row[bus]] += mw
        for tie, bus in operator.tie_buses.items():
            self._injected[row[bus]] -= schedule.tie_mw[tie]
        for unit, mvar in zip(operator.units, output_mvar, strict=True):
            self._injected[row[unit.bus]] += 1j * mvar
        for item, sign, mw in zip(forecasts, signs_of(operator), schedule.forecast_mw, strict=True):
            share = mw / item.mw if item.mw else operator.profiles[item.profile]
            self._injected[row[item.bus]] += 1j * sign * item.mvar * share
        per_mw = np.array([complex(1, item.mvar / item.mw if item.mw else 0) for item in forecasts], complex)
        places = np.array([row[item.bus] for item in forecasts], dtype=int), np.arange(len(forecasts))
        self._placing = csc_array((per_mw, places), (len(row), len(forecasts)))
        self._angles = scheduled_angles(operator, schedule)
        moved = import_weights(operator)
        moved[:, : len(forecasts)] -= drawn_at_ties(operator, [item.bus for item in forecasts])
        self._turning = tie_angles(operator, moved)  # by tie and error
        self.flow = self._circuit.flow(self._injected, self._angles)
        self.line_mva, self.lost_mva = self.flow.leaving, self.flow.leaving + self.flow.returning
        self.names = [*row, *(line.name for line in operator.lines)]  # of the readings, but for the tie's
        self._set_limits(ties, list(row.values()), list(range(len(operator.lines))))

    def _set_limits(self, ties: Sequence[Tie], bus_rows: list[int], line_rows: list[int]) -> None:
        """For readings at these buses, and on these lines. A tie that is not among `ties` is open."""
        operator, row, steps = self.operator, self.operator.buses, np.ones(self.operator.steps)
        low, high = (np.full((len(row), 1), pu) * steps for pu in (operator.v_min_pu, operator.v_max_pu))
        for detail in operator.bus_details:
            for limits, own in ((low, detail.v_min_pu), (high, detail.v_max_pu)):
                if own is not None:
                    limits[row[detail.name]] = own
        held = [row[bus] for bus in operator.tie_buses.values()]
        low[held], high[held] = -np.inf, np.inf
        low, high = low[bus_rows], high[bus_rows]
        closed = {tie.name: (tie.limit_mw, tie.tlop) for tie in ties}
        limit, risk = np.multiply.outer(
            np.transpose([closed.get(t, (np.inf, 1)) for t in operator.tie_buses]), steps
        )
        lines = [operator.lines[line] for line in line_rows]
        ratings = scaled(operator, [x.limit_mw for x in lines], [x.limit_profile for x in lines]) * steps
        least = -limit if self.tie_in_mw else np.full(limit.shape, -np.inf)
        self.lowest = np.vstack([low, np.full(ratings.shape, -np.inf), least])
        self.highest = np.vstack([high, ratings, limit])
        own_risks = [operator.tlop if line.tlop is None else line.tlop * steps for line in lines]
        self.risk = np.array([*[operator.tlop] * len(low), *own_risks, *risk])
        self.buses, self.lines = slice(len(low)), slice(len(low), None)  # the ties are the last lines

    def with_errors(self, step: int, errors: Array, tolerance: float = 1e-10) -> AcFlow:
        """`errors` are MW injected, as `Margins` lists them. The ties take them up; units keep their Mvar."""
        injected = self._injected[:, [step]] + self._placing @ errors[: len(self.operator.forecasts)]
        angles = self._angles[:, [step]] + self._turning @ errors
        return self._circuit.flow(injected, angles, self.flow.voltage[:, [step]], tolerance)

    def readings_with(self, step: int, errors: Array) -> Array:
        """Exact enough to tell which of many samples pass a limit."""
        return self.with_errors(step, errors, 1e-7).readings

    def sensitivities(self, step: int) -> tuple[Array, Complex]:
        """Per MW of each error: of the readings, and of the power into each line and tie."""
        nudges = _NUDGE_MW * np.eye(len(self._margins.buses))
        up, down = self.with_errors(step, nudges), self.with_errors(step, -nudges)
        power = np.vstack([up.leaving - down.leaving, up.tie - down.tie])
        return (up.readings - down.readings) / (2 * _NUDGE_MW), power / (2 * _NUDGE_MW)

    def step_margins(self, step: int, weights: Array) -> Array:
        """Upwards and downwards, by reading."""
        half_width = (self.highest - self.lowest)[:, [step]] / 2
        half_width[self.lines] = self.highest[self.lines, [step]]  # a flow may also turn round
        return self._margins.within(weights, self.risk[:, [step]], half_width, step)[:, :, 0]

    def margins(self) -> Array:
        """Upwards and downwards, by reading and step. Zero in steps where no errors come near a limit."""
        sizes = self._margins.largest_each(float(self.risk.min()))
        found, readings = np.zeros((2, *self.risk.shape)), self.flow.readings
        for step in np.flatnonzero(sizes.any(axis=0) & np.isfinite(readings).all(axis=0)).tolist():
            extremes = self.with_errors(step, 2 * sizes[:, [step]] * [1, -1]).readings
            reach = np.abs(extremes - readings[:, [step]]).max(axis=1)
            room = np.minimum(self.highest - readings, readings - self.lowest)[:, step]
            if self.operator.equivalents or not np.all(reach < room):  # through flows cancel in that sum
                found[:, :, step] = self.step_margins(step, self.sensitivities(step)[0])
        return found
