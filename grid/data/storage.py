"""What an operator's stores may do, by store and step."""

from collections.abc import Iterator

import numpy as np

from grid.data.operator import Operator
from protocol.terms import Array


class StoreLimits:
    """level = kept * level before + into * charge - out_of * discharge + step_hours * (inflow - spill)."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.step_hours = operator, operator.step_hours
        self.kept = (1 - self.each("standing_loss")) ** self.step_hours
        self.into = self.step_hours * self.each("charge_efficiency")
        self.out_of = self.step_hours / self.each("discharge_efficiency")
        self.cyclic = self.each("cyclic") > 0
        self.inflow_mw = self.scaled("inflow_mw", "inflow_profile")
        self.charge_mw = self.scaled("most_charge_mw", "charge_profile")
        self.discharge_mw = self.scaled("power_mw", "discharge_profile")
        has_floor = np.array([bool(store.min_level_profile) for store in operator.storage], dtype=bool)
        self.lowest_mwh = self.scaled("energy_mwh", "min_level_profile") * has_floor[:, None]
        self.highest_mwh = self.scaled("energy_mwh", "max_level_profile")
        self.lowest_mwh[:, -1:] = np.maximum(self.lowest_mwh[:, -1:], self.each("final_mwh"))
        self.highest_mwh[:, -1:] = np.minimum(self.highest_mwh[:, -1:], self.each("final_max_mwh"))

    def each(self, name: str) -> Array:
        return np.array([getattr(store, name) for store in self._operator.storage], float).reshape(-1, 1)

    def scaled(self, name: str, profile: str) -> Array:
        operator = self._operator
        values = np.repeat(self.each(name), operator.steps, axis=1)
        for row, store in zip(values, operator.storage, strict=True):
            row *= operator.profiles.get(getattr(store, profile), 1)
        return values

    def viable_levels(self, power_share: float = 1.0) -> tuple[Array, Array]:
        """The least and most MWh from which a store can keep all its later levels, at a share of its power.

        Column 0 is before the first step, and column t after step t.
        """
        rise = power_share * self.into * self.charge_mw + self.step_hours * self.inflow_mw
        fall = power_share * self.out_of * self.discharge_mw
        least = np.hstack([np.zeros_like(self.kept), self.lowest_mwh])
        most = np.hstack([np.full_like(self.kept, np.inf), self.highest_mwh])
        kept = self.kept[:, 0]
        for step in reversed(range(rise.shape[1])):
            least[:, step] = np.maximum(least[:, step], (least[:, step + 1] - rise[:, step]) / kept)
            most[:, step] = np.minimum(most[:, step], (most[:, step + 1] + fall[:, step]) / kept)
        return least, most


def unreachable_levels(operator: Operator, forgiven: float = 1e-9) -> Iterator[tuple[int, int, float]]:
    """Each store that cannot keep its levels at full power: its position, the step, and the MWh missed.

    They are positive where it stays too empty. A cyclic store may start from any level.
    """
    limits = StoreLimits(operator)
    rise = limits.into * limits.charge_mw + limits.step_hours * limits.inflow_mw
    fall, kept = limits.out_of * limits.discharge_mw, limits.kept[:, 0]
    least = np.where(limits.cyclic, limits.lowest_mwh[:, -1:], limits.each("initial_mwh"))[:, 0]
    most = np.where(limits.cyclic, limits.highest_mwh[:, -1:], limits.each("initial_mwh"))[:, 0]
    sound = np.ones(len(kept), dtype=bool)
    for step in range(operator.steps if operator.storage else 0):
        lowest, highest = limits.lowest_mwh[:, step], limits.highest_mwh[:, step]
        least = np.maximum(kept * least - fall[:, step], lowest)
        most = np.minimum(kept * most + rise[:, step], highest)
        for store in np.flatnonzero(sound & (least - most > forgiven)).tolist():
            missed, sound[store] = float(least[store] - most[store]), False
            yield store, step, missed if least[store] == lowest[store] else -missed
