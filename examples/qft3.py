"""Compile the three-qubit QFT for iodotrifluoroethylene at each correction level."""

import warnings

from qiskit import transpile
from qiskit.quantum_info import Operator, process_fidelity
from qiskit.synthesis import synth_qft_full

from qiskit_nmr_selective import NMRBackend, NMRWarning, propagator


def main() -> None:
    print(f"{'correction':12}{'duration':>10}{'pulses':>8}{'fidelity':>10}")
    for correction in ("none", "zeroth", "first", "refined"):
        backend = NMRBackend("iodotrifluoroethylene", correction=correction)
        network = transpile(synth_qft_full(3), backend, seed_transpiler=1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NMRWarning)  # the table shows how poor a level is
            schedule = backend.schedule(network)
        fidelity = process_fidelity(propagator(schedule), Operator(network))
        milliseconds = 1e3 * schedule.duration
        print(f"{correction:12}{milliseconds:7.1f} ms{len(schedule.pulses):8}{fidelity:10.5f}")


if __name__ == "__main__":
    main()
