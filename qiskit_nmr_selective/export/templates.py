"""An experiment's files for a console that copies a template dataset for each run.

Every run has the same power on a channel. So a pulse that several runs share is one shape file, and
the amplifier's error is the same in a reference run as in the other runs.

An isotope is observed in one template, and pulsed on another channel in the others. A calibration
measures it only where it is observed, so the other channels must have the same power and offset.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..basics import files
from ..experiment import Run
from ..experiment.runs import named
from ..spectra.readers.recording import Transmitter
from .console import observing
from .formatting import PulseProgram, runs_json
from .packing import Section, peak_fields_hz
from .run_queue import RunQueue

POWER_TOLERANCE = 0.005  # as a share; it turns a 180-degree pulse by half a degree more
OFFSET_TOLERANCE_HZ = 0.15  # a Varian sets an offset in steps of 0.1 Hz
_LEAST_SLOT_SHARE = 0.1  # two of the 21 that each of three channels has on a Bruker console


class TemplateQueue(NamedTuple):
    """A vendor's way to write a program for each run, and a script that plays them all."""

    program: Callable[..., PulseProgram]
    program_suffix: str
    # From a program for each run, and each template's isotopes by channel.
    script: Callable[[RunQueue, list[PulseProgram], list[list[str]]], str]
    script_name: str
    states_watts: bool  # whether p90_watts, if given, takes the place of a template's power
    # How the channel at a position, counted from 0, was set for the data in a folder.
    transmitter: Callable[[Path, int], Transmitter]
    # The words for the templates, for that of the isotope {0}, and for starting the script.
    words: tuple[str, str, str]

    def render(self, queue: RunQueue, templates: Iterable[str] = ()) -> dict[str, str]:
        """The user sets up a template for each isotope of `templates`, in that order.

        By default they are those that the runs observe.
        """
        console, molecule = queue.console, queue.molecule
        # Of all the runs, so that a queue which goes on after a break keeps its powers and shapes.
        of_runs = [peak_fields_hz(run.schedule, console) for run in queue.all_runs]
        peaks_hz = {
            isotope: max(peaks[isotope] for peaks in of_runs) for isotope in molecule.channels
        }
        observed = dict.fromkeys([*templates, *(run.observe for run in queue.runs)])
        consoles = {isotope: observing(console, molecule, isotope) for isotope in observed}
        shares = _slot_shares(queue.all_runs)
        texts, programs, entries = dict[str, str](), [], []
        for run in queue.runs:
            sections = list(map(Section, (len(part.events) for part in run.parts), shares))
            with files.naming(named(run)):
                made = self.program(
                    run.schedule, consoles[run.observe], peaks_hz, run.program_name, (), sections
                )
            texts |= {made.name + self.program_suffix: made.text, **made.shapes}
            programs.append(made)
            entries.append({"file": made.name + self.program_suffix})
        script = self.script(queue, programs, [c.wiring(molecule) for c in consoles.values()])
        return {"runs.json": runs_json(queue, entries), self.script_name: script, **texts}


def _slot_shares(runs: Sequence[Run]) -> list[float]:
    """For the preparation, the circuit and the readout. They follow the longest of each."""
    longest_s = np.max([[part.duration for part in run.parts] for run in runs], 0)
    by_length = longest_s / (longest_s.sum() or 1)
    return list(_LEAST_SLOT_SHARE + (1 - len(longest_s) * _LEAST_SLOT_SHARE) * by_length)


class TemplateChannel(NamedTuple):
    """Both are counted from 0."""

    template: int
    position: int


def pulsed_channels(
    templates: list[list[str]], pulsed: Collection[str]
) -> Iterator[tuple[str, TemplateChannel, list[TemplateChannel]]]:
    """Each pulsed isotope, its channel in its own template or else in the first, and its others.

    `templates` has each template's isotopes by channel.
    """
    for isotope in pulsed:
        channels = [TemplateChannel(k, wiring.index(isotope)) for k, wiring in enumerate(templates)]
        own, *others = sorted(channels, key=lambda channel: channel.position > 0)
        yield isotope, own, others
