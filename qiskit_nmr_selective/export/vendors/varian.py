"""Varian and Agilent: .RF shapes and a sequence in C.

The console's rules are from OpenVnmrJ's sources: psg/wg.c, psg/apdelay.h and psg/macros.h for the
Inova, and nvpsg/Bridge.cpp and nvpsg/PFGController.cpp for the VNMRS.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

from ...basics.arrays import Waveform
from ...schedule import Gradient, Pulse, Schedule
from ...schedule.events import Event
from ...spectra.readers.varian_folder import varian_transmitter
from ..console import Console, channel_of
from ..formatting import (
    PulseProgram,
    content_name,
    degrees,
    microseconds,
    notes,
    once_per_wave,
    preamble,
    sanitized,
)
from ..packing import Section, as_one_shape, pack, peak_fields_hz, require_points, samples
from ..templates import TemplateQueue
from ..vendor import GateShape, Vendor
from . import varian_queue
from .varian_hardware import (
    CHANNELS,
    FULL_DAC,
    GAUSS_PER_CM,
    MAX_DECOUPLING_DB,
    NO_CALIBRATION,
    TOO_STRONG,
    ChannelNames,
    strongest_gauss_per_cm,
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


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    peaks_hz = peak_fields_hz(schedule, console)
    comments = notes(schedule, console, VARIAN.destinations)
    made = program(schedule, console, peaks_hz, lambda _: "nmrsel", comments)
    return {"nmrsel.c": made.text, **made.shapes}


def render_gate(name: str, gate: Schedule, console: Console) -> list[GateShape]:
    shapes, pulse = [], as_one_shape(gate, console)
    for isotope, wave in pulse.channels.items():
        _, scale_hz = _fine_power(float(abs(wave).max()), isotope, console)
        (text,) = _shape_texts(gate, [pulse], isotope, scale_hz, console)
        shapes.append(GateShape(isotope, f"{name}_{isotope}.RF", text, scale_hz))
    return shapes


def _fine_power(peak_hz: float, isotope: str, console: Console) -> tuple[int, float]:
    """The lowest that reaches this field, and the field that it gives."""
    step_hz = console.full_power_hz(isotope) / _FULL_FINE_POWER
    fine_power = max(1, math.ceil(peak_hz / step_hz - 1e-5))
    return fine_power, fine_power * step_hz


def program(
    schedule: Schedule,
    console: Console,
    peaks_hz: Mapping[str, float],
    name_of: Callable[[str], str],
    comments: Sequence[str] = (),
    sections: Sequence[Section] = (),
) -> PulseProgram:
    """The sequence in C. Each channel's power is the lowest that reaches `peaks_hz`."""
    pulsed, decoupled = _channels(schedule, console)
    # Power is set once, and gating is left on, since each such statement takes time.
    setup, scales_hz = [], {}
    for isotope, channel in pulsed.items():
        fine_power, scales_hz[isotope] = _fine_power(peaks_hz[isotope], isotope, console)
        level = "tpwr" if channel.prefix == "obs" else f'getval("{channel.hard_power}")'
        setup += [f"{channel.prefix}power({level});", f"{channel.prefix}pwrf({fine_power}.0);"]
    setup += [f"{channel.prefix}power(dpwr{channel.number});" for channel in decoupled.values()]

    events = pack(schedule, console, console.max_shapes // len(pulsed), console.gap_s, sections)
    pulses = [event for event in events if isinstance(event, Pulse)]
    texts = [_shape_texts(schedule, pulses, *scale, console) for scale in scales_hz.items()]
    body, timing_faults = _body(events, texts)
    faults = _power_faults(pulsed) | _decoupling_faults(pulsed, decoupled) | timing_faults
    statements = [
        *_gradient_setup(schedule),
        *(f'if ({fault}) abort_message("{message}");' for fault, message in faults.items()),
        "assign(zero, oph);",  # or the receiver would step by 90 degrees each scan
        *("status(A);", *setup, "delay(d1);", "rcvroff();"),
        *(f"{channel.prefix}unblank();" for channel in pulsed.values()),
        *("status(B);", *body, "status(C);"),
        *(f"{channel.prefix}blank();" for channel in pulsed.values()),
    ]
    header = [
        *preamble(schedule, console),
        *(f"{c.hard_power} is the power of the 90-degree pulse on {i}." for i, c in pulsed.items()),
        *(
            f"Set dm{c.number}='nyy', and the lab's low-power dpwr{c.number}, dmm{c.number} and "
            f"dmf{c.number} for {isotope}."
            for isotope, c in decoupled.items()
        ),
        *["gzcal, or else gcal, is the gradient in G/cm for one DAC unit."]
        * bool(schedule.gradients),
        *comments,
    ]
    lines = [
        *(f"/* {line} */" for line in header),
        *("", "#include <string.h>", "#include <standard.h>"),
        # Older headers do not declare it, and C would then take its value for an integer.
        *["extern double getvalnwarn(const char *variable);"] * bool(schedule.gradients),
        *("", "void pulsesequence()", "{"),
        *(f"    {statement}" for statement in statements),
        *("}", ""),
    ]
    shapes = {f"{content_name(text)}.RF": text for channel in texts for text in channel}
    text = "\n".join(lines)
    return PulseProgram(name_of(text), text, shapes, {})


def _channels(
    schedule: Schedule, console: Console
) -> tuple[dict[str, ChannelNames], dict[str, ChannelNames]]:
    """The channel of each pulsed isotope, and of each decoupled one."""
    wiring, pulsed = console.wiring(schedule.molecule), console.channel_order(schedule.molecule)
    if len(pulsed) not in _STATEMENTS:
        raise ValueError(f"a Varian sequence plays at most 3 channels at once, not {len(pulsed)}")
    if len(wiring) > len(CHANNELS):
        raise ValueError(f"a Varian sequence has at most 4 channels, not {len(wiring)}")
    if wiring[: len(pulsed)] != pulsed:
        raise ValueError("for Varian, channels=... must list decoupled isotopes last")
    wired = list(zip(wiring, CHANNELS, strict=False))
    return dict(wired[: len(pulsed)]), dict(wired[len(pulsed) :])


def _gradient_setup(schedule: Schedule) -> list[str]:
    """Statements that read the probe's calibration, and stop if a level would not fit the DAC."""
    if not schedule.gradients:
        return []
    return [
        'double gauss_per_dac = getvalnwarn("gzcal");',
        'if (gauss_per_dac <= 0.0) gauss_per_dac = getvalnwarn("gcal");',
        f'if (gauss_per_dac <= 0.0) abort_message("{NO_CALIBRATION}");',
        f"if ({strongest_gauss_per_cm(schedule.gradients)} / gauss_per_dac > {FULL_DAC}.0) "
        f'abort_message("{TOO_STRONG}", {FULL_DAC}.0 * gauss_per_dac / {GAUSS_PER_CM}.0);',
    ]


def _power_faults(pulsed: dict[str, ChannelNames]) -> dict[str, str]:
    """`getval` gives 0 for a missing parameter, and the stock parameters have no pwxlvl."""
    return {
        f'getval("{channel.hard_power}") == 0.0': (
            f"create {channel.hard_power}, and set it to the power of the hard pulse on {isotope}"
        )
        for isotope, channel in list(pulsed.items())[1:]
    }


def _decoupling_faults(
    pulsed: dict[str, ChannelNames], decoupled: dict[str, ChannelNames]
) -> dict[str, str]:
    """Conditions in C under which a dataset would harm the probe or the result, with messages."""
    faults = {}
    # A pulsed channel would decouple at its hard power, and a VNMRS would skip its pulses.
    for isotope, channel in list(pulsed.items())[1:]:
        dm = f"dm{channel.number}"
        faults[f'strspn({dm}, "n") != strlen({dm})'] = f"{isotope} is pulsed: set {dm}='nnn'"
    # The recycle delay is in status A. Decoupling in it would make the start other than thermal.
    for channel in CHANNELS[len(pulsed) :]:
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
        faults[f"{dpwr} > {MAX_DECOUPLING_DB}"] = (
            f"{dpwr} is too high for decoupling: keep it at or below {MAX_DECOUPLING_DB}"
        )
    return faults


def _body(events: list[Event], texts: list[list[str]]) -> tuple[list[str], dict[str, str]]:
    """The statements that play the events, and the conditions in C under which they cannot.

    `texts` holds the shape files, by channel and pulse.
    """
    statement, macros = _STATEMENTS[len(texts)]
    lines, files = [], zip(*texts, strict=True)
    shortest_s: dict[str, float] = {}  # of the delays from which the same overhead is subtracted
    for index, event in enumerate(events):
        width = f"{microseconds(event.duration_s)}e-6"
        if isinstance(event, Gradient):
            lines.append(
                f"zgradpulse({GAUSS_PER_CM * event.t_per_m:.4f} / gauss_per_dac, {width});"
            )
        elif isinstance(event, Pulse):
            names = [f'"{content_name(text)}"' for text in next(files)]
            arguments = [*names, *[width] * len(names), *["zero"] * len(names), "0.0", "0.0"]
            lines.append(f"{statement}({', '.join(arguments)});")
        # If the schedule starts or ends with a shape, there is no delay to subtract from.
        elif event.duration_s or 0 < index < len(events) - 1:
            # The console adds some time to the shapes and gradients on either side of the delay.
            sides = {"STOP": events[index - 1 : index], "START": events[index + 1 : index + 2]}
            overhead = "".join(
                " - GRADIENT_DELAY" if isinstance(other, Gradient) else f" - {macros}_{edge}_DELAY"
                for edge, side in sides.items()
                for other in side
            )
            lines.append(f"delay({width}{overhead});")
            if overhead:
                shortest_s[overhead] = min(event.duration_s, shortest_s.get(overhead, math.inf))
    faults = [f"{microseconds(s)}e-6{overhead} < 0.0" for overhead, s in shortest_s.items()]
    message = "a delay is shorter than this console's overhead: export with a longer gap"
    return lines, dict.fromkeys(faults, message)


def _shape_texts(
    schedule: Schedule, pulses: list[Pulse], isotope: str, scale_hz: float, console: Console
) -> list[str]:
    """One channel's file for each pulse, if together they fit its waveform memory."""
    header = [
        f"# {sanitized(schedule.molecule.name)} {isotope}, full scale is {scale_hz:.4f} Hz",
        "# phase, amplitude, duration; the first row only sets the full scale",
        f"{0:9.4f} {_FULL_AMPLITUDE:10.4f} 0.0",
    ]
    texts, words = [], {}
    for pulse in pulses:
        _require_step(pulse.dwell_s)
        rows = _shape_rows(channel_of(console, isotope).setting(samples(pulse, isotope), scale_hz))
        require_points(len(rows), console)
        texts.append("\n".join([*header, *rows, ""]))
        words[texts[-1], pulse.duration_s] = len(rows) + _WORDS_BESIDE_ROWS
    if sum(words.values()) > console.memory_words:
        raise ValueError(
            f"the shapes of {isotope} need {sum(words.values()):,} words of waveform memory "
            f"together, more than memory_words={console.memory_words}. Raise that if "
            "the console is not an Inova, or shorten the circuit."
        )
    return texts


def _require_step(dwell_s: float) -> None:
    ticks = dwell_s / _FINEST_GRID_S
    if not math.isclose(ticks, round(ticks)) or dwell_s < _SHORTEST_STEP_S * (1 - 1e-9):
        raise ValueError(
            f"a Varian console cannot play a step of {1e9 * dwell_s:g} ns. Make "
            "clock_s a multiple of 12.5 ns, and min_dwell_s 50 ns or more."
        )


@once_per_wave
def _shape_rows(wave: Waveform) -> list[str]:
    """Successive equal samples share a row, so that silence takes almost no memory."""
    values = zip(degrees(wave), (_FULL_AMPLITUDE * abs(wave)).round(4), strict=True)
    rows = []
    for (phase, amplitude), run in groupby(values):
        count = len(list(run))
        for start in range(0, count, _LONGEST_ROW):
            rows.append(f"{phase:9.4f} {amplitude:10.4f} {min(_LONGEST_ROW, count - start)}.0")
    return rows


_QUEUE = TemplateQueue(
    program=program,
    program_suffix=".c",
    script=varian_queue.script,
    script_name="nmrsel_queue",
    states_watts=False,
    transmitter=lambda folder, k: varian_transmitter(
        folder, CHANNELS[k].hard_power, CHANNELS[k].offset
    ),
    words=(
        "these template parameters, saved with svp",
        "one that observes {0}, as nmrsel_{0}",
        "Make that the working folder, and type: nmrsel_queue",
    ),
)
VARIAN = Vendor(
    name="Varian",
    has_gradients=True,
    decouples=True,
    render=render,
    destinations=(
        "nmrsel_*.RF to vnmrsys/shapelib",
        "nmrsel.c to vnmrsys/psglib; then type seqgen('nmrsel') and seqfil='nmrsel'",
    ),
    render_runs=_QUEUE.render,
    run_destinations=(
        "nmrsel_*.RF to vnmrsys/shapelib",
        "nmrsel_*.c to vnmrsys/psglib",
        "nmrsel_queue to vnmrsys/maclib; then do as its first lines say",
    ),
    render_gate=render_gate,
    templates=_QUEUE,
    openings={"nmrsel_queue": r'"For VnmrJ\. It acquires', "nmrsel.c": r"/\* Selective pulses for"},
    endings=(".RF", ".c"),
)
