"""How the sample and the receiver turn a line into a signal, and the unknowns that describe that.

They are, in order: the errors of the table's shifts, and of its couplings; then for each spectrum a
dead time, and for each of its multiplets a gain's two parts and the logarithm of a width.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Amplitudes, Indices, Mask, Pair, Reals
from ...molecule import Molecule
from ...molecule.lines import line_labels, resolved_pairs_hz
from ...simulation import Signal
from .lines import Lines
from .windows import Windows

REACH_HZ = 10.0  # the most that a line may be from where the table puts it

_FIRST_WIDTH_HZ = 2.0
_LOG_WIDTH_LIMIT = 5.0  # keeps a fit to noise alone from overflowing
# How far each kind of unknown may be expected to go. A gain is in units of its spectrum's scale.
_SHIFT_HZ, _COUPLING_HZ, _GAIN, _LOG_WIDTH, _DEAD_TIME_S = REACH_HZ, 3.0, 100.0, 1.0, 3e-4
_TAIL_MARGINS = 3  # a line beyond so many margins of the windows is left to their baseline


class Trace(NamedTuple):
    """A spectrum, the amplitudes (line,) that it should have, and the spins that give them."""

    signal: Signal
    lines: Lines
    amplitudes: Amplitudes
    spins: tuple[int, ...]


class Response(NamedTuple):
    """A line of amplitude 1 gives gain exp(rate t). The slopes are (line, unknown)."""

    rates: Amplitudes
    gains: Amplitudes
    rate_slopes: Amplitudes
    gain_slopes: Amplitudes

    def among(self, chosen: Mask) -> Response:
        return Response(*(values[chosen] for values in self))

    def jacobian(
        self, shapes: Amplitudes, slopes: Amplitudes, amplitudes: Amplitudes
    ) -> Amplitudes:
        """(point, unknown), from `Windows.shapes`."""
        moved = slopes @ ((self.gains * amplitudes)[:, None] * self.rate_slopes)
        return moved + shapes @ (amplitudes[:, None] * self.gain_slopes)

    @property
    def frequencies_hz(self) -> Reals:
        return self.rates.imag / (2 * np.pi)

    @property
    def widths_hz(self) -> Reals:
        return -self.rates.real / np.pi


def windows_for(
    trace: Trace, response: Response, spins: Sequence[int], points: int
) -> tuple[Windows, Mask]:
    """Around these spins' multiplets, and the lines that reach into them."""
    own = trace.lines.of_spins(spins)
    lines_hz, width_hz = response.frequencies_hz[own], float(response.widths_hz[own].max())
    windows = Windows(trace.signal.dwell_s, points, lines_hz, width_hz)
    return windows, windows.holds(response.frequencies_hz, _TAIL_MARGINS)


class Unknowns:
    """Equivalent spins share theirs.

    Attributes:
        shift_sets, coupling_sets: The spins, and the pairs, of each of the table's unknowns.
        ranges: (unknown,), how far each may be expected to go from 0.
        scales: For each trace, the unit of its gains.
    """

    def __init__(self, traces: Sequence[Trace], couplings: bool) -> None:
        self.traces, molecule = traces, traces[0].lines.molecule
        self._labels = line_labels(molecule)
        seen = {spin for trace in traces for spin in trace.spins}
        self.shift_sets = self.multiplets(sorted(seen))
        self.coupling_sets = _coupling_sets(molecule, seen) if couplings else []
        ranges = [_SHIFT_HZ] * len(self.shift_sets) + [_COUPLING_HZ] * len(self.coupling_sets)
        self.couplings = slice(len(self.shift_sets), len(ranges))
        # For each trace: the place of its first unknown, how its lines follow the table's unknowns,
        # and each line's multiplet.
        self._firsts: list[int] = []
        self._table_slopes: list[Reals] = []
        self._owners: list[Indices] = []
        for trace in traces:
            multiplets, lines = self.multiplets(trace.spins), trace.lines
            self._firsts.append(len(ranges))
            ranges += [_DEAD_TIME_S, *[_GAIN, _GAIN, _LOG_WIDTH] * len(multiplets)]
            slopes = [np.sum([*map(lines.shift_slopes, s)], 0) for s in self.shift_sets]
            slopes += [np.sum([*map(lines.coupling_slopes, s)], 0) for s in self.coupling_sets]
            self._table_slopes.append(np.transpose(slopes))
            shares = [abs(lines.strengths[spins].sum(0)) for spins in multiplets]
            self._owners.append(np.argmax(shares, 0))
        self.ranges, self.scales = np.array(ranges), [1.0] * len(traces)

    def multiplets(self, spins: Sequence[int]) -> list[list[int]]:
        labels = dict.fromkeys(self._labels[list(spins)])
        return [np.flatnonzero(self._labels == label).tolist() for label in labels]

    def gain_places(self, index: int) -> Indices:
        """Where the real part of each multiplet's gain stands among the unknowns."""
        count = len(self.multiplets(self.traces[index].spins))
        return self._firsts[index] + 1 + 3 * np.arange(count)

    def response(self, index: int, values: Reals) -> Response:
        """Of every line in one trace."""
        lines, table = self.traces[index].lines, self._table_slopes[index]
        first, owners = self._firsts[index], self._owners[index]
        real, imaginary, width = first + 1 + 3 * owners + np.arange(3)[:, None]
        # A multiplet's gain holds the phase at its centre, and the dead time the rest.
        weights = lines.strengths.sum(0) ** 2
        moments_hz = np.bincount(owners, weights * lines.frequencies_hz)[owners]
        centres_hz = moments_hz / np.bincount(owners, weights)[owners]
        beats = 2j * np.pi * (lines.frequencies_hz - centres_hz)
        phases = self.scales[index] * np.exp(beats * values[first])
        gains = phases * (values[real] + 1j * values[imaginary])
        log_widths = np.clip(values[width], -_LOG_WIDTH_LIMIT, _LOG_WIDTH_LIMIT)
        decays = np.pi * _FIRST_WIDTH_HZ * np.exp(log_widths)
        frequencies_hz = lines.frequencies_hz + table @ values[: table.shape[1]]

        rate_slopes, gain_slopes = np.zeros((2, len(owners), len(values)), complex)
        each = np.arange(len(owners))
        rate_slopes[:, : table.shape[1]], rate_slopes[each, width] = 2j * np.pi * table, -decays
        gain_slopes[each, real], gain_slopes[each, imaginary] = phases, 1j * phases
        gain_slopes[:, first] = beats * gains
        return Response(2j * np.pi * frequencies_hz - decays, gains, rate_slopes, gain_slopes)


def _coupling_sets(molecule: Molecule, seen: set[int]) -> list[list[Pair]]:
    labels, sets = line_labels(molecule), defaultdict(list)
    for pair, hz in resolved_pairs_hz(molecule).items():
        if seen.intersection(pair):
            sets[frozenset(labels[list(pair)]), hz].append(pair)
    return list(sets.values())
