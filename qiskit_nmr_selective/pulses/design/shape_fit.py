"""Calibrates a pulse that keeps a lab's envelope: one gain, phase and detuning for each spin."""

import numpy as np
import scipy

from ...basics.arrays import Reals, Waveform
from ...numerics.frame import RotatingFrame
from ...numerics.su2 import Rotations
from ..shapes.fixed_envelope import FixedEnvelope
from .guesses import bands
from .lengths import SampleGrid
from .objective import Objective

# Of the gain's logarithm. The guess leaves little headroom in the amplifier, so it may hardly rise.
_GAIN_BOUNDS = (-0.5, 0.1)
_MAX_EVALUATIONS = 15  # there are few unknowns, and the guess is near


def fit_shape(
    shape: FixedEnvelope,
    frame: RotatingFrame,
    objective: Objective,
    rotations: Rotations,
    grid: SampleGrid,
) -> Waveform:
    """The best sum of copies of `shape`, as (channel, sample) in Hz."""
    samples, length_s = grid.samples, grid.length_s
    middles = (np.arange(samples) + 1 / 2) / samples
    centres_hz = bands(frame, rotations, grid)
    copies = np.array(
        [
            shape(samples, angle)
            * (angle / (2 * np.pi * length_s))
            * np.exp(1j * (2 * np.pi * offset_hz * length_s * middles + phase))
            for k, offset_hz in centres_hz.items()
            for angle, phase in [rotations[k]]
        ]
    )
    on_channel = np.array(objective.channels)[:, None] == [frame.isotopes[k] for k in centres_hz]
    # What each of a copy's three unknowns adds to the logarithm of its samples.
    effects = np.array([np.ones(samples), np.full(samples, 1j), 1j * (middles - 1 / 2)])

    def adjusted(point: Reals) -> Waveform:
        return copies * np.exp(point.reshape(len(copies), -1) @ effects)

    def residuals(point: Reals) -> Reals:
        return objective.residuals(objective.trajectories(on_channel @ adjusted(point)))

    def jacobian(point: Reals) -> Reals:
        slopes = np.einsum("ck,kt,et->ctke", on_channel, adjusted(point), effects)
        chain = np.stack([slopes.real, slopes.imag], axis=1).reshape(-1, len(point))
        return objective.jacobian(objective.trajectories(on_channel @ adjusted(point))) @ chain

    lowest, highest = _GAIN_BOUNDS
    bounds = np.tile([[lowest, -np.inf, -np.inf], [highest, np.inf, np.inf]], len(copies))
    start = np.zeros(len(effects) * len(copies))
    found = scipy.optimize.least_squares(
        residuals, start, jacobian, bounds, max_nfev=_MAX_EVALUATIONS
    )
    return on_channel @ adjusted(found.x)
