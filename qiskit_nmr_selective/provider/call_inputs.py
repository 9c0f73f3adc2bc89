"""All that decides an experiment, as a device's folder records it; see `devices.orders`.

Folders outlive releases. So a key must keep its meaning, and a new one must be None by default.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..compiler.interface import Settings
from ..devices.orders import Inputs, hashed
from ..experiment.runs import fingerprint
from ..schedule import Schedule
from ..transpiler.pulse_gate import own_schedules
from .bound_circuits import BoundCircuit
from .experiments import ExperimentOptions
from .job import register_sizes


def call_inputs(
    settings: Settings, options: ExperimentOptions, circuits: Sequence[BoundCircuit]
) -> Inputs:
    numbers = asdict(settings.spectrometer) | asdict(settings.inhomogeneity)
    profile = numbers.pop("profile")
    return {
        "molecule": settings.molecule.to_dict(),
        "backend": {
            **{key: float(value) for key, value in numbers.items()},
            "rf_profile": profile and profile["tables"],
            "correction": settings.correction,
            "coupling": settings.coupling,
            "polish_steps": settings.polish_steps,
            "for_lab": settings.for_lab,
            "shapes": [each and each.samples.view(float).tolist() for each in settings.shapes],
        },
        "options": {
            **options.quantities.to_dict(),
            "preparation": options.preparation,
            "mixed_qubits": sorted(options.mixed_qubits),
            "sweep": options.sweep,
            "whole_unitary": bool(options.whole_unitary),
            "z_readout": bool(options.z_readout),
            "line_width_hz": float(options.line_width_hz),
            "recycle_s": options.recycle_s and float(options.recycle_s),
            "scans": int(options.scans),
            "mitigation": options.mitigation and options.mitigation.to_dict(),
        },
        "circuits": list(map(_of_circuit, circuits)),
    }


def _of_circuit(bound: BoundCircuit) -> dict[str, Any]:
    """Its numbers are kept apart, since they are compared with a tolerance."""
    circuit, layout = bound.circuit, bound.circuit.layout
    outline: list[Any] = [circuit.num_qubits, circuit.num_clbits]
    outline += [[size for _, size in register_sizes(circuit)]]
    if layout is not None:
        outline += [layout.initial_index_layout(True), layout.final_index_layout(False)]
    for item in circuit.data:
        bits = [circuit.find_bit(bit).index for bit in (*item.qubits, *item.clbits)]
        unit = item.operation.unit if item.name == "delay" else None
        outline.append([item.name, item.label, unit, bits])
    outline += [_of_own_pulse(schedule) for schedule in own_schedules(circuit)]
    numbers = np.array([value for item in circuit.data for value in item.params], float)
    return {"outline": hashed(outline), "numbers": numbers.tolist(), "parameters": bound.parameters}


def _of_own_pulse(schedule: Schedule) -> list[Any]:
    return [fingerprint(schedule).hex(), dict(schedule.carriers_hz), schedule.final_z_rad]
