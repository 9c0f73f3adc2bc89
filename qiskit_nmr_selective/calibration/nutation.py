"""A channel's RF field and phase sense, from hard pulses of five lengths.

The pulses are at the stated power, and are meant to turn the spins by 90, 180, ..., 450 degrees.
Those near a whole half turn give almost no signal, and are the most sensitive to the field. The
later ones lose signal to the RF inhomogeneity, which is fitted too. Two pulses have another phase
than the rest. The signal follows that phase forwards or backwards, which shows the sense.

Each line is modelled as a lone spin at that line's offset, so the pulses need not be much stronger
than the offsets or the couplings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..basics.arrays import Amplitudes, Reals
from ..experiment import Run
from ..experiment.runs import REFERENCE, usual_dwell_s
from ..export import Console
from ..molecule import Molecule
from ..numerics import su2
from ..numerics.frame import RotatingFrame
from ..schedule import Delay, Pulse, Schedule
from ..schedule.spectrometer import ceil_ticks, ticks_to_s
from ..simulation.readout import points_to_record
from ..spectra.amplitudes.reading import PHASE_ERROR_DEG
from ..spectra.fitting.multiplet_search import MOST_MOVE_HZ
from ..spectra.fitting.noise import beyond_noise, power_of
from .curves import POINTS_DRAWN, Curve, CurveFit, fit_curve
from .multiplets import MultipletReader, MultipletReading

_AXES = (1j, 1j, 1, 1j, 1)  # x + iy of each pulse; the k-th is meant to be k quarter turns
# The true field, over the stated one. At 2 the first pulse would give no spectrum to fit.
_SCALES = np.linspace(0.2, 1.8, 81)
_USUAL_SPREAD, _MOST_SPREAD = 0.03, 0.3  # standard deviations of the field, as shares of it
_NODES, _WEIGHTS = hermegauss(5)  # exact enough for a spread of 15 % after 450 degrees
_CERTAIN_SENSE = 25.0  # of chi squared, by which the other sense must fit worse
WORST_MISFIT = 0.2  # of the signals


class Nutation(NamedTuple):
    """`scale` is the true field over the stated one, and `sense` is -1 if phases run backwards."""

    scale: float
    scale_error: float
    spread: float
    least_spread: float  # that the data allow
    fades: bool  # whether the spread stands out from its error
    sense: int
    misfit: float  # beyond noise, as a share of the signals
    is_explained: bool  # if not, the other values mean nothing
    curve: Curve


def nutation_runs(
    molecule: Molecule, carriers_hz: Mapping[str, float], console: Console, isotope: str
) -> list[Run]:
    """The first gives the thermal spectrum."""
    step_s = ticks_to_s(ceil_ticks(console.min_dwell_s, console.clock_s), console.clock_s)
    gap_s = ticks_to_s(ceil_ticks(console.gap_s, console.clock_s), console.clock_s)
    frame = RotatingFrame(molecule, carriers_hz)
    dwell_s = usual_dwell_s(frame, isotope, console.line_width_hz, MOST_MOVE_HZ)
    if console.p90_s(isotope) < 2 * step_s:
        raise ValueError(
            f"the 90-degree pulse of {isotope} is too short for steps of "
            f"min_dwell_s={console.min_dwell_s:.10g}, at about {1e6 * console.p90_s(isotope):.2g} "
            "us. Use less power, and give its longer p90_s."
        )
    runs = []
    for quarters, axis in enumerate(_AXES, 1):
        samples = round(quarters * console.p90_s(isotope) / step_s)
        pulse = Pulse(step_s, {isotope: np.full(samples, axis * console.full_power_hz(isotope))})
        run = Run(
            name=f"{isotope} after {90 * quarters} degrees",
            observe=isotope,
            schedule=Schedule(molecule, carriers_hz, (pulse, Delay(gap_s))[: 1 + bool(gap_s)]),
            role=REFERENCE,
            spins=molecule.channels[isotope],
            dwell_s=dwell_s,
            points=points_to_record(dwell_s, console.line_width_hz),
        )
        runs.append(run)
    return runs


def with_pulse(thermal: Run, samples: int) -> Run:
    """The first of the `nutation_runs`, with a pulse of another length."""
    pulse, *gap = thermal.schedule.events
    assert isinstance(pulse, Pulse)
    isotope = thermal.observe
    pulse = Pulse(pulse.dwell_s, {isotope: np.full(samples, pulse.channels[isotope][0])})
    name = f"{isotope} after {1e6 * pulse.duration_s:.4g} us"
    return replace(thermal, name=name, schedule=replace(thermal.schedule, events=(pulse, *gap)))


class NutationModel:
    """Its `values` are the field's scale, and the variance of the field as a share of it."""

    def __init__(
        self, runs: Sequence[Run], reader: MultipletReader, readings: Sequence[MultipletReading]
    ) -> None:
        self.runs, self.reader, self.readings = runs, reader, readings
        self._isotope = runs[0].observe
        pulses = [run.schedule.pulses[0] for run in runs]
        self._fields_hz = np.array([pulse.channels[self._isotope][0] for pulse in pulses])
        self._lengths_s = np.array([pulse.duration_s for pulse in pulses])
        # These are (run, multiplet).
        self._data = np.array([each.amplitudes for each in readings])
        self._errors = np.array([each.errors for each in readings])
        # At right angles to the signals, the receiver's phase adds to the errors.
        self._across = np.hypot(self._errors, np.radians(PHASE_ERROR_DEG) * abs(self._data))

    def _transverse(self, values: Reals, field_hz: complex, length_s: float) -> Amplitudes:
        """(line,): Mx + i My after a pulse, over the sample."""
        scale, variance = values
        fields_hz = field_hz * scale * (1 + variance**0.5 * _NODES[:, None])
        a, b = su2.steps(fields_hz, self.reader.lines_hz, length_s)
        return np.asarray(_WEIGHTS @ (2 * a.conj() * b) / _WEIGHTS.sum())

    def line_signals(self, sense: int, values: Reals) -> Amplitudes:
        """(run, line), as multiples of the first run's signal."""
        return self._by_line(sense, values, self._fields_hz, self._lengths_s)

    def _by_line(
        self, sense: int, values: Reals, fields_hz: Amplitudes, lengths_s: Reals
    ) -> Amplitudes:
        """(pulse, line), as multiples of the first run's signal."""
        pulses = zip(
            [self._fields_hz[0], *fields_hz], [self._lengths_s[0], *lengths_s], strict=True
        )
        first, *others = (
            self._transverse(values, complex(hz.real, sense * hz.imag), length_s)
            for hz, length_s in pulses
        )
        return np.asarray(np.array(others) / first)

    def _fitted(self, sense: int, values: Reals) -> tuple[Amplitudes, Amplitudes]:
        """The runs' signals, and each multiplet's gain, since the first run has errors too."""
        expected = self.line_signals(sense, values) @ self.reader.means.T
        weights = expected.conj() / (self._errors * self._across)
        gains = (weights * self._data).sum(0) / (weights * expected).sum(0)
        return gains * expected, gains

    def fit(self, sense: int, scales: Reals, least: float, most: float) -> CurveFit:
        """From the best of these `scales`, and within those bounds on the scale."""
        residuals = partial(self._residuals, sense)
        costs = [np.sum(residuals(np.array([scale, _USUAL_SPREAD**2])) ** 2) for scale in scales]
        start = scales[np.argmin(costs)], _USUAL_SPREAD**2
        bounds = (least, 0), (most, _MOST_SPREAD**2)
        return fit_curve(residuals, start, bounds, 2 * len(self.reader.multiplets))

    def _residuals(self, sense: int, values: Reals) -> Reals:
        left = (self._data - self._fitted(sense, values)[0]) * np.exp(-1j * np.angle(self._data))
        return np.append(left.real / self._errors, left.imag / self._across)

    def misfit(self, sense: int, values: Reals) -> float:
        left = self._data - self._fitted(sense, values)[0]
        typical = np.sqrt(np.mean(self._errors**2 + self._across**2))
        excess = beyond_noise(power_of(left.ravel()), typical, 2 * left.size)
        return excess / float(np.linalg.norm(self._data))

    def curve(self, sense: int, values: Reals) -> Curve:
        """Of the multiplet nearest to the carrier, as if all the pulses had the first's phase."""
        nearest = self.reader.nearest
        lengths_s = np.linspace(0, self._lengths_s[-1], POINTS_DRAWN)
        fields_hz = np.full(POINTS_DRAWN, self._fields_hz[0])
        gain = self._fitted(sense, values)[1][nearest]
        turns = (self._fields_hz / self._fields_hz[0]) ** sense
        drawn = self._by_line(sense, values, fields_hz, lengths_s) @ self.reader.means.T
        return Curve(
            f"nutation of {self._isotope}",
            "pulse length (µs)",
            1e6 * self._lengths_s,
            (self._data[:, nearest] / turns / gain).real,
            self._errors[:, nearest],
            1e6 * lengths_s,
            drawn[:, nearest].real,
        )


def fit_nutation(model: NutationModel) -> Nutation:
    """Of one isotope's `nutation_runs`, for a field of at most twice the stated one."""
    fits = {sense: model.fit(sense, _SCALES, _SCALES[0] / 2, 2) for sense in (1, -1)}
    sense = min(fits, key=lambda sense: fits[sense].chi_square)
    best = fits[sense]
    misfit = model.misfit(sense, best.values)
    is_certain = fits[-sense].chi_square > 2 * best.chi_square + _CERTAIN_SENSE
    is_explained = misfit <= WORST_MISFIT and is_certain
    (scale, variance), (scale_error, variance_error) = best.values.tolist(), best.errors.tolist()
    least = max(0, variance - 2 * variance_error) ** 0.5
    curve = model.curve(sense, best.values)
    fades = variance > variance_error
    return Nutation(
        scale, scale_error, variance**0.5, least, fades, sense, misfit, is_explained, curve
    )
