"""Plans how each `Dephase` is played: by gradients where they are safe, and else as a phase cycle.

**A phase cycle** plays every run with and without a z rotation by pi on each dephased spin. The
mean is exactly dephased, and each spin doubles the runs.

**A gradient** winds each coherence along the sample, by its order times the gradient's area. It
needs no more runs, but has three faults.

1. It acts on all the spins. Those that must keep their coherence are flipped between two equal
   gradients, which refocuses them.
2. It spares zero-quantum terms. So the spins go in groups that have no such terms, each with a
   gradient of its own, during which the earlier groups are refocused.
3. It can unwind what an earlier one has wound, the preparation's included. So its area is chosen to
   keep every such pathway far from an echo.

Every other spin with a coherence is refocused too, even if a phase cycle will cancel it or nothing
will read it. Otherwise it would couple to the idle spins, and give lines that no qubit explains.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...basics import limits
from ...basics.arrays import Mask, Matrices, Reals
from ...molecule.system import gammas_of
from ...numerics.frame import RotatingFrame
from ...schedule import Delay, Gradient
from ...simulation.gradients import COIL_LENGTH_M, turns_over_coil
from .crushers import mid_circuit_gradients
from .parts import Subcircuit, Timing
from .spatial import MOST_GRADIENTS, SURVIVING_ORDER
from .starts import StartPlan

# Over the coil. Through the rounded ends of a real coil, the first leaves under 0.3 % of a
# coherence. Of the gradients that give the second, the shortest and weakest is taken.
_FEWEST_TURNS, _AMPLE_TURNS = 10, 20
# Molecules that diffuse between the two gradients of an echo are not refocused, and no simulation
# here shows that. A small molecule in a thin solvent may lose this share of a kept coherence.
_DIFFUSION_M2_PER_S, _MOST_DIFFUSION_LOSS = 3e-9, 0.005
_USUAL_FLIP_S = 2e-3
_NEGLIGIBLE = 1e-9  # of a probability
_ORDER_DECIMALS = 6


class Winding(NamedTuple):
    """A gradient with its recovery. With spins to refocus, it is played before and after a flip."""

    gradient: Gradient
    recovery: Delay
    refocused: tuple[int, ...]
    flip: Subcircuit


class Cut(NamedTuple):
    """What is played between two segments of a circuit."""

    windings: list[Winding]
    cycled: tuple[int, ...]  # the spins that a phase cycle dephases
    kept: tuple[int, ...]  # those whose coherence must pass unchanged
    # Those that an earlier cut has cycled. Their coherence cancels only if their phases are
    # followed.
    cycled_before: tuple[int, ...]


def turned_spins(unitary: Matrices) -> Mask:
    """(spin,): whether it does more to the spin's Z than keep it or invert it."""
    states, weights = np.arange(len(unitary)), abs(unitary) ** 2 / len(unitary)
    changes = states[:, None] ^ states
    inverted = np.array(
        [weights[changes >> k & 1 == 1].sum() for k in range(len(states).bit_length() - 1)]
    )
    return np.asarray(np.minimum(inverted, 1 - inverted) > _NEGLIGIBLE)


def plan_cuts(
    frame: RotatingFrame,
    dephased: Sequence[Collection[int]],
    turned: Mask,
    transverse: Collection[int],
    start: StartPlan,
    timing: Timing | None,
) -> list[Cut]:
    """One after each segment but the last. Without `timing`, no gradient is used.

    Args:
        dephased: The spins of each cut.
        turned: (segment, spin), from `turned_spins`.
        transverse: The spins whose X or Y is read at the end.
    """
    planner = _GradientPlanner(frame, start, _spins_in(turned), timing)
    cuts, coherent, cycled_before, unwound = [], set[int](), set[int](), set[int]()
    for index, asked in enumerate(dephased):
        # Nothing is played for a coherence that cannot exist yet, or that can no longer show.
        can_show = _spins_in(turned[index + 1 :]).union(transverse)
        fresh = _spins_in(turned[index : index + 1])
        coherent, unwound = can_show & (coherent | fresh), unwound | fresh
        wanted, coherent = sorted(coherent.intersection(asked)), coherent.difference(asked)
        cycled_before = can_show & cycled_before.difference(wanted, coherent)
        windings, wound = planner.wind(wanted, coherent, unwound)
        unwound -= wound
        cycled = tuple(spin for spin in wanted if spin not in wound)
        cuts.append(Cut(windings, cycled, tuple(sorted(coherent)), tuple(sorted(cycled_before))))
        cycled_before.update(cycled)
    count = sum(len(cut.cycled) for cut in cuts)
    limits.require_at_most(
        2**count,
        limits.MAX_CYCLE_STEPS,
        "The number of times that Dephase repeats each readout",
        f"It doubles with each of the {count} dephasings of a qubit that "
        + ("gradients cannot do safely" if timing else "are done without gradients")
        + ". Dephase fewer qubits, or fewer times.",
    )
    return cuts


def _spins_in(turned: Mask) -> set[int]:
    """Those that any of these segments turns."""
    return set(np.flatnonzero(turned.any(0)).tolist())


class _GradientPlanner:
    """It keeps the turns of all the pathways that gradients have hidden so far."""

    def __init__(
        self, frame: RotatingFrame, start: StartPlan, turned: set[int], timing: Timing | None
    ) -> None:
        self._gammas = gammas_of(frame.molecule)
        self._hidden = start.windings[abs(start.windings) >= _FEWEST_TURNS]
        # A hidden pathway may have coherence on any of these, even if the visible state has none.
        self._used = {*turned, *start.clean, *start.mixed}
        self._choices = mid_circuit_gradients(frame, timing) if timing else []
        self._gradients_left = MOST_GRADIENTS - start.num_gradients

    def wind(
        self, spins: list[int], kept: set[int], unwound: set[int]
    ) -> tuple[list[Winding], set[int]]:
        """For as many of `spins` as gradients can dephase, which are given too.

        `unwound` has all the spins with any coherence that no gradient has hidden yet.
        """
        groups, before = list(self._groups(spins)), (self._hidden, self._gradients_left)
        while groups:
            chosen = set(chain(*groups))
            others, windings, wound = unwound - chosen, [], set[int]()
            for group in groups:
                if (winding := self._winding(chosen - wound, kept, wound | others)) is None:
                    break
                windings.append(winding)
                wound.update(group)
            if wound == chosen:
                return windings, wound
            self._hidden, self._gradients_left = before
            groups.pop()
        return [], set()

    def _groups(self, spins: list[int]) -> Iterator[list[int]]:
        """In each, every coherence has an order that a gradient winds."""
        while spins:
            group: list[int] = []
            for spin in spins:
                if np.sort(abs(self._orders([*group, spin])))[1] >= SURVIVING_ORDER:
                    group.append(spin)
            if not group:  # a nucleus of so low a gamma that no gradient winds it
                return
            yield group
            spins = [spin for spin in spins if spin not in group]

    def _orders(self, spins: Collection[int]) -> Reals:
        """(coherence,), with one entry for the populations."""
        changes = np.array(list(product((0, 1, -1), repeat=len(spins))))
        return np.asarray(changes @ self._gammas[list(spins)])

    def _diffusion_loss(self, gradient: Gradient, recovery: Delay, kept: set[int]) -> float:
        """D q^2 times the time between the gradients (Stejskal and Tanner), for all these spins."""
        per_m = 2 * np.pi * turns_over_coil(gradient) / COIL_LENGTH_M
        time_s = gradient.duration_s + recovery.duration_s + _USUAL_FLIP_S
        return float(
            _DIFFUSION_M2_PER_S * per_m**2 * (self._gammas[list(kept)] ** 2).sum() * time_s
        )

    def _winding(self, spins: set[int], kept: set[int], others: set[int]) -> Winding | None:
        """For the first group among `spins`. None if no gradient is safe.

        The `others` are refocused too, but diffusion does them no harm.
        """
        refocused = kept | others
        count = 2 if refocused else 1
        choices = [
            c for c in self._choices if self._diffusion_loss(*c, kept) <= _MOST_DIFFUSION_LOSS
        ]
        if count > self._gradients_left or not choices:
            return None
        new = np.unique(self._orders(spins).round(_ORDER_DECIMALS))
        new = new[abs(new) >= SURVIVING_ORDER]
        later = np.unique(self._orders(self._used - refocused).round(_ORDER_DECIMALS))

        def hidden_after(gradient: Gradient) -> Reals:
            turns = count * turns_over_coil(gradient)
            return np.append(np.add.outer(self._hidden, turns * later), turns * new)

        clearances = [min(_AMPLE_TURNS, abs(hidden_after(g)).min()) for g, _ in choices]
        if max(clearances) < _FEWEST_TURNS:
            return None
        gradient, recovery = choices[np.argmax(clearances)]
        self._hidden = np.unique(hidden_after(gradient).round())
        self._gradients_left -= count
        circuit = QuantumCircuit(len(self._gammas))
        for spin in sorted(refocused):
            circuit.x(spin)
        flip = Subcircuit("the echo of a Dephase", circuit, "echo")
        return Winding(gradient, recovery, tuple(sorted(refocused)), flip)
