"""The VnmrJ macro that acquires an experiment's runs.

Each run calls the macro again when it ends, perhaps from another working folder. So the first call
finds the absolute path of its own, and hands it on in a parameter of each run.
"""

import re

from .formatting import PulseProgram, content_name
from .run_queue import RunQueue
from .varian import FULL_DAC, GAUSS_PER_CM, NO_CALIBRATION, TOO_STRONG, strongest_gauss_per_cm

FILE_NAME = "nmrsel_queue"
_NUCLEI = ("tn", "dn", "dn2", "dn3")  # by channel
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
    """`programs` has one for each run, and `templates` each template's isotopes by channel."""
    names = [program.name for program in programs]
    folder = queue.name or content_name(" ".join(names))
    lines = [
        f'"For VnmrJ. It acquires every run into the folder {folder}, under its number."',
        *(
            f'"First save parameters that observe {isotopes[0]}, by svp, as nmrsel_{isotopes[0]}."'
            for isotopes in templates
        ),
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
        *(f"seqgen('{name}')" for name in dict.fromkeys(names)),
        "mkdir($data)",
    ]
    lines += _after(0, start)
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
        lines += _after(previous, acquire)
        lines.append(f"if ($done = {number}) then svf($data + '/{number}') endif")
    return "\n".join([*lines, ""])


def _template_checks(queue: RunQueue, isotopes: list[str]) -> list[str]:
    """Checks that a sequence cannot make, or would make only after earlier runs were acquired."""
    template = f"nmrsel_{isotopes[0]}"
    lines = [f"rtp($home + '/{template}')"]
    for parameter, isotope in zip(_NUCLEI, isotopes, strict=False):
        nucleus = re.sub(r"(\d+)(\D+)", r"\2\1", isotope)  # 13C is C13
        advice = f"Set {parameter} to {nucleus} in {template}."
        lines.append(_refusal(f"{parameter} <> '{nucleus}'", advice))
    lines += [
        "on('gain'):$fixed",
        _refusal("$fixed < 1", f"Set gain to a number in {template}: all runs need the same."),
    ]
    runs = [run for run in queue.runs if run.observe == isotopes[0]]
    if gradients := [gradient for run in runs for gradient in run.schedule.gradients]:
        lines += [
            "$z = '' substr(pfgon,3,1):$z",
            _refusal("$z <> 'y'", "The z gradient is off. Set pfgon to nny, and type su."),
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
    return lines


def _after(done: int, statements: list[str]) -> list[str]:
    return [f"if ($done = {done}) then", *(f"  {line}" for line in statements), "endif"]


def _refusal(fault: str, message: str, *values: str) -> str:
    arguments = ",".join([f"'{message}'", *values])
    return f"if ({fault}) then write('error',{arguments}) abort endif"
