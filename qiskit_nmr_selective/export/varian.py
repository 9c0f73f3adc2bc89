"""Varian and Agilent: .RF shapes and a sequence in C.

The console's rules are from OpenVnmrJ's sources: psg/wg.c, psg/apdelay.h and psg/macros.h for the
Inova, and nvpsg/Bridge.cpp and nvpsg/PFGController.cpp for the VNMRS.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Waveform
from ..schedule import Gradient, Pulse, Schedule
from .blocks import Packed, Rendering, pack, peak_fields_hz, require_points
from .console import Console
from .wording import content_name, degrees, inert, microseconds, phase_notes, preamble

DESTINATIONS = (
    "nmrsel_*.RF to vnmrsys/shapelib",
    "nmrsel.c to vnmrsys/psglib; then type seqgen('nmrsel') and seqfil='nmrsel'",
)


class _Channel(NamedTuple):
    prefix: str  # of its statements
    hard_power: str  # never dpwr, at which a dataset may decouple for seconds
    number: str  # the ending of its dm and dpwr


_CHANNELS = (
    _Channel("obs", "tpwr", ""),
    _Channel("dec", "pwxlvl", ""),
    _Channel("dec2", "pwx2lvl", "2"),
    _Channel("dec3", "", "3"),  # only for decoupling
)
# By the number of channels: the statement, and the prefix of the macros for the time that it adds.
# Two channels are played by the routine for three.
_STATEMENTS = {
    1: ("shaped_pulse", "WFG"),
    2: ("simshaped_pulse", "WFG3"),
    3: ("sim3shaped_pulse", "WFG3"),
}
_FULL_FINE_POWER = 4095
_FULL_AMPLITUDE = 1023
_LONGEST_ROW = 255  # in samples
_WORDS_BESIDE_ROWS = 12  # a shape's closing word, and an allowance for the block that starts it
_FINEST_GRID_S, _SHORTEST_STEP_S = 12.5e-9, 50e-9  # of a VNMRS; an Inova's are four times these
GAUSS_PER_CM = 100  # in one T/m
FULL_DAC = 32_767  # a VNMRS keeps the low 16 bits of a gradient's level, so a higher one wraps
_READ_CALIBRATION = (
    'double gauss_per_dac = getvalnwarn("gzcal");',
    'if (gauss_per_dac <= 0.0) gauss_per_dac = getvalnwarn("gcal");',
)
NO_CALIBRATION = "set gzcal or gcal to the gradient in G/cm for one DAC unit"
# Its number is the probe's strongest gradient in T/m.
BEYOND_THE_DAC = "a gradient is too strong: export with --max-gradient-t-per-m below %.4f"
_MAX_DECOUPLING_DB = 49  # the limit of many BioPack sequences


def render(schedule: Schedule, console: Console) -> Rendering:
    notes = [*phase_notes(schedule, console), *(f"Copy {place}." for place in DESTINATIONS)]
    text, shapes = sequence(schedule, console, peak_fields_hz(schedule, console), notes)
    return Rendering({"nmrsel.c": text, **shapes}, schedule)


def sequence(
    schedule: Schedule, console: Console, peaks_hz: Mapping[str, float], notes: Sequence[str] = ()
) -> tuple[str, dict[str, str]]:
    """Its text, and that of each shape file."""
    pulsed, decoupled = _channels(schedule, console)
    # Power is set once, and gating is left on, since each such statement takes time.
    setup, scales_hz = [], {}
    for isotope, channel in pulsed.items():
        step_hz = console.full_power_hz(isotope) / _FULL_FINE_POWER
        fine_power = max(1, math.ceil(peaks_hz[isotope] / step_hz - 1e-5))
        scales_hz[isotope] = fine_power * step_hz
        level = "tpwr" if channel.prefix == "obs" else f'getval("{channel.hard_power}")'
        setup += [f"{channel.prefix}power({level});", f"{channel.prefix}pwrf({fine_power}.0);"]
    setup += [f"{channel.prefix}power(dpwr{channel.number});" for channel in decoupled.values()]

    packed = pack(schedule, console, console.max_shapes // len(pulsed), console.gap_s)
    texts = {
        isotope: _shape_texts(schedule, packed.shapes, isotope, scale_hz, console)
        for isotope, scale_hz in scales_hz.items()
    }
    statements = [
        *_gradient_setup(schedule),
        *_guards(pulsed, decoupled, packed),
        "assign(zero, oph);",  # or the receiver would step by 90 degrees each scan
        *("status(A);", *setup, "delay(d1);", "rcvroff();"),
        *(f"{channel.prefix}unblank();" for channel in pulsed.values()),
        *("status(B);", *_body(packed, list(texts.values())), "status(C);"),
        *(f"{channel.prefix}blank();" for channel in pulsed.values()),
    ]
    comments = [
        *preamble(schedule, console),
        *(f"{c.hard_power} is the power of the 90-degree pulse on {i}." for i, c in pulsed.items()),
        *(
            f"Set dm{c.number}='nyy', and the lab's low-power dpwr{c.number}, dmm{c.number} and "
            f"dmf{c.number} for {isotope}."
            for isotope, c in decoupled.items()
        ),
        *["gzcal, or else gcal, is the gradient in G/cm for one DAC unit."]
        * bool(schedule.gradients),
        *notes,
    ]
    lines = [
        *(f"/* {line} */" for line in comments),
        *("", "#include <string.h>", "#include <standard.h>"),
        # Older headers do not declare it, and C would then take its value for an integer.
        *["extern double getvalnwarn(const char *variable);"] * bool(schedule.gradients),
        *("", "void pulsesequence()", "{"),
        *(f"    {statement}" for statement in statements),
        *("}", ""),
    ]
    shapes = {f"{content_name(text)}.RF": text for channel in texts.values() for text in channel}
    return "\n".join(lines), shapes


def _channels(
    schedule: Schedule, console: Console
) -> tuple[dict[str, _Channel], dict[str, _Channel]]:
    """The channel of each pulsed isotope, and of each decoupled one."""
    wiring, pulsed = console.wiring(schedule.molecule), console.channel_order(schedule.molecule)
    if len(pulsed) not in _STATEMENTS:
        raise ValueError(f"a Varian sequence plays at most 3 channels at once, not {len(pulsed)}")
    if len(wiring) > len(_CHANNELS):
        raise ValueError(f"a Varian sequence has at most 4 channels, not {len(wiring)}")
    if wiring[: len(pulsed)] != pulsed:
        raise ValueError("for Varian, channels=... must list decoupled isotopes last")
    wired = list(zip(wiring, _CHANNELS, strict=False))
    return dict(wired[: len(pulsed)]), dict(wired[len(pulsed) :])


def strongest_gauss_per_cm(gradients: Iterable[Gradient]) -> str:
    return f"{GAUSS_PER_CM * max(abs(gradient.t_per_m) for gradient in gradients):.4f}"


def _gradient_setup(schedule: Schedule) -> list[str]:
    """Statements that read the probe's calibration, and stop if a level would not fit the DAC."""
    if not schedule.gradients:
        return []
    return [
        *_READ_CALIBRATION,
        f'if (gauss_per_dac <= 0.0) abort_message("{NO_CALIBRATION}");',
        f"if ({strongest_gauss_per_cm(schedule.gradients)} / gauss_per_dac > {FULL_DAC}.0) "
        f'abort_message("{BEYOND_THE_DAC}", {FULL_DAC}.0 * gauss_per_dac / {GAUSS_PER_CM}.0);',
    ]


def _guards(
    pulsed: dict[str, _Channel], decoupled: dict[str, _Channel], packed: Packed
) -> list[str]:
    """Statements that stop a dataset which would harm the probe or play something else."""
    faults = {}
    # A pulsed channel would decouple at its hard power, and a VNMRS would skip its pulses.
    for isotope, channel in list(pulsed.items())[1:]:
        dm = f"dm{channel.number}"
        faults[f'strspn({dm}, "n") != strlen({dm})'] = f"{isotope} is pulsed: set {dm}='nnn'"
    # The recycle delay is in status A. Decoupling in it would make the start other than thermal.
    for channel in _CHANNELS[len(pulsed) :]:
        dm, wanted = f"dm{channel.number}", "nyy" if channel in decoupled.values() else "nnn"
        faults[f'strspn({dm}, "asy") > 0'] = (
            f"decoupling during d1 gives an Overhauser enhancement: set {dm}='{wanted}'"
        )
    for isotope, channel in decoupled.items():
        dm, dpwr = f"dm{channel.number}", f"dpwr{channel.number}"
        # A flag's last letter holds for every later status, so 'ny' is as good as 'nyy'.
        faults[f"strlen({dm}) < 2 || {dm}[1] == 'n' || {dm}[2] == 'n'"] = (
            f"{isotope} must be decoupled: set {dm}='nyy'"
        )
        faults[f"{dpwr} > {_MAX_DECOUPLING_DB}"] = (
            f"{dpwr} is too high for decoupling: keep it at or below {_MAX_DECOUPLING_DB}"
        )
    # The shortest delay of each kind, by what stands on either side of it.
    shortest_s: dict[str, float] = {}
    for silence_s, hidden in _delays(packed, len(pulsed)):
        if hidden:
            shortest_s[hidden] = min(silence_s, shortest_s.get(hidden, silence_s))
    for hidden, silence_s in shortest_s.items():
        faults[f"{microseconds(silence_s)}e-6{hidden} < 0.0"] = (
            "a delay is shorter than this console's overhead: export with a longer gap"
        )
    return [f'if ({fault}) abort_message("{message}");' for fault, message in faults.items()]


def _delays(packed: Packed, channels: int) -> list[tuple[float, str]]:
    """Each silence, and the text that takes from it what the blocks beside it add unseen."""
    macros, last = _STATEMENTS[channels][1], len(packed.blocks)

    def overhead(index: int, edge: str) -> str:
        is_gradient = isinstance(packed.blocks[index], Gradient)
        return " - GRADIENT_DELAY" if is_gradient else f" - {macros}_{edge}_DELAY"

    delays = []
    for index, silence_s in enumerate(packed.silences_s):
        hidden = [overhead(index - 1, "STOP")] if index > 0 else []
        hidden += [overhead(index, "START")] if index < last else []
        # Where the schedule starts or ends with a shape, there is nothing to take it from.
        outermost = index in (0, last) and not silence_s
        delays.append((silence_s, "" if outermost else "".join(hidden)))
    return delays


def _body(packed: Packed, texts: list[list[str]]) -> list[str]:
    """`texts` holds each channel's shape files, one for each of `packed.shapes`."""
    lines, files = [], zip(*texts, strict=True)
    for index, (silence_s, hidden) in enumerate(_delays(packed, len(texts))):
        if silence_s or hidden:
            lines.append(f"delay({microseconds(silence_s)}e-6{hidden});")
        for block in packed.blocks[index : index + 1]:
            width = f"{microseconds(block.duration_s)}e-6"
            if isinstance(block, Gradient):
                level = f"{GAUSS_PER_CM * block.t_per_m:.4f} / gauss_per_dac"
                lines.append(f"zgradpulse({level}, {width});")
                continue
            names = [f'"{content_name(text)}"' for text in next(files)]
            arguments = [*names, *[width] * len(names), *["zero"] * len(names), "0.0", "0.0"]
            lines.append(f"{_STATEMENTS[len(names)][0]}({', '.join(arguments)});")
    return lines


def _shape_texts(
    schedule: Schedule, pulses: list[Pulse], isotope: str, scale_hz: float, console: Console
) -> list[str]:
    """One channel's file for each pulse, if together they fit its waveform memory."""
    header = [
        f"# {inert(schedule.molecule.name)} {isotope}, full scale is {scale_hz:.4f} Hz",
        "# phase, amplitude, duration; the first row only sets the full scale",
        f"{0:9.4f} {_FULL_AMPLITUDE:10.4f} 0.0",
    ]
    texts, words = [], {}
    for pulse in pulses:
        _require_step(pulse.dwell_s)
        wave = pulse.channels.get(isotope, np.zeros(pulse.num_samples, complex)) / scale_hz
        rows = _rows(wave, console.phase_sign(isotope))
        require_points(len(rows), console)
        texts.append("\n".join([*header, *rows, ""]))
        words[texts[-1], pulse.duration_s] = len(rows) + _WORDS_BESIDE_ROWS
    if sum(words.values()) > console.memory_words:
        raise ValueError(
            f"the shapes of {isotope} need {sum(words.values()):,} words of waveform memory "
            f"together, more than memory_words={console.memory_words:.10g}. Raise that if "
            "the console is not an Inova, or shorten the circuit."
        )
    return texts


def _require_step(dwell_s: float) -> None:
    ticks = dwell_s / _FINEST_GRID_S
    if not math.isclose(ticks, round(ticks)) or dwell_s < _SHORTEST_STEP_S * (1 - 1e-9):
        raise ValueError(
            f"a Varian console cannot play a step of {1e9 * dwell_s:g} ns. Make "
            f"clock_s a multiple of 12.5 ns, and min_dwell_s 50 ns or more."
        )


def _rows(wave: Waveform, sign: float) -> list[str]:
    """Equal samples in a row share a line, so that silence takes almost no memory."""
    samples = zip(degrees(wave, sign), (_FULL_AMPLITUDE * abs(wave)).round(4), strict=True)
    rows = []
    for (phase, amplitude), run in groupby(samples):
        count = len(list(run))
        for start in range(0, count, _LONGEST_ROW):
            rows.append(f"{phase:9.4f} {amplitude:10.4f} {min(_LONGEST_ROW, count - start)}.0")
    return rows
