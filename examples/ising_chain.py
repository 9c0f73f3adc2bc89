"""A quench of an Ising chain, in Trotter steps on three fluorines. It writes ising_chain.png.

The spins start along z, and evolve under H = sum ZZ + field * sum X. Digital quantum simulators
are commonly tested so. The magnetisation oscillates, but the sample relaxes meanwhile, which damps
the curve. Mitigation undoes that.
"""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_nmr_selective import NMRBackend, plots
from qiskit_nmr_selective.devices import SimulatedDevice

FIELD, TIME_STEP = 1.2, 0.3
MAGNETISATION = SparsePauliOp(["ZII", "IZI", "IIZ"]) / 3


def quench(steps):
    circuit = QuantumCircuit(3)
    for _ in range(steps):
        circuit.rzz(2 * TIME_STEP, [0, 1], [1, 2])
        circuit.rx(2 * FIELD * TIME_STEP, [0, 1, 2])
        circuit.barrier()  # so that each step is played, and not only their product
    return circuit


def main(depths=range(13)):
    device = SimulatedDevice(
        rf_profile={0.7: 0.05, 0.85: 0.15, 0.95: 0.25, 1.0: 0.55},
        amplifier_gain={0: 1.08, 0.6: 1.07, 1: 1},
        seed=1,
    )
    today = device.calibrate("iodotrifluoroethylene", relaxation=True)
    backend = NMRBackend.for_lab(today.molecule, today.console, device=device)
    circuits = [quench(steps) for steps in depths]
    networks = transpile(circuits, backend, initial_layout=[0, 1, 2], seed_transpiler=1)
    experiment = backend.experiment(networks, [MAGNETISATION], mitigate=True)
    sweep = backend.run(experiment).outcomes()

    theory = [Statevector(circuit).expectation_value(MAGNETISATION).real for circuit in circuits]
    print(experiment)
    for name, outcomes in (("mitigated", sweep), ("plain", [o.unmitigated for o in sweep])):
        found = np.array([outcome.expectation_values[0] for outcome in outcomes])
        print(f"{name}: largest deviation from theory: {abs(found - theory).max():.3f}")
    figure = plots.plot_sweep(sweep, against=list(depths))
    axes = figure.axes[0]
    (dots,), rings = axes.containers, next(a for a in axes.lines if a.get_fillstyle() == "none")
    (curve,) = axes.plot(depths, theory, "k", linewidth=0.8)
    axes.legend([curve, rings, dots], ["theory", "plain", "mitigated"])
    axes.set(xlabel="Trotter steps", ylabel="magnetisation")
    figure.savefig("ising_chain.png")


if __name__ == "__main__":
    main()
