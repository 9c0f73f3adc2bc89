"""From the estimate of the Pauli products to what was asked for, and the signal's size."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from qiskit.quantum_info import DensityMatrix

from ...basics.arrays import Reals
from ..points import Qubits, z_strings
from ..quantities import OBSERVABLES, TOMOGRAPHY, Quantities, label_of, letters_of
from .ideal import Start
from .outcome import nearest_probabilities, nearest_state
from .paulis import density_matrix, pauli_expectations

# An answer is sharp if its largest eigenvalue is above the first of these, or if its least
# probability is below the second, as a share of the mean.
_SHARP_EIGENVALUE, _SHARP_SHARE = 0.97, 0.05
_AS_EXPECTED = 0.01  # beyond its errors, no product is farther than this from its ideal value
_LEAST_IDEAL_SIGNAL = 0.2  # of one product; of less, no share can be told
_PARALLEL = 0.98  # the cosine between two sets of expectations that differ only in scale
_CERTAIN = 3  # standard errors
LEAST_SURVIVAL = 2 / 3  # of the signal, without a warning


class Values(NamedTuple):
    """Those that are reported, with the probabilities first."""

    titles: list[str]
    sums: Reals  # (value, wanted product)
    ranges: Reals  # (value,), the most that the products can change it from 0, but at most 1


class Answer:
    """An estimate, before and after it is made a possible one.

    `raw`, `covariance` and `ideal` are of the wanted products. The last serves only to tell the
    signal's size and the bias, and whether an empty run is plausible.

    Attributes:
        fields: Those of an `Outcome`.
        nearest: The nearest values of the products that a state can have.
        reported, values: The products as they are reported, and the values that are made of them.
        excess: By how much the raw signal is surely too large, as a share of it.
        is_clear: Whether it is sharp or as expected. An answer that lacks a run's signal is
            neither.
    """

    def __init__(
        self, quantities: Quantities, start: Start, raw: Reals, covariance: Reals, ideal: Reals
    ) -> None:
        self.raw, self.ideal, self._covariance = raw, ideal, covariance
        self.fields: dict[str, Any] = {"probabilities": {}, "standard_errors": {}, "state": None}
        if quantities.readout == OBSERVABLES:
            self._find_expectations(quantities, start)
        else:
            self._find_probabilities(quantities, start.qubits)
        self._compare()
        if quantities.observables or not start.stays_pure:  # then no answer is sharp
            expected = np.clip(self.signal_share or 1, LEAST_SURVIVAL, 1) * ideal
            leeway = _AS_EXPECTED + _CERTAIN * np.sqrt(abs(covariance.diagonal()))
            self.is_clear = bool((abs(raw - expected) < leeway).all())

    def _find_expectations(self, quantities: Quantities, start: Start) -> None:
        coefficients = start.scale * quantities.coefficients(start.qubits)
        self.nearest = self.raw.clip(-start.bound, start.bound)
        labels, sums = tuple(map(label_of, quantities.observables)), coefficients[:, 1:]
        self.fields |= {
            "observables": labels,
            "expectation_values": coefficients @ np.append(start.trace, self.raw),
            "expectation_errors": self.errors(sums),
        }
        ranges = np.minimum(1, start.bound * abs(sums).sum(1))
        self.reported, self.values = self.raw, Values([f"<{o}>" for o in labels], sums, ranges)

    def _find_probabilities(self, quantities: Quantities, qubits: Qubits) -> None:
        strings, products = z_strings(qubits.measured), np.append(0, quantities.products(qubits))
        count, expectations = len(strings), np.append(1, self.raw)
        to_probabilities = scipy.linalg.hadamard(count) / count @ (strings[:, None] == products)
        raw_probabilities = to_probabilities @ expectations
        titles, sums = [f"P({key})" for key in qubits.keys], to_probabilities[:, 1:]
        if quantities.readout == TOMOGRAPHY:
            titles += [f"<{letters_of(product, len(qubits))}>" for product in products[1:]]
            sums = np.vstack([sums, np.eye(len(self.raw))])
            rho = density_matrix(expectations)
            state = nearest_state(rho)
            self.fields |= {"raw_state": DensityMatrix(rho), "state": DensityMatrix(state)}
            nearest = pauli_expectations(state)
            probabilities = nearest_probabilities(to_probabilities @ nearest)
            self.is_clear = bool(np.linalg.eigvalsh(state).max() > _SHARP_EIGENVALUE)
        else:
            probabilities = nearest_probabilities(raw_probabilities)
            nearest = scipy.linalg.hadamard(count) @ probabilities
            self.is_clear = bool(probabilities.min() < _SHARP_SHARE / count)
        self.nearest = self.reported = nearest[1:]
        self.values = Values(titles, sums, np.ones(len(sums)))
        for name, values in (
            ("probabilities", probabilities),
            ("raw_probabilities", raw_probabilities),
            ("standard_errors", self.errors(to_probabilities[:, 1:])),
        ):
            self.fields[name] = dict(sorted(zip(qubits.keys, values.tolist(), strict=True)))

    def errors(self, combinations: Reals) -> Reals:
        """The standard errors of these sums of the products, which are (sum, product)."""
        return np.sqrt(abs((combinations @ self._covariance * combinations).sum(1)))

    def errors_from(self, covariance: Reals) -> dict[str, float]:
        """What this part of the covariance gives each value that an `Outcome` has, by its title."""
        count = len(self.fields["probabilities"]) or None
        titles, sums = self.values.titles[:count], self.values.sums[:count]
        errors = np.sqrt(abs((sums @ covariance * sums).sum(1)))
        return dict(zip(titles, errors.tolist(), strict=True))

    def _compare(self) -> None:
        """A signal is too large if no state gives it, or if it is the ideal one magnified."""
        raw, ideal, covariance = self.raw, self.ideal, self._covariance
        size, ideal_size = float(np.linalg.norm(raw)), float(np.linalg.norm(ideal))
        self.signal_share = size / ideal_size if ideal_size >= _LEAST_IDEAL_SIGNAL else None
        most = float(raw @ self.nearest)
        if self.signal_share and raw @ ideal > _PARALLEL * size * ideal_size:
            most = min(most, size * ideal_size)
        doubt = _CERTAIN * math.sqrt(abs(raw @ covariance @ raw)) + np.trace(covariance)
        self.excess = (size**2 - most - doubt) / max(size, _LEAST_IDEAL_SIGNAL) ** 2
