"""From all the readouts' coordinates to the expectations of the Pauli products.

The coordinates are y = D x + errors, and the errors have the covariance N. Most products are not
asked for, and some may not show. So each x is given the variance P that is known before any data,
and the estimate is the posterior mean

    x = P D' (D P D' + N)^-1 y.

What the data do not settle keeps its variance, and so shows in the errors.

The errors that all runs share, from the references and the yield, are left out of N and counted
afterwards. They are proportional to the data. In N, they would let the fit explain any disagreement
between the readouts by shrinking the whole state (D'Agostini, Nucl. Instrum. Methods A 346, 306).
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ...basics.arrays import Indices, Reals
from ...spectra.amplitudes.readout_model import ReadoutModel

# Pulse errors make the readouts disagree by some share of their signal, which is at least the first
# of these. The likeliest is added to N, and each step up must earn so much of chi squared.
_MODEL_ERRORS, _STEP_COST = (0.005, 0.01, 0.02, 0.04, 0.08), 1.0
# A check for data that do not belong allows this share, so that it cannot explain them by products
# that barely show.
_LENIENT_ERROR = 0.04
_PLAIN_SHARE = 0.1  # of the strongest product's signal


class Inversion:
    """`coordinates` holds those of all the readouts.

    Their covariance is `own_errors`, from their runs, plus `shared_errors`. `size` is the number of
    the qubits' basis states.

    Attributes:
        gain: (wanted product, coordinate), the estimate's slopes.
        rows: For each readout, where its coordinates stand among all.
        covariance: Of the wanted products.
        unsettled: (wanted product,), the standard deviation that is left by what does not show.
    """

    def __init__(
        self,
        readouts: Sequence[ReadoutModel],
        coordinates: Reals,
        own_errors: Reals,
        shared_errors: Reals,
        wanted: Indices,
        size: int,
    ) -> None:
        counts = [len(readout.design) for readout in readouts]
        self.rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        self._design = np.vstack([readout.design for readout in readouts])
        units = np.repeat([readout.unit for readout in readouts], counts)
        # Any product that is wanted, or plain to see, may be as large as 1. The others get their
        # mean: the squares of a pure state's 4^n - 1 expectations add up to 2^n - 1.
        is_plain = np.linalg.norm(self._design / units[:, None], axis=0) > _PLAIN_SHARE
        self._prior = np.where(is_plain, 1, 1 / (1 + size))
        self._prior[wanted] = 1
        spread = self._design * self._prior @ self._design.T + own_errors
        variances = (own_errors + shared_errors).diagonal()
        self._lenient_variances = variances + (_LENIENT_ERROR * units) ** 2
        self._lenient = scipy.linalg.cho_factor(spread + np.diag(self._lenient_variances))
        least_cost = np.inf
        for step, share in enumerate(_MODEL_ERRORS):
            factor = scipy.linalg.cho_factor(spread + np.diag((share * units) ** 2))
            cost = coordinates @ scipy.linalg.cho_solve(factor, coordinates) + _STEP_COST * step
            cost += 2 * np.log(factor[0].diagonal()).sum()
            if cost > least_cost:
                break
            least_cost, self._factor, model_errors = cost, factor, share * units
        self.gain = gain = scipy.linalg.cho_solve(self._factor, self._design[:, wanted]).T
        posterior = np.eye(len(wanted)) - gain @ self._design[:, wanted]
        self.covariance = posterior + gain @ shared_errors @ gain.T
        from_errors = (gain @ own_errors * gain).sum(1) + gain**2 @ model_errors**2
        self.unsettled = np.sqrt(abs(posterior.diagonal() - from_errors))

    def expectations(self, coordinates: Reals) -> Reals:
        """From (coordinate, state) to (product, state)."""
        return self._prior[:, None] * (
            self._design.T @ scipy.linalg.cho_solve(self._factor, coordinates)
        )

    def contradictions(self, coordinates: Reals) -> Reals:
        """(coordinate, state): what no state explains, since the readouts disagree."""
        return self._lenient_variances[:, None] * scipy.linalg.cho_solve(self._lenient, coordinates)
