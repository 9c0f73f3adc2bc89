"""Least-squares fits of a few unknowns, with honest errors, and the curves that show them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..basics.arrays import Reals

POINTS_DRAWN = 100  # of a fitted curve
_ROUNDING = 1e-9
_UNDETERMINED = 1e-12  # the precision of an unknown that the data say nothing of


class Curve(NamedTuple):
    """Measured points with their standard errors, and the curve that was fitted to them."""

    title: str
    x_label: str
    x: Reals
    y: Reals
    errors: Reals
    fitted_x: Reals
    fitted_y: Reals
    y_label: str = "signal"


class CurveFit(NamedTuple):
    values: Reals
    errors: Reals
    chi_square: float


def to_two_digits(value: float) -> float:
    """To two digits, so that a setting which follows from a fit is the same on every computer."""
    return float(f"{value:.2g}")


def fit_curve(
    residuals: Callable[[Reals], Reals],
    start: Sequence[float],
    bounds: tuple[Sequence[float], Sequence[float]],
    eliminated: int = 0,
) -> CurveFit:
    """`residuals` are in standard errors, and have fitted `eliminated` more unknowns themselves.

    The errors grow if the points scatter more than they should, and never shrink.
    """
    # SciPy sizes its first step by the start, and would stop at once if that were a rounding error.
    first = np.where(np.abs(start) < _ROUNDING, 0, start)
    fit = scipy.optimize.least_squares(residuals, first, bounds=bounds, x_scale="jac")
    chi_square, freedom = 2 * fit.cost, max(1, len(fit.fun) - len(start) - eliminated)
    covariance = np.linalg.inv(fit.jac.T @ fit.jac + _UNDETERMINED * np.eye(len(start)))
    errors = np.sqrt(abs(covariance.diagonal()) * max(1, chi_square / freedom))
    return CurveFit(fit.x, errors, chi_square)
