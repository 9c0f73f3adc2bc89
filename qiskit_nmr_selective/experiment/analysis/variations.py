"""The ways in which a calibration may be wrong, each by one standard error and by itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...basics.arrays import Amplitudes, Reals
from ...molecule import Molecule
from ...numerics.rf_profile import RFProfile
from ...schedule import Pulse, Schedule
from ...simulation.dynamics import Dynamics
from ..faults import CalibrationErrors

Distortion = Callable[[Amplitudes, float], Amplitudes]  # of a waveform, given with its dwell

# The shapes of an error of an amplifier's curve, against the amplitude. They vanish at the hard
# pulse. Their squares add up to about 1, but to more for weak pulses, which are harder to measure.
_CURVE_SHAPES: dict[str, Callable[[Reals], Reals]] = {
    "level": lambda amplitudes: 1 - amplitudes**3,
    "bend": lambda amplitudes: np.sin(2 * np.pi * amplitudes),
    "weak end": lambda amplitudes: 4 * np.exp(-amplitudes / 0.12),
}
# No calibration measures the probe's tuning. Its response slopes across the band by its rise time,
# about 0.2 us, times its detuning in half widths, which is 0.05 when it reflects -26 dB.
_RESPONSE_SLOPE_S = 1e-8
SHIFT_STEP_HZ = 0.5  # the shifts vary by this, since their error is known only with the data


@dataclass(frozen=True)
class Variation:
    """`distortion` changes the waveforms of `isotope`."""

    name: str
    molecule: Molecule | None = None
    is_shift: bool = False
    isotope: str = ""
    distortion: Distortion | None = None
    rf_scales: Callable[[Reals], Reals] | None = None

    def applied(self, schedule: Schedule, dynamics: Dynamics) -> tuple[Schedule, Dynamics]:
        if self.molecule:
            schedule = replace(schedule, molecule=self.molecule)
        if self.distortion:
            events = (self._distorted(e) if isinstance(e, Pulse) else e for e in schedule.events)
            schedule = replace(schedule, events=tuple(events))
        if self.rf_scales:
            scales = self.rf_scales(np.asarray(dynamics.isochromat.rf_scale))
            dynamics = replace(dynamics, isochromat=dynamics.isochromat._replace(rf_scale=scales))
        return schedule, dynamics

    def _distorted(self, pulse: Pulse) -> Pulse:
        if not self.distortion or (wave := pulse.channels.get(self.isotope)) is None:
            return pulse
        distorted = self.distortion(wave, pulse.dwell_s)
        return replace(pulse, channels={**pulse.channels, self.isotope: distorted})


NO_VARIATION = Variation("")


def variations_of(
    molecule: Molecule, errors: CalibrationErrors, profile: RFProfile, peak_hz: float
) -> list[Variation]:
    """`peak_hz` stands for the hard pulse."""

    def with_spin(k: int, **changes: Any) -> Molecule:
        spins = list(molecule.spins)
        spins[k] = replace(spins[k], **changes)
        return replace(molecule, spins=tuple(spins))

    def curve(
        size: complex, shape: Callable[[Reals], Reals], wave: Amplitudes, dwell_s: float
    ) -> Amplitudes:
        return np.asarray(wave * np.exp(size * shape(abs(wave) / peak_hz)))

    def widened(scales: Reals) -> Reals:
        return np.maximum(0, scales + errors.profile * (scales - profile.means))

    found = [Variation("the profile", rf_scales=widened)]
    for k, spin in enumerate(molecule.spins):
        assert spin.t1_s
        assert spin.t2_s
        moved = with_spin(k, shift_hz=spin.shift_hz + SHIFT_STEP_HZ)
        found += [  # in the directions that keep T2 below twice T1
            Variation(f"shift {k}", moved, is_shift=True),
            Variation(f"T1 {k}", with_spin(k, t1_s=spin.t1_s * (1 + errors.t1))),
            Variation(f"T2 {k}", with_spin(k, t2_s=spin.t2_s / (1 + errors.t2))),
        ]
    for k, (first, second, j_hz) in enumerate(molecule.couplings_hz):
        couplings_hz = list(molecule.couplings_hz)
        couplings_hz[k] = first, second, j_hz + errors.coupling_hz
        found.append(Variation(f"J {k}", replace(molecule, couplings_hz=tuple(couplings_hz))))
    for isotope in molecule.channels:
        curves: dict[str, Distortion] = {"tuning": _mistuned}
        curves["field"] = partial(curve, errors.field, np.ones_like)
        for name, shape in _CURVE_SHAPES.items():
            curves[f"gain {name}"] = partial(curve, errors.gain, shape)
            curves[f"phase {name}"] = partial(curve, 1j * np.radians(errors.phase_deg), shape)
        found += [
            Variation(f"{n} {isotope}", isotope=isotope, distortion=f) for n, f in curves.items()
        ]
    return found


def _mistuned(wave: Amplitudes, dwell_s: float) -> Amplitudes:
    """Each tone's gain changes in proportion to its frequency."""
    return np.asarray(wave + 1j * _RESPONSE_SLOPE_S * np.gradient(np.pad(wave, 1), dwell_s)[1:-1])
