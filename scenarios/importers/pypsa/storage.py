"""PyPSA's storage units and stores."""

import math
from dataclasses import replace

import numpy as np

from grid.data.operator import Storage
from protocol.files.fields import LARGEST_NUMBER
from protocol.terms import Array
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.storage import with_levels, with_powers
from scenarios.importers.common.system import System
from scenarios.importers.pypsa.components import Component, Snapshots

_LACKING = {"sign": 1, "marginal_cost_quadratic": 0}
_SET_POINTS = dict.fromkeys(("p_set", "p_dispatch_set", "p_store_set"), math.nan)
_LARGEST_MWH = LARGEST_NUMBER / 100  # which one short step can still move


class StorageReader:
    def __init__(self, system: System, snapshots: Snapshots, notes: Notes) -> None:
        self._system, self._snapshots, self._notes = system, snapshots, notes

    def storage_unit(self, item: Component, name: str, bus: str) -> Storage:
        item.refuse_any({"p_min_pu_fixed": -1, "p_max_pu_fixed": 1})
        size, store = item.capacity("p_nom"), self._common(item, name, bus)
        charge, discharge = -size * item.by_step("p_min_pu", -1) + 0.0, size * item.by_step("p_max_pu", 1)
        inflow = item.by_step("inflow", 0)
        if inflow.min() < 0:
            self._notes.unsupported("inflow", "a negative inflow", "it is 0 there", item.place)
        inflow_mw, inflow_profile = self._system.scaled(f"{name} inflow", np.maximum(inflow, 0))
        store = replace(
            with_powers(store, charge, discharge, self._system),
            charge_efficiency=item.steady("efficiency_store", 1),
            discharge_efficiency=item.steady("efficiency_dispatch", 1),
            initial_mwh=item.number("state_of_charge_initial", 0),
            cyclic=item.flag("cyclic_state_of_charge"),
            inflow_mw=inflow_mw,
            inflow_profile=inflow_profile,
            spill_cost=item.steady("spill_cost", 0) if inflow_mw else 0.0,
        )
        if not charge.any():  # a reservoir, which PyPSA's users give an efficiency_store of 0
            store = replace(store, charge_efficiency=1.0)
        loses = store.charge_efficiency * store.discharge_efficiency < 1
        if charge.any() and (loses or item.by_step("marginal_cost", 0).min() < 0):
            self._notes.assume("Storage never charges and discharges at once, which PyPSA allows", item.name)
        full = np.full(len(charge), size * item.number("max_hours", 1))
        return self._within(store, item, np.zeros(len(full)), full, "state_of_charge_set")

    def store(self, item: Component, name: str, bus: str) -> Storage:
        """It has no limit on power, and its one price is earned back by charging."""
        size, store = item.capacity("e_nom"), self._common(item, name, bus)
        store = replace(
            store,
            charge_cost=-store.discharge_cost + 0.0,
            initial_mwh=item.number("e_initial", 0),
            cyclic=item.flag("e_cyclic"),
        )
        if size > _LARGEST_MWH:
            self._notes.assume(f"A store without a limit may hold {_LARGEST_MWH:g} MWh", name)
        lowest, highest = item.by_step("e_min_pu", 0), item.by_step("e_max_pu", 1)
        size = min(size, _LARGEST_MWH)
        store = self._within(store, item, size * lowest, size * highest, "e_set")
        return replace(store, power_mw=store.energy_mwh * 60 / self._snapshots.timeline.step_minutes)

    def _common(self, item: Component, name: str, bus: str) -> Storage:
        item.refuse_any(_LACKING | _SET_POINTS)
        price, profile = self._system.scaled(f"{name} cost", item.by_step("marginal_cost", 0))
        holding, loss = item.steady("marginal_cost_storage", 0), item.steady("standing_loss", 0)
        if (holding or loss) and self._snapshots.repeats.max() > 1:
            what = "standing_loss or marginal_cost_storage, with snapshots that last several steps"
            self._notes.unsupported("long-snapshots", what, "they count step by step", item.place)
        return Storage(
            name,
            bus,
            0,
            0,
            discharge_cost=price,
            cost_profile=profile,
            holding_cost=holding,
            standing_loss=loss,
        )

    def _within(self, store: Storage, item: Component, lowest: Array, highest: Array, key: str) -> Storage:
        """Levels are limited, and set by the attribute `key`, at the end of each snapshot."""
        fixed, is_end = item.by_step(key, math.nan), np.zeros(len(lowest), dtype=bool)
        is_end[self._snapshots.repeats.cumsum() - 1] = True
        start = [] if store.cyclic else [store.initial_mwh]
        lowest = np.where(is_end, np.fmax(lowest, fixed), min([lowest.min(), *start]))
        highest = np.where(is_end, np.fmin(highest, fixed), max([highest.max(), *start]))
        if (lowest > highest).any():
            raise item.error(
                key, f"no level meets it and the limits in step {(lowest > highest).argmax() + 1}"
            )
        return with_levels(store, lowest, highest, self._system, self._notes)
