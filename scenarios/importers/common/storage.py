"""A store's limits by step, as a row of storage.csv and its profiles hold them."""

from dataclasses import replace

import numpy as np

from grid.data.operator import Storage
from protocol.terms import Array
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System


def with_levels(store: Storage, lowest: Array, highest: Array, system: System, notes: Notes) -> Storage:
    """The store's first and last levels count from the same zero as these limits, in MWh by step.

    PyPSA and Egret both spare the first level the standing loss of the first step.
    """
    floor = float(min(lowest.min(), np.inf if store.cyclic else store.initial_mwh))
    if store.standing_loss or store.holding_cost:  # they depend on the true level
        if floor < 0:
            notes.refuse("not supported: a level below 0, with a loss or cost on what is held", store.name)
        floor = 0.0
    elif floor:
        notes.assume("Stored energy is counted from the lowest level that is allowed", store.name)
    step_h = system.timeline.step_minutes / 60 if system.timeline else 1
    kept = (1 - store.standing_loss) ** step_h if 0 < store.standing_loss < 1 else 1
    initial = 0.0 if store.cyclic else (store.initial_mwh - floor) / kept
    energy = max(float(highest.max()) - floor, initial)

    def profile(side: str, mwh: Array, plain: float) -> str | None:
        is_plain = (mwh - floor == plain).all()
        return None if is_plain else system.add_series(f"{store.name} {side} level", mwh - floor, energy)[1]

    return replace(
        store,
        energy_mwh=energy,
        initial_mwh=initial,
        final_mwh=max(store.final_mwh - floor, 0.0) if store.final_mwh else 0.0,
        min_level_profile=profile("min", lowest, 0),
        max_level_profile=profile("max", highest, energy),
    )


def with_powers(store: Storage, charge: Array, discharge: Array, system: System) -> Storage:
    """The most MW that it can draw and deliver, by step."""
    most_in, charge_profile = system.scaled(f"{store.name} charge", charge)
    most_out, discharge_profile = system.scaled(f"{store.name} discharge", discharge)
    return replace(
        store,
        power_mw=most_out,
        charge_power_mw=None if most_in == most_out else most_in,
        charge_profile=charge_profile,
        discharge_profile=discharge_profile,
    )
