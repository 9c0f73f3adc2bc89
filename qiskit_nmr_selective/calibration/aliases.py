"""Tells a field that is about as stated from one that is several times stronger.

Pulses of whole quarter turns cannot: if the field is s times the stated one, then s, 4 - s, 4 + s,
8 - s, ... all give one nutation curve on resonance. Two other things do differ. An offset tilts the
axis of a pulse by the offset over the field. And the curve of a stronger field fades sooner, unless
that field is more even. Where these leave a doubt, a few shorter pulses settle it.
"""

import numpy as np

from ..basics.arrays import Reals
from ..experiment import Run
from ..experiment.acquired import Data
from ..export import Console
from .nutation import WORST_MISFIT, Nutation, NutationModel, with_pulse

_CERTAIN, _SUSPECT = 9.0, 4.0  # of chi squared, by which an alias is ruled out, or favoured
_EVENEST_PROBE = 0.015  # the standard deviation of its field, as a share of it
_SHORT_PULSES = (0.13, 0.31, 0.71)  # of the stated 90-degree pulse, with no common measure
_LONG_PULSES_KEPT = 2  # the later ones of a strong field hang on the shape of its inhomogeneity
_SCALE_STEP, _LARGEST_SCALE = 0.05, 30.0


def may_be_alias(nutation: Nutation, model: NutationModel) -> bool:
    """Whether the `nutation_runs` leave open that the field is far stronger than was fitted."""
    scale, spread = nutation.scale, nutation.spread

    def chi_square(other: float) -> float:
        values = np.array([other, (spread * scale / other) ** 2])
        return _tilt_chi_square(model, nutation.sense, values)

    own, rival = chi_square(scale), min(chi_square(4 - scale), chi_square(4 + scale))
    if rival > 2 * own + _CERTAIN:
        return False
    # A lone line shows no tilt at all, so its fading must be more certain.
    fades = nutation.fades if len(model.reader.lines_hz) > 1 else nutation.least_spread > 0
    fades_too_slowly = fades and spread * scale / (4 - scale) < _EVENEST_PROBE
    return own > 2 * rival + _SUSPECT or not fades_too_slowly


def _tilt_chi_square(model: NutationModel, sense: int, values: Reals) -> float:
    """Of how the lines of each run differ, which no error of its gain or phase can mimic.

    Couplings within one isotope tilt nothing, so the lines of one multiplet are compared only if it
    is alone.
    """
    expected, reader, readings = model.line_signals(sense, values), model.reader, model.readings
    if len(reader.multiplets) == 1:
        left = np.array([each.slopes for each in readings]) - expected @ reader.gradients.T
        errors = np.array([each.slope_errors for each in readings])
    else:
        left = np.array([each.amplitudes for each in readings]) - expected @ reader.means.T
        left -= left.mean(1, keepdims=True)
        # The contrasts add up to zero, so one of them says nothing new.
        errors = np.array([each.contrast_errors for each in readings])
        errors /= np.sqrt(1 - 1 / len(reader.multiplets))
    return float((abs(left / errors) ** 2).sum())


def short_runs(thermal: Run, console: Console) -> list[Run]:
    """Like the first of the `nutation_runs`, but with shorter pulses."""
    (pulse,) = thermal.schedule.pulses
    steps = console.p90_s(thermal.observe) / pulse.dwell_s
    counts = sorted({max(1, round(share * steps)) for share in _SHORT_PULSES})
    return [with_pulse(thermal, count) for count in counts]


def scale_from_short_runs(long: NutationModel, short: Data) -> float | None:
    """The true field over the stated one, roughly, or None if no field fits."""
    runs = [*long.runs[:_LONG_PULSES_KEPT], *(run for run, _ in short)]
    readings = [*long.readings[:_LONG_PULSES_KEPT], *(long.reader.read(s) for _, s in short)]
    model = NutationModel(runs, long.reader, readings)
    (pulse,) = runs[0].schedule.pulses
    # At the first bound one step is a quarter turn, and the steps themselves have aliases beyond.
    largest = min(pulse.duration_s / pulse.dwell_s + 1, _LARGEST_SCALE)
    scales = np.arange(2 * _SCALE_STEP, largest, _SCALE_STEP)
    values = model.fit(1, scales, 0, np.inf).values  # these pulses have one phase, and so no sense
    return float(values[0]) if model.misfit(1, values) < WORST_MISFIT else None
