"""The runs as a real sample plays them: with relaxation, and at every level of the RF profile.

Mitigation asks for the state that the circuit's ideal unitary U would have left. Call it rho, and
assume nothing of it. Before the circuit it was U' rho U. The played circuit and the played readout
carry that to the lines, so the signals are linear in rho, and can be inverted as any tomogram is.

A real preparation gives each product of Z a little more or less than it should, and more in the
tube's core than in its ends. That is the same as flipping spins at random, and it is modelled so.
It therefore acts alike on the planned start and on one that was flipped by mistake. What the
preparation leaves besides, and what T1 brings back, is a known background.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Amplitudes, Indices, Matrices, Reals
from ...numerics.ensemble import Isochromat, levels_of
from ...numerics.operators import adjoint
from ...schedule import Schedule
from ...simulation import thermal_state
from ...simulation.dynamics import Dynamics
from ...simulation.evolution import final_density
from ..faults import Mitigation
from ..runs import Run, fingerprint
from ..simulate import POLARIZATION
from .ideal import Start
from .paulis import density_matrix
from .variations import NO_VARIATION, Variation, variations_of

_ROUGH_LEVELS = 4  # of the profile, for what need only be right to some percent
_EMPTY = 1e-9  # a product of Z with less is no part of the planned start


class Level(NamedTuple):
    """One level of the RF profile. `number` tells it from the others of its sample."""

    number: int
    dynamics: Dynamics

    @property
    def weight(self) -> float:
        return self.dynamics.isochromat.weight


class RealSample:
    """For the runs of one experiment. States are deviations, on which a thermal proton's Z is 1.

    Attributes:
        levels, rough_levels: The second are few, and are simulated less exactly.
        products: (product, state, state), each Pauli product on all the spins over its dimension.
    """

    def __init__(self, runs: Sequence[Run], mitigation: Mitigation, coupling: str) -> None:
        self.molecule = molecule = runs[0].schedule.molecule
        self._runs, self.mitigation = runs, mitigation
        self._profile, exact = mitigation.profile(molecule), np.zeros(molecule.num_spins)
        few = zip(*self._profile.quadrature(_ROUGH_LEVELS), strict=True)
        usual = Dynamics(Isochromat(1.0, exact), coupling == "isotropic", True, POLARIZATION)
        members = [replace(usual, isochromat=each) for each in levels_of(self._profile, exact)]
        count = len(members)
        members += [replace(usual, isochromat=Isochromat(s, exact, w), rough=True) for s, w in few]
        levels = [Level(*item) for item in enumerate(members)]
        self.levels, self.rough_levels = levels[:count], levels[count:]
        self.products = np.array(list(map(density_matrix, np.eye(4**molecule.num_spins))))
        self._prepared: dict[tuple[bytes, int, str], Matrices] = {}
        self._read: dict[tuple[bytes, int], Matrices] = {}

    @cached_property
    def variations(self) -> list[Variation]:
        peak_hz = max(run.schedule.peak_rf_hz for run in self._runs)
        return variations_of(self.molecule, self.mitigation.errors, self._profile, peak_hz)

    def expectations(self, states: Matrices) -> Reals:
        """(..., product)."""
        size = states.shape[-1]
        flat = states.reshape(*states.shape[:-2], size**2)
        return np.asarray(size * (flat @ self.products.reshape(-1, size**2).conj().T).real)

    def prepared(self, run: Run, level: Level, variation: Variation = NO_VARIATION) -> Matrices:
        """With its evenly mixed part, from which T1 draws."""
        schedule = run.parts.preparation
        if (key := (fingerprint(schedule), level.number, variation.name)) not in self._prepared:
            thermal = thermal_state(self.molecule, POLARIZATION).data
            self._prepared[key] = self.played(schedule, level, thermal, variation) / POLARIZATION
        return self._prepared[key]

    def played(
        self,
        schedule: Schedule,
        level: Level,
        states: Matrices,
        variation: Variation = NO_VARIATION,
    ) -> Matrices:
        return final_density(*variation.applied(schedule, level.dynamics), states)

    def read_out(self, run: Run, level: Level, states: Matrices) -> Matrices:
        """After the run's readout, which all the circuits of a sweep share."""
        schedule, size = run.parts.readout, states.shape[-1]
        if (key := (fingerprint(schedule), level.number)) not in self._read:
            elements = np.eye(size**2, dtype=complex).reshape(-1, size, size)
            self._read[key] = self.played(schedule, level, elements).reshape(size**2, -1)
        return np.asarray(states.reshape(-1, size**2) @ self._read[key]).reshape(states.shape)


class RealCircuit:
    """One circuit in that sample. `runs` are its own, and its products are those on its qubits.

    Attributes:
        ideal: (product,), after the unitary on the planned start. It serves only to warn.
    """

    def __init__(self, sample: RealSample, runs: Sequence[Run], start: Start) -> None:
        self._sample, self._circuit, self._yield = sample, runs[0].parts.circuit, start.pure_yield
        readout = runs[0].observe, fingerprint(runs[0].parts.readout)
        self._preparations = [
            r for r in runs if (r.observe, fingerprint(r.parts.readout)) == readout
        ]
        spins, final_spins = sample.molecule.num_spins, start.qubits.final_spins
        x, z = np.divmod(np.arange(4 ** len(final_spins)), 2 ** len(final_spins))
        self._on_spins = _spread(x, final_spins) << spins | _spread(z, final_spins)
        unitary = sample.mitigation.unitaries[runs[0].circuit]
        # (product on the qubits, product on all the spins), before the circuit
        self._before = sample.expectations(
            adjoint(unitary) @ sample.products[self._on_spins] @ unitary
        )
        self._planned = sample.expectations(np.diag(start.populations() + 0j))
        self._planned[0] = 0
        self.ideal = self._before @ self._planned

    def by_product(self, level: Level) -> Matrices:
        """(product, state, state), after the circuit. The identity's place has the background."""
        starts, background = self._starts(level, NO_VARIATION)
        starts[0] = background
        return self._sample.played(self._circuit, level, starts)

    def with_values(self, values: Reals, level: Level, variation: Variation) -> Matrices:
        """The state after the circuit, if the products other than the identity have these."""
        starts, background = self._starts(level, variation)
        state = background + np.tensordot(values[1:], starts[1:], 1)
        return self._sample.played(self._circuit, level, state, variation)

    def amplification(self, wanted: Indices) -> float:
        """The most by which undoing the faults magnifies the noise of one of these products."""
        sample = self._sample
        mean = sum(level.weight * self.by_product(level)[1:] for level in sample.rough_levels)
        channel = sample.expectations(np.asarray(mean))[:, self._on_spins[1:]].T
        _, sizes, directions = np.linalg.svd(channel)
        inverse = directions.T / np.maximum(sizes, np.finfo(float).eps)
        return float(np.linalg.norm(inverse[wanted - 1], axis=1).max())

    def _starts(self, level: Level, variation: Variation) -> tuple[Matrices, Matrices]:
        """What a unit of each product was before the circuit, and the background."""
        sample, size = self._sample, 2**self._sample.molecule.num_spins
        states = (run.weight * sample.prepared(run, level, variation) for run in self._preparations)
        prepared, planned = np.asarray(sum(states)) / self._yield, self._planned[:size]
        is_planned = abs(planned) > _EMPTY
        known = sample.expectations(prepared)[:size][is_planned] / planned[is_planned]
        shares = np.full(size, known.mean())
        shares[is_planned] = known
        kept: Amplitudes = np.tile(shares, size)[:, None, None] * sample.products
        return np.tensordot(self._before, kept, 1), prepared - np.tensordot(self._planned, kept, 1)


def _spread(bits: Indices, spins: Sequence[int]) -> Indices:
    """From the bits of the qubits to those of their spins."""
    return np.asarray((bits[:, None] >> np.arange(len(spins)) & 1) @ (1 << np.array(spins)))
