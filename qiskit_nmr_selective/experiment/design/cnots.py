"""Short CNOT circuits that turn single spins' Z into chosen products of Z.

A *string* is a product of Z on some qubits, kept as the number with those bits set. A CNOT adds its
control to every string that holds its target, or removes it again.
"""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy
from qiskit.synthesis import synth_cnot_count_full_pmh

from ...basics.arrays import Indices, Reals
from .register import Register

Cnot = tuple[int, int]  # control and target

_BEAM_WIDTHS = (60, 600)  # the wider one, which is slow, is for when the other finds nothing
_MOST_GATES_PER_PAIR = 2  # a circuit may have this many times the square of the qubits
_WORK_WEIGHT = 0.1  # of the time of all the gates, beside the time that they take side by side


class Synthesis(NamedTuple):
    """`cnots` turn Z on qubit `sources[k]` into the k-th string."""

    cnots: list[Cnot]
    sources: list[int]
    duration_s: float


class CnotRouter:
    def __init__(self, register: Register) -> None:
        self._qubits = len(register)
        self._isotopes, self._cz_s = register.isotopes, register.cz_s
        self._gates = [(c, t) for a, b in register.pairs for c, t in ((a, b), (b, a))]
        self._controls, self._targets = np.array(self._gates, int).reshape(-1, 2).T
        self._gate_s = register.cz_s[self._controls, self._targets]
        strings = np.arange(2**self._qubits)
        # (gate, string)
        self._moved = strings ^ (strings >> self._targets[:, None] & 1) << self._controls[:, None]
        graph = np.zeros((len(strings), len(strings)))
        graph[strings, self._moved] = self._gate_s[:, None]
        self.distances_s, self._previous = scipy.sparse.csgraph.shortest_path(
            graph, return_predecessors=True
        )
        self.synthesis = cache(self._synthesis)

    def between(self, start: int, end: int) -> list[Cnot]:
        """The quickest CNOTs from one string to another."""
        cnots: list[Cnot] = []
        while end != start:
            before = self._previous[start, end]
            fitting = np.flatnonzero(self._moved[:, before] == end)
            cnots.insert(0, self._gates[fitting[np.argmin(self._gate_s[fitting])]])
            end = before
        return cnots

    def _synthesis(self, strings: tuple[int, ...]) -> Synthesis:
        """Of independent strings, one for each qubit, from spins of that qubit's isotope."""
        searches = (self._searched(strings, width) for width in _BEAM_WIDTHS)
        return next(filter(None, searches), None) or self._eliminated(strings)

    def _eliminated(self, strings: tuple[int, ...]) -> Synthesis:
        """Qiskit's synthesis always succeeds, but takes no heed of the couplings."""
        circuit = synth_cnot_count_full_pmh(
            np.array(strings)[:, None] >> np.arange(len(strings)) & 1
        )
        cnots = [tuple(circuit.find_bit(q).index for q in item.qubits) for item in circuit.data]
        duration_s = sum(self._cz_s[cnot] for cnot in cnots)
        return Synthesis(cnots[::-1], list(range(len(strings))), duration_s)

    def _searched(self, strings: tuple[int, ...], width: int) -> Synthesis | None:
        """A beam search, backwards from the strings."""
        alike = np.equal.outer(self._isotopes, self._isotopes)
        singles_s = self.distances_s[1 << np.arange(self._qubits)]
        home_s = np.array([singles_s[row].min(0) for row in alike])  # (qubit, string)
        qubits = np.arange(self._qubits)
        beam, histories = np.array([strings]), np.zeros((1, 0), int)
        busy_s: Reals = np.zeros((1, self._qubits))
        seen = {beam[0].tobytes()}
        for _ in range(_MOST_GATES_PER_PAIR * self._qubits**2):
            if (done := np.flatnonzero(home_s[qubits, beam].sum(1) == 0)).size:
                best = done[np.argmin(busy_s[done].max(1))]
                cnots = [self._gates[gate] for gate in histories[best, ::-1]]
                sources = [int(string).bit_length() - 1 for string in beam[best]]
                work_s = self._gate_s[histories[best]].sum()
                return Synthesis(cnots, sources, busy_s[best].max() + _WORK_WEIGHT * work_s)
            beam, histories, busy_s = self._successors(beam, histories, busy_s)
            # The root rewards finishing one string more than moving all of them a little.
            left_s = np.sqrt(home_s[qubits, beam] * self._gate_s.mean()).sum(1)
            ranking = np.argsort(left_s + busy_s.mean(1), kind="stable")
            if not (kept := list(islice(_unseen(beam, ranking, seen), width))):
                break
            beam, histories, busy_s = beam[kept], histories[kept], busy_s[kept]
        return None

    def _successors(
        self, beam: Indices, histories: Indices, busy_s: Reals
    ) -> tuple[Indices, Indices, Reals]:
        """Every gate after every circuit. `busy_s` is (circuit, qubit): when its last gate ends."""
        parents, gates = np.indices((len(beam), len(self._gates))).reshape(2, -1)
        busy_s, rows = busy_s[parents], np.arange(len(parents))
        pair = np.array([self._controls[gates], self._targets[gates]])
        busy_s[rows, pair] = busy_s[rows, pair].max(0) + self._gate_s[gates]
        moved = self._moved[gates[:, None], beam[parents]]
        return moved, np.column_stack([histories[parents], gates]), busy_s


def _unseen(beam: Indices, ranking: Indices, seen: set[bytes]) -> Iterator[int]:
    for index in ranking:
        if (key := beam[index].tobytes()) not in seen:
            seen.add(key)
            yield index
