"""What `readout="process"` refuses, before anything is compiled."""

import math

import numpy as np

from ..basics import limits
from ..compiler.compilation import Compilation
from ..experiment.design.readouts import plan_detections
from ..experiment.points import Qubits
from ..experiment.recycling import usual_recycle_s


def require_process(
    compilation: Compilation, qubits: Qubits, line_width_hz: float, recycle_s: float | None
) -> None:
    if len(compilation.requests) > 1:
        raise ValueError(
            'readout="process" compares a circuit with its unitary, and one with Dephase has none. '
            "Measure its parts one at a time."
        )
    if (count := len(qubits)) <= limits.MAX_PROCESS_QUBITS:
        return
    molecule, products = compilation.compiler.settings.molecule, np.arange(1, 4**count)
    if count == limits.MAX_PROCESS_QUBITS + 1:
        spins = sorted(qubits.final_spins)
        planned = plan_detections(molecule, spins, products, False, line_width_hz)
        readouts, bound = len(planned.detections), ""
    else:  # planning would take long. Each line of a spectrum shows two products.
        readouts, bound = math.ceil(len(products) / (count * 2**count)), "at least "
    runs = 4**count * readouts
    hours = runs * (recycle_s or usual_recycle_s(molecule)) / 3600
    raise ValueError(
        f"process tomography is limited to {limits.MAX_PROCESS_QUBITS} qubits. On {count} it would "
        f"take {bound}{runs:,} runs besides the references, or {hours:,.0f} hours: {readouts} for "
        f"each of {4**count:,} inputs. Use fewer qubits, or read the states that matter."
    )
