"""A channel's field while another is observed, which shows through a coupling to that one.

The observed spin is tipped, and waits until its doublet is in antiphase. Three quarter turns of its
partner then hide that signal. What is left of it is in proportion to the error of their angle. The
couplings act during the pulses too, so the whole molecule is simulated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyfit, polyval

from ..basics.arrays import Amplitudes, Reals
from ..experiment import Run
from ..experiment.analysis.ideal import thermal_populations
from ..molecule import Molecule
from ..numerics.ensemble import Isochromat
from ..numerics.rf_profile import RFProfile
from ..schedule import Delay, Pulse, Schedule
from ..schedule.spectrometer import ticks_to_s
from ..simulation import Signal
from ..simulation.dynamics import Dynamics
from ..simulation.evolution import play
from ..spectra.amplitudes.reading import PHASE_ERROR_DEG, read_run
from ..spectra.amplitudes.readout_model import ReadoutModel
from ..spectra.fitting.lines import Lines
from .curves import fit_curve
from .multiplets import MultipletReader

_QUARTERS = 3
_MOST_CHANGE = 0.3  # beyond a quarter turn too much or too little, the signal falls again
_DEGREE, _LEVELS = 5, 3  # of the polynomial in the ratio, and of the RF profile; each is simulated
_LEAST_COUPLING_HZ = 5.0  # the wait for a smaller one loses too much signal
_LEAST_ERROR = 0.004  # of a whole signal, from the errors of the profile
_SHORT_T2_S = 0.2  # T2 is not known yet, so the signal may have decayed as fast as this
_MOST_ERROR = 0.02  # of the ratio; with more, it counts as not measured


class Witness(NamedTuple):
    """The spin that is observed, and the norm of its couplings to the other channel."""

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
    signal: Signal,
    profile: RFProfile,
) -> tuple[float, float] | None:
    """The ratio and its error, or None if the data do not tell it.

    `played` is of the `witness_run`, and `first` of the thermal one. Both have the nominal fields,
    and the measured molecule.
    """
    thermal, lines = reader.thermal, reader.thermal.trace.lines
    spins = next(own for own in reader.multiplets if witness.spin in own)
    near = thermal.lines_near(spins)
    as_fitted = thermal.trace.amplitudes[near] / _amplitudes(first, 1, lines, profile)[near]
    # (term, line): each line's amplitude, as a polynomial in the ratio's distance from 1.
    changes = _MOST_CHANGE * chebpts1(_DEGREE + 1)
    each = [as_fitted * _amplitudes(played, 1 + change, lines, profile)[near] for change in changes]
    terms = polyfit(changes, each, _DEGREE)
    model = ReadoutModel(thermal, spins, np.hstack([terms.T, 1j * terms.T]))
    reading = read_run(model, reader.cut(signal), 1, 0)
    whole = np.linalg.norm(model.coordinates(terms[1])) / (_QUARTERS * np.pi / 2)
    errors = reading.covariance + (_LEAST_ERROR * whole) ** 2 * np.eye(len(reading.covariance))
    whitening = np.linalg.inv(np.linalg.cholesky(errors))
    factor_error = np.radians(PHASE_ERROR_DEG) + played.duration / _SHORT_T2_S

    def residuals(values: Reals) -> Reals:
        """The values are that distance, and the logarithm of a complex factor on the signal."""
        expected = model.coordinates(polyval(values[0], terms) * np.exp(complex(*values[1:])))
        return np.append(whitening @ (expected - reading.coordinates), values[1:] / factor_error)

    most = np.array([_MOST_CHANGE, np.inf, np.inf])
    fit = fit_curve(residuals, [0, 0, 0], ((-most).tolist(), most.tolist()))
    change, error = float(fit.values[0]), float(fit.errors[0])
    return (1 + change, error) if error < _MOST_ERROR else None


def _amplitudes(schedule: Schedule, ratio: float, lines: Lines, profile: RFProfile) -> Amplitudes:
    """(line,), over the sample, if the channels that are not observed have that ratio."""
    molecule = schedule.molecule
    ratios = np.where([spin.isotope == lines.isotope for spin in molecule.spins], 1, ratio)
    states, thermal = np.eye(2**molecule.num_spins, dtype=complex), thermal_populations(molecule)
    total = np.zeros(len(lines.frequencies_hz), complex)
    for scales, weight in zip(*profile.quadrature(_LEVELS), strict=True):
        dynamics = Dynamics(Isochromat(ratios * scales, 0 * scales), True, False, 0.0)
        total += weight * lines.amplitudes(play(schedule, dynamics, states), thermal)
    return total
