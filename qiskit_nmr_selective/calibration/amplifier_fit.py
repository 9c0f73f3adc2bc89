"""An amplifier's curves, from trains of rotary echoes at a few amplitudes.

Each train gives the gain and the phase at its own amplitude. The curves between them are the means
of Gaussian processes, which assume no particular shape, and which say how well they are known
(Rasmussen and Williams, Gaussian Processes for Machine Learning, equations 2.25, 2.26 and 2.30).
"""

import cmath
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Reals
from ..numerics.rf_profile import Table
from ..spectra.amplitudes.reading import PHASE_ERROR_DEG
from .curves import Curve, fit_curve
from .multiplets import GAIN_ERROR
from .profile_fit import Measurement, ProfileFit
from .rf_runs import Burst

_AMPLITUDES = np.arange(1, 26) / 25  # of the tables; straight lines between them err by 1e-4
_TRIED_GAINS = 41
_LEAST_ERROR, _MODEL_ERROR = 0.001, 0.005  # of a full signal, and of a multiplet's own
_RECEIVER_ERRORS = GAIN_ERROR, np.radians(PHASE_ERROR_DEG)
_LEAST_SIZE = 1e-3  # of a curve, before any data
# A curve is a series in even powers of the amplitude, as that of any mildly nonlinear amplifier is,
# and a free part that is only smooth. The likeliest size and length of that part are taken.
_EVEN_POWERS = 0, 2, 4, 6, 8
_LENGTHS, _FREE_SHARES = (0.15, 0.25, 0.4, 0.7), (0.01, 0.03, 0.1, 0.3, 1.0)
_EXACT = 1e-6  # the error at the hard pulse, from which gain and phase count
_SATURATED_GAIN = 0.9  # the gain falls no faster than the amplitude to minus this power


class SmoothCurve(NamedTuple):
    """Points with their errors, and the curve with its own at the tables' amplitudes."""

    points: Reals
    point_errors: Reals
    values: Reals
    errors: Reals

    @property
    def typical_error(self) -> float:
        """An error counts for more at an amplitude that turns the spins faster."""
        return float(np.sqrt(np.average(self.errors**2, weights=_AMPLITUDES)))


class AmplifierFit:
    """`gain` is the logarithm of the gain, and `phase` is in radians, in the spins' sense."""

    def __init__(self, profile: ProfileFit, echoes: Sequence[Measurement]) -> None:
        self._amplitudes = np.array([abs(probe.bursts[0].setting) for probe, _ in echoes])
        found = np.array([_at_one_amplitude(profile, echo) for echo in echoes])
        self.gain, self.phase = (_smoothed(self._amplitudes, *own) for own in found.T)

    def factor(self, amplitude: float) -> complex:
        """The output over the setting."""
        logarithms = self.gain.values + 1j * self.phase.values
        return cmath.exp(np.interp(amplitude, _AMPLITUDES, logarithms))

    @property
    def gain_table(self) -> Table:
        """Where the amplifier saturates, the field is made to rise, so that it can be inverted."""
        fields = np.minimum.accumulate(
            (_AMPLITUDES**_SATURATED_GAIN * np.exp(self.gain.values))[::-1]
        )
        return _by_amplitude((fields[::-1] / _AMPLITUDES**_SATURATED_GAIN).round(5))

    def phase_table(self, sign: float) -> Table:
        """For a console with that phase sign."""
        return _by_amplitude(np.degrees(sign * self.phase.values).round(3) + 0)

    def curves(self, isotope: str, sign: float, remark: str) -> tuple[Curve, Curve]:
        def curve(title: str, label: str, points: Reals, errors: Reals, table: Table) -> Curve:
            x_label, fitted = "amplitude (hard pulse: 1)", np.transpose(table)
            return Curve(
                title, x_label, self._amplitudes, points, errors, fitted[0], fitted[1], label
            )

        gains, phases_deg = np.exp(self.gain.points), np.degrees(sign * self.phase.points)
        return (
            curve(
                f"gain of {isotope}{remark}",
                "gain",
                gains,
                gains * self.gain.point_errors,
                self.gain_table,
            ),
            curve(
                f"phase of {isotope}",
                "degrees",
                phases_deg,
                np.degrees(self.phase.point_errors),
                self.phase_table(sign),
            ),
        )


def _by_amplitude(values: Reals) -> Table:
    return tuple(zip(_AMPLITUDES.tolist(), values.tolist(), strict=True))


def _at_one_amplitude(profile: ProfileFit, train: Measurement) -> tuple[Reals, Reals]:
    """The logarithm of the gain and the phase, and then their errors.

    The receiver's gain and phase are fitted too, since the outer lines may show them.
    """
    (probe, reading), reader = train, profile.reader
    (weak, hard), cycles = probe.bursts[:2], len(probe.bursts) // 2
    data = np.append(reading.amplitudes, reading.slopes)
    errors = np.hypot(
        np.append(reading.noise_errors, reading.slope_errors), _MODEL_ERROR * abs(data)
    )
    errors = np.hypot(errors, np.hypot(_LEAST_ERROR, profile.coupling_error(probe)))
    weights = np.vstack([reader.means, reader.gradients])

    def residuals(values: Reals) -> Reals:
        felt = Burst(weak.setting * cmath.exp(complex(*values[:2])), weak.samples)
        signals = weights @ profile.line_signals(probe._replace(bursts=(felt, hard) * cycles))
        left = (signals * cmath.exp(complex(*values[2:])) - data) / errors
        return np.append(left.view(float), values[2:] / _RECEIVER_ERRORS)

    # Beyond a quarter turn from what the train was planned for, the signal falls again.
    planned = -weak.samples * weak.setting / (hard.samples * hard.setting)
    gains = np.log(np.linspace(1 - 1 / cycles, 1 + 1 / cycles, _TRIED_GAINS) / abs(planned))
    starts = [np.array([gain, -cmath.phase(planned), 0, 0]) for gain in gains[1:-1]]
    start = min(starts, key=lambda values: np.sum(residuals(values) ** 2))
    bounds = [gains[0], *[-np.inf] * 3], [gains[-1], *[np.inf] * 3]
    fit = fit_curve(residuals, start.tolist(), bounds)
    return fit.values[:2], np.minimum(fit.errors[:2], 1 / cycles)


def _smoothed(amplitudes: Reals, points: Reals, errors: Reals) -> SmoothCurve:
    """The axis is stretched where amplifiers bend most: near full power, and some near zero."""
    every, data = np.concatenate([amplitudes, [1], _AMPLITUDES]), np.append(points, 0)
    stretched, noise = (every**0.5 + every**3) / 2, np.diag(np.append(errors, _EXACT) ** 2)
    squares = (stretched[:, None] - stretched) ** 2 / 2
    series = sum(np.outer(every, every) ** power for power in _EVEN_POWERS)
    size, known, fits = max(_LEAST_SIZE, abs(points).max()), len(data), []
    for length, share in product(_LENGTHS, _FREE_SHARES):
        kernel = size**2 * (series + share**2 * np.exp(-squares / length**2))
        among, between = np.split(kernel[:, :known], [known])
        gain = between @ (inverse := np.linalg.inv(among + noise))
        cost = data @ inverse @ data - np.linalg.slogdet(inverse)[1]
        fits.append((cost, gain @ data, kernel.diagonal()[known:] - (gain * between).sum(1)))
    _, values, variances = min(fits, key=lambda fit: fit[0])
    return SmoothCurve(points, errors, values - values[-1], np.sqrt(abs(variances)))
