"""Turns a program into the ideal network: instant pulses and free evolution."""

from collections.abc import Mapping

import numpy as np

from ...basics import progress
from ...basics.arrays import Indices, Pair, Reals, Signs
from ...circuit.operations import Barrier, Evolution, Gate, Operation
from ...numerics import su2
from ...numerics.couplings import pair_signs, shortest_angles
from ..stages.dependencies import NEGLIGIBLE_COUPLING_RAD
from ..stages.program import Program, Stage
from .linear_programme import solve_stage
from .ordering import flip_costs, order_patterns

_ROUNDING_RAD = 1e-12


def plan_ideal_network(
    program: Program, pairs_hz: Mapping[Pair, float], group_of: Indices
) -> tuple[list[Operation], float]:
    """Operations without any Coupling, and the global phase that makes them equal `program`.

    Spins with the same label in `group_of` only flip together.
    """
    builder = _Builder(program, pairs_hz, group_of)
    with progress.bar("echoes", len(program.stages)) as step:
        for stage in program.stages:
            builder.add_echoes(stage)
            builder.close_windows(stage)
            builder.add_ending(stage)
            step()
    undone = zip(program.trailing, builder.frames, strict=True)
    trailing = [Gate(k, gate @ frame.conj().T) for k, (gate, frame) in enumerate(undone)]
    return [*builder.network, *trailing], float(builder.global_phase)


class _Builder:
    """The spins hold the program's state turned by `frames`, each a z rotation or a flip."""

    def __init__(self, program: Program, pairs_hz: Mapping[Pair, float], group_of: Indices) -> None:
        self.network: list[Operation] = []
        self.frames = [su2.IDENTITY] * program.num_spins
        self.global_phase = program.global_phase
        self._pairs = np.array(list(pairs_hz), int).reshape(-1, 2)
        self._rates = np.pi * np.array(list(pairs_hz.values()))  # rad/s
        self._group_of, self._leaders = group_of, np.unique(group_of, return_index=True)[1]
        # Equivalent spins share their signs but not their J, so no one branch suits them all.
        self._modulo_pi = (np.bincount(group_of)[group_of[self._pairs]] == 1).all(1)
        self._signs = np.ones(program.num_spins)
        self._turned = np.zeros(len(pairs_hz))  # each pair's angle so far in its window

    def add_echoes(self, stage: Stage) -> None:
        costs = flip_costs(len(self._signs), stage.idling_spins)
        costs[list(stage.gates)] /= 2  # their rotation flips them back
        costs[list(stage.protected)] = costs.sum() + 1
        patterns, times_s = order_patterns(*self._patterns(stage), signs=self._signs, costs=costs)
        if stage.waiting and len(patterns) > 1:  # so that no flip falls on the delay's own end
            patterns = np.vstack([patterns, patterns[0]])
            times_s = np.array([times_s[0] / 2, *times_s[1:], times_s[0] / 2])
        for pattern, time_s in zip(patterns, times_s, strict=True):
            self._flip_to(pattern)
            self.network.append(Evolution(float(time_s), "idle" if stage.idle_s else "echo delay"))
            self._turned += self._rates * pair_signs(pattern, self._pairs) * time_s
        group_signs, ending = self._signs[self._leaders], stage.signs_before_rotations
        group_signs[self._group_of[list(ending)]] = list(ending.values())
        self._flip_to(group_signs[self._group_of])

    def close_windows(self, stage: Stage) -> None:
        """A required pair is off by a multiple of pi, and rzz(pi) is -i ZZ."""
        turns = np.round((self._turned - stage.angles) / np.pi).astype(int) * stage.required
        self.global_phase += np.pi / 2 * (turns.sum() % 4)
        for spin in self._pairs[turns % 2 == 1].ravel():
            self.frames[spin] = self.frames[spin] @ su2.PAULI_Z
        self._turned[stage.required] = 0

    def add_ending(self, stage: Stage) -> None:
        """The stage's rotations, which also undo their spins' frames, or its barriers."""
        for spin, gate in stage.gates.items():
            if spin in stage.written:
                self._rotate_as_written(spin, stage)
                continue
            self.network.append(Gate(spin, gate @ self.frames[spin].conj().T))
            self.frames[spin], self._signs[spin] = su2.IDENTITY, 1
        if stage.idle_s and not stage.waiting:
            self.network.append(Barrier(tuple(stage.idling_spins), stage.idle_s))
        else:
            self.network += map(Barrier, stage.barriers)
        if stage.raw_s is not None:
            self.network.append(Evolution(stage.raw_s, "raw"))

    def _rotate_as_written(self, spin: int, stage: Stage) -> None:
        angle, phase = stage.written[spin]
        pulse = Gate.as_written(spin, angle, su2.phase_after(self.frames[spin], phase))
        self.network.append(pulse)
        self.frames[spin] = pulse.matrix @ self.frames[spin] @ stage.gates[spin].conj().T
        self._signs[spin] = stage.barrier_signs[spin]

    def _patterns(self, stage: Stage) -> tuple[Signs, Reals]:
        """(pattern, spin), and their times.

        A pattern and its negative act alike. So the protected spins can all keep their signs if
        they count as one group, and their signs are taken out meanwhile.
        """
        protected, group_of = list(stage.protected), self._group_of.copy()
        group_of[protected] = group_of[protected[:1]]
        _, leaders, group_of = np.unique(group_of, return_index=True, return_inverse=True)
        kept = np.ones(len(group_of))
        kept[protected] = self._signs[protected]
        patterns, times_s = solve_stage(
            group_of[self._pairs],
            self._wanted_s(stage) * pair_signs(kept, self._pairs),
            required=stage.required,
            slack_s=stage.slack_s,
            signs=(self._signs * kept)[leaders],
            least_s=stage.idle_s,
        )
        return patterns[:, group_of] * kept, times_s

    def _wanted_s(self, stage: Stage) -> Reals:
        """The signed time that each pair still needs."""
        missing = stage.angles - self._turned
        wanted_s = np.where(self._modulo_pi, shortest_angles(missing), missing) / self._rates
        wanted_s[abs(wanted_s * self._rates) < NEGLIGIBLE_COUPLING_RAD] = 0
        # A quarter turn is as short one way as the other, so take the way that needs no flip.
        tied = self._modulo_pi & (abs(wanted_s * self._rates) > np.pi / 2 - _ROUNDING_RAD)
        wanted_s[tied] = (abs(wanted_s) * pair_signs(self._signs, self._pairs))[tied]
        return wanted_s

    def _flip_to(self, pattern: Signs) -> None:
        for spin in np.flatnonzero(pattern != self._signs).tolist():
            self.network.append(Gate(spin, su2.PAULI_X))
            self.frames[spin] = su2.PAULI_X @ self.frames[spin]
        self._signs[:] = pattern
