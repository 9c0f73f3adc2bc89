"""T1 and T2 on a density matrix: independent Lindblad terms for each spin."""

import math
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ..basics.arrays import Matrices, Reals
from ..numerics.hamiltonian import Hamiltonian, Propagation
from ..numerics.operators import z_sum
from ..numerics.stepping import MOST_DENSE_SPINS
from ..schedule import Pulse
from .splitting import SplitPulse, strongest_fields_hz
from .states import polarizations
from .toggled_relaxation import Sampling, jump_operators, relaxing_pulse

_MAX_NUTATION_RAD = 0.4  # between two applications of relaxation
_MAX_DECAY = 1e-3
_MAX_COUPLING_CYCLES = 0.02
# On a few spins, the dissipator is averaged for so much decay. A rough simulation averages it for
# longer, and samples it after only one in so many stretches.
_AVERAGED_DECAY, _ROUGH_AVERAGED_DECAY, _ROUGH_STRIDE = 0.01, 0.2, 7
_MOST_SUPEROPERATOR_SPINS = 4  # on five, one squaring takes as long as some hundreds of steps


def conjugate(propagate: Propagation, rho: Matrices) -> Matrices:
    """`rho` may be a stack of density matrices, here and throughout."""
    if rho.ndim > 2 or len(rho) <= 2**MOST_DENSE_SPINS:
        unitary = propagate(np.eye(rho.shape[-1], dtype=complex))
        return unitary @ rho @ unitary.conj().T
    return propagate(propagate(rho).conj().T).conj().T


class Relaxation:
    def __init__(self, hamiltonian: Hamiltonian, polarization: float, rough: bool = False) -> None:
        self._hamiltonian, self._rough = hamiltonian, rough
        molecule = hamiltonian.frame.molecule
        self._rates = np.array([spin.relaxation_rates for spin in molecule.spins])
        self._polarizations = polarizations(molecule, polarization)

    @cached_property
    def _jumps(self) -> Matrices:
        return jump_operators(self._rates, self._polarizations)

    def during_pulse(self, rho: Matrices, pulse: Pulse) -> Matrices:
        """Relaxation acts between stretches, in each of which the spins change little."""
        j_hz = abs(self._hamiltonian.j_matrix_hz).max()
        least = max(self._rates.max() / _MAX_DECAY, j_hz / _MAX_COUPLING_CYCLES)
        fields_hz = strongest_fields_hz(pulse)
        stretches_per_s = np.maximum(least, 2 * np.pi * fields_hz / _MAX_NUTATION_RAD)
        split = SplitPulse(self._hamiltonian, pulse, 1 / stretches_per_s.max())
        so_far = np.repeat(stretches_per_s * split.step_s, split.steps_per_sample).cumsum()
        starts = np.flatnonzero(np.diff(so_far.astype(int), prepend=-1)).tolist()
        if len(self._rates) <= MOST_DENSE_SPINS:
            stops = np.array([*starts[:: _ROUGH_STRIDE if self._rough else 1], split.num_steps])
            sampling = Sampling(stops, _ROUGH_AVERAGED_DECAY if self._rough else _AVERAGED_DECAY)
            return relaxing_pulse(split, self._jumps, sampling, rho)
        owed_s = 0.0
        for first, last in pairwise([*starts, split.num_steps]):
            half_s = (last - first) * split.step_s / 2
            rho = self._relax(rho, owed_s + half_s)
            rho = conjugate(partial(split.apply, first=first, last=last), rho)
            owed_s = half_s
        return self._relax(rho, owed_s)

    def during_delay(self, rho: Matrices, duration_s: float) -> Matrices:
        hamiltonian = self._hamiltonian
        if not hamiltonian.has_flip_flops:
            return self._relax(rho, duration_s, evolving=True)
        fastest_hz = max(abs(hamiltonian.j_matrix_hz).max(), self._rates.max())
        steps = max(1, math.ceil(duration_s * fastest_hz / _MAX_COUPLING_CYCLES))
        half = hamiltonian.free(duration_s / steps / 2)(np.eye(rho.shape[-1], dtype=complex)).dot

        def step(rho: Matrices) -> Matrices:
            return conjugate(half, self._relax(conjugate(half, rho), duration_s / steps))

        entries = rho.shape[-1] ** 2
        if steps > entries and len(self._rates) <= _MOST_SUPEROPERATOR_SPINS:
            # A step is linear, so squaring its matrix passes a delay of seconds quickly.
            rows = step(np.eye(entries, dtype=complex).reshape(-1, *rho.shape[-2:]))
            whole = np.linalg.matrix_power(rows.reshape(entries, entries), steps)
            return np.asarray(rho.reshape(-1, entries) @ whole).reshape(rho.shape)
        for _ in range(steps):
            rho = step(rho)
        return rho

    def _relax(self, rho: Matrices, duration_s: float, evolving: bool = False) -> Matrices:
        """Exact relaxation; with `evolving`, together with the offsets and the weak couplings.

        In an element of rho, each spin is either in a coherence, which precesses and decays, or is
        passive. A passive spin hops between up and down, and the coherences precess differently in
        the two states. Passive spins are independent, so each takes one 2x2 exponential.
        """
        rho, spins = np.array(rho, order="C"), len(self._rates)
        for k, (longitudinal, transverse) in enumerate(self._rates):
            view = rho.reshape(-1, 2, 2**k, 2 ** (spins - k - 1), 2, 2**k)
            offset = 2 * np.pi * self._hamiltonian.offsets_hz[k] * evolving
            view[:, 0, :, :, 1] *= np.exp(-(transverse + 1j * offset) * duration_s)
            view[:, 1, :, :, 0] *= np.exp(-(transverse - 1j * offset) * duration_s)
            turning: Reals = np.zeros(1)
            if evolving:
                field = z_sum(2 * np.pi * np.delete(self._hamiltonian.j_matrix_hz[k], k))
                turning = np.resize(np.subtract.outer(field, field), view[:, 0, :, :, 0].shape)
            to_up, to_down = longitudinal * (1 + np.array([1, -1]) * self._polarizations[k]) / 2
            bias = (to_up - to_down - 1j * turning) / 2
            root = np.sqrt(bias**2 + to_up * to_down)
            root[root == 0] = 1e-30
            slower = np.exp((root - longitudinal / 2) * duration_s)
            odd = -slower * np.expm1(-2 * root * duration_s) / (2 * root)
            even = slower - root * odd
            up, down = view[:, 0, :, :, 0].copy(), view[:, 1, :, :, 1]
            view[:, 0, :, :, 0] = (even + odd * bias) * up + odd * to_up * down
            view[:, 1, :, :, 1] = (even - odd * bias) * down + odd * to_down * up
        return rho
