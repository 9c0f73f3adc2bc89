"""T1 and T2 from their runs, and which of them must be measured again, with other delays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Reals
from ..basics.blas import one_blas_thread
from ..experiment.recycling import USUAL_WAIT_IN_T1
from ..simulation import Signal
from .curves import POINTS_DRAWN, Curve, CurveFit, fit_curve, to_two_digits
from .decay_runs import DecayRuns, Quantity
from .multiplets import MultipletReader
from .result import Calibration

_INVERSION_ERROR = 0.05  # of the signal; the most that pulse errors should leave uninverted
_MOST_ERROR = 0.3  # of a time; with more, it counts as not measured
# Some delay must leave a share between these of what decays. Noise and pulse errors can pass for a
# smaller share, and a change of the gain for a larger one.
_LEAST_LEFT, _MOST_LEFT = 0.15, 0.8
# A time with a larger error is measured again, if its guess was off by more than this factor.
_GOOD_ERROR, _GOOD_GUESS = 0.1, 2.5
_POOR_GUESS = 6  # if a guess is so many times too long, one point carries the whole fit
_LEAP = 10  # where the delays only bound a time, the next guess lies so far beyond that bound
_SHORTEST_GUESS_S, _LONGEST_GUESS_S = 1e-3, 60.0
_CLEAR_SIGNAL = 5  # standard errors; no delay helps a weaker one
_LEAST_WAIT_IN_T1 = 3  # with less between two runs, the spin starts them too far from equilibrium


class Decay(NamedTuple):
    """`wait_s` lay between two runs. `is_clear` is whether there was a signal to follow."""

    rate: float  # per second
    error: float
    curve: Curve
    guess_s: float
    wait_s: float
    is_clear: bool

    @property
    def is_spanned(self) -> bool:
        """Whether the delays suit the rate. If not, neither it nor its error can be trusted."""
        left = np.exp(-self.rate * self.curve.x)
        return bool(((left > _LEAST_LEFT) & (left < _MOST_LEFT)).any())

    @property
    def rough_time_s(self) -> float:
        """The fitted time, or else one well beyond the bound that the delays set."""
        first_s, *_, last_s = self.curve.x[-3:]  # the echo at no delay sets none
        time_s = 1 / self.rate
        if not self.is_spanned:
            time_s = first_s / _LEAP if time_s < first_s else min(time_s, _LEAP * last_s)
        return to_two_digits(
            np.clip(time_s, _SHORTEST_GUESS_S, max(_LONGEST_GUESS_S, self.guess_s))
        )

    @property
    def needs_other_delays(self) -> bool:
        too_long_by = self.guess_s * self.rate
        is_near = 1 / _GOOD_GUESS < too_long_by < _GOOD_GUESS
        is_precise = self.error < _GOOD_ERROR * self.rate and too_long_by < _POOR_GUESS
        is_settled = self.is_spanned and (is_near or is_precise)
        return self.is_clear and not is_settled and self.rough_time_s != self.guess_s


@one_blas_thread()
def fit_decay(
    series: DecayRuns, reader: MultipletReader, signals: Sequence[Signal], wait_s: float
) -> Decay:
    """`signals` has one for each of the runs."""
    spin, kind = series.quantity
    readings, multiplet = list(map(reader.read, signals)), reader.multiplets.index([spin])
    name = series.runs[0].schedule.molecule.names[spin]
    amplitudes = np.array([each.amplitudes[multiplet] for each in readings])
    errors = np.array([each.errors[multiplet] for each in readings])
    if kind == "T1":
        # What an inversion leaves in the plane is at right angles to the signal of equilibrium.
        heights = (amplitudes * np.exp(-1j * np.angle(amplitudes[-1]))).real
        fit, curve = _recovery(series.times_s, heights, errors, name)
    else:
        fit, curve = _echo_decay(series.times_s, abs(amplitudes), errors, name)
    is_clear = bool((abs(amplitudes) > _CLEAR_SIGNAL * errors).any())
    rate, error = float(fit.values[0]), float(fit.errors[0])
    return Decay(rate, error, curve, series.guess_s, wait_s, is_clear)


def _recovery(times_s: Reals, heights: Reals, errors: Reals, name: str) -> tuple[CurveFit, Curve]:
    def model(values: Reals, times_s: Reals) -> Reals:
        rate, full, inverted = values
        return np.asarray(full * (1 - (1 + inverted) * np.exp(-rate * times_s)))

    def residuals(values: Reals) -> Reals:
        left = (model(values, times_s) - heights) / errors
        return np.append(left, (values[2] - 1) / _INVERSION_ERROR)

    start = 1 / times_s[1], heights[-1], 1
    fit = fit_curve(residuals, start, ((np.finfo(float).eps, 0, 0), (np.inf,) * 3))
    drawn_s = np.linspace(0, 1.5 * times_s[-2], POINTS_DRAWN)
    points = times_s[:-1], heights[:-1], errors[:-1]
    curve = Curve(f"recovery of {name}", "delay (s)", *points, drawn_s, model(fit.values, drawn_s))
    return fit, curve


def _echo_decay(times_s: Reals, heights: Reals, errors: Reals, name: str) -> tuple[CurveFit, Curve]:
    def model(values: Reals, times_s: Reals) -> Reals:
        rate, full = values
        return np.asarray(full * np.exp(-rate * times_s))

    start, bounds = (1 / times_s[2], heights[0]), ((0, 0), (np.inf, np.inf))
    fit = fit_curve(lambda values: (model(values, times_s) - heights) / errors, start, bounds)
    drawn_s, points = np.linspace(0, times_s[-1], POINTS_DRAWN), (times_s, heights, errors)
    curve = Curve(
        f"echoes of {name}", "echo time (s)", *points, drawn_s, model(fit.values, drawn_s)
    )
    return fit, curve


def _recovery_of(quantity: Quantity, decays: Mapping[Quantity, Decay]) -> Decay:
    return decays[Quantity(quantity.spin, "T1")]


def better_guesses(decays: Mapping[Quantity, Decay]) -> tuple[dict[Quantity, float], float]:
    """For the times that are worth measuring again, and the least recycle delay for that."""
    guesses_s, recycle_s = {}, 0.0
    for quantity, decay in decays.items():
        recovery = _recovery_of(quantity, decays)
        if recovery.is_clear and decay.wait_s < _LEAST_WAIT_IN_T1 * recovery.rough_time_s:
            recycle_s = max(recycle_s, USUAL_WAIT_IN_T1 * recovery.rough_time_s)
            guesses_s[quantity] = decay.rough_time_s
        elif decay.needs_other_delays:
            guesses_s[quantity] = decay.rough_time_s
    return guesses_s, recycle_s


def with_relaxation_times(found: Calibration, decays: Mapping[Quantity, Decay]) -> Calibration:
    """An unmeasured time stays the table's, unless a measured one contradicts it."""
    spins, lacking = list(found.molecule.spins), list[str]()
    errors_s: dict[str, dict[str, float]] = {"T1": {}, "T2": {}}

    def time_s(quantity: Quantity, others_rate: float = 0, others_error: float = 0) -> float | None:
        decay, name = decays[quantity], spins[quantity.spin].name
        rate, error = decay.rate - others_rate, math.hypot(decay.error, others_error)
        recovery = _recovery_of(quantity, decays)
        t1_s = to_two_digits(1 / recovery.rate) if recovery.is_spanned else recovery.rough_time_s
        has_rested = decay.wait_s >= _LEAST_WAIT_IN_T1 * t1_s
        if not (decay.is_spanned and has_rested and error < _MOST_ERROR * rate):
            lacking.append(f"{quantity.kind} of {name}")
            return None
        errors_s[quantity.kind][name] = error / rate**2
        return 1 / rate

    t1s_s, measured = [spin.t1_s for spin in spins], sorted({quantity.spin for quantity in decays})
    for k in measured:
        t1s_s[k] = time_s(Quantity(k, "T1")) or t1s_s[k]
    rates, doubts = np.array([1 / t1_s if t1_s else 0.0 for t1_s in t1s_s]), np.zeros(len(spins))
    for k in measured:
        recovery = decays[Quantity(k, "T1")]
        doubts[k] = math.hypot(recovery.error, recovery.rate - rates[k])
    for k in measured:
        couplings_hz = found.molecule.j_matrix_hz[k]
        added = _partners_rates(rates, couplings_hz)
        doubt = math.hypot(*(_partners_rates(rates + doubts, couplings_hz) - added))
        t1_s, t2_s = t1s_s[k], time_s(Quantity(k, "T2"), float(added.sum()), doubt)
        if t1_s and t2_s and t2_s > 2 * t1_s and spins[k].name not in errors_s["T1"]:
            t1_s = None
        t2_s = t2_s or spins[k].t2_s
        spins[k] = replace(spins[k], t1_s=t1_s, t2_s=t2_s and min(t2_s, 2 * (t1_s or math.inf)))
    caution = (
        f"the signals do not determine the {', '.join(lacking)}, so the table's value is kept, "
        "which may be far off. Take more scans, or put a better value into the table, since the "
        "first delays follow it. A coupled spin with a much shorter T1 also hides a T2."
    )
    return replace(
        found,
        molecule=replace(found.molecule, spins=tuple(spins)),
        t1_errors_s=errors_s["T1"],
        t2_errors_s=errors_s["T2"],
        warnings=(*found.warnings, *[caution] * bool(lacking)),
        curves=(*found.curves, *(decay.curve for decay in decays.values())),
    )


def _partners_rates(t1_rates: Reals, couplings_hz: Reals) -> Reals:
    """(spin,): what each one's T1 adds to an echo's decay. The simulator adds that by itself.

    A partner flips at the rate k = 1 / 2 T1, and the spin's frequency then jumps by J. The lines
    exchange, and decay at k, or at k - sqrt(k^2 - (pi J)^2) if J is so small that this is real.
    """
    flips_per_s = t1_rates / 2
    narrowing = np.sqrt(np.maximum(0, flips_per_s**2 - (np.pi * couplings_hz) ** 2))
    return np.asarray(flips_per_s - narrowing)
