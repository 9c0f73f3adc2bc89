"""An amplifier's curves, from rotary echoes at a few amplitudes.

Each echo gives the gain and the phase at its own amplitude. The curves between them are the means
of Gaussian processes, which assume only that they are smooth, and which say how well they are known
(Rasmussen and Williams, Gaussian Processes for Machine Learning, equations 2.25, 2.26 and 2.30).
"""

import cmath
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Reals
from ..numerics.rf_profile import Table
from .curves import Curve, fit_curve
from .profile_fit import Measurement, ProfileFit
from .rf_runs import Burst

_AMPLITUDES = np.arange(1, 26) / 25  # of the tables; straight lines between them err by 1e-4
_TRIED_GAINS = 41
_LEAST_SIZE = 1e-3  # of a curve, before any data
# The lengths over which a curve may bend, and the share of it that may be rougher. The likeliest
# are taken. The rough part has the last length.
_LENGTHS, _ROUGH_SHARES, _ROUGH_LENGTH = (0.2, 0.35, 0.6, 1.0), (0.003, 0.03, 0.3), 0.15
_EXACT = 1e-6  # the error at the hard pulse, from which gain and phase count
_SATURATED_GAIN = 0.9  # the gain falls no faster than the amplitude to minus this power


class Smoothed(NamedTuple):
    """Points with their errors, and the curve with its own at the tables' amplitudes."""

    points: Reals
    point_errors: Reals
    values: Reals
    errors: Reals

    @property
    def typical_error(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))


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
        return _table((fields[::-1] / _AMPLITUDES**_SATURATED_GAIN).round(5))

    def phase_table(self, sign: float) -> Table:
        """For a console with that phase sign."""
        return _table(np.degrees(sign * self.phase.values).round(3) + 0)

    def curves(self, isotope: str, sign: float, remark: str) -> tuple[Curve, Curve]:
        def curve(title: str, label: str, points: Reals, errors: Reals, table: Table) -> Curve:
            x_label, fitted = "amplitude over the hard pulse's", np.transpose(table)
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


def _table(values: Reals) -> Table:
    return tuple(zip(_AMPLITUDES.tolist(), values.tolist(), strict=True))


def _at_one_amplitude(profile: ProfileFit, echo: Measurement) -> tuple[Reals, Reals]:
    """The logarithm of the gain and the phase, and then their errors."""
    probe, reading = echo
    weak, hard = probe.bursts

    def residuals(values: Reals) -> Reals:
        felt = Burst(weak.setting * cmath.exp(complex(*values)), weak.samples)
        signals = profile.signals(probe._replace(bursts=(felt, hard)))
        return profile.scaled(echo, signals - reading.amplitudes)

    # Beyond a quarter turn from what the echo was planned for, the signal falls again.
    quarters = 4 * profile.full_hz * hard.samples * probe.dwell_s
    planned = -weak.samples * weak.setting / (hard.samples * hard.setting)
    gains = np.log(np.linspace(1 - 1 / quarters, 1 + 1 / quarters, _TRIED_GAINS) / abs(planned))
    starts = [np.array([gain, -cmath.phase(planned)]) for gain in gains[1:-1]]
    start = min(starts, key=lambda values: np.sum(residuals(values) ** 2))
    fit = fit_curve(residuals, start.tolist(), ((gains[0], -np.pi), (gains[-1], np.pi)))
    return fit.values, np.minimum(fit.errors, 1 / quarters)


def _smoothed(amplitudes: Reals, points: Reals, errors: Reals) -> Smoothed:
    """Amplifiers bend most near full power, and some do so near zero, so both ends are stretched."""
    known, wanted = ((own**0.5 + own**3) / 2 for own in (np.append(amplitudes, 1), _AMPLITUDES))
    data, noise = np.append(points, 0), np.diag(np.append(errors, _EXACT) ** 2)
    size, fits = max(_LEAST_SIZE, abs(points).max()), []
    for length, rough in product(_LENGTHS, _ROUGH_SHARES):
        squares = (np.append(known, wanted)[:, None] - known) ** 2 / 2
        kernel = np.exp(-squares / length**2) + rough**2 * np.exp(-squares / _ROUGH_LENGTH**2)
        among, between = np.split(size**2 * kernel, [len(known)])
        gain = between @ (inverse := np.linalg.inv(among + noise))
        cost = data @ inverse @ data - np.linalg.slogdet(inverse)[1]
        fits.append((cost, gain @ data, among[0, 0] - (gain * between).sum(1)))
    _, values, variances = min(fits, key=lambda fit: fit[0])
    return Smoothed(points, errors, values - values[-1], np.sqrt(abs(variances)))
