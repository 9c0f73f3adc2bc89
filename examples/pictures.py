"""Draw a schedule, its spectrum and a molecule into the folder given, or the current one."""

import sys
from pathlib import Path

from qiskit import transpile
from qiskit.synthesis import synth_qft_full

from qiskit_nmr_selective import Molecule, NMRBackend, plots
from qiskit_nmr_selective.simulation import acquire, thermal_state


def figures() -> dict:
    backend = NMRBackend("iodotrifluoroethylene")
    schedule = backend.schedule(transpile(synth_qft_full(3), backend, seed_transpiler=1))
    signal = acquire(schedule, "19F", thermal_state(backend.molecule), angle_rad=0, line_width_hz=3)
    return {
        "schedule": plots.plot_schedule(schedule),
        "profile": plots.plot_profile(schedule, 0),
        "spectrum": plots.plot_spectrum(signal),
        "fidelity": plots.plot_fidelity(schedule),
        "molecule": plots.plot_molecule(Molecule.builtin("dichlorocyclobutanone")),
    }


def main(folder: str = ".") -> None:
    for name, figure in figures().items():
        figure.savefig(Path(folder, f"{name}.png"), dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
