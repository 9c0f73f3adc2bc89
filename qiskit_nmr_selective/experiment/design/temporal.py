"""Temporal averaging: permutations of the thermal populations whose mean is a pseudo-pure state.

The thermal state is the sum of gamma Z over the qubits, and the pseudo-pure one the sum of all
2^n - 1 strings of Z (see `cnots`). A circuit of CNOTs turns the n single Zs into any n independent
strings, and an X before it gives one a minus sign. So a *table*, with a row for each permutation
and a column for each qubit, must hold every string equally often in each isotope's columns.

The places left over are filled with pairs that cancel. A last odd one is cancelled by playing its
row twice, with opposite signs. Entries then swap places, first until every row is independent,
and then to shorten the circuits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import CXGate, XGate

from ...basics.arrays import Indices
from .cnots import CnotRouter
from .register import Register, Step

_ENOUGH_SHARE = 0.7  # of the most yield. The fewest permutations that give this much are taken.
_REPAIRS_PER_ENTRY = 200  # swaps, before a table is given up
# More swaps find shorter circuits, in more time. Small tables share the most among several starts.
_SWAPS_PER_ENTRY, _MOST_SWAPS = 12, 600


class Permutation(NamedTuple):
    steps: list[Step]
    weight: float  # they add up to 1


class TemporalPlan(NamedTuple):
    permutations: list[Permutation]
    pure_yield: float


class _Size(NamedTuple):
    permutations: int
    rows: int
    pure_yield: float


def plan_temporal(register: Register) -> TemporalPlan:
    router, rng = CnotRouter(register), np.random.default_rng(0)
    sizes = [_size(register, rows) for rows in range(1, 2 ** len(register))]
    sizes = [size for size in sizes if size.pure_yield >= _ENOUGH_SHARE * register.most_yield]
    for size in sorted(sizes, key=lambda size: (size.permutations, -size.pure_yield)):
        swaps = min(_SWAPS_PER_ENTRY * size.rows * len(register), _MOST_SWAPS)
        tables = [_Table(register, size.rows, rng) for _ in range(_MOST_SWAPS // swaps)]
        if tables := [table for table in tables if table.make_independent()]:
            best = min(tables, key=lambda table: table.shorten(router, swaps))
            return TemporalPlan(best.permutations(router), size.pure_yield)
    raise ValueError("no circuits were found that prepare these spins. Try another layout.")


def _columns(register: Register) -> list[Indices]:
    """Those of each isotope."""
    isotopes = np.array(register.isotopes)
    return [np.flatnonzero(isotopes == isotope) for isotope in dict.fromkeys(isotopes)]


def _size(register: Register, rows: int) -> _Size:
    total, odd = 0.0, False
    for columns in _columns(register):
        times, spare = divmod(rows * len(columns), 2 ** len(register) - 1)
        total += times * abs(register.gammas[columns[0]])
        odd |= spare % 2 == 1
    return _Size(rows + odd, rows, float(total) / rows)


def are_independent(strings: Indices) -> bool:
    basis: list[int] = []
    for string in strings.tolist():
        for vector in basis:
            string = min(string, string ^ vector)
        basis.append(string)
    return 0 not in basis


class _Table:
    """`strings` and `signs` are (row, qubit). A sign of 0 marks an odd one, in the last row."""

    def __init__(self, register: Register, rows: int, rng: np.random.Generator) -> None:
        self._register, self._rng = register, rng
        self._strings = np.zeros((rows, len(register)), int)
        self._signs = np.zeros_like(self._strings)
        everything, singles = np.arange(1, 2 ** len(register)), 1 << np.arange(len(register))
        self._places: list[Indices] = []  # for each isotope, (entry, row or qubit)
        for columns in _columns(register):
            times, spare = divmod(rows * len(columns), len(everything))
            # Single Zs need no gates, so they are the first to make pairs.
            fillers = np.resize([*singles[columns], *np.setdiff1d(everything, singles)], spare // 2)
            strings = [*np.tile(everything, times), *fillers, *fillers]
            signs = [1] * (len(strings) - len(fillers)) + [-1] * len(fillers)
            places = np.array([(row, column) for row in range(rows) for column in columns])
            if spare % 2:
                self._strings[tuple(places[-1])], places = singles[columns[-1]], places[:-1]
            where = tuple(rng.permutation(places).T)
            self._strings[where], self._signs[where] = strings, signs
            self._places += [places] if len(places) > 1 else []

    def make_independent(self) -> bool:
        def fault(row: int) -> float:
            return not are_independent(self._strings[row])

        return self._descend(fault, _REPAIRS_PER_ENTRY * self._strings.size) == 0

    def shorten(self, router: CnotRouter, swaps: int) -> float:
        def cost(row: int) -> float:
            """The square, since the longest circuit loses most to relaxation."""
            strings = self._strings[row]
            if not are_independent(strings):
                return math.inf
            return router.synthesis(tuple(strings.tolist())).duration_s ** 2

        return self._descend(cost, swaps)

    def _descend(self, cost: Callable[[int], float], swaps: int) -> float:
        """Keeps each random swap that does not raise the rows' cost. Returns their sum."""
        costs = np.array([cost(row) for row in range(len(self._strings))], float)
        for _ in range(swaps * bool(self._places)):
            if not costs.any():
                break
            places = self._places[self._rng.integers(len(self._places))]
            pair = self._rng.choice(places, 2, replace=False)
            self._swap(pair)
            rows = np.unique(pair[:, 0])
            after = [cost(row) for row in rows]
            if sum(after) <= costs[rows].sum():
                costs[rows] = after
            else:
                self._swap(pair)
        return float(costs.sum())

    def _swap(self, pair: Indices) -> None:
        for values in (self._strings, self._signs):
            values[tuple(pair.T)] = values[tuple(pair[::-1].T)]

    def permutations(self, router: CnotRouter) -> list[Permutation]:
        found = []
        for strings, signs in zip(self._strings, self._signs, strict=True):
            cnots, sources, _ = router.synthesis(tuple(strings.tolist()))
            turns = [1] if signs.all() else [1, -1]
            for turn in turns:
                flipped = np.where(signs, signs, turn) * self._register.gammas < 0
                steps: list[Step] = [(XGate(), (sources[k],)) for k in np.flatnonzero(flipped)]
                steps += [(CXGate(), cnot) for cnot in cnots]
                found.append(Permutation(steps, 1 / (len(turns) * len(self._strings))))
        return found
