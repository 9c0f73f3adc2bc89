"""What a console can play, and how it is calibrated."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from ..basics import checks
from ..experiment.faults import stated_errors
from ..molecule import Molecule
from ..molecule.isotopes import canonical_isotope
from ..numerics.ensemble import LAB_PROFILE, Inhomogeneity
from ..numerics.rf_profile import RFProfile, Table
from ..schedule.spectrometer import COMPILER_LIMITS, LIMIT_CHECKS, Limits
from .channel import CHANNEL_CHECKS, CORRECTED_KEYWORDS, TABLE_KEYWORDS, Channel
from .vendor import VENDORS

PerChannel = float | Mapping[str, float] | None
TablePerChannel = Mapping[float, float] | Mapping[str, Mapping[float, float]] | None


class Console(Limits):
    """A spectrometer's file format, limits and calibration. The defaults are cautious guesses.

    Args:
        format: "bruker", "varian", "spinq", "pulseq", or "json" for no vendor's files.
        p90_s: The length of a hard 90-degree pulse; one value or {isotope: value}. It sets the
            strongest RF field. By default 10 µs, or 20 µs for 31P on SpinQ.
        p90_watts: Bruker only: the power of that pulse. By default the dataset's plw is used.
        p90_percent: SpinQ only: the amplitude of that pulse, which no pulse passes. By default 100.
        phase_sign: +1 or -1, one value or {isotope: value}; by default -1 for Bruker, else +1.
        channels: The isotopes in the console's order; the first is observed. Decoupled ones may
            be named too, and otherwise come last.
        clock_s: The time step, of which every duration must be a multiple.
        min_dwell_s: The shortest sample of a shape.
        gap_s: The shortest delay between two shapes. A shorter one becomes zeros within a shape.
        max_points: The most samples in one shape, or the most segments on a SpinQ channel.
        max_shapes: The number of slots for shapes. Bruker has no more than 63.
        memory_words: Varian only: a channel's waveform memory, for all its shapes. By default an
            Inova's 65,520, or `max_points` if that is more.
        dead_time_s: Pulseq only: the least time from a block's start to its RF.
        ringdown_s: Pulseq only: the least time from the RF to its block's end.
        max_gradient_t_per_m: The probe's strongest gradient, which Bruker calls 100 percent.
        fixed_carriers_hz: Where the carriers stay, on the scale of the shifts; one value or
            {isotope: value}. The pulses are rewritten for them. By default each carrier must be put
            midway between its isotope's outer shifts.
        line_width_hz: The shim's broadening, which experiments are planned for; by default 1 Hz.
        amplifier_gain: {amplitude: gain}, or one such table for each isotope. An amplitude is a
            share of the hard pulse, and 1 must be among them. The gain is the field over the
            amplitude, in any unit. Files and devices get waveforms that are corrected for it.
        amplifier_phase_deg: Likewise {amplitude: the phase that the amplifier adds}.
        unobserved_gain: A channel's field while another is observed, over its field while it is
            observed itself; one value or {isotope: value}. It is corrected for too.
        rf_profile: {field over the nominal one: its share of the signal}, or one such table for
            each isotope. `for_lab` designs for it, and mitigation undoes its effect.
        calibration_errors: The standard errors that mitigation counts, by the names "shift_hz",
            "coupling_hz", "t1", "t2", "field", "gain", "phase_deg" and "profile". Those without a
            unit are shares. A calibration gives them, and any that is missing is taken as large.
    """

    def __init__(
        self,
        format: str,
        *,
        p90_s: PerChannel = None,
        p90_watts: PerChannel = None,
        p90_percent: PerChannel = None,
        phase_sign: PerChannel = None,
        channels: Sequence[str] | None = None,
        clock_s: float | None = None,
        min_dwell_s: float | None = None,
        gap_s: float | None = None,
        max_points: int | None = None,
        max_shapes: int | None = None,
        memory_words: int | None = None,
        dead_time_s: float | None = None,
        ringdown_s: float | None = None,
        max_gradient_t_per_m: float | None = None,
        fixed_carriers_hz: PerChannel = None,
        line_width_hz: float | None = None,
        amplifier_gain: TablePerChannel = None,
        amplifier_phase_deg: TablePerChannel = None,
        unobserved_gain: PerChannel = None,
        rf_profile: TablePerChannel = None,
        calibration_errors: Mapping[str, float] | None = None,
    ) -> None:
        given = {keyword: value for keyword, value in locals().items() if value is not None}
        self.format = checks.one_of(format, VENDORS, "format")
        vendor = VENDORS[format]
        limits = {**vars(Limits), **vendor.limits, **given}
        for name, check in LIMIT_CHECKS.items():
            setattr(self, name, check(limits[name], name))
        if memory_words is None:
            self.memory_words = self._usual_memory_words()
        if vendor.raster_s:
            clock_ps = max(1, round(self.clock_s * 1e12))
            self.clock_s = math.lcm(clock_ps, round(vendor.raster_s * 1e12)) / 1e12
        # {keyword: {isotope: value}}, where the isotope None stands for all the channels.
        self._by_channel = {
            name: _by_isotope(given.get(name), check, name)
            for name, check in CHANNEL_CHECKS.items()
        }
        self._channels = [*map(canonical_isotope, checks.sequence(channels or (), "channels"))]
        self.calibration_errors = stated_errors(calibration_errors or {}, "calibration_errors")

    def given(self, keyword: str, isotope: str) -> Any:
        """That channel's value of a keyword, or None if it was left out."""
        values = self._by_channel[keyword]
        return values.get(isotope, values.get(None))

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make an equal console, as JSON can hold them."""
        limits = {name: getattr(self, name) for name in LIMIT_CHECKS}
        if self.memory_words == self._usual_memory_words():
            del limits["memory_words"]
        given = {name: _for_json(own) for name, own in self._by_channel.items() if own}
        if self.calibration_errors:
            given["calibration_errors"] = dict(self.calibration_errors)
        return {"format": self.format, **given, "channels": list(self._channels), **limits}

    def __repr__(self) -> str:
        usual = Console(self.format).to_dict()
        own = [
            f"{key}={value!r}" for key, value in self.to_dict().items() if value != usual.get(key)
        ]
        return f"Console({', '.join([repr(self.format), *own])})"

    def p90_s(self, isotope: str) -> float:
        return self.given("p90_s", isotope) or self._usual(isotope).p90_s

    def is_calibrated(self, isotope: str) -> bool:
        """Whether `p90_s` was given, and is not a default."""
        return self.given("p90_s", isotope) is not None

    def p90_watts(self, isotope: str) -> float | None:
        return self.given("p90_watts", isotope)

    def p90_percent(self, isotope: str) -> float:
        return self.given("p90_percent", isotope) or self._usual(isotope).p90_percent

    def carriers_hz(self, usual_hz: Mapping[str, float]) -> dict[str, float]:
        """These carriers, with the console's own in place of those that it names."""
        own_hz = {isotope: channel_of(self, isotope).fixed_carriers_hz for isotope in usual_hz}
        return {name: usual_hz[name] if hz is None else hz for name, hz in own_hz.items()}

    def phase_sign(self, isotope: str) -> float:
        return self.given("phase_sign", isotope) or self._usual(isotope).phase_sign

    def amplifier_gain(self, isotope: str) -> dict[float, float]:
        """{amplitude: gain}, and empty for a linear amplifier."""
        return dict(self.given("amplifier_gain", isotope) or ())

    def amplifier_phase_deg(self, isotope: str) -> dict[float, float]:
        return dict(self.given("amplifier_phase_deg", isotope) or ())

    def unobserved_gain(self, isotope: str) -> float:
        return self.given("unobserved_gain", isotope) or 1.0

    def rf_profile(self, isotope: str) -> dict[float, float]:
        """{RF scale: share}, as `rf_scale` of a simulation takes it. It is empty if unknown."""
        return dict(self.given("rf_profile", isotope) or ())

    def full_power_hz(self, isotope: str) -> float:
        """The nutation frequency of the hard pulse."""
        return channel_of(self, isotope).full_power_hz

    def channel_order(self, molecule: Molecule) -> list[str]:
        """The isotopes that are pulsed."""
        return [isotope for isotope in self.wiring(molecule) if isotope in molecule.channels]

    def wiring(self, molecule: Molecule) -> list[str]:
        """The isotope of each channel, pulsed or decoupled."""
        isotopes = list(molecule.channels)
        named = {isotope for values in self._by_channel.values() for isotope in values} - {None}
        if unknown := sorted(map(str, named - {*isotopes, *molecule.decoupled})):
            raise ValueError(f"the calibration names {unknown[0]}, but the isotopes are {isotopes}")
        if self._channels:
            wired = self._channels + [i for i in molecule.decoupled if i not in self._channels]
            if sorted(wired) != sorted([*isotopes, *molecule.decoupled]):
                raise ValueError(f"channels=... must list each of {isotopes} once")
            if wired[0] in molecule.decoupled:
                raise ValueError(
                    "the first of channels=... is observed, so it cannot be the decoupled "
                    + wired[0]
                )
            return wired
        return [*VENDORS[self.format].usual_order(isotopes), *molecule.decoupled]

    def backend_options(self, molecule: Molecule) -> dict[str, Any]:
        """The NMRBackend keywords that make its schedules playable here."""
        return {
            "max_rf_hz": min(channel_peaks_hz(self, molecule).values()),
            **{name: getattr(self, name) for name in COMPILER_LIMITS},
            "gradients": VENDORS[self.format].has_gradients,
        }

    def _usual(self, isotope: str) -> Channel:
        return VENDORS[self.format].usual_channel(isotope)

    def _usual_memory_words(self) -> int:
        return max(Limits.memory_words, self.max_points)


def channel_of(console: Console, isotope: str) -> Channel:
    """That isotope's power, phase sign, carrier and faults, as the console's methods give them."""
    return Channel(
        isotope,
        console.p90_s(isotope),
        console.p90_watts(isotope),
        console.p90_percent(isotope),
        console.phase_sign(isotope),
        console.given("fixed_carriers_hz", isotope),
        console.given("amplifier_gain", isotope),
        console.given("amplifier_phase_deg", isotope),
        console.unobserved_gain(isotope),
        console.given("rf_profile", isotope),
    )


def channel_peaks_hz(console: Console, molecule: Molecule) -> dict[str, float]:
    """What each channel can give, whichever is observed."""
    isotopes = console.channel_order(molecule)
    roles = (True, False)[: len(isotopes)]  # a lone channel is always observed
    return {i: min(map(channel_of(console, i).peak_hz, roles)) for i in isotopes}


def rf_profiles_of(console: Console | None, molecule: Molecule) -> dict[str, Table]:
    """By isotope. A channel without one gets an ordinary probe's, unless none has any."""
    tables = {i: console and console.given("rf_profile", i) for i in molecule.channels}
    return {i: table or LAB_PROFILE for i, table in tables.items() if any(tables.values())}


def with_known_profile(
    spreads: Inhomogeneity, console: Console | None, molecule: Molecule
) -> Inhomogeneity:
    """With the console's RF profile in place of the RF spread, if it has one."""
    tables = rf_profiles_of(console, molecule)
    return spreads.with_profile(RFProfile.of(molecule, tables)) if tables else spreads


def observing(console: Console, molecule: Molecule, isotope: str) -> Console:
    """The same console, wired so that this isotope is on its first channel."""
    return changed(console, channels=sorted(console.wiring(molecule), key=isotope.__ne__))


def changed(console: Console, **keywords: Any) -> Console:
    """The same console, but for these keywords."""
    return Console(**console.to_dict() | keywords)


def with_linear_amplifiers(console: Console) -> Console:
    return changed(console, **dict.fromkeys(CORRECTED_KEYWORDS))


def for_molecule(console: Console, molecule: Molecule) -> Console:
    """Without what it says of isotopes that the molecule does not have."""
    isotopes = {*molecule.channels, *molecule.decoupled}
    own = {
        keyword: {isotope: value for isotope, value in values.items() if isotope in isotopes}
        for keyword, values in console.to_dict().items()
        if keyword in CHANNEL_CHECKS and isinstance(values, dict)
    }
    return changed(console, **own, channels=[i for i in console._channels if i in isotopes])


def as_console(given: Console | str) -> Console:
    """A console from itself, or from a format's name."""
    return given if isinstance(given, Console) else Console(given)


def _by_isotope(given: Any, check: Callable[[Any, str], Any], field: str) -> dict[str | None, Any]:
    is_by_isotope = isinstance(given, Mapping)
    if is_by_isotope and field in TABLE_KEYWORDS:  # whose own values are plain numbers
        is_by_isotope = all(isinstance(value, Collection) for value in given.values())
    if is_by_isotope:
        return {canonical_isotope(isotope): check(value, field) for isotope, value in given.items()}
    return {} if given is None else {None: check(given, field)}


def _for_json(by_isotope: Mapping[str | None, Any]) -> Any:
    """A table becomes a list of pairs, since JSON has no numbers as keys."""
    plain = {i: list(map(list, v)) if isinstance(v, tuple) else v for i, v in by_isotope.items()}
    return plain.get(None, plain)
