"""A channel's field while another is observed, which shows through a coupling to that one.

The observed spin is tipped, and waits until its doublet is in antiphase. Three quarter turns of its
partner then hide that signal. What is left of it is in proportion to the error of their angle. The
couplings act during the pulses too, so the whole molecule is simulated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from ..basics.arrays import Amplitudes, Reals
from ..experiment import Run
from ..experiment.analysis.ideal import thermal_populations
from ..molecule import Molecule
from ..numerics.ensemble import Isochromat
from ..numerics.rf_profile import RFProfile
from ..schedule import Delay, Pulse, Schedule
from ..schedule.spectrometer import ticks_to_s
from ..simulation.dynamics import Dynamics
from ..simulation.evolution import play
from ..spectra.amplitudes.reading import PHASE_ERROR_DEG
from .curves import fit_curve
from .multiplets import GAIN_ERROR, MultipletReader, MultipletReading

_QUARTERS = 3
_RATIOS = 0.7, 1.3  # beyond a quarter turn too much or too little, the signal falls again
_DEGREE, _LEVELS = 5, 3  # of the polynomial in the ratio, and of the RF profile; each is simulated
_LEAST_COUPLING_HZ = 5.0  # the wait for a smaller one loses too much signal
_LEAST_ERROR = 0.004  # of the signal, from the profile and from relaxation
_MOST_ERROR = 0.02  # of the ratio; with more, it counts as not measured


class Witness(NamedTuple):
    """The spin that is observed, and the coupling that its partners on the other channel add up to."""

    spin: int
    coupling_hz: float


def best_witness(molecule: Molecule, isotope: str) -> Witness | None:
    """None if no spin of another isotope is coupled strongly enough."""
    own = list(molecule.channels[isotope])
    couplings_hz = np.linalg.norm(molecule.j_matrix_hz[:, own], axis=1)
    couplings_hz[own] = 0
    witness = Witness(int(couplings_hz.round().argmax()), float(couplings_hz.max()))
    return witness if witness.coupling_hz >= _LEAST_COUPLING_HZ else None


def witness_run(
    thermal: Run, isotope: str, witness: Witness, full_hz: dict[str, float], gap_s: float
) -> Run:
    """`thermal` observes the witness, and `full_hz` has each channel's hard pulse."""
    tip, *gap = thermal.schedule.events
    assert isinstance(tip, Pulse)

    def hard(channel: str, quarters: int) -> Pulse:
        samples = round(quarters / (4 * full_hz[channel] * tip.dwell_s))
        return Pulse(tip.dwell_s, {channel: np.full(samples, 1j * full_hz[channel])})

    wait_s = max(gap_s + tip.dwell_s, float(f"{0.5 / witness.coupling_hz:.2g}"))
    wait = Delay(ticks_to_s(round(wait_s / tip.dwell_s), tip.dwell_s))
    events = hard(thermal.observe, 1), wait, hard(isotope, _QUARTERS), *gap
    name = f"{thermal.observe} after {90 * _QUARTERS} degrees on {isotope}"
    return replace(thermal, name=name, schedule=replace(thermal.schedule, events=events))


def unobserved_gain(
    played: Schedule,
    first: Schedule,
    witness: Witness,
    reader: MultipletReader,
    reading: MultipletReading,
    profile: RFProfile,
) -> tuple[float, float] | None:
    """The ratio and its error, or None if the data do not tell it.

    `played` is of the `witness_run`, and `first` of the thermal one. Both have the nominal fields,
    and the measured molecule.
    """
    molecule = played.molecule
    multiplet = next(k for k, spins in enumerate(reader.multiplets) if witness.spin in spins)
    is_observed = np.array([spin.isotope == reader.lines.isotope for spin in molecule.spins])

    def amplitudes(schedule: Schedule, ratio: float) -> Amplitudes:
        """(line,), over the sample."""
        total = np.zeros(len(reader.lines_hz), complex)
        for scales, weight in zip(*profile.quadrature(_LEVELS), strict=True):
            part = Isochromat(np.where(is_observed, 1, ratio) * scales, np.zeros(len(scales)))
            states = np.eye(2**molecule.num_spins, dtype=complex)
            unitary = play(schedule, Dynamics(part, True, False, 0.0), states)
            total += weight * reader.lines.amplitudes(unitary, thermal_populations(molecule))
        return total

    weights = reader.gradients[multiplet] / amplitudes(first, 1)
    expected = Chebyshev.interpolate(
        lambda ratios: np.array([weights @ amplitudes(played, ratio) for ratio in ratios]),
        _DEGREE,
        _RATIOS,
    )
    slope = reading.slopes[multiplet]
    receiver_errors = abs(slope) * np.array([GAIN_ERROR, np.radians(PHASE_ERROR_DEG)])
    errors = np.hypot(np.hypot(reading.slope_errors[multiplet], _LEAST_ERROR), receiver_errors)

    def residuals(ratio: Reals) -> Reals:
        """Along the signal, and across it."""
        left = (expected(ratio) - slope) * np.exp(-1j * np.angle(slope))
        return np.asarray(np.append(left.real, left.imag) / errors)

    fit = fit_curve(residuals, [1.0], ([_RATIOS[0]], [_RATIOS[1]]))
    (ratio,), (ratio_error,) = fit.values.tolist(), fit.errors.tolist()
    return (ratio, ratio_error) if ratio_error < _MOST_ERROR else None
