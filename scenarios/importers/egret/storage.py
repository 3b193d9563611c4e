"""Egret's storage."""

import math

import numpy as np

from grid.data.operator import Storage
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.source import JsonObject
from scenarios.importers.common.storage import with_levels, with_powers
from scenarios.importers.common.system import System
from scenarios.importers.egret.units import constant, is_set

_STORAGE_RAMPS = [f"ramp_{way}_{side}_60min" for way in ("up", "down") for side in ("input", "output")]


def storage(name: str, bus: str, entry: JsonObject, system: System, notes: Notes) -> Storage:
    steps, step_h = (system.timeline.steps, system.timeline.step_minutes / 60) if system.timeline else (1, 1)
    rates = {"input": constant(entry, "max_charge_rate"), "output": constant(entry, "max_discharge_rate")}
    lacking = [
        key for key in _STORAGE_RAMPS if constant(entry, key, math.inf) * step_h < rates[key.split("_")[2]]
    ]
    lacking += [key for key in ("min_charge_rate", "min_discharge_rate") if is_set(entry, key)]
    for key in lacking:
        notes.unsupported(key, f"{key} of storage", "it is left out", entry.place)
    if "initial_state_of_charge" not in entry:
        notes.assume("Storage without initial_state_of_charge starts half full, as in Egret", name)
    energy, initial = constant(entry, "energy_capacity"), constant(entry, "initial_state_of_charge", 0.5)
    if "end_state_of_charge" not in entry:
        notes.assume("Storage without end_state_of_charge ends as full as it began, as in Egret", name)
    store = Storage(
        name,
        bus,
        0,
        0,
        constant(entry, "charge_efficiency", 1),
        # Egret's model looks for the second spelling.
        constant(entry, "discharge_efficiency", constant(entry, "discharge_efficienty", 1)),
        energy * initial,
        energy * constant(entry, "end_state_of_charge", initial),
        discharge_cost=constant(entry, "discharge_cost", 0),
        charge_cost=constant(entry, "charge_cost", 0),
        standing_loss=1 - constant(entry, "retention_rate_60min", 1),
    )
    store = with_powers(store, np.array([rates["input"]]), np.array([rates["output"]]), system)
    full = np.full(steps, energy)
    return with_levels(store, full * constant(entry, "minimum_state_of_charge", 0), full, system, notes)
