"""Warnings about molecules that the method serves poorly."""

from __future__ import annotations

import warnings

import numpy as np

from .schedule import Schedule
from .spectrometer import RotatingFrame

_LEAST_SEPARATION_IN_COUPLINGS = 3.5
_MAX_WEAK_RATIO = 0.03


class NMRWarning(UserWarning):
    """The result is valid, but probably worse than the user expects."""


def warn_of_crowded_lines(frame: RotatingFrame, schedule: Schedule) -> None:
    """A pulse that tells such lines apart is so long that the couplings spoil it."""
    names = frame.molecule.names
    strongest_hz = abs(frame.molecule.j_matrix_hz).max(1)
    widths_hz = np.maximum.outer(strongest_hz, strongest_hz)
    driven = {isotope for pulse in schedule.pulses for isotope in pulse.channels}
    crowded = [
        f"{names[k]} and {names[j]} ({frame.separations_hz[k, j]:.0f} Hz apart, "
        f"with couplings of {widths_hz[k, j]:.0f} Hz)"
        for k, j in np.argwhere(frame.separations_hz < _LEAST_SEPARATION_IN_COUPLINGS * widths_hz)
        if k < j and frame.isotopes[k] in driven
    ]
    if crowded:
        warnings.warn(
            f"pulses cannot address these spins well: {'; '.join(crowded)}. The expected fidelity "
            f"is {schedule.estimated_fidelity:.4f}. See schedule.error_budget; a higher field or "
            "decoupling would help.",
            NMRWarning,
            stacklevel=3,
        )


def warn_of_strong_coupling(frame: RotatingFrame) -> None:
    names = frame.molecule.names
    ratios = abs(frame.j_hz) / frame.separations_hz[tuple(frame.pairs.T)]
    strong = [
        f"{names[k]} and {names[j]} ({ratio:.2f})"
        for (k, j), ratio in zip(frame.pairs, ratios, strict=True)
        if ratio > _MAX_WEAK_RATIO
    ]
    if strong:
        warnings.warn(
            f"the weak-coupling model is poor where J over the shift difference exceeds "
            f'{_MAX_WEAK_RATIO}: {"; ".join(strong)}. For a real sample pass coupling="isotropic".',
            NMRWarning,
            stacklevel=3,
        )
