"""Which lines belong to which spin, and which splitting to which coupling.

A fit settles in the assignment that it starts near. So several starts are fitted: each likely place
of the multiplets, and then each exchange of two spins, or of two couplings of a spin. They are
compared by chi squared, with a weak preference for the table's values. Those that fit about as well
are rivals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...basics import checks
from ...basics.arrays import Indices, Reals
from ...molecule import Molecule
from ...numerics.frame import RotatingFrame
from ...simulation import Signal
from .approaches import APPROACHES, GOOD_MISFIT, chi_squares, fit_lineshapes
from .lines import Lines
from .lineshape_fit import Approach, LineshapeFit
from .multiplet_search import MOST_MOVE_HZ, likely_moves
from .response import REACH_HZ, Trace, Unknowns

# A fit moves the lines linearly and keeps their strengths, so it is repeated from its own result.
_MOST_ROUNDS, _SETTLED_HZ = 5, 0.05
_FROM_NEARBY = (Approach((2, 0), 2.0),)
_HOPELESS_MISFIT = 0.2  # above the best so far; more rounds would not make that up
_RIVAL_SCORE = 0.6  # of a good start's; one with less is not tried
# A table's coupling may be off by this many hertz plus this share, and its shift by so much.
_COUPLING_HZ, _COUPLING_SHARE, TABLE_SHIFT_HZ = 1.5, 0.1, MOST_MOVE_HZ / 2
_RIVAL_COST = 6.0  # of chi squared; a fit that is worse by more is ruled out
_UNLIKELY_COST = 16.0  # an exchange that leaves the table by more is not tried
_DISTINCT_HZ, _CERTAIN = 0.1, 3  # two fits differ by more than this, and so many standard errors
_MOST_EXCHANGES = 24  # that are fitted


def thermal_trace(molecule: Molecule, table: Molecule, signal: Signal) -> Trace:
    """A pulse-and-acquire spectrum, with the lines that `molecule` would have."""
    spins = molecule.channels[checks.one_of(signal.isotope, molecule.channels, "its isotope")]
    carriers_hz = RotatingFrame(molecule).carriers_hz | {signal.isotope: signal.carrier_hz}
    lines = Lines(molecule, carriers_hz, signal.isotope, "isotropic")
    return Trace(signal, lines, lines.strengths.sum(0) ** 2 + 0j, spins, table)


class Fit(NamedTuple):
    """`values_hz` holds the shifts and then the couplings, as `Unknowns` lists them."""

    molecule: Molecule
    lineshapes: LineshapeFit
    values_hz: Reals


class Assignment:
    """Of the lines in thermal spectra.

    `apart_hz` is how far an isotope's shifts are expected to have moved against each other.

    Attributes:
        best: The fit.
        rivals: Other fits that the spectra allow, the likeliest first.
    """

    def __init__(
        self, table: Molecule, signals: Sequence[Signal], couplings: bool, apart_hz: float
    ) -> None:
        self._apart_hz = apart_hz
        self._table, self._signals, self._couplings = table, signals, couplings
        traces = [thermal_trace(table, table, signal) for signal in signals]
        self.unknowns = Unknowns(traces, couplings)
        self._table_hz = self._values_hz(table, np.arange(table.num_spins))
        self._fits: list[Fit] = []
        self._try_places(traces)
        self._try_exchanges()
        self.best, *others = self._ranked()
        self.rivals = [fit for fit in others if self.differences(fit).size]

    def _try_places(self, traces: Sequence[Trace]) -> None:
        """The table's own place is always among them."""
        least_score, tried = 0.0, list[Reals]()
        unmoved = np.zeros(len(self.unknowns.shift_sets))
        for score, moves_hz in [*likely_moves(traces), (np.inf, unmoved)]:
            start_hz = self._table_hz.copy()
            start_hz[: len(unmoved)] += moves_hz
            if score < least_score or any(abs(start_hz - hz).max() < REACH_HZ / 2 for hz in tried):
                continue
            tried.append(start_hz)
            self._fits.append(fit := self._settled(start_hz, APPROACHES))
            if fit.lineshapes.fault < GOOD_MISFIT and self._prior(fit.values_hz) < _UNLIKELY_COST:
                least_score = least_score or _RIVAL_SCORE * score

    def _try_exchanges(self) -> None:
        """From the best fit, and again from any other that is better."""
        origins: list[Fit] = []
        most = len(self._fits) + _MOST_EXCHANGES
        while not _is_among((best := self._ranked()[0]).values_hz, origins):
            origins.append(best)
            most_cost = self._prior(best.values_hz) + _UNLIKELY_COST
            starts_hz = [*self._spins_exchanged(best), *self._couplings_exchanged(best)]
            for start_hz in sorted(starts_hz, key=self._prior):
                if best.lineshapes.fault >= 1 or len(self._fits) == most:
                    return
                if self._prior(start_hz) < most_cost and not _is_among(start_hz, self._fits):
                    self._fits.append(self._settled(start_hz, _FROM_NEARBY))

    def _couplings_exchanged(self, fit: Fit) -> Iterator[Reals]:
        sets = enumerate(self.unknowns.coupling_sets, len(self.unknowns.shift_sets))
        for (k, pairs), (j, others) in combinations(sets, 2):
            if set(np.ravel(pairs)) & set(np.ravel(others)):
                start_hz = fit.values_hz.copy()
                start_hz[[k, j]] = np.copysign(start_hz[[j, k]], start_hz[[k, j]])
                yield start_hz

    def _spins_exchanged(self, fit: Fit) -> Iterator[Reals]:
        """Two spins trade their shifts, and those of their couplings that are fitted."""
        molecule = fit.molecule
        for (first, *_), (second, *_) in combinations(self.unknowns.shift_sets, 2):
            if molecule.spins[first].isotope == molecule.spins[second].isotope:
                order = np.arange(molecule.num_spins)
                order[[first, second]] = second, first
                start_hz = self._values_hz(molecule, order)
                couplings = self.unknowns.couplings
                start_hz[couplings] = np.copysign(start_hz[couplings], self._table_hz[couplings])
                moves_hz = (start_hz - self._table_hz)[: couplings.start]
                if start_hz[couplings].all() and abs(moves_hz).max() < MOST_MOVE_HZ + REACH_HZ:
                    yield start_hz

    def _values_hz(self, molecule: Molecule, order: Indices) -> Reals:
        """Where spin k has the values of the molecule's spin `order[k]`."""
        j_hz = molecule.j_matrix_hz[np.ix_(order, order)]
        shifts_hz = [molecule.spins[order[k]].shift_hz for k, *_ in self.unknowns.shift_sets]
        return np.array(shifts_hz + [j_hz[pair] for pair, *_ in self.unknowns.coupling_sets])

    def _settled(self, values_hz: Reals, approaches: Sequence[Approach]) -> Fit:
        couplings = self.unknowns.couplings
        least_fault = min((fit.lineshapes.fault for fit in self._fits), default=1)
        for _ in range(_MOST_ROUNDS):
            moved = self._molecule(values_hz)
            traces = [thermal_trace(moved, self._table, signal) for signal in self._signals]
            lineshapes = fit_lineshapes(traces, self._couplings, approaches=approaches)
            values_hz = values_hz + (changes_hz := lineshapes.changes_hz())
            # An unresolved coupling may wander through zero.
            values_hz[couplings] = np.copysign(values_hz[couplings], self._table_hz[couplings])
            is_hopeless = lineshapes.fault >= min(1, least_fault + _HOPELESS_MISFIT)
            is_settled = abs(changes_hz).max() < _SETTLED_HZ or _is_among(values_hz, self._fits)
            if is_hopeless or is_settled:
                break
            approaches = _FROM_NEARBY
        return Fit(self._molecule(values_hz), lineshapes, values_hz)

    def _molecule(self, values_hz: Reals) -> Molecule:
        names, spins, pairs_hz = self._table.names, list(self._table.spins), self._table.pairs_hz
        changes_hz = iter((values_hz - self._table_hz).tolist())
        for members, change_hz in zip(self.unknowns.shift_sets, changes_hz, strict=False):
            for k in members:
                spins[k] = replace(spins[k], shift_hz=spins[k].shift_hz + change_hz)
        for pairs, change_hz in zip(self.unknowns.coupling_sets, changes_hz, strict=False):
            for pair in pairs:
                pairs_hz[pair] += change_hz
        couplings_hz = tuple((names[k], names[j], hz) for (k, j), hz in pairs_hz.items())
        table = self._table
        return Molecule(table.name, tuple(spins), couplings_hz, table.source, table.decoupled)

    def _prior(self, values_hz: Reals) -> float:
        ranges_hz = _COUPLING_HZ + _COUPLING_SHARE * abs(self._table_hz)
        ranges_hz[: len(self.unknowns.shift_sets)] = TABLE_SHIFT_HZ
        moves, common = (values_hz - self._table_hz) / ranges_hz, []
        # A change of the field or of the carrier moves all the lines of an isotope together.
        isotopes = np.array([self._table.spins[k].isotope for k, *_ in self.unknowns.shift_sets])
        for isotope in dict.fromkeys(isotopes):
            own = np.flatnonzero(isotopes == isotope)
            common.append(moves[own].mean())
            moves[own] = (moves[own] - common[-1]) * TABLE_SHIFT_HZ / self._apart_hz
        # Student's distribution of three degrees, since a rough table can be far off.
        return float(4 * np.log1p(np.append(moves, common) ** 2 / 3).sum())

    def _ranked(self) -> list[Fit]:
        """The best fit, and those that are not ruled out."""
        costs = chi_squares([fit.lineshapes for fit in self._fits])
        costs += [self._prior(fit.values_hz) for fit in self._fits]
        return [self._fits[k] for k in np.argsort(costs) if costs[k] < min(costs) + _RIVAL_COST]

    def differences(self, rival: Fit) -> Indices:
        """The places among `values_hz` where it is not the best fit."""
        least_hz = _DISTINCT_HZ + _CERTAIN * self.best.lineshapes.errors_hz()
        return np.flatnonzero(abs(rival.values_hz - self.best.values_hz) > least_hz)


def _is_among(values_hz: Reals, fits: Sequence[Fit]) -> bool:
    return any(abs(values_hz - fit.values_hz).max() < _DISTINCT_HZ for fit in fits)
