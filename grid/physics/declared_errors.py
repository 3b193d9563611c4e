"""What a tie declares of its DISCO's errors. Only `own_error_mw` ever leaves the DISCO."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import step_name
from grid.physics.margins import LineErrors, declared_mw, normal_factor
from grid.physics.mesh import tie_shares
from protocol.errors import InputError
from protocol.terms import Array, Terms, Tie
from protocol.tolerance import TOLERANCE_MW, amount


def needed_error_mw(operator: Operator, tlop: float, tie: str | None = None) -> Array:
    """By step, the least `error_mw` that covers a DISCO, or one of its ties: its error's standard deviation.

    A history may be biased or have long tails. So it counts with its root mean square, or with the deviation
    of a normal error that has the same margin at the tie's `tlop`, whichever is larger.

    The ISO takes ties for independent. So a tie's variance counts with the sizes of its covariances with the
    DISCO's other ties, which covers every weighted sum of them.
    """
    net, others = np.ones((1, len(operator.forecasts))), []
    if tie is not None:
        buses = [operator.buses[forecast.bus] for forecast in operator.forecasts]
        shares = {name: by_bus[None, buses] for name, by_bus in tie_shares(operator).items()}
        net, others = shares.pop(tie), list(shares.values())
    errors = LineErrors(operator)
    variance: Array = errors.mean_square(net)[0]
    if (
        operator.errors.history and (z := normal_factor(tlop)) >= 1
    ):  # nearer the middle, a quantile says little
        variance = np.maximum(
            variance, (errors.margin(np.vstack([net, -net]), np.array(tlop)).max(axis=0) / z) ** 2
        )
    return np.asarray(np.sqrt(variance + sum(np.abs(errors.covariance(net, other)[0]) for other in others)))


def round_up(mw: float) -> float:
    """To two significant digits, which give less away."""
    if mw <= 0:
        return 0.0
    digit = 10.0 ** (math.floor(math.log10(mw)) - 1)
    return float(f"{math.ceil(mw / digit - 1e-9) * digit:.2g}")


def own_error_mw(operator: Operator, tie: Tie) -> float:
    """The one round upper figure that a DISCO declares for the whole horizon where the terms have none."""
    return round_up(float(needed_error_mw(operator, tie.tlop, tie.name).max()))


def with_errors(terms: Terms, figures: Mapping[str, float]) -> Terms:
    """The terms that schedules are made under: ties without an `error_mw` take their DISCO's figure."""
    ties = (
        replace(tie, error_mw=(figures[tie.name],)) if tie.name in figures and not tie.error_mw else tie
        for tie in terms.ties
    )
    return replace(terms, ties=tuple(ties))


def with_own_errors(terms: Terms, operators: Mapping[str, Operator]) -> Terms:
    """`with_errors`, for whoever holds these DISCOs' data."""
    silent = (tie for tie in terms.ties if not tie.error_mw and tie.owner in operators)
    return with_errors(terms, {tie.name: own_error_mw(operators[tie.owner], tie) for tie in silent})


def check_declared_error(operator: Operator, ties: Iterable[Tie]) -> None:
    """Refuses a DISCO whose errors are larger than the ISO has been told to allow for."""
    for tie in ties:
        is_left_out = not any(tie.error_mw) and tie.reserve == "disco"
        if tie.owner != operator.name or not tie.error_mw or is_left_out:
            continue
        needed, (declared,) = (
            needed_error_mw(operator, tie.tlop, tie.name),
            declared_mw([tie], operator.steps),
        )
        step = int(np.argmax(needed - declared))
        if needed[step] - declared[step] > TOLERANCE_MW / 2:
            raise InputError(
                f"{operator.name}: its forecast errors need an error_mw of {amount(needed[step])} in "
                f"{step_name(operator, step)}, but [ties.{tie.name}] in scenario.toml declares "
                f"{declared[step]:g}; error_mw = {round_up(float(needed.max())):g} covers the whole horizon, "
                "and every party's scenario.toml must say the same"
            )
