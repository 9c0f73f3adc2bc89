"""Bruker TopSpin: JCAMP-DX shapes, a pulse program, and a script that names the shapes."""

from __future__ import annotations

from typing import NamedTuple

from ..basics.arrays import Waveform
from ..schedule import Pulse, Schedule
from .blocks import Rendering, pack, peak_fields_hz, require_points
from .console import Console
from .wording import content_name, degrees, inert, microseconds, preamble

DESTINATIONS = (
    "nmrsel_*.pk to exp/stan/nmr/lists/wave/user",
    "pulseprogram to exp/stan/nmr/lists/pp/user, under the name on its first line",
    "set_shapes.py to exp/stan/nmr/py/user; then type set_shapes in the dataset",
)
_LAST_SLOT = 63
_DECOUPLING_POWERS = {2: "pl12", 3: "pl16", 4: "pl17"}  # by channel, as in the stock programs


class _Shape(NamedTuple):
    isotope: str
    text: str

    @property
    def file_name(self) -> str:
        return f"{content_name(self.text)}.pk"


def render(schedule: Schedule, console: Console) -> Rendering:
    # All the shapes of a channel share one power, so that none is switched on the way.
    peaks_hz = peak_fields_hz(schedule, console)
    channels = {isotope: k for k, isotope in enumerate(console.wiring(schedule.molecule), 1)}
    driven = len({isotope for pulse in schedule.pulses for isotope in pulse.channels}) or 1
    packed = pack(schedule, console, min(console.max_shapes, _LAST_SLOT) // driven, console.gap_s)
    blocks = [_shapes(schedule, pulse, peaks_hz, console) for pulse in packed.shapes]
    distinct = dict.fromkeys(shape for block in blocks for shape in block)
    slots = {shape: slot for slot, shape in enumerate(distinct, 1)}

    # Named lengths leave the numbered ones, such as p16 for gradients, to their usual jobs.
    lengths, body = [], _delay(packed.silences_s[0])
    for number, (pulse, block) in enumerate(zip(packed.shapes, blocks, strict=True), 1):
        lengths += [f"define pulse sel{number}", f'"sel{number}={microseconds(pulse.duration_s)}u"']
        groups = (
            f"(sel{number}:sp{slots[shape]} ph1):f{channels[shape.isotope]}" for shape in block
        )
        body += ["  " + " ".join(groups), *_delay(packed.silences_s[number])]
    powers = []
    for (isotope, _), slot in slots.items():
        share = (peaks_hz[isotope] / console.full_power_hz(isotope)) ** 2
        reference = console.p90_watts(isotope) or f"plw{channels[isotope]}"
        powers += [f'"spw{slot}={reference}*{share:.14f}"', f'"spoffs{slot}=0"']

    decouplers = [channels[isotope] for isotope in schedule.molecule.decoupled]
    program = "\n".join(
        [
            *(f";{line}" for line in preamble(schedule, console)),
            *(f";Copy {destination}." for destination in DESTINATIONS),
            *("", "#include <Avance.incl>", "", *lengths, *powers, ""),
            *_scan(body, decouplers),
            *("", "ph1=0", "ph31=0", ""),
            *_legend(console, {isotope: channels[isotope] for isotope in peaks_hz}, decouplers),
            *(f";spnam{slot}: {shape.file_name}" for shape, slot in slots.items()),
            "",
        ]
    )
    name = content_name(program)
    texts = {
        "pulseprogram": f";{name}\n{program}",
        "set_shapes.py": _script(name, slots),
        **{shape.file_name: shape.text for shape in slots},
    }
    return Rendering(texts, schedule)


def _shapes(
    schedule: Schedule, pulse: Pulse, peaks_hz: dict[str, float], console: Console
) -> list[_Shape]:
    """One for each channel that the pulse drives."""
    require_points(pulse.num_samples, console)
    shapes = []
    for isotope, peak_hz in peaks_hz.items():
        if isotope in pulse.channels:
            title = f"{inert(schedule.molecule.name)} {isotope}, 100 percent is {peak_hz:.4f} Hz"
            wave = pulse.channels[isotope] / (peak_hz or 1)
            shapes.append(_Shape(isotope, _jcamp(title, wave, console.phase_sign(isotope))))
    return shapes


def _delay(duration_s: float) -> list[str]:
    return [f"  {microseconds(duration_s)}u"] if duration_s else []


def _scan(body: list[str], decouplers: list[int]) -> list[str]:
    """The loop of scans. Decoupling runs from before the recycle delay to the end of the FID."""
    if not set(decouplers) <= set(_DECOUPLING_POWERS):
        raise ValueError(f"a Bruker program decouples on f2 to f4, not on f{max(decouplers)}")
    stop = "".join(f" do:f{k}" for k in decouplers)
    return [
        "1 ze",
        *(f"  10u {_DECOUPLING_POWERS[k]}:f{k}" for k in decouplers),
        f"2 30m{stop}",
        *(f"  10u cpd{k}:f{k}" for k in decouplers),
        *("  d1", *body, "  go=2 ph31"),
        f"  30m{stop} mc #0 to 2 F0(zd)",
        "exit",
    ]


def _legend(console: Console, pulsed: dict[str, int], decouplers: list[int]) -> list[str]:
    lines = [";d1: recycle delay, at least five times T1"]
    lines += [
        f";plw{channel}: the power at which 90 degrees on {isotope} take "
        f"{microseconds(console.p90_s(isotope))} us"
        for isotope, channel in pulsed.items()
    ]
    for channel in decouplers:
        lines += [
            f";{_DECOUPLING_POWERS[channel]}: the lab's low power for decoupling on f{channel}",
            f";cpdprg{channel}: the decoupling sequence, such as waltz16",
            f";pcpd{channel}: its 90-degree pulse at that power",
        ]
    return lines


def _script(program: str, slots: dict[_Shape, int]) -> str:
    """It picks the program too, so that no script can pair one program with another's shapes."""
    lines = ["# For TopSpin. Run it with the dataset open.", f'PUTPAR("PULPROG", "{program}")']
    lines += [f'PUTPAR("SPNAM {slot}", "{shape.file_name}")' for shape, slot in slots.items()]
    return "\n".join([*lines, ""])


def _jcamp(title: str, wave: Waveform, sign: float) -> str:
    percent, phases = 100 * abs(wave), degrees(wave, sign)
    header = {
        "TITLE": title,
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "qiskit-nmr-selective",
        "OWNER": "<nmr>",
        "MINX": f"{percent.min():.6E}",
        "MAXX": f"{percent.max():.6E}",
        "MINY": f"{phases.min():.6E}",
        "MAXY": f"{phases.max():.6E}",
        "$SHAPE_EXMODE": "None",
        "$SHAPE_TOTROT": "0.000000E+00",
        "$SHAPE_BWFAC": "0.000000E+00",
        "$SHAPE_INTEGFAC": f"{abs(wave.mean()):.6E}",
        "$SHAPE_MODE": "1",
        "NPOINTS": len(wave),
        "XYPOINTS": "(XY..XY)",
    }
    lines = [f"##{key}= {value}" for key, value in header.items()]
    lines += [f"{a:.6E}, {phase:.6E}" for a, phase in zip(percent, phases, strict=True)]
    return "\n".join([*lines, "##END=", ""])
