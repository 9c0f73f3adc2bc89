"""What an analysis finds, and the nearest values that a quantum state can have."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi, DensityMatrix, Operator

from ...basics.arrays import Matrices, Reals
from ...spectra.pictures import RunFit
from ..matrices import matrix_to_dict

PROCESS_FIDELITY = "process fidelity"  # its title among the measured values


@dataclass(frozen=True, kw_only=True, repr=False)
class Outcome:
    """A circuit's answer, as the data have it.

    Attributes:
        probabilities: Keyed as Qiskit's counts are. None is negative, and they add up to 1.
        standard_errors: Of those, from the noise, overlap, misfit and phase of every run and
            reference. The pulses' own errors and relaxation are not in them.
        expectation_values, expectation_errors: (observable,), in the order asked, if operators were
            given as `readout`. There are then no probabilities. The values are raw estimates, and
            their standard errors count the same causes.
        observables: A label for each of those operators.
        state: After tomography, the state of the circuit's qubits; otherwise None.
        raw_probabilities, raw_state: The estimates before they are moved to the nearest valid
            ones. They may be negative, and they keep any error of scale.
        signal_share: How much of the signal survived the circuit: the raw estimate's distance from
            the evenly mixed state, over that in an ideal sample. None where that is about 0, as
            for equal probabilities.
        warnings: The text of each warning that the analysis gave.
        residual: The norm of what the fit leaves of the circuit's spectra, noise included, over
            the norm of those spectra.
        pure_yield: As measured under spatial averaging, and as planned under temporal.
        fits: One for each run that it rests on.
        name, parameters: In a sweep, the circuit's name if it was given one, and its values.
        unmitigated: With `mitigate=True`, the plain outcome of the same data. The other attributes
            then have relaxation and the RF profile undone, and their standard errors also count
            those of the calibration.
        reference_errors: By the titles of `measured`, the part of each standard error that comes
            from the references, and from any calibration. It does not shrink in a mean over
            outcomes that share those.
        process, raw_process: With `readout="process"`, the circuit's channel: the nearest valid
            one, and the estimate before that. There are then no probabilities.
        ideal_process: The unitary that the circuit is meant to be.
        process_fidelity, process_fidelity_error: Of `process` to that unitary. The error also
            counts what the inputs and the readouts are expected to lose, and the step from the raw
            estimate.
    """

    probabilities: dict[str, float]
    standard_errors: dict[str, float]
    state: DensityMatrix | None
    residual: float
    pure_yield: float
    fits: tuple[RunFit, ...]
    raw_probabilities: dict[str, float] = field(default_factory=dict)
    raw_state: DensityMatrix | None = None
    signal_share: float | None = None
    warnings: tuple[str, ...] = ()
    expectation_values: Reals = field(default_factory=lambda: np.zeros(0))
    expectation_errors: Reals = field(default_factory=lambda: np.zeros(0))
    observables: tuple[str, ...] = ()
    name: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    unmitigated: Outcome | None = None
    reference_errors: dict[str, float] = field(default_factory=dict)
    process: Choi | None = None
    raw_process: Choi | None = None
    ideal_process: Operator | None = None
    process_fidelity: float | None = None
    process_fidelity_error: float | None = None

    def measured(self) -> dict[str, tuple[float, float]]:
        """Each value and its standard error, under a title such as "P(01)" or "<XZ>"."""
        if self.process_fidelity is not None:
            return {PROCESS_FIDELITY: (self.process_fidelity, self.process_fidelity_error or 0.0)}
        found = {f"P({k})": (p, self.standard_errors[k]) for k, p in self.probabilities.items()}
        values = zip(
            self.expectation_values.tolist(), self.expectation_errors.tolist(), strict=True
        )
        return found | dict(zip((f"<{label}>" for label in self.observables), values, strict=True))

    def __repr__(self) -> str:
        shown = {key: round(value, 4) for key, value in self.probabilities.items() if value >= 5e-5}
        shown |= dict(zip(self.observables, self.expectation_values.round(4).tolist(), strict=True))
        if self.process_fidelity is not None:
            shown = {PROCESS_FIDELITY: round(self.process_fidelity, 4)}
        kind = ", mitigated" * bool(self.unmitigated)
        return f"<Outcome {shown}{kind}, residual {self.residual:.2g}>"

    def to_dict(self) -> dict[str, Any]:
        """As JSON can hold it. A matrix has a "real" and an "imag" part. Spectra are left out."""
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        if self.process is None:
            data = {name: value for name, value in data.items() if "process" not in name}
        for name, value in data.items():
            if isinstance(value, DensityMatrix | Choi | Operator):
                data[name] = matrix_to_dict(value.data)
        for name in ("expectation_values", "expectation_errors", "observables", "warnings"):
            data[name] = np.array(data[name], object).tolist()
        if plain := data.pop("unmitigated"):
            data["unmitigated"] = plain.to_dict()
        runs = [
            {"name": fit.name, "drift_hz": fit.drift_hz, "width_hz": fit.width_hz}
            for fit in data.pop("fits")
        ]
        return data | {"runs": runs}


def nearest_probabilities(values: Reals) -> Reals:
    """In the sense of least squares: all are lowered alike, and stop at zero."""
    falling = np.sort(values)[::-1]
    cut = ((np.cumsum(falling) - 1) / np.arange(1, len(values) + 1)).max()
    return np.maximum(values - cut, 0)


def nearest_state(rho: Matrices) -> Matrices:
    """The same for the eigenvalues (Smolin, Gambetta and Smith, arXiv:1106.5458)."""
    values, vectors = np.linalg.eigh(rho)
    return vectors * nearest_probabilities(values) @ vectors.conj().T
