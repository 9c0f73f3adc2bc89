"""The paper's 127 pi rotations on seven carbons, starting from the product of all seven Iz."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from qiskit_nmr_selective import Molecule, Schedule, propagator
from qiskit_nmr_selective.pulses import gaussian_pulse

CARBONS = Molecule.builtin("dichlorocyclobutanone")
UNCOUPLED = replace(CARBONS, couplings_hz=())
CARRIERS_HZ = {"13C": 20696.0}
PARITY = np.array([(-1) ** state.bit_count() for state in range(128)])


def state_fidelity(molecule: Molecule, spins: tuple[int, ...], correction: str) -> float:
    """The paper's Tr(rho_sim rho_ideal) / 2^7."""
    shaped = gaussian_pulse(
        molecule,
        dict.fromkeys(spins, (np.pi, 0.0)),
        length_s=2.2e-3,
        sigma_s=2.2e-3 / (4 * np.sqrt(2)),
        dwell_s=20e-6,
        correction=correction,
        carriers_hz=CARRIERS_HZ,
    )
    transitions = abs(propagator(Schedule(molecule, CARRIERS_HZ, (shaped.pulse,))).data) ** 2
    return (-1) ** len(spins) * PARITY @ transitions @ PARITY / 128


@cache
def curve(molecule: Molecule, correction: str) -> list[np.ndarray]:
    """The fidelities of the rotations of 1, 2, ... 7 spins."""
    return [
        np.array(
            [state_fidelity(molecule, spins, correction) for spins in combinations(range(7), k)]
        )
        for k in range(1, 8)
    ]


def main() -> None:
    print(
        f"{'spins rotated':14}" + "".join(f"{k:7}" for k in range(1, 8)) + "   mean  worst  paper"
    )
    for name, molecule, correction, paper in (
        ("zeroth order", CARBONS, "zeroth", "falls steeply"),
        ("first order", CARBONS, "first", "about 0.98"),
        ("first, J = 0", UNCOUPLED, "first", "drawn for comparison"),
    ):
        groups = curve(molecule, correction)
        every = np.concatenate(groups)
        figures = [*(group.mean() for group in groups), every.mean(), every.min()]
        print(f"{name:14}" + "".join(f"{value:7.3f}" for value in figures) + f"  {paper}")


if __name__ == "__main__":
    main()
