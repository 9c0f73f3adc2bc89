"""How the RF field is distributed over a sample.

A lab measures each channel's distribution by itself, and not where in the tube each field lies.
Every coil is weakest at the tube's ends. So the channels are paired rank by rank: the tenth of the
sample that has the weakest field on one channel has the weakest on all.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..basics import checks
from ..basics.arrays import Reals
from ..molecule import Molecule

Table = tuple[tuple[float, float], ...]  # rows (x, y), with x rising

_RANK_DECIMALS = 9  # so that equal distributions give no slivers
_PAIRING_DEGREE = 2  # of one channel's scale against the mean of all
_MOST_SCALE, _LEAST_MEAN, _MOST_MEAN = 2.0, 0.6, 1.4  # beyond these, the unit must be wrong


@dataclass(frozen=True)
class RFProfile:
    """The sample as levels of the field. `tables` has each spin's rows (RF scale, share).

    Attributes:
        scales: (level, spin), the field over the nominal one, rising from level to level.
        weights: (level,), the shares of the signal, which add up to 1.
    """

    tables: tuple[Table, ...]

    @classmethod
    def of(cls, molecule: Molecule, by_isotope: Mapping[str, Table]) -> RFProfile:
        return cls(tuple(by_isotope[spin.isotope] for spin in molecule.spins))

    @cached_property
    def _ranks(self) -> list[Reals]:
        """For each spin, the share of the sample up to each of its rows."""
        sums = (np.cumsum([share for _, share in table]) for table in self.tables)
        return [(own / own[-1]).round(_RANK_DECIMALS) for own in sums]

    @cached_property
    def _edges(self) -> Reals:
        return np.unique(np.concatenate([[0.0], *self._ranks]))

    @property
    def weights(self) -> Reals:
        return np.diff(self._edges)

    @cached_property
    def scales(self) -> Reals:
        rows = zip(self.tables, self._ranks, strict=True)
        return np.transpose([np.array(t)[r.searchsorted(self._edges[1:]), 0] for t, r in rows])

    @cached_property
    def means(self) -> Reals:
        """(spin,)."""
        return self.weights @ self.scales

    @cached_property
    def deviations(self) -> Reals:
        """(spin,), the standard deviations of the scales."""
        return np.sqrt(self.weights @ (self.scales - self.means) ** 2)

    def at_rank(self, rank: float) -> Reals:
        """(spin,), the scales below which that share of the sample lies."""
        return np.asarray(self.scales[self._edges[1:-1].searchsorted(rank)])

    def quadrature(self, count: int) -> tuple[Reals, Reals]:
        """The scales and weights of at most so many levels, which stand for all.

        They are Gauss's rule for this distribution, and so give the exact mean of any polynomial
        below the degree 2 `count` (Golub and Welsch, Math. Comp. 23, 221). The channels' scales
        follow a smooth curve against each other, since two measured profiles differ in their noise.
        """
        if len(self.weights) <= count:
            return self.scales, self.weights
        levels = self.scales.mean(1)
        arrow = np.diag(np.append(0, levels))
        arrow[0, 1:] = arrow[1:, 0] = self.weights**0.5
        nodes, vectors = np.linalg.eigh(
            scipy.linalg.hessenberg(arrow)[1 : count + 1, 1 : count + 1]
        )
        terms = np.polynomial.polynomial.polyvander(np.append(nodes, levels) - 1, _PAIRING_DEGREE)
        roots = self.weights[:, None] ** 0.5
        fit = np.linalg.lstsq(roots * terms[count:], roots * self.scales, rcond=None)[0]
        return np.maximum(0, terms[:count] @ fit), vectors[0] ** 2


def even_table(scales: Sequence[float]) -> Table:
    """With an equal share for each."""
    return tuple((scale, 1 / len(scales)) for scale in sorted(scales))


def profile_table(value: Any, field: str) -> Table:
    """The shares may be in any unit."""
    scales, shares = np.transpose(table := checks.table(value, field, "field"))
    if shares.min() < 0 or not shares.any():
        raise ValueError(f"the shares of {field} must be 0 or more, and not all 0")
    mean = np.average(scales, weights=shares)
    if scales[0] < 0 or scales[-1] > _MOST_SCALE or not _LEAST_MEAN < mean < _MOST_MEAN:
        raise ValueError(
            f"the fields of {field} run from {scales[0]:g} to {scales[-1]:g}, with a mean of "
            f"{mean:.3g}. Give each as a ratio to the nominal field, as in {{0.9: 0.2, 1.0: 0.8}}."
        )
    return tuple(row for row in table if row[1])
