"""An operator's model as the user's own function sees it."""

import inspect
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from agents.model.extension import Addition, Extension
from agents.model.operator_model import Model
from grid.data.operator import Operator
from protocol.errors import InputError
from protocol.files.findings import suggestion
from protocol.terms import Tie

Extend = Callable[[Any], object]

_ITEMS = {
    "units": ("output", "is_on", "starts", "stops", "reserve"),
    "storage": ("charge", "discharge", "level"),
    "ties": ("flow",),
    "forecasts": ("forecast",),
    "shiftable": ("shifted",),
    "dc_lines": ("dc_flow",),
    "buses": ("injection",),
}


def model_of(
    operator: Operator, ties: Sequence[Tie], extend: Extend | None = None, earlier: Model | None = None
) -> Model:
    """The operator's model, with whatever `extend` adds to it."""
    model = Model(operator, ties, extended=extend is not None, earlier=earlier)
    if extend is None:
        return model
    model.extension = extension = Extension(operator.steps, operator.step_hours)
    if model.stores:
        model.stores.lossy[:] = True  # charging and discharging at once could satisfy the user's constraints
    returned = extend(OwnModel(model, extension))
    if inspect.isgenerator(returned) or any(
        isinstance(part, cp.Constraint | cp.Expression) for part in _flat([returned])
    ):
        raise InputError(
            f"--extend: the function for {operator.name} returns constraints or a cost, which would be "
            "ignored; give them to model.add(*constraints, cost=...)"
        )
    if model.fleet and model.fleet.reserve.id in extension.variables:
        extension.reserve, extension.reserve_shortfall = model.fleet.reserve, model.reserve_shortfall
    return model


class OwnModel:
    """CVXPY expressions shaped (item, step), the names of their items, and `add`.

    `units` names the rows of `output`, `is_on`, `starts`, `stops` and `reserve`; `storage` those of `charge`,
    `discharge` and `level`; `ties` those of `flow`; `forecasts` those of `forecast`; `shiftable` those of
    `shifted`; `dc_lines` those of `dc_flow`; and `buses` those of `injection`.
    """

    __slots__ = ("_extension", "_first_id", "_offered", "_theirs", "name", "operator", "step_hours", "steps")

    def __init__(self, model: Model, extension: Extension) -> None:
        self.operator, self.name = model.operator, model.operator.name
        self.steps, self.step_hours = model.operator.steps, model.operator.step_hours
        quantities = model.quantities()
        self._offered: dict[str, Any] = {name: quantity.expression for name, quantity in quantities.items()}
        for items, (name, *_) in _ITEMS.items():
            self._offered[items] = quantities[name].items if name in quantities else ()
        self._theirs = {id(variable) for piece in model.pieces for variable, *_ in piece.declared}
        self._extension, self._first_id = extension, cp.Variable().id

    def __dir__(self) -> list[str]:
        return [*self._offered, "add", "name", "operator", "step_hours", "steps"]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._offered:
            return self._offered[name]
        for items, names in _ITEMS.items():
            if name in names:
                raise AttributeError(f"{self.name} has no {items}, so its model has no {name}")
        hint = suggestion(name, dir(self)) or f"; it has {', '.join(dir(self))}"
        raise AttributeError(f"the model has no {name}{hint}")

    def add(self, *constraints: Any, cost: Any = None, per_window: bool = False) -> None:
        """Adds CVXPY constraints, singly or in lists, and a convex cost in money. An array is summed.

        A rolling run refuses what ties steps together, such as a cap on a total, unless it is `per_window`.
        """
        listed = list(_flat(constraints))
        for constraint in listed:
            if isinstance(constraint, cp.Expression):
                raise InputError(
                    "an expression is no constraint: compare it to something, or give it as cost="
                )
            if not isinstance(constraint, cp.Constraint):
                raise InputError(f"model.add takes CVXPY constraints, not {constraint!r:.80}")
        cost = None if cost is None else _as_cost(cost)
        for part in listed if cost is None else [*listed, cost]:
            for variable in part.variables():
                self._enter(variable)
        caller = traceback.extract_stack(limit=2)[0]
        place = f"{caller.filename}, line {caller.lineno}"
        self._extension.additions.append(Addition(place, listed, cost, per_window))

    def _enter(self, variable: cp.Variable) -> None:
        extension = self._extension
        if extension.variables.get(variable.id) is variable:
            return
        if id(variable) not in self._theirs:
            # One from elsewhere may be another operator's, or come from a process that counts ids anew.
            if variable.id in extension.variables or not self._first_id < variable.id < cp.Variable().id:
                raise InputError(f"the variable {variable.name()} must be made inside the function")
            name = variable.name()
            if name != f"var{variable.id}" and extension.named.setdefault(name, variable) is not variable:
                raise InputError(f"two variables are named {name!r}")
        extension.variables[variable.id] = variable


def _flat(parts: Iterable[Any]) -> Iterator[Any]:
    for part in parts:
        if isinstance(part, list | tuple | Iterator):
            yield from _flat(part)
        else:
            yield part


def _as_cost(cost: Any) -> cp.Expression:
    if isinstance(cost, cp.Expression):
        return cost
    if np.asarray(cost).dtype.kind not in "iuf":
        raise InputError(f"cost= takes a CVXPY expression or a number, not a {type(cost).__name__}")
    return cp.Constant(np.asarray(cost, dtype=float))
