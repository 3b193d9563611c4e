"""Margins for a limit that errors can pass either way, so that both ways together keep to its risk.

Each function gives the margin below the upper end. Where no flow is safe it gives that of half the risk,
so that the two margins overlap by as much as the limit is too small.
"""

import numpy as np

from protocol.terms import Array

FAR_TAIL = 8.0  # standard deviations beyond which a normal error adds nothing to any risk


def normal_margin(spread: Array, risk: Array, limit: Array) -> Array:
    """The least m with P(error > m) + P(error < m - 2 * limit) <= risk. It has no closed form."""
    from scipy.special import ndtr, ndtri

    width = 2 * limit / spread
    low, high = np.zeros_like(width), -ndtri(risk / 2)
    has_room = 2 * high < width
    for _ in range(50):
        middle = (low + high) / 2
        is_safe = has_room & (ndtr(-middle) + ndtr(middle - width) <= risk)
        low, high = np.where(is_safe, low, middle), np.where(is_safe, middle, high)
    return np.asarray(high * spread)


def distribution_free_margin(spread: Array, risk: Array, limit: Array) -> Array:
    """Selberg's inequality: Cantelli's off the middle, and nearer it flow² + spread² <= risk * limit²."""
    one_sided, spare = spread * np.sqrt(1 / risk - 1), risk * limit**2 - spread**2
    near_middle = np.where(spare >= 0, limit - np.sqrt(np.abs(spare)), spread / np.sqrt(risk))
    return np.where((limit - one_sided >= risk * limit) | (risk == 1), one_sided, near_middle)


def empirical_margin(sums: Array, spread: float, count: float, limit: float) -> float:
    """No more than `count` of the past `sums`, each with a normal error added, may pass the limit.

    The risk need not fall steadily towards the middle. So the range starts from half the count each way and
    widens by steps, each of which is safe throughout.
    """
    margin = _passed_by(sums, spread, count / 2)
    if margin + _passed_by(-sums, spread, count / 2) > 2 * limit:
        return margin
    for _ in range(500):
        earlier, margin = (
            margin,
            _passed_by(sums, spread, count - count_above(-sums, spread, 2 * limit - margin)),
        )
        if earlier - margin < 1e-7:
            break
    return margin


def count_above(sums: Array, spread: float, mw: float) -> float:
    """How many of the `sums` are expected above `mw`, once each has a normal error added."""
    from scipy.special import ndtr

    return float(ndtr((sums - mw) / spread).sum() if spread > 1e-9 else (sums > mw).sum())


def _passed_by(sums: Array, spread: float, count: float) -> float:
    from scipy.optimize import brentq

    if spread <= 1e-9:
        return float(np.sort(sums)[-int(count) - 1])
    ends = sums.min() - FAR_TAIL * spread, sums.max() + FAR_TAIL * spread
    return float(brentq(lambda mw: count_above(sums, spread, mw) - count, *ends, xtol=1e-9))
