"""An amplifier's gain and phase against amplitude, and their inverse.

Amplitudes are shares of the hard pulse, and gains and phases count from the hard pulse's. So the
correction leaves that pulse as it is, and with it the lab's 90-degree time. The curves are straight
between their points, and flat below the first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.arrays import Amplitudes, Reals, Waveform
from ..numerics.rf_profile import Table

_SETTINGS = np.linspace(0, 1, 2001)  # on these, the inverse is right to about 1e-7
_MOST_GAIN_RATIO = 4  # beyond it, the table is more likely in decibels, or holds the output


@dataclass(frozen=True)
class Amplifier:
    """Each table has rows (amplitude, value). Without one, the amplifier is perfect in that."""

    gain: Table | None = None
    phase_deg: Table | None = None

    def factors(self, settings: Reals) -> Amplitudes:
        """The output over the setting."""
        gains, phases_deg = (
            np.interp(np.append(settings, 1), *np.transpose(table or [(1.0, 1.0)]))
            for table in (self.gain, self.phase_deg)
        )
        return (gains / gains[-1] * np.exp(1j * np.radians(phases_deg - phases_deg[-1])))[:-1]

    def output(self, setting: Waveform) -> Waveform:
        return setting * self.factors(abs(setting))

    def setting_for(self, output: Waveform) -> Waveform:
        """The inverse of `output`."""
        return output / np.interp(abs(output), self.outputs, self._factors)

    @cached_property
    def outputs(self) -> Reals:
        """The amplitudes that equal steps of the setting give."""
        return _SETTINGS * abs(self._factors)

    @cached_property
    def _factors(self) -> Amplitudes:
        return self.factors(_SETTINGS)


def amplitude_table(value: Any, field: str) -> Table:
    table = checks.table(value, field, "amplitude")
    if table[0][0] < 0 or table[-1][0] != 1:
        raise ValueError(
            f"the amplitudes of {field} are shares of the hard pulse, so they must lie between 0 "
            f"and 1, and include 1. These run from {table[0][0]:g} to {table[-1][0]:g}."
        )
    return table


def gain_table(value: Any, field: str) -> Table:
    table = amplitude_table(value, field)
    gains = [gain for _, gain in table]
    if not 0 < max(gains) <= _MOST_GAIN_RATIO * min(gains):
        raise ValueError(
            f"the gains of {field} run from {min(gains):g} to {max(gains):g}. Each must be the "
            "field over the amplitude, as a plain ratio and not in decibels."
        )
    if (falls := np.diff(Amplifier(table).outputs) <= 0).any():
        raise ValueError(
            f"with {field}, the field no longer rises from the amplitude "
            f"{_SETTINGS[falls.argmax()]:.2f} on, so it cannot be corrected. Check the table, or "
            "use a hard pulse of less power."
        )
    return table
