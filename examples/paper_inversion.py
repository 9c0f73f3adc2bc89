"""The paper's seven-site inversion, with and without the frequency rule."""

import numpy as np

from qiskit_nmr_selective import Molecule
from qiskit_nmr_selective.pulses import GaussianPulse, excitation_profile, gaussian_pulse

CARBONS = Molecule.builtin("dichlorocyclobutanone")
CARRIER_HZ = 20313.0
LINES_HZ = np.sort([spin.shift_hz - CARRIER_HZ for spin in CARBONS.spins])
PAPER_M_Z = (-0.9999, -0.9975, -0.9997, -0.9997, -0.9963, -0.9993, -0.9991)


def inversion(correction: str) -> GaussianPulse:
    return gaussian_pulse(
        CARBONS,
        dict.fromkeys(range(7), (np.pi, 0.0)),
        length_s=2.2e-3,
        sigma_s=2.2e-3 / 5,
        dwell_s=20e-6,
        correction=correction,
        carriers_hz={"13C": CARRIER_HZ},
    )


def m_z(correction: str) -> np.ndarray:
    return excitation_profile(inversion(correction).pulse, LINES_HZ)[:, 2]


def shifts_hz(correction: str) -> np.ndarray:
    """How far from each line the profile is deepest."""
    pulse, nearby_hz = inversion(correction).pulse, np.arange(-150, 150, 0.25)
    depths = [excitation_profile(pulse, line + nearby_hz)[:, 2] for line in LINES_HZ]
    return nearby_hz[np.argmin(depths, axis=1)]


def main() -> None:
    print("M_z from the lowest line to the highest")
    rows = {"uncorrected": m_z("zeroth"), "corrected": m_z("first"), "paper": PAPER_M_Z}
    for name, values in rows.items():
        print(f"  {name:12}" + "".join(f"{value:9.4f}" for value in values))
    print(f"largest shift, uncorrected: {abs(shifts_hz('zeroth')).max():.1f} Hz (paper: 62.53 Hz)")
    print(f"largest frequency correction: {abs(inversion('first').detunings_hz).max():.1f} Hz")


if __name__ == "__main__":
    main()
