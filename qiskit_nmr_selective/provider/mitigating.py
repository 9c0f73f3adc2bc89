"""What `mitigate=True` adds to the making of an experiment."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..basics import limits
from ..circuit.blocks import unitary_of
from ..compiler.compilation import Compilation
from ..experiment import Experiment
from ..experiment.analysis.ideal import Start
from ..experiment.analysis.real_sample import RealCircuit, RealSample
from ..experiment.faults import CalibrationErrors, Mitigation, require_mitigable
from ..experiment.runs import CIRCUIT, THERMAL
from ..export.console import Console, rf_profiles_of
from ..molecule import Molecule

_UNKNOWN_PROFILE_ERROR = 3.0  # a full tube is about four times as wide as the assumed profile


def mitigation_for(mitigate: Any, molecule: Molecule, console: Console | None) -> Mitigation | None:
    """From the argument `mitigate`, and what the console knows."""
    if mitigate not in (True, False, None):
        raise ValueError(f"mitigate must be True or False, not {mitigate!r:.60}")
    if not mitigate:
        return None
    require_mitigable(molecule)
    errors = CalibrationErrors(**console.calibration_errors if console else {})
    if profiles := rf_profiles_of(console, molecule):
        return Mitigation(profiles, errors)
    return Mitigation({}, replace(errors, profile=_UNKNOWN_PROFILE_ERROR))


def with_unitaries(mitigation: Mitigation, compilations: Sequence[Compilation]) -> Mitigation:
    if any(len(each.requests) > 1 for each in compilations):
        raise ValueError(
            "a circuit with Dephase has no inverse, so its errors cannot be told from what it is "
            "meant to do. Leave out mitigate=True."
        )
    unitaries = (unitary_of(each.operations, each.compiler.frame) for each in compilations)
    return replace(mitigation, unitaries=tuple(unitaries))


def require_little_amplification(experiment: Experiment) -> None:
    """Before any time is spent at the spectrometer."""
    if not experiment.mitigation:
        return
    sample = RealSample(
        experiment.runs, experiment.mitigation, experiment.runs[0].schedule.coupling
    )
    by_circuit = defaultdict(list)
    for run in (run for run in experiment.runs if run.role == CIRCUIT):
        by_circuit[run.circuit].append(run)
    for index, runs in by_circuit.items():
        point, played = experiment.circuits[index], runs[0].parts.circuit
        circuit = RealCircuit(sample, runs, Start(point, played, experiment.preparation == THERMAL))
        factor = circuit.amplification(experiment.quantities.products(point.qubits))
        if factor > limits.MAX_AMPLIFICATION:
            which = f"circuit {index + 1}" if experiment.sweep else "the circuit"
            raise ValueError(
                f"{which} lasts {1e3 * played.duration:.3g} ms, and undoing its decay would "
                f"magnify every error {factor:.3g} times, where mitigate=True allows "
                f"{limits.MAX_AMPLIFICATION}. Shorten it, or use a sample with a longer T2."
            )
