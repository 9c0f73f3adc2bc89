"""An experiment's files for a console: a program for each run, and a way to play them all.

Every run has the same power on a channel, so a part that several share is one shape file, and an
amplifier's error is the same in a reference as in the other runs.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ..basics import files
from ..experiment import Experiment, Run
from ..experiment.runs import named
from . import bruker, spinq, varian
from .blocks import peak_fields_hz
from .console import Console, observing
from .wording import content_name

_RUN_LIST = "runs.json"
# From spinqlablink 1.0.2: the step of its sampling rates, the highest, and the most points.
_SPINQ_RATE_STEP_HZ, _SPINQ_MOST_RATE_HZ, _SPINQ_MOST_POINTS = 10_000, 100_000, 16_000

_BRUKER_SCRIPT = """\
# For TopSpin. It acquires every run into a new dataset, numbered from 1.
# Make a dataset for each of ISOTOPES, with that one on f1 and with its carriers, powers and gain.
# Give them successive numbers, open the first, and run this script.
import os

ISOTOPES = {isotopes}
RUNS = [
{runs}
]

name, first, procno, folder = CURDATA()[:4]
target = name + "_{tag}"
if os.path.exists(os.path.join(folder, target)):
    ERRMSG(target + " exists. Rename it, so that its data are kept.")
    EXIT()
templates = {{}}
for offset, isotope in enumerate(ISOTOPES):
    templates[isotope] = [name, str(int(first) + offset), procno, folder]
    RE(templates[isotope])
    if GETPAR("NUC1").strip("<>") != isotope:
        ERRMSG("Dataset " + templates[isotope][1] + " must observe " + isotope + ".")
        EXIT()
for index, (isotope, parameters) in enumerate(RUNS):
    dataset = [target, str(index + 1), procno, folder]
    RE(templates[isotope])
    WR(dataset)
    RE(dataset)
    for parameter, value in parameters:
        PUTPAR(parameter, value)
    ZG()
"""


class Queue(NamedTuple):
    render: Callable[[Experiment, Console], dict[str, str]]
    destinations: tuple[str, ...]


def _bruker(experiment: Experiment, console: Console) -> dict[str, str]:
    texts, entries, rows = dict[str, str](), [], []
    for run, wired, peaks_hz in _wired_runs(experiment, console):
        with files.naming(named(run)):
            program = bruker.program(run.schedule, wired, peaks_hz, [])
        texts |= {program.name: program.text, **program.shapes}
        parameters = program.parameters | {
            "SWH": f"{1 / run.dwell_s:.4f}",
            "TD": str(2 * run.points),
            "D 1": f"{experiment.recycle_s:g}",
            "NS": str(experiment.scans),
            "DS": "0",
        }
        rows.append(f"    {(run.observe, list(parameters.items()))!r},")
        entries.append({"file": program.name})
    runs, isotopes = "\n".join(rows), list(dict.fromkeys(run.observe for run in experiment.runs))
    script = _BRUKER_SCRIPT.format(isotopes=isotopes, runs=runs, tag=content_name(runs))
    return {_RUN_LIST: _run_list(experiment, entries), "nmrsel_queue.py": script, **texts}


def _varian(experiment: Experiment, console: Console) -> dict[str, str]:
    texts, names = dict[str, str](), []
    for run, wired, peaks_hz in _wired_runs(experiment, console):
        with files.naming(named(run)):
            text, shapes = varian.sequence(run.schedule, wired, peaks_hz, [])
        names.append(content_name(text))
        texts |= {f"{names[-1]}.c": text, **shapes}
    folder = content_name(" ".join(names))
    lines = [
        f'"For VnmrJ. It acquires every run into the folder {folder}, numbered from 1."',
        *(
            f'"First save parameters that observe {isotope}, by svp, as nmrsel_{isotope}."'
            for isotope in dict.fromkeys(run.observe for run in experiment.runs)
        ),
        '"Each run calls this macro again when it ends, with its own number."',
        *("$done = 0", "if ($# > 0) then $done = $1 endif", "if ($done = 0) then"),
        f"  exists('{folder}','file'):$taken",
        f"  if ($taken) then write('error','{folder} exists. Rename it.') abort endif",
        f"  mkdir('{folder}')",
        *(f"  seqgen('{name}')" for name in dict.fromkeys(names)),
        "endif",
    ]
    for number, (run, name) in enumerate(zip(experiment.runs, names, strict=True), 1):
        lines += [
            f"if ($done = {number - 1}) then",
            f"  rtp('nmrsel_{run.observe}') seqfil='{name}'",
            f"  sw={1 / run.dwell_s:.4f} np={2 * run.points}",
            f"  d1={experiment.recycle_s:g} nt={experiment.scans} ss=0",
            f"  wexp='nmrsel_queue({number})' au",
            "endif",
            f"if ($done = {number}) then svf('{folder}/{number}') endif",
        ]
    run_list = _run_list(experiment, [{"file": f"{name}.c"} for name in names])
    return {_RUN_LIST: run_list, "nmrsel_queue": "\n".join([*lines, ""]), **texts}


def _spinq(experiment: Experiment, console: Console) -> dict[str, str]:
    texts, entries = {}, []
    channels = spinq.both_channels(console.channel_order(experiment.molecule))
    for number, run in enumerate(experiment.runs, 1):
        rate_hz = _SPINQ_RATE_STEP_HZ * math.ceil(round(1 / run.dwell_s) / _SPINQ_RATE_STEP_HZ)
        with files.naming(named(run)):
            if rate_hz > _SPINQ_MOST_RATE_HZ:
                raise ValueError(f"SpinQ samples at up to {_SPINQ_MOST_RATE_HZ} Hz, not {rate_hz}")
            (texts[f"spinq_{number}.json"],) = spinq.render(run.schedule, console).texts.values()
        points = min(_SPINQ_MOST_POINTS, round(run.points * run.dwell_s * rate_hz))
        entries.append(
            {
                "file": f"spinq_{number}.json",
                "spectral_width_hz": rate_hz,
                "points": points,
                "parameters": {
                    "samplePath": channels.index(run.observe),
                    "sampleFre": rate_hz,
                    "sampleCount": points,
                },
            }
        )
    return {_RUN_LIST: _run_list(experiment, entries), **texts}


def _wired_runs(
    experiment: Experiment, console: Console
) -> Iterator[tuple[Run, Console, dict[str, float]]]:
    """Each run, the console that observes its isotope, and all the runs' peak fields."""
    peaks_hz = [peak_fields_hz(run.schedule, console) for run in experiment.runs]
    for run in experiment.runs:
        wired = observing(console, experiment.molecule, run.observe)
        isotopes = wired.channel_order(experiment.molecule)
        yield run, wired, {name: max(peaks[name] for peaks in peaks_hz) for name in isotopes}


def _run_list(experiment: Experiment, entries: Sequence[dict[str, Any]]) -> str:
    runs = [
        {
            "number": number,
            "name": run.name,
            "observe": run.observe,
            "spectral_width_hz": round(1 / run.dwell_s, 4),
            "points": run.points,
            **entry,
        }
        for number, (run, entry) in enumerate(zip(experiment.runs, entries, strict=True), 1)
    ]
    common = {
        "carriers_hz": dict(experiment.runs[0].schedule.carriers_hz),
        "recycle_s": experiment.recycle_s,
        "scans": experiment.scans,
    }
    return json.dumps({**common, "runs": runs}, indent=1) + "\n"


QUEUES = {
    "bruker": Queue(
        _bruker,
        (
            "nmrsel_*.pk to exp/stan/nmr/lists/wave/user",
            "the nmrsel_* without an ending to exp/stan/nmr/lists/pp/user",
            "nmrsel_queue.py to exp/stan/nmr/py/user; then do as its first lines say",
        ),
    ),
    "varian": Queue(
        _varian,
        (
            "nmrsel_*.RF to vnmrsys/shapelib",
            "nmrsel_*.c to vnmrsys/psglib",
            "nmrsel_queue to vnmrsys/maclib; then do as its first lines say",
        ),
    ),
    "spinq": Queue(
        _spinq,
        ("spinq_*.json to the computer that drives the device; runs.json has their parameters",),
    ),
}
