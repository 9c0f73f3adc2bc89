"""What a calibration has found, and its file; docs/files.md describes that."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..basics import checks, files
from ..basics.arrays import Reals
from ..export import Console
from ..export.channel import CORRECTED_KEYWORDS, TABLE_KEYWORDS
from ..export.console import channel_of
from ..molecule import Molecule
from ..numerics.rf_profile import RFProfile
from ..spectra.pictures import RunFit, Stretch
from .curves import Curve

FORMAT = "nmr-selective-calibration"
VERSION = 2
_CONSOLE_KEYS_SINCE_VERSION_2 = {*TABLE_KEYWORDS, *CORRECTED_KEYWORDS, "calibration_errors"}
_SHOWN_AMPLITUDES, _SHOWN_RANKS = (0.1, 0.5, 0.8), (0.05, 0.25, 0.5, 0.95)
_BY_NAME = (
    "p90_errors_s",
    "rf_spreads",
    "line_widths_hz",
    "line_width_errors_hz",
    "shift_errors_hz",
    "t1_errors_s",
    "t2_errors_s",
)
_OTHERS = ("device", "date", "molecule", "console", "coupling_errors_hz", "warnings")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calibration:
    """A sample and a spectrometer, as `Device.calibrate` has measured them.

    `print` shows every value with its standard error, and `plots.plot_calibration` the data.

    Attributes:
        molecule: With the measured shifts and couplings, and T1 and T2 if they were asked for.
        console: With the measured 90-degree pulses, phase signs and line width, and the carriers
            at which they were measured. It also has the RF profiles and the amplifiers' curves,
            unless the calibration was quick, and the `calibration_errors` for mitigation.
        p90_errors_s: The standard error of each 90-degree pulse, by isotope.
        rf_spreads: The standard deviation of the RF field over the sample, as a share of it.
        line_widths_hz, line_width_errors_hz: Of each isotope's widest line, at half height. This
            includes 1 / (pi T2), and the console's `line_width_hz` does not.
        shift_errors_hz: By the spin's name. They include the drift during the calibration.
        coupling_errors_hz: By the two spins' names.
        t1_errors_s, t2_errors_s: By the name of each spin whose time was measured.
        device: The name of the device's class.
        date: When the acquisition began, in ISO 8601.
        warnings: The text of each warning that the calibration gave.
        spectra, curves: What the plot shows.
    """

    molecule: Molecule
    console: Console
    p90_errors_s: Mapping[str, float]
    rf_spreads: Mapping[str, float]
    line_widths_hz: Mapping[str, float]
    line_width_errors_hz: Mapping[str, float]
    shift_errors_hz: Mapping[str, float]
    coupling_errors_hz: Mapping[tuple[str, str], float]
    t1_errors_s: Mapping[str, float] = field(default_factory=dict)
    t2_errors_s: Mapping[str, float] = field(default_factory=dict)
    device: str = ""
    date: str = ""
    warnings: tuple[str, ...] = ()
    spectra: tuple[RunFit, ...] = ()
    curves: tuple[Curve, ...] = ()

    def __post_init__(self) -> None:
        for name in _BY_NAME[:4]:
            checks.record(getattr(self, name), name, *self.molecule.channels)
        checks.record(self.shift_errors_hz, "shift_errors_hz", *self.molecule.names)
        for name in (name for pair in self.coupling_errors_hz for name in pair):
            checks.one_of(name, self.molecule.names, "a spin of coupling_errors_hz")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"<Calibration of {self.molecule.name} on {self.device}, {self.date}>"

    def __str__(self) -> str:
        molecule, console, rows = self.molecule, self.console, []

        def add(label: str, value: float, error: float, unit: str) -> None:
            rows.append(f"{label:19} {value:12.3f} +/- {error:.3f} {unit}")

        for name in molecule.channels:
            p90_s, width_hz = console.p90_s(name), self.line_widths_hz[name]
            add(f"90 degrees {name}", 1e6 * p90_s, 1e6 * self.p90_errors_s[name], "us")
            rows.append(f"{'phase sign ' + name:19} {console.phase_sign(name):+8g}")
            rows.append(f"{'RF spread ' + name:19} {100 * self.rf_spreads[name]:10.1f} %")
            rows += _transmitter_rows(console, name)
            add(f"line width {name}", width_hz, self.line_width_errors_hz[name], "Hz")
        for spin in molecule.spins:
            add(f"shift {spin.name}", spin.shift_hz, self.shift_errors_hz[spin.name], "Hz")
        for names, error_hz in self.coupling_errors_hz.items():
            pair = tuple(map(molecule.names.index, names))
            add(f"J {' '.join(names)}", molecule.j_matrix_hz[pair], error_hz, "Hz")
        for spin in molecule.spins:
            if spin.t1_s and spin.name in self.t1_errors_s:
                add(f"T1 {spin.name}", spin.t1_s, self.t1_errors_s[spin.name], "s")
            if spin.t2_s and spin.name in self.t2_errors_s:
                add(f"T2 {spin.name}", spin.t2_s, self.t2_errors_s[spin.name], "s")
        return "\n".join(rows)

    def to_dict(self) -> dict[str, Any]:
        console = self.console.to_dict()
        return {
            "format": FORMAT,
            "version": VERSION if _CONSOLE_KEYS_SINCE_VERSION_2.intersection(console) else 1,
            "device": self.device,
            "date": self.date,
            "molecule": self.molecule.to_dict(),
            "console": console,
            **{name: dict(getattr(self, name)) for name in _BY_NAME},
            "coupling_errors_hz": [[*pair, hz] for pair, hz in self.coupling_errors_hz.items()],
            "warnings": list(self.warnings),
            "spectra": [
                _with_lists(fit) | {"stretches": list(map(_with_lists, fit.stretches))}
                for fit in self.spectra
            ],
            "curves": list(map(_with_lists, self.curves)),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Calibration:
        checks.file_format(checks.record(data, "the calibration", "format"), FORMAT, VERSION)
        checks.record(data, "the calibration", *_OTHERS, *_BY_NAME, "spectra", "curves")
        try:
            return cls(
                molecule=Molecule.from_dict(data["molecule"]),
                console=Console(**checks.record(data["console"], "console", "format")),
                **{name: _sizes(data[name], name) for name in _BY_NAME},  # type: ignore[arg-type]
                coupling_errors_hz={
                    (first, second): checks.non_negative(hz, "coupling_errors_hz")
                    for first, second, hz in data["coupling_errors_hz"]
                },
                device=checks.text(data["device"], "device"),
                date=checks.text(data["date"], "date"),
                warnings=tuple(map(str, checks.sequence(data["warnings"], "warnings"))),
                spectra=tuple(map(_spectrum, checks.sequence(data["spectra"], "spectra"))),
                curves=tuple(
                    Curve(**_with_arrays(curve))
                    for curve in checks.sequence(data["curves"], "curves")
                ),
            )
        except TypeError as error:
            raise ValueError(f"the calibration has a wrong field: {error}") from None

    def save(self, path: files.PathLike) -> None:
        """Write it as JSON."""
        files.write_text(path, json.dumps(self.to_dict()) + "\n")

    @classmethod
    def load(cls, path: files.PathLike) -> Calibration:
        with files.naming(path):
            return cls.from_dict(files.parse_json(files.read_text(path)))


def _transmitter_rows(console: Console, isotope: str) -> list[str]:
    channel, errors, rows = channel_of(console, isotope), console.calibration_errors, {}

    def error(kind: str, digits: int) -> str:
        return f" +/- {errors[kind]:.{digits}f}" if kind in errors else ""

    if channel.rf_profile:
        profile = RFProfile((channel.rf_profile,))
        ranks = [f"{rank:.0%} below {profile.at_rank(rank)[0]:.2f}" for rank in _SHOWN_RANKS]
        rows["RF profile"] = f"{profile.means[0]:12.3f} on average; {', '.join(ranks)}"
    factors = channel.amplifier.factors(np.array(_SHOWN_AMPLITUDES))
    for amplitude, factor in zip(_SHOWN_AMPLITUDES, factors, strict=True):
        if channel.amplifier_gain or channel.amplifier_phase_deg:
            rows[f"gain at {amplitude:.0%}"] = (
                f"{abs(factor):12.3f}{error('gain', 3)}, "
                f"phase {np.angle(factor, deg=True):+.2f}{error('phase_deg', 2)} degrees"
            )
    if console.given("unobserved_gain", isotope):
        rows["unobserved"] = f"{channel.unobserved_gain:12.3f}{error('field', 3)} of the field"
    return [f"{f'{label} {isotope}':19} {text}" for label, text in rows.items()]


def _with_lists(record: Curve | RunFit | Stretch) -> dict[str, Any]:
    """A curve's usual label is left out, as version 1 has none."""
    items = record._asdict()
    if items.get("y_label") == "signal":
        del items["y_label"]
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in items.items()}


def _with_arrays(record: Any) -> dict[str, Any]:
    def numbers(values: list[Any], name: str) -> Reals:
        return np.array([checks.finite(value, name) for value in values])

    items = checks.record(record, "a curve").items()
    return {key: numbers(value, key) if isinstance(value, list) else value for key, value in items}


def _spectrum(record: Any) -> RunFit:
    stretches = checks.record(record, "a spectrum", "stretches")["stretches"]
    return RunFit(**record | {"stretches": tuple(Stretch(**_with_arrays(s)) for s in stretches)})


def _sizes(record: Any, name: str) -> dict[str, float]:
    return {
        k: checks.non_negative(v, f"{name}[{k!r}]") for k, v in checks.record(record, name).items()
    }
