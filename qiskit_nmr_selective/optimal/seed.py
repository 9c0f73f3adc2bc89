"""The first waveform, from a solution of the coarse model.

Weak couplings see only where each spin's z axis points. So a waveform does what that solution does
if, layer by layer, it tilts those axes in the same way. A pulse on one spin also shifts the phases
of the others, by many radians in all. Each layer's pulse is therefore aimed from where the spins
really are, by exact one-spin propagators. The fine model then corrects for the couplings.
"""

import numpy as np

from ..basics.arrays import Amplitudes
from ..numerics import su2
from .basis import Basis
from .coarse import InitialGuess

_WIDEST_PULSE_IN_KNOTS = 4  # a wider pulse takes less power, and is less like an instant one


def seed_coefficients(basis: Basis, guess: InitialGuess) -> Amplitudes:
    """(spin, knot)."""
    frame, grid = basis.frame, basis.grid
    path_a, path_b = su2.running_products(guess.a.T, guess.b.T)
    coefficients = np.zeros((frame.num_spins, basis.num_knots), complex)
    precession = np.exp(2j * np.pi * frame.offsets_hz * grid.length_s)
    places = np.linspace(0, len(path_a) - 1, basis.num_knots)  # of the knots, among the layers
    for layer in np.unique(places.round()).astype(int):
        own = np.flatnonzero(places.round() == layer)
        knots = own[np.argsort(abs(places[own] - layer), kind="stable")[:_WIDEST_PULSE_IN_KNOTS]]
        drives_hz = basis.drives_hz(coefficients).T  # of the earlier layers alone
        reached = su2.product(*su2.steps(drives_hz, frame.offsets_hz, grid.dwell_s))
        # The rotation that is still needed, and its transverse part as x + iy in radians.
        a, b = su2.after(path_a[layer], path_b[layer], reached[0].conj(), -reached[1])
        tilts = 2j * np.arctan2(abs(b), abs(a)) * np.exp(1j * np.angle(a * b))
        coefficients[:, knots] = (tilts / precession / len(knots))[:, None]
    return coefficients
