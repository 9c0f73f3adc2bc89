"""Gaussian selective pulses and their correction rules.

Li, Cui, Laflamme and Peng, arXiv:1608.00674, section "Compilation".
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ...basics import checks
from ...basics.arrays import Reals, Waveform
from ...molecule import Molecule
from ...numerics.frame import RotatingFrame
from ...numerics.su2 import Rotations
from ...schedule import Pulse
from ...schedule.events import require_pulse_size
from ...schedule.spectrometer import ceil_ticks

PAPER_CORRECTIONS = ("none", "zeroth", "first")
# The frequency rule is linear in the detuning, which holds while this is small.
_MAX_DETUNING_TIMES_SIGMA = 0.3


def selective_sigma_s(angle_rad: float, separation_hz: float, epsilon: float = 0.01) -> float:
    """The paper's selectivity bound: the least sigma with M_z >= 1 - epsilon at that distance.

    The bound vanishes for small angles, so the result is at least 1 / (2 pi separation).
    """
    ratio = checks.finite(angle_rad, "angle_rad") ** 2 / (2 * checks.positive(epsilon, "epsilon"))
    distance = 2 * math.pi * checks.positive(separation_hz, "separation_hz")
    return math.sqrt(math.log(max(ratio, math.e))) / distance


@dataclass(frozen=True)
class GaussianPulse:
    """A pulse and, spin by spin, the z angles in U = Rz(post) U_ideal.

    Each coupling also acts for half the pulse's length before U_ideal, and half after it.
    """

    pulse: Pulse
    detunings_hz: Reals
    post_z_rad: Reals


def gaussian_pulse(
    molecule: Molecule,
    rotations: Rotations,
    *,
    length_s: float,
    sigma_s: float,
    dwell_s: float,
    correction: str = "first",
    carriers_hz: Mapping[str, float] | None = None,
) -> GaussianPulse:
    """One multi-frequency pulse for `rotations`, which maps a spin's index to (angle, phase)."""
    checks.one_of(correction, PAPER_CORRECTIONS, "correction")
    for field, value in (("length_s", length_s), ("sigma_s", sigma_s), ("dwell_s", dwell_s)):
        checks.positive(value, field)
    if not rotations or not set(rotations) <= set(range(molecule.num_spins)):
        raise ValueError(f"rotations must be keyed by spin indices below {molecule.num_spins}")
    envelope = gaussian_envelope(ceil_ticks(length_s, dwell_s), sigma_s / dwell_s)
    frame = RotatingFrame(molecule, carriers_hz)
    return apply_rules(frame, rotations, dict.fromkeys(rotations, envelope), dwell_s, correction)


def gaussian_envelope(samples: int, sigma_in_samples: float) -> Reals:
    """A centred, truncated Gaussian whose samples add up to 1."""
    require_pulse_size(samples)
    envelope = np.exp(-0.5 * ((np.arange(samples) - (samples - 1) / 2) / sigma_in_samples) ** 2)
    return envelope / envelope.sum()


def group_leaders(frame: RotatingFrame, spins: Iterable[int]) -> dict[int, int]:
    """For each of these spins, the first of them in its group. One component turns them all."""
    firsts: dict[int, int] = {}
    return {spin: firsts.setdefault(frame.group_of[spin], spin) for spin in spins}


def apply_rules(
    frame: RotatingFrame,
    rotations: Rotations,
    envelopes: Mapping[int, Reals],
    dwell_s: float,
    correction: str,
) -> GaussianPulse:
    """The frequency, phase and angle rules. An envelope is the paper's G[m] times the dwell."""
    samples = len(next(iter(envelopes.values())))
    length_s = samples * dwell_s
    ends_s = dwell_s * np.arange(1, samples + 1)
    offsets = 2 * np.pi * frame.offsets_hz
    sampling_loss = np.sinc(frame.offsets_hz * dwell_s)

    driven = set(group_leaders(frame, rotations).values())
    shifts = np.zeros(frame.num_spins)  # the transient Bloch-Siegert shifts, in rad/s
    if correction != "none":
        for j in sorted(driven):
            mean_power = (rotations[j][0] / sampling_loss[j]) ** 2 * (envelopes[j] ** 2).sum()
            mean_power /= dwell_s * length_s
            others = np.isfinite(frame.separations_hz[j])
            shifts[others] -= (
                sampling_loss[others] ** 2 * mean_power / (2 * (offsets[j] - offsets[others]))
            )

    detunings = np.zeros(frame.num_spins)
    post_z = (offsets + shifts) * length_s
    channels: dict[str, Waveform] = {}
    for k, (angle, phase) in rotations.items():
        envelope, half_z = envelopes[k], 0.0
        if correction == "first":
            detunings[k], half_z = _frequency_rule(angle, shifts[k], envelope, dwell_s)
        post_z[k] = offsets[k] * length_s + 2 * half_z
        if k not in driven:
            continue
        if correction != "none":
            phase -= offsets[k] * dwell_s / 2 + detunings[k] * length_s / 2 - half_z
            angle /= sampling_loss[k] * (envelope @ np.cos(detunings[k] * (ends_s - length_s / 2)))
        wave = envelope * np.exp(1j * ((offsets[k] + detunings[k]) * ends_s + phase))
        isotope = frame.isotopes[k]
        channels[isotope] = channels.get(isotope, 0) + angle / (2 * np.pi * dwell_s) * wave
    pulse = Pulse(dwell_s, channels, tuple((k, angle) for k, (angle, _) in rotations.items()))
    return GaussianPulse(pulse, detunings / (2 * np.pi), post_z)


def _frequency_rule(
    angle: float, shift: float, envelope: Reals, dwell_s: float
) -> tuple[float, float]:
    """The detuning in rad/s, and the z angle that it leaves on either side of the rotation."""
    m = np.arange(len(envelope))
    # The paper's eta: its double sum over m1 <= m2 of G[m2] G[m1] (m1 - m2), by running sums.
    eta = envelope @ (np.cumsum(m * envelope) - m * np.cumsum(envelope)) / (2 * len(m))
    sigma_s = dwell_s * math.sqrt(envelope @ (m - m.mean()) ** 2)
    if abs(shift) * sigma_s < _MAX_DETUNING_TIMES_SIGMA * abs(eta) * angle**2:
        return float(-shift / (eta * angle**2)), 0.0
    # A small rotation cannot cancel the shift. Follow it, and track the phase as for an idle spin.
    return shift, shift * len(m) * dwell_s / 2
