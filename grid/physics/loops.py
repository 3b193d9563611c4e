"""The power that circles in a feeder's loops, so that each twin node has the voltage of its bus.

This is the compensation method (Shirmohammadi, Hong, Semlyen and Luo, 1988). Each sweep corrects the flows
as if the loops were linear, and the sweeps together make that exact.
"""

import numpy as np
from numpy.typing import NDArray

from protocol.terms import Array

_Complex = NDArray[np.complex128]


class Loops:
    def __init__(self, paths: Array, impedance: _Complex, turns: _Complex) -> None:
        """`paths` is +1 or -1 for each line of a loop, and `turns` the logarithm of the ratio around it."""
        self.paths, self._impedance, self._turns = paths, impedance, turns
        self._admittance = np.linalg.inv(paths.T @ (impedance * paths))
        self.drops = (impedance.conj() * paths).T  # by loop: the conjugate voltage lost per MVA on each line
        self.circulation = paths @ self._admittance.conj()  # by line: the MVA per such voltage in each loop
        self._mean = np.abs(paths).sum(axis=1) / np.abs(paths).sum()

    def closed(self, received: _Complex, driving: _Complex | float = 0.0) -> _Complex:
        """These flows, with what must circle for the drops around each loop to equal its driving voltage."""
        return np.asarray(received + self.circulation @ (driving - self.drops @ received))

    def driving_voltages(self, received: _Complex, voltage: Array, radians: Array) -> _Complex:
        """Those of unequal taps, shifts and angles at ties, and all that linear drops leave out here."""
        true_drops = np.log(1 + self._impedance * received.conj() / voltage)
        mismatch = (self._turns + 1j * radians - self.paths.T @ true_drops) * (self._mean @ voltage)
        return np.asarray(mismatch.conj() + self.drops @ received)

    def rebalancing(
        self, by_received: _Complex, received: _Complex, voltage: Array
    ) -> tuple[_Complex, Array]:
        """The adjoint: what the loops' equations add, so that circling changes no derivative.

        Also the derivative by an angle in each loop.
        """
        multipliers = self._admittance @ (self.paths.T @ by_received) * (self._mean @ voltage)
        slopes = self._impedance / (voltage + self._impedance * received.conj())
        return np.asarray(-slopes * (self.paths @ multipliers)), -multipliers.imag
