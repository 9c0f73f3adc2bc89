"""A first waveform, from a sketch.

Weak couplings see only where each spin's z axis points. So a waveform does what the sketch does if,
layer by layer, it tilts those axes in the same way. A pulse on one line also shifts the others, by
many radians in all. Each layer is therefore solved on exact one-spin propagators, starting from
where the spins really are. The couplings that act during the pulses are left to the fine model.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from ..basics.arrays import Amplitudes, Reals
from ..numerics import su2
from ..numerics.least_squares import Point, descend
from .basis import OVERHANG, Basis
from .coarse import Sketch

_WIDEST_PULSE_IN_KNOTS = 4  # a wider pulse takes less power, and is less like an instant one
_STEPS, _DAMPING = 2, 1e-2
# Lines too close to tell apart within one layer would otherwise get huge, opposed turns.
_TURN_WEIGHT = 0.05
_PROBE_RAD = 1e-6  # of the finite differences


def seed_turns(basis: Basis, sketch: Sketch) -> Amplitudes:
    """(line, knot)."""
    path_a, path_b = su2.running_products(sketch.a.T, sketch.b.T)
    spins = basis.frame.num_spins
    turns = np.zeros((spins, basis.num_knots), complex)
    reached, interval = (np.ones(spins, complex), np.zeros(spins, complex)), 0
    places = np.linspace(0, len(path_a) - 1, basis.num_knots)  # of the knots, among the layers
    for layer in np.unique(places.round()).astype(int):
        own = np.flatnonzero(places.round() == layer)
        knots = own[np.argsort(abs(places[own] - layer), kind="stable")[:_WIDEST_PULSE_IN_KNOTS]]
        first, last = knots.min(), knots.max() + 1
        if first > interval:
            reached = su2.after(*_rotations(basis, turns, interval, first), *reached)
        interval = first
        ahead = su2.after(*reached, path_a[layer].conj(), -path_b[layer])
        pulse = _Pulse(basis, turns, first, last, ahead)
        *_, point = islice(descend(pulse, pulse.resonant_guess(), _DAMPING), 1 + _STEPS)
        turns = pulse.with_totals(point.state[None])[0]
    return turns


def _rotations(basis: Basis, turns: Amplitudes, first: int, last: int) -> su2.CayleyKlein:
    """What each spin would do without couplings, from interval `first` up to `last`."""
    drives_hz = np.moveaxis(basis.drives_hz(turns, first, last), -1, 0)
    return su2.product(*su2.steps(drives_hz, basis.frame.offsets_hz, basis.grid.dwell_s))


def _tilts(a: Amplitudes, b: Amplitudes) -> Amplitudes:
    """The transverse rotation, as x + iy in radians, that a z rotation after it makes (a, b)."""
    return 2j * np.arctan2(abs(b), abs(a)) * np.exp(1j * np.angle(a * b))


class _Pulse:
    """The unknowns are each line's turn in all, as x and y, shared evenly among some knots.

    `ahead` is the rotation by which the spins differ from the sketch's layer before the pulse.
    """

    def __init__(
        self, basis: Basis, turns: Amplitudes, first: int, last: int, ahead: su2.CayleyKlein
    ) -> None:
        self._basis, self._turns, self._ahead = basis, turns, ahead
        self._first, self._last = first, last

    def resonant_guess(self) -> Reals:
        grid, (a, b) = self._basis.grid, self._ahead
        start_s = self._first * grid.samples * grid.dwell_s
        precession = np.exp(2j * np.pi * self._basis.frame.offsets_hz * start_s)
        return (_tilts(a.conj(), -b) / precession).view(float)

    def with_totals(self, totals: Reals) -> Amplitudes:
        """From (trial, unknown) to the whole waveform's turns, (trial, line, knot)."""
        turns = np.repeat(self._turns[None], len(totals), 0)
        shares = totals.view(complex)[..., None] / (self._last - self._first)
        turns[..., self._first : self._last] = shares
        return turns

    def _residuals(self, totals: Reals) -> Reals:
        turns = self.with_totals(totals)
        played = _rotations(self._basis, turns, self._first, self._last + OVERHANG)
        misses = _tilts(*su2.after(*played, *self._ahead))
        return np.hstack([misses.real, misses.imag, _TURN_WEIGHT * totals])

    def evaluate(self, state: Reals) -> Point[Reals]:
        (residuals,) = self._residuals(state[None])
        return Point(state, residuals, float(residuals @ residuals))

    def jacobian(self, state: Reals) -> Reals:
        centre, *probed = self._residuals(
            np.vstack([state, state + _PROBE_RAD * np.eye(len(state))])
        )
        return (np.array(probed) - centre).T / _PROBE_RAD

    def moved(self, state: Reals, step: Reals) -> Reals:
        return state + step
