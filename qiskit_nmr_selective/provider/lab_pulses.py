"""Judges and improves a lab's own schedule, against a gate as Qiskit states it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Statevector

from ..basics import limits
from ..basics.arrays import Amplitudes
from ..basics.blas import one_blas_thread
from ..basics.warning import warn
from ..circuit.blocks import Effect, effect_of
from ..circuit.operations import OwnPulse
from ..compiler.assessment import assessed_against
from ..compiler.improving import improved
from ..compiler.interface import Settings
from ..export.console import Console, with_known_profile
from ..molecule import Molecule
from ..numerics.ensemble import Inhomogeneity
from ..numerics.frame import RotatingFrame
from ..schedule import Schedule
from ..transpiler.pulse_gate import require_same_spins, require_within_limits

_OTHER_GATE = 0.5  # below this fidelity, a setting is more likely wrong than the pulse poor


@one_blas_thread()
def judged(schedule: Schedule, gate: Any, settings: Settings, console: Console | None) -> Schedule:
    """With an error budget from a simulation."""
    effect = _effect_of_gate(gate, settings.molecule)
    schedule = assessed_against(schedule, effect, _for_schedule(settings, console, schedule))
    if (fidelity := schedule.estimated_fidelity or 0) < _OTHER_GATE:
        warn(
            f"the shapes make that gate with a fidelity of only {fidelity:.3f}. Check their "
            "length, full-scale field, carriers and margins, and the console's phase_sign. The "
            "gate must also hold any z rotations that the shapes leave."
        )
    return schedule


@one_blas_thread()
def improved_for(
    schedule: Schedule,
    gate: Any,
    settings: Settings,
    console: Console | None,
    peaks_hz: Mapping[str, float],
) -> Schedule:
    """See `NMRBackend.improve`."""
    if not isinstance(schedule, Schedule) or schedule.gradients or not schedule.pulses:
        raise ValueError(f"expected a Schedule with pulses and no gradients, not {schedule!r:.80}")
    require_same_spins(schedule, molecule := settings.molecule)
    # A field that has become too strong is clipped, and the descent makes up for that.
    require_within_limits(schedule, settings.spectrometer, dict.fromkeys(peaks_hz, math.inf))
    if gate is None:
        _require_few_spins(molecule)
        effect = effect_of([OwnPulse(schedule)], RotatingFrame(molecule))
    else:
        effect = _effect_of_gate(gate, molecule)
    start = replace(schedule, molecule=molecule)
    return improved(start, effect, _for_schedule(settings, console, start), peaks_hz)


def spreads_for_judging(settings: Settings, console: Console | None) -> Inhomogeneity:
    """A backend that has no RF spread takes the console's profile."""
    own = settings.inhomogeneity
    return own if own.rf_spread else with_known_profile(own, console, settings.molecule)


def _for_schedule(settings: Settings, console: Console | None, schedule: Schedule) -> Settings:
    spreads = spreads_for_judging(settings, console)
    return replace(settings, inhomogeneity=spreads, carriers_hz=tuple(schedule.carriers_hz.items()))


def _require_few_spins(molecule: Molecule) -> None:
    limits.require_at_most(
        molecule.num_spins,
        limits.MAX_OPTIMAL_SPINS,
        "The number of spins on which a pulse is judged or improved",
        "Leave out the spins that it hardly moves.",
    )


def _effect_of_gate(gate: Any, molecule: Molecule) -> Effect:
    """It is on the first spins, and any others are left alone."""
    _require_few_spins(molecule)
    try:
        if isinstance(gate, QuantumCircuit):
            circuit = gate.remove_final_measurements(inplace=False)
        else:
            gate = gate if hasattr(gate, "params") else UnitaryGate(gate)
            circuit = QuantumCircuit(gate.num_qubits).compose(gate)
        if circuit.num_qubits <= molecule.num_spins:
            states = np.eye(2**circuit.num_qubits, 2, dtype=complex)
            after = _evolved(circuit, states)
            if not np.allclose(after.conj().T @ after, np.eye(2)):
                raise ValueError("it is not unitary")
    except (QiskitError, TypeError, ValueError) as error:
        raise ValueError(
            f"gate must be a bound, unitary circuit, gate or matrix, and this is not: {error}"
        ) from None
    if circuit.num_qubits > molecule.num_spins:
        raise ValueError(
            f"gate has {circuit.num_qubits} qubits, but {molecule.name} has only "
            f"{molecule.num_spins} spins"
        )
    return partial(_evolved, circuit)


def _evolved(circuit: QuantumCircuit, states: Amplitudes) -> Amplitudes:
    """All the columns at once, as if their index were held by further qubits."""
    whole = Statevector(states.T.ravel()).evolve(circuit, list(range(circuit.num_qubits)))
    return np.asarray(whole.data.reshape(states.T.shape).T)
