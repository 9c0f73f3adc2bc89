"""From a lab's own shape files to a schedule."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.arrays import Waveform
from ..basics.files import PathLike
from ..molecule import Molecule
from ..molecule.isotopes import canonical_isotope
from ..numerics.frame import RotatingFrame
from ..pulses.shapes.shape_files import read_settings
from ..schedule import Delay, Pulse, Schedule
from ..schedule.events import require_pulse_size
from ..schedule.spectrometer import ticks_to_s
from .console import Console, PerChannel, channel_of

ShapeFiles = PathLike | Mapping[str, PathLike]


def imported_schedule(
    shapes: ShapeFiles,
    molecule: Molecule,
    console: Console | None,
    *,
    duration_s: float,
    full_scale_hz: PerChannel,
    carriers_hz: PerChannel,
    margin_s: float,
) -> Schedule:
    """The arguments are those of `NMRBackend.import_shapes`."""
    checks.positive(duration_s, "duration_s")
    margin = [Delay(margin_s)] if checks.non_negative(margin_s, "margin_s") else []
    paths = _by_channel(shapes, molecule, "shapes", lambda path, _: path)
    if not paths:
        raise ValueError("shapes must name at least one file")
    if not isinstance(full_scale_hz, Mapping):
        full_scale_hz = dict.fromkeys(paths, checks.positive(full_scale_hz, "full_scale_hz"))
    scales_hz = _by_channel(full_scale_hz, molecule, "full_scale_hz", checks.positive)
    if lacking := sorted(set(paths) - set(scales_hz)):
        raise ValueError(f"full_scale_hz has no field for {lacking[0]}")
    carriers = RotatingFrame(molecule).carriers_hz
    carriers = console.carriers_hz(carriers) if console else carriers
    if carriers_hz is not None:
        carriers |= _by_channel(carriers_hz, molecule, "carriers_hz", checks.finite)
    waves = {i: _field_hz(path, i, scales_hz[i], molecule, console) for i, path in paths.items()}
    # Shapes that are played together may have different numbers of points.
    require_pulse_size(count := int(np.lcm.reduce([len(wave) for wave in waves.values()])))
    waves = {isotope: wave.repeat(count // len(wave)) for isotope, wave in waves.items()}
    pulse = Pulse(ticks_to_s(1, duration_s / count), waves)
    return Schedule(molecule, carriers, (*margin, pulse, *margin))


def _by_channel(
    given: Any, molecule: Molecule, field: str, check: Callable[[Any, str], Any]
) -> dict[str, Any]:
    isotopes = list(molecule.channels)
    if not isinstance(given, Mapping):
        if len(isotopes) > 1:
            raise ValueError(
                f"{molecule.name} has the channels {' and '.join(isotopes)}, so name the "
                f"isotope for each of the {field.removesuffix('_hz')}"
            )
        given = {isotopes[0]: given}
    named = {canonical_isotope(isotope): check(value, field) for isotope, value in given.items()}
    for isotope in named:
        checks.one_of(isotope, isotopes, "each isotope that is named")
    return named


def _field_hz(
    path: PathLike, isotope: str, scale_hz: float, molecule: Molecule, console: Console | None
) -> Waveform:
    """What the spins feel if the file is played as it is. A console knows only its own format."""
    format, settings = read_settings(path)
    if console is None or console.format != format:
        return channel_of(Console(format), isotope).signed(settings * scale_hz)
    channel, is_observed = channel_of(console, isotope), isotope == console.wiring(molecule)[0]
    return channel.field_hz(settings * scale_hz / channel.full_power_hz, is_observed)
