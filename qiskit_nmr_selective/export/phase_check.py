"""The experiment that tells whether a channel's phase sign is right."""

import math

from ..basics import checks
from ..molecule import Molecule
from ..numerics.frame import RotatingFrame
from ..pulses import gaussian_pulse
from ..schedule import Schedule
from ..schedule.spectrometer import Spectrometer, ceil_ticks
from .console import Console

_OFFSET_HZ = 2000.0
_LENGTH_S = 2e-3


def phase_check_schedule(
    molecule: Molecule, console: Console, isotope: str | None = None
) -> Schedule:
    """A selective 90-degree pulse on the spin with the lowest shift, 2 kHz above the carrier.

    No spin lies below the carrier. So the right `phase_sign` gives a strong signal from that spin,
    and the wrong one gives none. `isotope` is the channel to check, by default the observed one.
    """
    isotope = isotope or console.channel_order(molecule)[0]
    spins = molecule.channels[checks.one_of(isotope, molecule.channels, "isotope=...")]
    lowest = min(spins, key=lambda k: molecule.spins[k].shift_hz)
    carriers_hz = RotatingFrame(molecule).carriers_hz
    carriers_hz[isotope] = molecule.spins[lowest].shift_hz - _OFFSET_HZ
    if console.carriers_hz(carriers_hz)[isotope] != carriers_hz[isotope]:
        raise ValueError(
            f"this check moves the carrier of {isotope}, so leave out fixed_carriers_hz. A "
            "device's calibration finds the phase sign at any carrier."
        )
    spectrometer = Spectrometer(**console.backend_options(molecule))
    dwell_s = spectrometer.tick_s(RotatingFrame(molecule, carriers_hz))
    shaped = gaussian_pulse(
        molecule,
        {lowest: (math.pi / 2, 0.0)},
        length_s=ceil_ticks(_LENGTH_S, dwell_s) * dwell_s,
        sigma_s=_LENGTH_S / 6,
        dwell_s=dwell_s,
        carriers_hz=carriers_hz,
    )
    return Schedule(molecule, carriers_hz, (shaped.pulse,), tuple(-shaped.post_z_rad))
