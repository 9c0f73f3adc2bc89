"""The linear algebra of one Levenberg-Marquardt step."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, get_blas_funcs

from .arrays import Reals


class DampedSolver:
    """Minimises |J x - r|^2 + damping |x|^2, through the smaller of the two Gram matrices.

    It works in the precision of J. SciPy's own solvers factorise J by SVD or QR at every step,
    which is far too slow for waveforms.
    """

    def __init__(self, jacobian: Reals) -> None:
        self._transposed = jacobian.T
        self._wide = jacobian.shape[0] < jacobian.shape[1]
        syrk, self._gemv = get_blas_funcs(("syrk", "gemv"), (jacobian,))
        self._gram = syrk(1.0, self._transposed, trans=self._wide)

    def factorise(self, damping: float) -> None:
        damped = self._gram.copy(order="F")
        damped[np.diag_indices_from(damped)] += damping
        self._factor = cho_factor(damped, overwrite_a=True, check_finite=False)

    def apply(self, step: Reals) -> Reals:
        return self._gemv(1.0, self._transposed, step, trans=1)

    def solve(self, residuals: Reals) -> Reals:
        residuals = residuals.astype(self._gram.dtype, copy=False)
        if self._wide:
            weights = cho_solve(self._factor, residuals, check_finite=False)
            return self._gemv(1.0, self._transposed, weights)
        gradient = self._gemv(1.0, self._transposed, residuals)
        return cho_solve(self._factor, gradient, check_finite=False)
