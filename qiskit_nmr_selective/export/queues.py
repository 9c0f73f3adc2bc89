"""An experiment's files for a console: a program for each run, and a queue that plays them all.

Every run has the same power on a channel. So a pulse that several runs share is one shape file, and
the amplifier's error is the same in a reference run as in the other runs.
"""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..basics import files
from ..experiment import Run
from ..experiment.runs import named
from . import bruker, bruker_queue, spinq, varian, varian_queue
from .console import observing
from .packing import Section, peak_fields_hz
from .run_queue import RunQueue

# The formats that can hold an experiment, and where the user must copy its files.
QUEUE_DESTINATIONS = {
    "bruker": (
        "nmrsel_*.pk to exp/stan/nmr/lists/wave/user",
        "the nmrsel_* without an ending to exp/stan/nmr/lists/pp/user",
        "nmrsel_queue.py to exp/stan/nmr/py/user; then do as its first lines say",
    ),
    "varian": (
        "nmrsel_*.RF to vnmrsys/shapelib",
        "nmrsel_*.c to vnmrsys/psglib",
        "nmrsel_queue to vnmrsys/maclib; then do as its first lines say",
    ),
    "spinq": (
        "spinq_*.json to the computer that drives the device; runs.json has their parameters",
    ),
}
_WRITERS = {"bruker": (bruker, bruker_queue), "varian": (varian, varian_queue)}
_LEAST_SLOT_SHARE = 0.1  # two of the 21 that each of three channels has on a Bruker console


def render_runs(queue: RunQueue, templates: Iterable[str] = ()) -> dict[str, str]:
    """The text of each file, by its name.

    The user sets up a template dataset for each isotope of `templates`, in that order. By default
    they are those that the runs observe.
    """
    console, molecule = queue.console, queue.molecule
    if console.format == "spinq":
        return _for_spinq(queue)
    vendor, writer = _WRITERS[console.format]
    # Of all the runs, so that a queue which goes on after a break keeps its powers and shapes.
    of_runs = [peak_fields_hz(run.schedule, console) for run in queue.all_runs]
    peaks_hz = {isotope: max(peaks[isotope] for peaks in of_runs) for isotope in molecule.channels}
    observed = dict.fromkeys([*templates, *(run.observe for run in queue.runs)])
    consoles = {isotope: observing(console, molecule, isotope) for isotope in observed}
    shares = _slot_shares(queue.all_runs)
    texts, programs, entries = dict[str, str](), [], []
    for run in queue.runs:
        sections = list(map(Section, (len(part.events) for part in run.parts), shares))
        with files.naming(named(run)):
            made = vendor.program(
                run.schedule, consoles[run.observe], peaks_hz, run.program_name, (), sections
            )
        texts |= {made.name + vendor.PROGRAM_SUFFIX: made.text, **made.shapes}
        programs.append(made)
        entries.append({"file": made.name + vendor.PROGRAM_SUFFIX})
    script = writer.script(queue, programs, [c.wiring(molecule) for c in consoles.values()])
    return {"runs.json": _run_list(queue, entries), writer.FILE_NAME: script, **texts}


def _slot_shares(runs: Sequence[Run]) -> list[float]:
    """For the preparation, the circuit and the readout. They follow the longest of each."""
    longest_s = np.max([[part.duration for part in run.parts] for run in runs], 0)
    by_length = longest_s / (longest_s.sum() or 1)
    return list(_LEAST_SLOT_SHARE + (1 - len(longest_s) * _LEAST_SLOT_SHARE) * by_length)


def _for_spinq(queue: RunQueue) -> dict[str, str]:
    texts, entries = {}, []
    for number, run in zip(queue.numbers, queue.runs, strict=True):
        with files.naming(named(run)):
            (texts[f"spinq_{number}.json"],) = spinq.render(run.schedule, queue.console).values()
        parameters = spinq.parameters(run, queue.recycle_s, queue.console)
        entries.append({"file": f"spinq_{number}.json", "parameters": parameters})
    return {"runs.json": _run_list(queue, entries), **texts}


def _run_list(queue: RunQueue, entries: list[dict[str, Any]]) -> str:
    runs = [
        {
            "number": number,
            "name": run.name,
            "observe": run.observe,
            "spectral_width_hz": round(1 / run.dwell_s, 4),
            "points": run.points,
            **entry,
        }
        for number, run, entry in zip(queue.numbers, queue.runs, entries, strict=True)
    ]
    common = {
        "carriers_hz": dict(queue.all_runs[0].schedule.carriers_hz),
        "recycle_s": queue.recycle_s,
        "scans": queue.scans,
    }
    return json.dumps({**common, "runs": runs}, indent=1) + "\n"
