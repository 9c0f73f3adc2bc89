"""The free induction decay and the spectrum of one channel."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator

from ..basics import checks, limits
from ..basics.arrays import Amplitudes, Reals
from ..molecule import Molecule
from ..numerics import su2
from ..numerics.hamiltonian import Hamiltonian
from ..numerics.transitions import Transitions
from ..schedule import Schedule
from .dynamics import ensemble
from .evolution import State, evolve

_DECAYS_RECORDED = 7
_ZERO_FILLING = 4  # more draws a smoother spectrum
# The spectral width is this many times the lines' reach, plus this many line widths, so that no
# line's tails fold back.
_WIDTH_MARGIN, _WIDTH_IN_LINES = 1.25, 100
_WEAKEST_LINE = 1e-9  # of the strongest
_ENTRIES_PER_CHUNK = 2_000_000


@dataclass(frozen=True, eq=False)
class Signal:
    """`fid` is the sum of <2 Ix> + i <2 Iy> over the channel's spins, in the carrier's frame.

    An acquired one has that times the receiver's unknown gain and phase. It also has the
    attributes below, as far as its files state them, and an analysis checks them.

    Attributes:
        program: The name of the pulse program that was played.
        gain: The receiver's setting, as a factor that `fid` is proportional to.
        scans: How many `fid` is the mean of.
        recycle_s: The wait before each scan.
        clipped: Whether the recorded points ran into the receiver's limit.
    """

    isotope: str
    carrier_hz: float
    dwell_s: float
    fid: Amplitudes
    _: KW_ONLY
    program: str | None = None
    gain: float | None = None
    scans: int | None = None
    recycle_s: float | None = None
    clipped: bool = False

    @property
    def times_s(self) -> Reals:
        return self.dwell_s * np.arange(len(self.fid))

    def spectrum(self) -> tuple[Reals, Amplitudes]:
        """Rising frequencies on the molecule's scale of shifts, and the complex spectrum.

        The real part is the absorption; a line's area in it is its amplitude in `fid`.
        """
        fid, points = np.append(self.fid[0] / 2, self.fid[1:]), _ZERO_FILLING * len(self.fid)
        frequencies_hz = self.carrier_hz + np.fft.fftfreq(points, self.dwell_s)
        values = 2 * self.dwell_s * np.fft.fft(fid, points)
        return np.fft.fftshift(frequencies_hz), np.fft.fftshift(values)


def acquire(
    schedule: Schedule,
    isotope: str,
    state: State | None = None,
    *,
    spins: Sequence[str] | None = None,
    angle_rad: float = math.pi / 2,
    line_width_hz: float = 1.0,
    **physics: Any,
) -> Signal:
    """Play the schedule, tip the spins about y with an ideal pulse, and record one channel.

    The final z angles act before that pulse, which is the same as turning each spin's readout
    and receiver phase back by its angle. A spin in |0> gives positive absorption.

    Args:
        schedule: What to play.
        isotope: The channel to record.
        state: As for `evolve`.
        spins: The names of those to tip; by default all of the isotope.
        angle_rad: The tip angle; 0 records the coherences that the schedule leaves.
        line_width_hz: The full width at half height; relaxation adds 1 / (pi T2).
        physics: Passed to `evolve`.
    """
    molecule = schedule.molecule
    observed = molecule.channels[checks.one_of(isotope, molecule.channels, "isotope")]
    names = (
        [molecule.names[k] for k in observed] if spins is None else checks.sequence(spins, "spins")
    )
    tipped = [molecule.names.index(checks.one_of(n, molecule.names, "spins")) for n in names]
    tip = Operator(su2.r(checks.finite(angle_rad, "angle_rad"), math.pi / 2))
    checks.positive(line_width_hz, "line_width_hz")
    coupling = physics.get("coupling") or schedule.coupling
    (dynamics,) = ensemble(molecule, coupling, offset_errors_hz=physics.get("offset_errors_hz"))
    limits.require_at_most(
        molecule.num_spins, limits.MAX_OPERATOR_SPINS, "The number of spins in a spectrum", ""
    )
    hamiltonian = dynamics.hamiltonian(schedule)
    dwell_s = 1 / spectral_width_hz(molecule, hamiltonian.offsets_hz, isotope, line_width_hz)
    points = points_to_record(dwell_s, line_width_hz)

    final = evolve(schedule, state, **physics)
    for spin in tipped:
        final = final.evolve(tip, [spin])
    widths_hz = line_widths_hz(molecule, line_width_hz, bool(physics.get("relaxation")))
    return recorded_signal(hamiltonian, final, isotope, dwell_s, points, widths_hz)


def spectral_width_hz(
    molecule: Molecule, offsets_hz: Reals, isotope: str, line_width_hz: float
) -> float:
    span_hz = 2 * abs(offsets_hz[list(molecule.channels[isotope])]).max()
    reach_hz = float(span_hz + abs(molecule.j_matrix_hz).sum(1).max())
    return _WIDTH_MARGIN * reach_hz + _WIDTH_IN_LINES * line_width_hz


def points_to_record(dwell_s: float, line_width_hz: float) -> int:
    points = math.ceil(_DECAYS_RECORDED / (math.pi * line_width_hz) / dwell_s)
    limits.require_at_most(
        points, limits.MAX_PULSE_SAMPLES, "The number of points in an FID", "Raise line_width_hz."
    )
    return points


def line_widths_hz(molecule: Molecule, line_width_hz: float, relaxation: bool) -> Reals:
    """(spin,), at half height."""
    rates = np.array([spin.relaxation_rates[1] for spin in molecule.spins])
    return line_width_hz + relaxation * rates / math.pi


def recorded_signal(
    hamiltonian: Hamiltonian,
    state: State,
    isotope: str,
    dwell_s: float,
    points: int,
    widths_hz: Reals,
) -> Signal:
    """The FID of a state as it is. `widths_hz` is (spin,)."""
    lines = Transitions(hamiltonian, isotope)
    coherences, fid = lines.coherences(state.data), np.zeros(points, complex)
    for spin in hamiltonian.frame.channels[isotope]:
        exponents = math.pi * (2j * lines.frequencies_hz - widths_hz[spin]) * dwell_s
        fid += _damped_sum(lines.strengths[spin] * coherences, exponents, points)
    return Signal(isotope, hamiltonian.frame.carriers_hz[isotope], dwell_s, fid)


def _damped_sum(amplitudes: Amplitudes, exponents: Amplitudes, points: int) -> Amplitudes:
    """sum_l a_l exp(x_l m) for m below `points`, as a product of coarse and fine powers."""
    visible = abs(amplitudes) > _WEAKEST_LINE * abs(amplitudes).max()
    amplitudes, exponents = amplitudes[visible], exponents[visible]
    side = math.isqrt(points) + 1
    total, chunk = np.zeros((side, side), complex), _ENTRIES_PER_CHUNK // side
    for start in range(0, len(amplitudes), chunk):
        fine = np.outer(np.arange(side), exponents[start : start + chunk])
        total += (amplitudes[start : start + chunk] * np.exp(side * fine)) @ np.exp(fine).T
    return total.ravel()[:points]
