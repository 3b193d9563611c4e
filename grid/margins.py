"""Risk margins: the room that turns a chance constraint into a linear one."""

from statistics import NormalDist

import numpy as np

from grid.operator import Operator
from protocol.terms import Array, Tie


def margin(operator: Operator, weights: Array, risk: Array) -> Array:
    """The MW that each weighted sum of injection errors exceeds with probability `risk` at most.

    `weights` is sums by forecasts; `risk` broadcasts to the result, sums by hours. One-sided: negate the
    weights for the other direction. Never negative, so a margin never widens a physical limit.
    """
    sigma = np.array([forecast.sigma for forecast in operator.forecasts])[:, None] * operator.forecast_mw
    levels, positions = np.unique(risk, return_inverse=True)
    z = np.array([NormalDist().inv_cdf(1 - level) if level < 0.5 else 0.0 for level in levels])
    result: Array = z[positions].reshape(np.shape(risk)) * np.sqrt(weights**2 @ sigma**2)
    return result


def margin_ceiling(operator: Operator, weights: Array, risk: float) -> Array:
    """At least `margin` in both directions at this risk or above, and a seminorm in the weights.

    The triangle inequality then bounds the margins of all line outages without computing them.
    """
    return margin(operator, weights, np.array(risk))


def reserve_requirement(operator: Operator) -> Array:
    """(8), or the fixed requirement where that is larger; by hour."""
    needed: Array = margin(operator, -np.ones((1, len(operator.forecasts))), operator.lolp)[0]
    return needed if operator.reserve_mw is None else np.maximum(needed, operator.reserve_mw)


def tie_range(operator: Operator, tie: Tie) -> tuple[Array, Array]:
    """Lowest and highest flow by hour: (17) for the ISO, (16) for a DISCO. They cross if no flow is safe."""
    limit = np.full(operator.hours, float(tie.limit_mw))
    if operator.is_iso:
        return -limit, limit
    surplus = np.ones(len(operator.forecasts))
    export_margin, import_margin = margin(operator, np.array([surplus, -surplus]), np.array(tie.tlop))
    return export_margin - limit, limit - import_margin
