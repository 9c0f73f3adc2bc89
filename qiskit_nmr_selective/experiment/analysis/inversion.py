"""From all the readouts' coordinates to the expectations of the Pauli products.

The coordinates are y = D x + noise. Most products are not asked for, and some may not show. So each
x is given the variance P that is known before any data, and the estimate is the posterior mean

    x = P D' (D P D' + N)^-1 y.

What the data do not settle keeps its variance, and so shows in the errors.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...basics.arrays import Indices, Reals
from .setting import Setting

# No model of a readout is better than the first of these shares of its signal. A check for data
# that do not belong takes the second, so that it cannot explain them by products that barely show.
_MODEL_ERROR, _LENIENT_ERROR = 0.005, 0.04
_PLAIN_SHARE = 0.1  # of the strongest product's signal


class Inversion:
    """`noises` holds the standard deviation of a coordinate in each setting.

    Attributes:
        rows: For each setting, where its coordinates stand among all.
        gain: (wanted product, coordinate).
        unsettled: The covariance of the wanted products that is left by what does not show.
    """

    def __init__(
        self, settings: Sequence[Setting], noises: Sequence[float], wanted: Indices
    ) -> None:
        counts = [len(setting.design) for setting in settings]
        self.rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        self.design = np.vstack([setting.design for setting in settings])
        units = np.repeat([setting.unit for setting in settings], counts)
        # Any product that is wanted, or plain to see, may be as large as 1. The others get their
        # mean: the squares of a pure state's 4^n - 1 expectations add up to 2^n - 1.
        is_plain = np.linalg.norm(self.design / units[:, None], axis=0) > _PLAIN_SHARE
        self._prior = np.where(is_plain, 1, 1 / (1 + len(is_plain) ** 0.5))
        self._prior[wanted] = 1
        signal = self.design * self._prior @ self.design.T
        noise = np.repeat(noises, counts) ** 2
        variances = noise + (_MODEL_ERROR * units) ** 2
        self._lenient_variances = noise + (_LENIENT_ERROR * units) ** 2
        self._factor = cho_factor(signal + np.diag(variances))
        self._lenient = cho_factor(signal + np.diag(self._lenient_variances))
        self.gain = cho_solve(self._factor, self.design[:, wanted]).T
        posterior = np.eye(len(wanted)) - self.gain @ self.design[:, wanted]
        self.unsettled = posterior - self.gain * variances @ self.gain.T

    def expectations(self, coordinates: Reals) -> Reals:
        """From (coordinate, state) to (product, state)."""
        return self._prior[:, None] * (self.design.T @ cho_solve(self._factor, coordinates))

    def contradictions(self, coordinates: Reals) -> Reals:
        """(coordinate, state): what no state explains, since the readouts disagree."""
        return self._lenient_variances[:, None] * cho_solve(self._lenient, coordinates)
