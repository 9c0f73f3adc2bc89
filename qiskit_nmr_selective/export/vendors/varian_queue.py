"""The VnmrJ macro that acquires an experiment's runs.

Each run calls the macro again when it ends, perhaps from another working folder. So the first call
finds the absolute path of its own, and hands it on in a parameter of each run.
"""

import math
import re
from collections.abc import Collection
from itertools import zip_longest

from ...schedule import Gradient
from ..formatting import PulseProgram, content_name
from ..run_queue import RunQueue
from ..templates import OFFSET_TOLERANCE_HZ, POWER_TOLERANCE, pulsed_channels
from .varian_hardware import (
    CHANNELS,
    FULL_DAC,
    GAUSS_PER_CM,
    MAX_DECOUPLING_DB,
    NO_CALIBRATION,
    TOO_STRONG,
    strongest_gauss_per_cm,
)

_POWER_TOLERANCE_DB = round(10 * math.log10(1 + POWER_TOLERANCE), 3)
_SMALL_DAC = 2047  # of the gradient amplifiers whose gradtype is l or s

# The sequence reads gzcal. A lab may have gcal instead, in the probe's file or as a global value.
_CALIBRATE = (
    "exists('gzcal','parameter'):$found",
    "if ($found = 0) then create('gzcal','real') endif",
    "$gcal = 0",
    "if (gzcal <= 0) then getparam('gcal','Probe'):$gcal gzcal=$gcal endif",
    "exists('gcal','parameter'):$found exists('gcal','parameter','global'):$shared",
    "if ((gzcal <= 0) and ($found + $shared > 0)) then gzcal=gcal endif",
)
_REMEMBER_HOME = (
    "exists('nmrsel_home','parameter'):$found",
    "if ($found = 0) then create('nmrsel_home','string') endif",
    "nmrsel_home=$home",
)


def script(queue: RunQueue, programs: list[PulseProgram], templates: list[list[str]]) -> str:
    names = [program.name for program in programs]
    folder = queue.name or content_name(" ".join(names))
    lines = [
        f'"For VnmrJ. It acquires every run into the folder {folder}, under its number."',
        *(
            f'"First save parameters that observe {isotopes[0]}, by svp, as nmrsel_{isotopes[0]}."'
            for isotopes in templates
        ),
        '"An isotope needs the same offset and power in all of them. Stop the spinning."',
        '"Start it in the folder that holds them, where the data will be too."',
        '"Each run calls this macro again when it ends, with its own number."',
        *("$done = 0", "$home = ''"),
        "if ($# > 0) then $done = $1 $home = nmrsel_home else pwd:$home endif",
        f"$data = $home + '/{folder}'",
    ]
    start = [
        "exists($data,'file'):$taken",
        _refusal("$taken", f"{folder} exists. Rename it."),
        *(line for isotopes in templates for line in _template_checks(queue, isotopes)),
        *_comparisons(queue, templates),
        *(f"seqgen('{name}')" for name in dict.fromkeys(names)),
        "mkdir($data)",
    ]
    lines += _once_done(0, start)
    for previous, number, run, name in zip(
        (0, *queue.numbers), queue.numbers, queue.runs, names, strict=False
    ):
        acquire = [
            f"rtp($home + '/nmrsel_{run.observe}') seqfil='{name}'",
            *_REMEMBER_HOME,
            *(_CALIBRATE if run.schedule.gradients else ()),
            f"sw={1 / run.dwell_s:.4f} np={2 * run.points}",
            f"d1={queue.recycle_s:g} nt={queue.scans} ss=0",
            f"wexp='nmrsel_queue({number})' au",
        ]
        lines += _once_done(previous, acquire)
        lines.append(f"if ($done = {number}) then svf($data + '/{number}') endif")
    return "\n".join([*lines, ""])


def _template_checks(queue: RunQueue, isotopes: list[str]) -> list[str]:
    """Checks that a sequence cannot make, or would make only after earlier runs were acquired."""
    template = f"nmrsel_{isotopes[0]}"
    lines = [
        f"rtp($home + '/{template}')",
        *_channel_checks(template, isotopes, queue.molecule.decoupled),
        "on('gain'):$fixed",
        _refusal("$fixed < 1", f"Set gain to a number in {template}: all runs need the same."),
        _refusal("arraydim > 1", f"{template} is arrayed or 2D. Make it from a single 1D FID."),
        "on('spin'):$regulated",
        *_when("$regulated > 0", _refusal("spin > 0", f"Set spin to 0 in {template}.")),
    ]
    runs = [run for run in queue.runs if run.observe == isotopes[0]]
    gradients = [gradient for run in runs for gradient in run.schedule.gradients]
    return lines + (_gradient_checks(template, gradients) if gradients else [])


def _channel_checks(template: str, isotopes: list[str], decoupled: Collection[str]) -> list[str]:
    """The rules for dm are the sequence's. Its letters are for d1, the pulses and the FID."""
    lines = ["$a = '' $b = '' $c = ''"]

    def require(parameter: str, fault: str, value: str) -> None:
        advice = f"{parameter} to {value} in {template}."
        lines.append(f"exists('{parameter}','parameter'):$found")
        lines.append(_refusal("$found = 0", f"Create {parameter}. Then set {advice}"))
        lines.extend([_refusal(fault, f"Set {advice}")] if fault else [])

    for channel, isotope in zip(CHANNELS, isotopes, strict=False):
        nucleus = re.sub(r"(\d+)(\D+)", r"\2\1", isotope)  # 13C is C13
        require(channel.nucleus, f"{channel.nucleus} <> '{nucleus}'", nucleus)
        require(channel.offset, "", f"the carrier of {isotope}")
        if isotope in decoupled:
            power = f"dpwr{channel.number}"
            require(power, f"{power} > {MAX_DECOUPLING_DB}", f"at most {MAX_DECOUPLING_DB}")
        else:
            power = channel.hard_power
            require(power, f"{power} = 0", f"the power of the hard pulse on {isotope}")
    for channel, wired in zip_longest(CHANNELS[1:], isotopes[1:]):
        dm = f"dm{channel.number}"
        if wired in decoupled:
            require(dm, f"{dm} = 'n'", "nyy")
            lines += [f"substr({dm} + 'yy',{k},1):${letter}" for k, letter in enumerate("abc", 1)]
            fault = "($a <> 'n') or ($b = 'n') or ($c = 'n')"
            lines.append(_refusal(fault, f"Set {dm} to nyy in {template}."))
        else:
            off = "nnnn" if wired else "n"  # an unused channel need be off only during d1
            lines += _if_exists(
                dm,
                "current",
                f"substr({dm} + '{off}',1,{len(off)}):$a",
                _refusal(f"$a <> '{off}'", f"Set {dm} to nnn in {template}."),
            )
    return lines


def _gradient_checks(template: str, gradients: list[Gradient]) -> list[str]:
    lines = [
        "$z = '' substr(pfgon,3,1):$z",
        _refusal("$z <> 'y'", "The z gradient is off. Set pfgon to nny, and type su."),
    ]
    # 'y' zeroes every gradient in the first; 'y' rounds it and 's' skips it in the second.
    for switch in ("gradientdisable", "gradientshaping"):
        advice = f"The runs need whole gradients. Set {switch} to n."
        refusal = _refusal("($z = 'y') or ($z = 's')", advice)
        lines += _if_exists(switch, "global", f"substr({switch} + 'n',1,1):$z", refusal)
    return [
        *lines,
        *_CALIBRATE,
        _refusal("gzcal <= 0", f"In {template}, {NO_CALIBRATION}."),
        f"$full = {FULL_DAC} substr(gradtype,3,1):$z",
        f"if (($z = 'l') or ($z = 's')) then $full = {_SMALL_DAC} endif",
        _refusal(
            f"{strongest_gauss_per_cm(gradients)} / gzcal > $full",
            TOO_STRONG,
            f"$full * gzcal / {GAUSS_PER_CM}",
        ),
    ]


def _comparisons(queue: RunQueue, templates: list[list[str]]) -> list[str]:
    """An offset counts from a frequency that depends on the solvent, so that must agree too."""
    lines, names = [], [f"nmrsel_{isotopes[0]}" for isotopes in templates]
    for isotope, own, others in pulsed_channels(templates, queue.molecule.channels):
        source, model = names[own.template], CHANNELS[own.position]
        for other in others:
            target, channel = names[other.template], CHANNELS[other.position]
            lines += [
                f"rtp($home + '/{source}')",
                f"$power = {model.hard_power} $offset = {model.offset} $solvent = solvent",
                f"rtp($home + '/{target}')",
                _refusal("solvent <> $solvent", f"Give {target} the solvent of {source}."),
            ]
            for name, like, wanted, tolerance in (
                (channel.hard_power, model.hard_power, "$power", _POWER_TOLERANCE_DB),
                (channel.offset, model.offset, "$offset", OFFSET_TOLERANCE_HZ),
            ):
                fault = f"({name} > {wanted} + {tolerance}) or ({wanted} > {name} + {tolerance})"
                advice = f"Set {name} to %.2f in {target}, like {like} in {source}"
                lines.append(_refusal(fault, f"{advice}: both are for {isotope}.", wanted))
    return lines


def _if_exists(parameter: str, tree: str, *statements: str) -> list[str]:
    return [f"exists('{parameter}','parameter','{tree}'):$found", *_when("$found > 0", *statements)]


def _once_done(done: int, statements: list[str]) -> list[str]:
    return _when(f"$done = {done}", *statements)


def _when(condition: str, *statements: str) -> list[str]:
    return [f"if ({condition}) then", *(f"  {line}" for line in statements), "endif"]


def _refusal(fault: str, message: str, *values: str) -> str:
    arguments = ",".join([f"'{message}'", *values])
    return f"if ({fault}) then write('error',{arguments}) abort endif"
