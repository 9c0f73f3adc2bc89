"""The preparations that lead from thermal equilibrium to the state in which a circuit starts.

The clean qubits become pseudo-pure among themselves, so each mixed one would only have lowered
their yield. A mixed qubit must lose its thermal polarisation. Under spatial averaging it is tipped
before the last gradient, and under temporal averaging it is inverted in half of the sum.

In a long delay, T1 brings back the thermal state, which is stronger than the prepared one. That
part of the signal does not depend on the start. So it cancels if every preparation is also played
from inverted spins, and the two are subtracted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import RYGate, XGate

from ...basics.arrays import Reals
from ...molecule import Molecule
from ...molecule.equivalence import spectators
from ...molecule.system import gammas_of
from ...schedule.events import Event
from ...store.disk import PartStore
from ..runs import SPATIAL, THERMAL
from .crushers import plan_crushers
from .parts import Subcircuit, Timing
from .register import Register, Step
from .spatial import PreparationStage, plan_spatial
from .temporal import Permutation, plan_temporal

_ROUNDING = 1e-9  # of a weight


class Preparation(NamedTuple):
    stages: tuple[tuple[Subcircuit, tuple[Event, ...]], ...]  # each with the events that follow it
    weight: float = 1.0
    input_state: int = 0  # see `Run`


class StartPlan(NamedTuple):
    """`windings` has the turns over the coil of the coherences that the gradients have hidden."""

    preparations: list[Preparation]
    pure_yield: float
    clean: tuple[int, ...]  # these two are spins
    mixed: tuple[int, ...] = ()
    windings: Reals = np.zeros(0)
    # If there are any, the preparations are not averaged, but are the inputs of a process.
    input_checks: Sequence[Preparation] = ()

    @property
    def num_gradients(self) -> int:
        """In one run."""
        return sum(bool(following) for _, following in self.preparations[0].stages)


def plan_start(
    molecule: Molecule,
    kind: str,
    clean: tuple[int, ...],
    mixed: tuple[int, ...],
    timing: Timing,
    store: PartStore,
) -> StartPlan:
    """For these spins. `kind` is one of the preparations."""
    if kind == THERMAL:
        return StartPlan(
            [Preparation(())], float(abs(gammas_of(molecule)[list(clean)]).max()), clean
        )
    own = Register(molecule, clean)
    own.require_coupled(range(len(clean)), "they cannot be made pseudo-pure together")
    # No gate turns a spectator, so its polarisation never reaches a qubit.
    whole = Register(molecule, [*clean, *(k for k in mixed if k not in spectators(molecule))])
    others = range(len(own), len(whole))
    if kind == SPATIAL and len(whole) > 1:
        return _by_gradients(
            own, whole, [(RYGate(math.pi / 2), (q,)) for q in others], timing, store
        )
    permutations, pure_yield = plan_temporal(own)
    if others:
        permutations = _half_inverted(permutations, [(XGate(), (q,)) for q in others])
    preparations = [
        Preparation(
            ((Subcircuit(f"permutation {k}", whole.circuit(steps), "preparation"), ()),), weight
        )
        for k, (steps, weight) in enumerate(permutations, 1)
    ]
    return StartPlan(preparations, pure_yield, clean, whole.spins[len(own) :])


def with_inverted_starts(molecule: Molecule, plan: StartPlan) -> StartPlan:
    """Each preparation is followed by its inverted twin, and their weights are opposite."""
    register = Register(molecule, [*plan.clean, *plan.mixed])
    flips = register.circuit((XGate(), (qubit,)) for qubit in range(len(register)))
    inversion = Subcircuit("the inversion", flips, "preparation"), ()
    twins = [
        (Preparation(stages, weight / 2), Preparation((inversion, *stages), -weight / 2))
        for stages, weight, _ in plan.preparations
    ]
    return plan._replace(preparations=[each for pair in twins for each in pair])


def _by_gradients(
    own: Register, whole: Register, tips: list[Step], timing: Timing, store: PartStore
) -> StartPlan:
    if len(own) > 1:
        stages, pure_yield = plan_spatial(own, store)
    else:
        ((steps, _),), pure_yield = plan_temporal(own)
        stages = [PreparationStage(steps, np.eye(2, dtype=complex))]
    unitaries = [stage.unitary for stage in stages]
    crushers, windings = plan_crushers(own, unitaries, whole.gammas[len(own) :], timing)
    parts = [
        Subcircuit(
            f"stage {k} of the preparation",
            whole.circuit([*stage.steps, *(tips if k == len(stages) else ())]),
            "preparation",
        )
        for k, stage in enumerate(stages, 1)
    ]
    preparation = Preparation(tuple(zip(parts, crushers, strict=True)))
    return StartPlan([preparation], pure_yield, own.spins, whole.spins[len(own) :], windings)


def _half_inverted(permutations: Sequence[Permutation], flips: list[Step]) -> list[Permutation]:
    """The first half of the weight gets the flips. At most one permutation is played both ways."""
    found, left = [], 1 / 2
    for steps, weight in permutations:
        flipped = min(weight, left)
        left -= flipped
        both = Permutation([*steps, *flips], flipped), Permutation(steps, weight - flipped)
        found += [permutation for permutation in both if permutation.weight > _ROUNDING]
    return found
