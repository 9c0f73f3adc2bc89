"""Least squares with non-negative unknowns, from a start that is nearly right.

It minimises |x A - b|^2 + p.x over x >= 0, by the active-set method of Lawson and Hanson. The
unknowns above zero are *free*. A Newton step among those either reaches their minimum, or ends
where one of them falls to zero, and leaves. At their minimum, the unknown with the steepest way
down joins them. The Cholesky factor of the free rows' Gram matrix is updated at each change.

A row may depend on the free ones and yet have a lower price. Its pivot then gets a floor, so that
the step runs far along the direction that changes only the price, until another unknown leaves.
"""

import math

from ..basics.arrays import Indices, Reals
from .cache import compiled, inlined

_LEAST_PIVOT = 1e-13  # of a row's square; well above the rounding of the Gram matrix
_DEPENDENT_PIVOT = 1e-11  # below this, a row of the start is left out
_FLAT_SLOPE = 1e-6  # of an unknown's price
_CHANGES_PER_UNKNOWN = 10  # far more than are needed; it only ends a cycle that rounding causes


@compiled
def minimise(
    rows: Reals,
    target: Reals,
    prices: Reals,
    x: Reals,
    residuals: Reals,
    free: Indices,
    work: Reals,
) -> None:
    """`rows` is A, (unknown, residual). Improves `x`, and fills `residuals` with x A - b.

    `free` is (unknown,). `work` is (unknown + 2, unknown): the factor, the slopes and a step. All
    but `x` may have room for more unknowns.
    """
    count, slopes, step = 0, work[-2], work[-1]
    starting, changes = 0, 0  # the start's unknowns join first, with no steps between them
    while True:
        if starting < len(x):
            joining, starting = starting, starting + 1
            if x[joining] <= 0:
                continue
        else:
            joining = _steepest(rows, target, prices, x, residuals, slopes)
            if changes > _CHANGES_PER_UNKNOWN * len(x) or (changes and joining < 0):
                return
            joining = joining if changes else -1  # the first steps are among the start's unknowns
            changes += 1
        if joining >= 0:
            if _extend_factor(rows, joining, free, count, work) < _DEPENDENT_PIVOT and not changes:
                x[joining] = 0
                continue
            free[count], count = joining, count + 1
        while changes and count:
            leaving = _newton_step(x, slopes, free, count, work, step)
            if leaving < 0:
                break
            _shrink_factor(leaving, free, count, work)
            count -= 1


@inlined
def _steepest(
    rows: Reals, target: Reals, prices: Reals, x: Reals, residuals: Reals, slopes: Reals
) -> int:
    """Of the unknowns at zero; -1 if none leads down. Fills the residuals and half the slopes."""
    for k in range(len(target)):
        residuals[k] = -target[k]
    for unknown in range(len(x)):
        value = x[unknown]
        for k in range(len(target) if value else 0):
            residuals[k] += value * rows[unknown, k]
    steepest, least = -1, 0.0
    for unknown in range(len(x)):
        slope = prices[unknown] / 2
        for k in range(len(target)):
            slope += rows[unknown, k] * residuals[k]
        slopes[unknown] = slope
        if not x[unknown] and slope < min(least, -_FLAT_SLOPE * prices[unknown]):
            steepest, least = unknown, slope
    return steepest


@inlined
def _extend_factor(rows: Reals, joining: int, free: Indices, count: int, factor: Reals) -> float:
    """Writes the factor's next row. Returns its squared pivot, over the square of the row of A."""
    square = pivot = 0.0
    for place in range(count + 1):
        other, square = free[place] if place < count else joining, 0.0
        for k in range(rows.shape[1]):
            square += rows[joining, k] * rows[other, k]
        pivot = square
        for k in range(place):
            pivot -= factor[count, k] * factor[place, k]
        if place < count:
            factor[count, place] = pivot / factor[place, place]
    factor[count, count] = math.sqrt(max(pivot, _LEAST_PIVOT * square))
    return pivot / square if square else 0.0


@inlined
def _newton_step(
    x: Reals, slopes: Reals, free: Indices, count: int, factor: Reals, step: Reals
) -> int:
    """Goes as far as it can. Returns the place in `free` of the unknown that stopped it, or -1."""
    for place in range(count):
        value = -slopes[free[place]]
        for k in range(place):
            value -= factor[place, k] * step[k]
        step[place] = value / factor[place, place]
    leaving, share = -1, 1.0
    for place in range(count - 1, -1, -1):
        step[place] = value = step[place] / factor[place, place]
        for k in range(place):
            step[k] -= factor[place, k] * value
        if x[free[place]] + share * value <= 0:
            leaving, share = place, x[free[place]] / -value if value else 0.0
    for place in range(count):
        # What stays free must stay above zero, even if rounding would take it there.
        x[free[place]] = max(x[free[place]] + share * step[place], 1e-300) * (place != leaving)
        slopes[free[place]] *= 1 - share
    return leaving


@inlined
def _shrink_factor(leaving: int, free: Indices, count: int, factor: Reals) -> None:
    """Takes out a row, and makes the factor triangular again by Givens rotations."""
    for place in range(leaving, count - 1):
        free[place] = free[place + 1]
        for k in range(place + 2):
            factor[place, k] = factor[place + 1, k]
    for place in range(leaving, count - 1):
        length = math.sqrt(factor[place, place] ** 2 + factor[place, place + 1] ** 2)
        cosine, sine = factor[place, place] / length, factor[place, place + 1] / length
        for later in range(place, count - 1):
            first, second = factor[later, place], factor[later, place + 1]
            factor[later, place] = cosine * first + sine * second
            factor[later, place + 1] = cosine * second - sine * first
