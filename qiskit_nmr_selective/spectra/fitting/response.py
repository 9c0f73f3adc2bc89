"""How the sample and the receiver turn a line into a signal, and the unknowns that describe that.

Every line of a spectrum has the same shape: a Lorentzian, and as many more as the shim, or a
coupling to spins that are not in the table, calls for.

The unknowns are, in order: the errors of the table's shifts, and of its couplings; for each
spectrum a dead time, and for each of its multiplets a gain's two parts and the logarithm of a
width; then for each further component of a shape its share's two parts, its offset, and the
logarithm of its width over the first component's.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Amplitudes, Indices, Mask, Pair, Reals
from ...molecule import Molecule
from ...molecule.equivalence import equivalence_labels, resolved_pairs_hz
from ...simulation import Signal
from .lines import Lines
from .regions import Regions

REACH_HZ = 10.0  # a fit finds a line this far from where it starts

_FIRST_WIDTH_HZ = 2.0
_SLOWEST_DECAY = 1e-4  # per second
_LOG_WIDTH_LIMIT = 5.0  # keeps a fit to noise alone from overflowing
# How far each kind of unknown may be expected to go. A gain is in units of its spectrum's scale.
_SHIFT_HZ, _COUPLING_HZ, _GAIN, _LOG_WIDTH, _DEAD_TIME_S = REACH_HZ, 3.0, 100.0, 1.0, 3e-4
_SHARE, _OFFSET_HZ = 0.5, 50.0
_TAIL_MARGINS = 3  # a line beyond so many margins of the regions is left to their baseline
_SHAPE_GRID = np.linspace(-3, 3, 121)  # in widths of each component


@dataclass(frozen=True, eq=False)
class Trace:
    """A spectrum, the amplitudes (line,) that it should have, and the spins that give them.

    `table` tells which spins are equivalent, and which couplings are fitted. It stays the same
    while a fit moves the molecule of `lines`.
    """

    signal: Signal
    lines: Lines
    amplitudes: Amplitudes
    spins: tuple[int, ...]
    table: Molecule

    @cached_property
    def multiplets(self) -> list[list[int]]:
        """The spins of each."""
        return _multiplets_of(self.table, self.spins)

    @cached_property
    def owners(self) -> Indices:
        """(line,): which of the multiplets each belongs to."""
        return np.argmax([abs(self.lines.strengths[spins].sum(0)) for spins in self.multiplets], 0)


class Response(NamedTuple):
    """A line of amplitude 1 gives the sum of gain exp(rate t) over the components of its shape.

    `rates` and `gains` are (component, line), and their slopes (component, line, unknown).
    """

    rates: Amplitudes
    gains: Amplitudes
    rate_slopes: Amplitudes
    gain_slopes: Amplitudes

    def among(self, chosen: Mask) -> Response:
        return Response(*(values[:, chosen] for values in self))

    def changed(self, rate: complex) -> Response:
        """With every signal times exp(rate t), but none so narrowed that it grows."""
        rates = self.rates + rate
        return self._replace(rates=np.minimum(rates.real, -_SLOWEST_DECAY) + 1j * rates.imag)

    def spectrum(self, regions: Regions, amplitudes: Amplitudes) -> Amplitudes:
        """(point,), of lines of these amplitudes."""
        parts = zip(self.rates, self.gains * amplitudes, strict=True)
        return regions.without_baseline(
            np.sum([regions.shapes(rates) @ own for rates, own in parts], 0)
        )

    def spectra(self, regions: Regions) -> tuple[Amplitudes, Amplitudes]:
        """(point, line), with baselines: each line's spectrum, and its slope by `changed`."""
        spectra, slopes = np.zeros((2, len(regions.bins), self.rates.shape[1]), complex)
        for rates, gains in zip(self.rates, self.gains, strict=True):
            shapes, shape_slopes = regions.shapes_and_slopes(rates)
            spectra += shapes * gains
            slopes += shape_slopes * gains
        return spectra, slopes

    def model(self, regions: Regions, amplitudes: Amplitudes) -> tuple[Amplitudes, Amplitudes]:
        """The spectrum of lines of these amplitudes, and its Jacobian, (point, unknown)."""
        spectrum = np.zeros(len(regions.bins), complex)
        jacobian = np.zeros((len(spectrum), self.rate_slopes.shape[-1]), complex)
        for rates, gains, rate_slopes, gain_slopes in zip(*self, strict=True):
            shapes, slopes = regions.shapes_and_slopes(rates)
            spectrum += shapes @ (gains * amplitudes)
            jacobian += slopes @ ((gains * amplitudes)[:, None] * rate_slopes)
            jacobian += shapes @ (amplitudes[:, None] * gain_slopes)
        return regions.without_baseline(spectrum), regions.without_baseline(jacobian)

    @property
    def frequencies_hz(self) -> Reals:
        """(component, line)."""
        return self.rates.imag / (2 * np.pi)

    def width_hz(self, duration_s: float) -> float:
        """Of the widest line's tallest peak, at half its power, in an FID of that length."""
        line = np.argmin(self.rates[0].real)
        rates = self.rates[:, line]
        rates = np.minimum(rates.real, -1 / duration_s) + 1j * rates.imag
        grid = np.sort((rates.imag - 2 * np.outer(_SHAPE_GRID, rates.real)).ravel())
        powers = abs(1 / (1j * grid[:, None] - rates) @ self.gains[:, line]) ** 2
        if not powers.any():  # nothing is fitted yet
            return float(-rates[0].real / np.pi)
        top, half = int(np.argmax(powers)), powers.max() / 2
        edges = []
        for side in (slice(top, None, -1), slice(top, None)):
            outer = int(np.argmax(np.append(powers[side][:-1] < half, True)))
            crossing = [outer, max(outer - 1, 0)]
            edges.append(np.interp(half, powers[side][crossing], grid[side][crossing]))
        return float(edges[1] - edges[0]) / (2 * np.pi)

    @property
    def centre_hz(self) -> float:
        """A line's mean frequency, from its first component. Each instant t counts by t times the
        signal's power, since the first instants hang on the baseline.
        """
        rates, gains = self.rates[:, 0] - 1j * self.rates[0, 0].imag, self.gains[:, 0]
        products = np.outer(gains.conj(), gains) / np.add.outer(rates.conj(), rates) ** 2
        return float((products @ rates).sum().imag / (products.sum().real or 1)) / (2 * np.pi)


def regions_for(
    trace: Trace, response: Response, spins: Sequence[int], points: int
) -> tuple[Regions, Mask]:
    """Around these spins' multiplets, and the lines that reach into them."""
    own, dwell_s = response.among(trace.lines.of_spins(spins)), trace.signal.dwell_s
    regions = Regions(dwell_s, points, own.frequencies_hz, own.width_hz(points * dwell_s))
    return regions, regions.holds(response.frequencies_hz[0], _TAIL_MARGINS)


class Unknowns:
    """Equivalent spins share theirs.

    Attributes:
        shift_sets, coupling_sets: The spins, and the pairs, of each of the table's unknowns.
        ranges: (unknown,), how far each may be expected to go from 0.
        table_ranges_hz: The first of those: the shifts' and the couplings'.
        scales: For each trace, the unit of its gains.
    """

    def __init__(self, traces: Sequence[Trace], couplings: bool) -> None:
        self.traces, molecule = traces, traces[0].table
        seen = {spin for trace in traces for spin in trace.spins}
        self.shift_sets = _multiplets_of(molecule, sorted(seen))
        self.coupling_sets = _coupling_sets(molecule, seen) if couplings else []
        ranges = [_SHIFT_HZ] * len(self.shift_sets) + [_COUPLING_HZ] * len(self.coupling_sets)
        self.couplings = slice(len(self.shift_sets), len(ranges))
        self.table_ranges_hz = np.array(ranges)
        # For each trace: the place of its first unknown, and how its lines follow the table's.
        self._firsts: list[int] = []
        self._table_slopes: list[Reals] = []
        for trace in traces:
            lines = trace.lines
            self._firsts.append(len(ranges))
            ranges += [_DEAD_TIME_S, *[_GAIN, _GAIN, _LOG_WIDTH] * len(trace.multiplets)]
            slopes = [np.sum([*map(lines.shift_slopes, s)], 0) for s in self.shift_sets]
            slopes += [np.sum([*map(lines.coupling_slopes, s)], 0) for s in self.coupling_sets]
            self._table_slopes.append(np.transpose(slopes))
        self.ranges, self.scales = np.array(ranges), [1.0] * len(traces)
        self._components: list[list[int]] = [[] for _ in traces]  # the first place of each

    def add_component(self, index: int) -> None:
        """Four more unknowns, for the shape of one trace's lines."""
        self._components[index].append(len(self.ranges))
        self.ranges = np.append(self.ranges, [_SHARE, _SHARE, _OFFSET_HZ, _LOG_WIDTH])

    def shift_places(self, trace: Trace) -> list[int]:
        """Where the shift of each of its multiplets stands among the unknowns."""
        return [self.shift_sets.index(spins) for spins in trace.multiplets]

    def gain_places(self, index: int) -> Indices:
        """Where the real part of each multiplet's gain stands among the unknowns."""
        return self._firsts[index] + 1 + 3 * np.arange(len(self.traces[index].multiplets))

    def set_widths(self, index: int, values: Reals, width_hz: float) -> None:
        """In `values`, for all the multiplets of one trace."""
        values[self.gain_places(index) + 2] = np.log(width_hz / _FIRST_WIDTH_HZ)

    def response(self, index: int, values: Reals) -> Response:
        """Of every line in one trace. The components' shares add up to 1."""
        first = self._lorentzians(index, values)
        count = 1 + len(self._components[index])
        rates, gains, rate_slopes, gain_slopes = (np.repeat(part, count, 0) for part in first)
        shares = np.ones(count, complex)
        for k, place in enumerate(self._components[index], 1):
            real, imaginary, offset_hz, log_width = values[place : place + 4]
            shares[k], factor = complex(real, imaginary), np.exp(_bounded(log_width))
            rates[k].real *= factor
            rates[k].imag += 2 * np.pi * offset_hz
            rate_slopes[k].real *= factor
            rate_slopes[k, :, place + 2], rate_slopes[k, :, place + 3] = 2j * np.pi, rates[k].real
        shares[0] -= shares[1:].sum()
        gain_slopes *= shares[:, None, None]
        for k, place in enumerate(self._components[index], 1):
            gain_slopes[k, :, place : place + 2] = np.outer(gains[k], [1, 1j])
            gain_slopes[0, :, place : place + 2] = -np.outer(gains[k], [1, 1j])
        return Response(rates, gains * shares[:, None], rate_slopes, gain_slopes)

    def _lorentzians(self, index: int, values: Reals) -> Response:
        """With the first component alone."""
        lines, table = self.traces[index].lines, self._table_slopes[index]
        first, owners = self._firsts[index], self.traces[index].owners
        real, imaginary, width = first + 1 + 3 * owners + np.arange(3)[:, None]
        # A multiplet's gain holds the phase at its centre, and the dead time the rest.
        weights = lines.strengths.sum(0) ** 2
        moments_hz = np.bincount(owners, weights * lines.frequencies_hz)[owners]
        centres_hz = moments_hz / np.bincount(owners, weights)[owners]
        beats = 2j * np.pi * (lines.frequencies_hz - centres_hz)
        phases = self.scales[index] * np.exp(beats * values[first])
        gains = phases * (values[real] + 1j * values[imaginary])
        decays = np.pi * _FIRST_WIDTH_HZ * np.exp(_bounded(values[width]))
        frequencies_hz = lines.frequencies_hz + table @ values[: table.shape[1]]

        rate_slopes, gain_slopes = np.zeros((2, len(owners), len(values)), complex)
        each = np.arange(len(owners))
        rate_slopes[:, : table.shape[1]], rate_slopes[each, width] = 2j * np.pi * table, -decays
        gain_slopes[each, real], gain_slopes[each, imaginary] = phases, 1j * phases
        gain_slopes[:, first] = beats * gains
        rates = 2j * np.pi * frequencies_hz - decays
        return Response(rates[None], gains[None], rate_slopes[None], gain_slopes[None])


def _bounded(log_widths: Reals) -> Reals:
    return np.clip(log_widths, -_LOG_WIDTH_LIMIT, _LOG_WIDTH_LIMIT)


def _multiplets_of(molecule: Molecule, spins: Sequence[int]) -> list[list[int]]:
    labels = equivalence_labels(molecule)
    return [np.flatnonzero(labels == own).tolist() for own in dict.fromkeys(labels[list(spins)])]


def _coupling_sets(molecule: Molecule, seen: set[int]) -> list[list[Pair]]:
    labels, sets = equivalence_labels(molecule), defaultdict(list)
    for pair, hz in resolved_pairs_hz(molecule).items():
        if seen.intersection(pair):
            sets[frozenset(labels[list(pair)]), hz].append(pair)
    return list(sets.values())
