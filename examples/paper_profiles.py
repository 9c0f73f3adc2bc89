"""The paper's first figure: a Gaussian pi pulse, truncated at three lengths."""

import numpy as np

from qiskit_nmr_selective import Molecule, Spin
from qiskit_nmr_selective.pulses import excitation_profile, gaussian_pulse, selective_sigma_s

SIGMA_S = selective_sigma_s(np.pi, separation_hz=1000, epsilon=0.01)
OFFSETS_HZ = np.linspace(-2500, 2500, 501)


def profile(length_in_sigmas: float) -> np.ndarray:
    """M_z at OFFSETS_HZ."""
    lone_spin = Molecule("one spin", (Spin("H", "1H", 0.0),))
    length_s = length_in_sigmas * SIGMA_S
    shaped = gaussian_pulse(
        lone_spin, {0: (np.pi, 0.0)}, length_s=length_s, sigma_s=SIGMA_S, dwell_s=length_s / 200
    )
    return excitation_profile(shaped.pulse, OFFSETS_HZ)[:, 2]


def main() -> None:
    print(f"sigma = {SIGMA_S:.2e} s (paper: 3.96e-04 s)")
    print("The paper wants M_z >= 0.99 beyond 1 kHz, and finds side lobes when T is short.")
    for length in (2, 3, 4):
        m_z = profile(length)
        print(
            f"T = {length} sigma: M_z = {m_z[250]:.4f} on resonance; at least "
            f"{m_z[abs(OFFSETS_HZ) >= 1000].min():.4f} beyond 1 kHz, "
            f"{m_z[abs(OFFSETS_HZ) >= 1500].min():.4f} beyond 1.5 kHz"
        )


if __name__ == "__main__":
    main()
