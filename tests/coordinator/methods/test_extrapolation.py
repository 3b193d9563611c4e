"""Where a few rounds are heading."""

import numpy as np
import pytest

from coordinator.methods.staged.extrapolation import limit_of

ROUNDS = np.arange(7)[:, None]


def test_each_step_that_circles_leads_to_its_own_centre():
    centres = np.array([3 - 2j, -40 + 5j])
    path = centres + 10 * (0.98 * np.exp([0.3j, 0.8j])) ** ROUNDS
    found = limit_of(np.stack([path.real, path.imag], axis=1))
    assert found[0] + 1j * found[1] == pytest.approx(centres, abs=0.15)  # damping leaves 1% of the radius


def test_a_step_that_rests_or_drifts_for_ever_stays_within_a_move_of_its_last_point():
    noise = np.random.default_rng(0).normal(0, 1e-6, (7, 2))
    points = (np.hstack([0 * ROUNDS, ROUNDS]) + noise * [0, 1])[:, None]
    assert limit_of(points) == pytest.approx(points[-1], abs=1.01)
