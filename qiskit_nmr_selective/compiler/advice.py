"""Warnings about results that are worse than a user would expect, with cause and remedy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..basics.limits import MAX_SEARCHED_SPINS
from ..basics.warning import warn
from ..circuit.operations import Coupling, Operation, Wait, written_gates
from ..molecule import Molecule
from ..numerics import su2
from ..numerics.frame import RotatingFrame
from ..pulses.paper.gaussian import PAPER_CORRECTIONS
from ..schedule import ErrorBudget, Pulse, Schedule
from ..schedule.budget import SPREAD_OF_CAUSE
from .interface import POOR_FIDELITY, Settings
from .time_penalty import DEFAULT_T1_S

_MAX_WEAK_RATIO = 0.03  # of J to the shift difference
_ORDINARY_PULSE_ERROR = 2e-4  # at or below this mean, only the number of pulses is at fault
_SLOW_CYCLES = 0.1  # in more periods of a spin's coupling than this, a pulse is hard to correct
_WORST_TERMS = 3  # how many of the budget's spins and pairs are searched for a cause
_MOST_UNASKED_DECAY = 0.05  # in units of T1, while a qubit waits for the others' delays
_NARROWING = {
    "rf_spread": "use a shorter sample for a more even field",
    "offset_spread_hz": "shim and measure the shifts again",
}
# It names no number, so that Python shows it once in a sweep.
_PLAIN_PULSES = (
    "optimisation level 0 plays rotations and delays as written, so errors of the RF amplitude and "
    "of the shifts act on them, and lower the expected fidelity. That is what a Rabi or Ramsey "
    "experiment measures. For an algorithm, use a higher level."
)


class _Cause(NamedTuple):
    reason: str
    remedy: str
    cycles: float = 0.0  # the shortest pulse that it allows, in periods of the coupling


@dataclass(frozen=True)
class Advisor:
    """Explains a backend's poor schedules."""

    frame: RotatingFrame
    settings: Settings
    as_written: bool = False
    has_own_pulses: bool = False

    def review(self, schedule: Schedule, in_experiment: bool = False) -> str | None:
        """A warning if the estimated fidelity is low. Some advice does not suit an experiment."""
        budget = schedule.error_budget
        if budget is None or budget.fidelity >= POOR_FIDELITY:
            return None
        own = (error for cause, error in budget.by_cause().items() if cause not in SPREAD_OF_CAUSE)
        if self.as_written and sum(own) <= 1 - POOR_FIDELITY:
            return _PLAIN_PULSES
        cause = self._cause(budget, schedule.pulses, in_experiment)
        return (
            f"{cause.reason}. The expected fidelity is {budget.fidelity:.4f}. {cause.remedy}."
            + " schedule.error_budget has the details." * (not in_experiment)
        )

    def _cause(self, budget: ErrorBudget, pulses: Sequence[Pulse], in_experiment: bool) -> _Cause:
        correction, rf_spread = self.settings.correction, self.settings.inhomogeneity.rf_spread
        if correction in PAPER_CORRECTIONS:
            return _Cause(
                f'correction="{correction}" lets the couplings spoil its pulses',
                'Use correction="refined"',
            )
        if self.has_own_pulses:
            return _Cause(
                "a PulseGate is played as it is, with all the errors that it has in the sample",
                "backend.improve can make its schedule robust",
            )
        has_waveform = not all(pulse.rotations for pulse in pulses)
        if has_waveform and self.frame.num_spins > MAX_SEARCHED_SPINS:
            return _Cause(
                "optimal control has not removed all the errors of the pulses",
                "Raise polish_steps, at a cost in compile time, or shorten the circuit",
            )
        if 1 - budget.fidelity <= _ORDINARY_PULSE_ERROR * len(pulses):
            facts = "ground_state=True and z_readout=True"
            return _Cause(
                f"small errors add up over {len(pulses)} pulses",
                "Shorten the circuit" + f", or pass {facts} if they hold" * (not in_experiment),
            )
        if (largest := next(iter(budget.by_cause()))) in SPREAD_OF_CAUSE:
            return self._too_wide(SPREAD_OF_CAUSE[largest])
        names = self.frame.molecule.names
        worst = [names.index(n) for spins in list(budget.by_spins())[:_WORST_TERMS] for n in spins]
        limits = [cause for spin in worst for cause in self._limits(spin)]
        slowest = max(limits, key=lambda cause: cause.cycles)
        shapes = self.settings.shapes._asdict()
        given = " and ".join(f"{kind}_shape" for kind, shape in shapes.items() if shape)
        if slowest.cycles < _SLOW_CYCLES and given:
            return _Cause(
                f"pulses with the envelope of {given} cannot undo the couplings that act in them",
                "Try another shape, or none",
            )
        if slowest.cycles < _SLOW_CYCLES and rf_spread:
            return self._too_wide("rf_spread")
        return slowest

    def _too_wide(self, spread: str) -> _Cause:
        if spread == "rf_spread" and self.settings.inhomogeneity.profile:
            return _Cause(
                "the pulses cannot withstand all of the RF profile", "Use a shorter sample"
            )
        size = getattr(self.settings.inhomogeneity, spread)
        return _Cause(
            f"the pulses cannot withstand all of {spread}={size:.10g}",
            f"Lower it, and {_NARROWING[spread]}",
        )

    def _limits(self, spin: int) -> list[_Cause]:
        """What keeps this spin's pulses from being short against its strongest coupling."""
        names, spectrometer = self.frame.molecule.names, self.settings.spectrometer
        distances_hz = self.frame.separations_hz[spin]
        pair = " and ".join(names[k] for k in sorted((spin, int(distances_hz.argmin()))))
        j_hz = float(abs(self.frame.j_matrix_hz[spin]).max())
        coupling = f"{names[spin]}'s coupling of {j_hz:.3g} Hz"
        step_s = max(spectrometer.gap_s, spectrometer.tick_s(self.frame))
        return [
            _Cause(
                f"a peak field of {spectrometer.max_rf_hz:.0f} Hz is too weak for {coupling}",
                "Raise max_rf_hz",
                j_hz / (2 * spectrometer.max_rf_hz),  # a hard flip
            ),
            _Cause(
                f"the console's steps of {1e6 * step_s:.3g} us are too coarse for {coupling}",
                "Lower gap_s, min_dwell_s or clock_s",
                j_hz * step_s,
            ),
            _Cause(
                f"{pair} lie {distances_hz.min():.4g} Hz apart, which is too close for {coupling}",
                "Use a higher field, or a molecule whose shifts lie further apart",
                j_hz * 2 / distances_hz.min(),  # a selective flip
            ),
        ]


def warn_of_strong_coupling(frame: RotatingFrame) -> None:
    """The estimated fidelity cannot show this error, since it assumes weak coupling too."""
    names = frame.molecule.names
    ratios = abs(frame.j_hz) / frame.separations_hz[tuple(frame.pairs.T)]
    strong = [
        f"{names[k]} and {names[j]} ({ratio:.2f})"
        for (k, j), ratio in zip(frame.pairs, ratios, strict=True)
        if ratio > _MAX_WEAK_RATIO
    ]
    if strong:
        warn(
            "the weak-coupling model is poor where J over the shift difference exceeds "
            f"{_MAX_WEAK_RATIO}: {'; '.join(strong)}. For a real sample pass "
            'coupling="isotropic".'
        )


def uneven_delays(operations: Sequence[Operation], molecule: Molecule) -> str | None:
    """A warning if a qubit relaxes for much longer than its own written delays say."""
    waits = [operation for operation in operations if isinstance(operation, Wait)]
    for k in sorted({spin for wait in waits for spin in wait.spins}):
        spin, unasked_s = molecule.spins[k], sum(w.duration_s for w in waits if k not in w.spins)
        if unasked_s > _MOST_UNASKED_DECAY * (spin.t1_s or DEFAULT_T1_S):
            return (
                f"{spin.name} also relaxes while other qubits wait, since all start and are read "
                "together. So it decays by more than its own delays explain. To measure relaxation "
                "times, give the qubits equal delays, or take one at a time."
            )
    return None


def joint_t1(operations: Sequence[Operation]) -> str | None:
    """A warning for an experiment whose recovery is cancelled, if it only flips spins and waits."""
    tilts = [su2.tilt(gate.matrix) for gate in written_gates(operations)]
    is_coupled = any(isinstance(operation, Coupling) for operation in operations)
    if is_coupled or not tilts or not all(math.isclose(tilt, math.pi) for tilt in tilts):
        return None
    return (
        "several qubits wait together, so T1 leads them to equal populations, and not to |0>. A "
        "fit that expects |0> may fail. Give it a first guess of T1, or take one qubit at a time."
    )
