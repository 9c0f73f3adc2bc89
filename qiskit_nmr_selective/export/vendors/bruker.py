"""Bruker TopSpin: JCAMP-DX shapes, a pulse program, and a script that names the shapes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from ...basics.arrays import Waveform
from ...schedule import Delay, Gradient, Schedule
from ...spectra.readers.bruker_folder import bruker_transmitter
from ..channel import Channel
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
from ..packing import Section, as_one_shape, pack, peak_fields_hz, require_points
from ..templates import TemplateQueue
from ..vendor import GateShape, Vendor
from . import bruker_queue

_LAST_SLOT, _LAST_GRADIENT_SLOT = 63, 31
_BLANKING_S = 4e-6
_FID_START = '"acqt0=0"'  # the phases are tracked to the program's end, not to a pulse's middle
_DECOUPLING_POWERS = {2: "pl12", 3: "pl16", 4: "pl17"}  # by channel, as in the stock programs


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    peaks_hz = peak_fields_hz(schedule, console)
    comments = notes(schedule, console, BRUKER.destinations)
    made = program(schedule, console, peaks_hz, content_name, comments)
    # The script picks the program too, so that it cannot pair one with another's shapes.
    script = ["# For TopSpin. Run it with the dataset open."]
    script += [f'PUTPAR("{name}", "{value}")' for name, value in made.parameters.items()]
    return {"pulseprogram": made.text, "set_shapes.py": "\n".join([*script, ""]), **made.shapes}


def render_gate(name: str, gate: Schedule, console: Console) -> list[GateShape]:
    shapes, pulse = [], as_one_shape(gate, console)
    for isotope, wave in pulse.channels.items():
        require_points(len(wave), console)
        peak_hz = float(abs(wave).max())
        title = (
            f"{name} {isotope}, {microseconds(gate.duration)} us, 100 percent is {peak_hz:.4f} Hz"
        )
        text = _jcamp(channel_of(console, isotope).setting(wave, peak_hz), title)
        shapes.append(GateShape(isotope, f"{name}_{isotope}.pk", text, peak_hz))
    return shapes


def program(
    schedule: Schedule,
    console: Console,
    peaks_hz: Mapping[str, float],
    name_of: Callable[[str], str],
    comments: Sequence[str] = (),
    sections: Sequence[Section] = (),
) -> PulseProgram:
    """All the shapes of a channel have the power of `peaks_hz`, so the power is never switched."""
    molecule = schedule.molecule
    numbers = {isotope: k for k, isotope in enumerate(console.wiring(molecule), 1)}
    driven = len({isotope for pulse in schedule.pulses for isotope in pulse.channels}) or 1
    events = pack(
        schedule, console, min(console.max_shapes, _LAST_SLOT) // driven, console.gap_s, sections
    )
    slots: dict[tuple[str, str], int] = {}  # by the isotope and the text of the shape file
    gradients: dict[Gradient, int] = {}
    after_gradients = [k + 1 for k, event in enumerate(events) if isinstance(event, Gradient)]
    lengths, body = [], ["  50u UNBLKGRAD"] if schedule.gradients else []
    for index, event in enumerate(events):
        if isinstance(event, Delay):
            body += _delay(event.duration_s, blanking=index in after_gradients[-1:])
            continue
        # Named lengths leave the numbered ones, such as p16 for gradients, to their usual jobs.
        length = f"sel{index // 2 + 1}"
        lengths += [f"define pulse {length}", f'"{length}={microseconds(event.duration_s)}u"']
        if isinstance(event, Gradient):
            body.append(f"  {length}:gp{gradients.setdefault(event, len(gradients) + 1)}")
            continue
        require_points(event.num_samples, console)
        together = []
        for isotope in filter(event.channels.__contains__, numbers):
            peak_hz = peaks_hz[isotope]
            title = f"{sanitized(molecule.name)} {isotope}, 100 percent is {peak_hz:.4f} Hz"
            shape = _jcamp(
                channel_of(console, isotope).setting(event.channels[isotope], peak_hz), title
            )
            slot = slots.setdefault((isotope, shape), len(slots) + 1)
            together.append(f"({length}:sp{slot} ph1):f{numbers[isotope]}")
        body.append("  " + " ".join(together))

    powers, shapes, parameters = [], {}, {}
    for (isotope, shape), slot in slots.items():
        channel = channel_of(console, isotope)
        share = (peaks_hz[isotope] / channel.full_power_hz) ** 2
        reference = channel.p90_watts or f"plw{numbers[isotope]}"
        powers += [f'"spw{slot}={reference}*{share:.14f}"', f'"spoffs{slot}=0"']
        parameters[f"SPNAM {slot}"] = file_name = f"{content_name(shape)}.pk"
        shapes[file_name] = shape
    parameters |= _gradient_parameters(gradients, console)

    decouplers = [numbers[isotope] for isotope in molecule.decoupled]
    lines = [
        *(f";{line}" for line in (*preamble(schedule, console), *comments)),
        *("", "#include <Avance.incl>", *["#include <Grad.incl>"] * bool(gradients)),
        *("", *lengths, *powers, _FID_START, ""),
        *_scan(body, decouplers),
        *("", "ph1=0", "ph31=0", ""),
        *_legend(console, {i: numbers[i] for i in console.channel_order(molecule)}, decouplers),
        *(f";{name.replace(' ', '').lower()}: {value}" for name, value in parameters.items()),
    ]
    name = name_of(text := "\n".join([*lines, ""]))
    return PulseProgram(name, f";{name}\n{text}", shapes, {"PULPROG": name, **parameters})


def _gradient_parameters(slots: Mapping[Gradient, int], console: Console) -> dict[str, str]:
    if len(slots) > _LAST_GRADIENT_SLOT:
        raise ValueError(
            f"a Bruker program has {_LAST_GRADIENT_SLOT} different gradients, not {len(slots)}"
        )
    parameters: dict[str, str] = {}
    for gradient, slot in slots.items():
        percent = f"{100 * gradient.t_per_m / console.max_gradient_t_per_m:.4f}"
        parameters |= {f"GPNAM {slot}": "RECT.1", f"GPZ {slot}": percent}
        parameters |= {f"GPX {slot}": "0", f"GPY {slot}": "0"}
    return parameters


def _delay(duration_s: float, blanking: bool) -> list[str]:
    """Blanking the gradient amplifier ends the lock's hold, and takes its time from the delay."""
    if not blanking:
        return [f"  {microseconds(duration_s)}u"] if duration_s else []
    if duration_s < 2 * _BLANKING_S:
        raise ValueError(
            f"the last gradient needs a delay of {microseconds(2 * _BLANKING_S)} us or more "
            "after it, in which its amplifier is blanked"
        )
    recovery_s = duration_s - _BLANKING_S
    return [f"  {microseconds(recovery_s)}u", f"  {microseconds(_BLANKING_S)}u BLKGRAD"]


def _scan(body: list[str], decouplers: list[int]) -> list[str]:
    """The loop of scans. Decoupling runs from the end of the recycle delay to that of the FID.

    During the delay it would enhance each spin by its own Overhauser factor, and the start would
    not be thermal.
    """
    if not set(decouplers) <= set(_DECOUPLING_POWERS):
        raise ValueError(f"a Bruker program decouples on f2 to f4, not on f{max(decouplers)}")
    stop = "".join(f" do:f{k}" for k in decouplers)
    return [
        "1 ze",
        *(f"  10u {_DECOUPLING_POWERS[k]}:f{k}" for k in decouplers),
        f"2 30m{stop}",
        "  d1",
        *(f"  10u cpd{k}:f{k}" for k in decouplers),
        *body,
        "  go=2 ph31",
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


@once_per_wave
def _jcamp(wave: Waveform, title: str) -> str:
    percent, phases = 100 * abs(wave), degrees(wave)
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


_QUEUE = TemplateQueue(
    program=program,
    program_suffix="",
    script=bruker_queue.script,
    script_name="nmrsel_queue.py",
    states_watts=True,
    transmitter=lambda folder, position: bruker_transmitter(folder, position + 1),
    words=(
        "1D template datasets with successive numbers, in this order",
        "one that observes {0}",
        "Open the first template, and type: xpy nmrsel_queue",
    ),
)
BRUKER = Vendor(
    name="Bruker",
    usual_channel=partial(Channel, phase_sign=-1),
    has_gradients=True,
    decouples=True,
    render=render,
    destinations=(
        "nmrsel_*.pk to exp/stan/nmr/lists/wave/user",
        "pulseprogram to exp/stan/nmr/lists/pp/user, under the name on its first line",
        "set_shapes.py to exp/stan/nmr/py/user; then type set_shapes in the dataset",
    ),
    render_runs=_QUEUE.render,
    run_destinations=(
        "nmrsel_*.pk to exp/stan/nmr/lists/wave/user",
        "the nmrsel_* without an ending to exp/stan/nmr/lists/pp/user",
        "nmrsel_queue.py to exp/stan/nmr/py/user; then do as its first lines say",
    ),
    render_gate=render_gate,
    templates=_QUEUE,
    openings={
        "nmrsel_queue.py": r"# For TopSpin\. It acquires",
        "set_shapes.py": r"# For TopSpin\. Run it",
        "pulseprogram": r";nmrsel_[0-9a-f]+\n;Selective pulses for",
    },
    endings=(".pk",),
)
