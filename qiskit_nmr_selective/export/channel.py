"""One RF channel, and how a field in Hz becomes the setting of its amplifier."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ..basics import checks
from ..basics.arrays import Reals, Waveform
from ..numerics.rf_profile import Table, profile_table
from ..schedule.spectrometer import Positive, annotated_checks
from .amplifier import Amplifier, amplitude_table, gain_table

TABLE_KEYWORDS = ("amplifier_gain", "amplifier_phase_deg", "rf_profile")
CORRECTED_KEYWORDS = ("amplifier_gain", "amplifier_phase_deg", "unobserved_gain")
_LEAST_UNOBSERVED, _MOST_UNOBSERVED = 0.25, 4.0


def _sign(value: Any, field: str) -> float:
    if value not in (1, -1):
        raise ValueError(f"{field} must be +1 or -1, not {value!r}")
    return int(value)


def _percent(value: Any, field: str) -> float:
    if checks.positive(value, field) > 100:
        raise ValueError(f"{field} must be at most 100, not {value!r}")
    return float(value)


def _ratio(value: Any, field: str) -> float:
    if not _LEAST_UNOBSERVED <= checks.finite(value, field) <= _MOST_UNOBSERVED:
        raise ValueError(f"{field} must be a ratio of two fields, such as 0.96, not {value!r}")
    return float(value)


@dataclass(frozen=True)
class Channel:
    """A field with a check is a keyword of `Console`, which describes it."""

    isotope: str
    p90_s: Positive = 10e-6
    p90_watts: Annotated[float | None, checks.positive] = None
    p90_percent: Annotated[float, _percent] = 100.0
    phase_sign: Annotated[float, _sign] = 1
    fixed_carriers_hz: Annotated[float | None, checks.finite] = None
    amplifier_gain: Annotated[Table | None, gain_table] = None
    amplifier_phase_deg: Annotated[Table | None, amplitude_table] = None
    unobserved_gain: Annotated[float, _ratio] = 1.0
    rf_profile: Annotated[Table | None, profile_table] = None

    @property
    def is_linear(self) -> bool:
        """Whether the field is always in proportion to the setting, as the hard pulse's is."""
        return not (self.amplifier_gain or self.amplifier_phase_deg) and self.unobserved_gain == 1

    @property
    def full_power_hz(self) -> float:
        """The nutation frequency of the hard pulse."""
        return round(0.25 / self.p90_s, 6)

    def peak_hz(self, is_observed: bool) -> float:
        return self.full_power_hz * (1 if is_observed else self.unobserved_gain)

    def corrected(self, wave_hz: Waveform, is_observed: bool) -> Waveform:
        """What to ask of a linear channel, so that this one gives that field."""
        setting = self.amplifier.setting_for(self.setting(wave_hz, self.peak_hz(is_observed)))
        return self.signed(setting) * self.full_power_hz

    @property
    def amplifier(self) -> Amplifier:
        return Amplifier(self.amplifier_gain, self.amplifier_phase_deg)

    def signed(self, wave: Waveform) -> Waveform:
        """With the console's sense of phase in place of the spins', or the other way round."""
        return wave if self.phase_sign > 0 else wave.conj()

    def setting(self, wave_hz: Waveform, full_scale_hz: float | None = None) -> Waveform:
        """What the console plays for a corrected wave, as a share of the hard pulse or a scale."""
        return self.signed(wave_hz / (full_scale_hz or self.full_power_hz))

    def field_hz(self, setting: Waveform, is_observed: bool = True) -> Waveform:
        """What the spins feel at that share of the hard pulse."""
        return self.signed(self.amplifier.output(setting)) * self.peak_hz(is_observed)

    def percent(self, wave_hz: Waveform) -> Reals:
        """The amplitudes, to six decimals, on the scale on which the hard pulse has p90_percent."""
        most = self.p90_percent
        return np.minimum(most, (most * abs(wave_hz) / self.full_power_hz).round(6))

    def require_within(self, stated: "Channel") -> None:
        """Refuse a hard pulse of more power than the one that a device states."""
        for keyword in ("p90_percent", "p90_watts"):
            asked, most = getattr(self, keyword), getattr(stated, keyword)
            if most and not (asked and asked <= most):
                raise ValueError(
                    f"the device states {keyword}={most:.10g} for {self.isotope}, and the console "
                    "must not pass that. Use the console of a calibration on this device."
                )


CHANNEL_CHECKS = annotated_checks(Channel)
