"""A Bruker or Varian console that shares a folder with this computer."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from ..basics import checks, files, progress
from ..export.console import Console, observing
from ..export.formatting import channel_settings
from ..export.run_queue import RunQueue
from ..export.vendor import VENDORS
from ..simulation import Signal
from .arrivals import TEMPLATES, ArrivingData
from .device import Device
from .driver import Sleep

INSTRUCTIONS_FILE = "instructions.txt"


class FolderDevice(Device):
    """Writes a queue for TopSpin or VnmrJ, says what to type there, and waits for the data.

    Args:
        folder: Where the console puts its data, as this computer sees it: TopSpin's directory of
            datasets, or VnmrJ's working folder. Each export is written into a new folder there.
        console: A `Console` of the format "bruker" or "varian", with the 90-degree pulses that the
            lab states for the templates' powers.
        timeout_s: How much longer than planned a run may take. For the first run, that includes
            your time to start the queue.
        poll_s: How often to look. Data are complete only if they have not changed for so long.
    """

    def __init__(
        self,
        folder: files.PathLike,
        console: Console | str,
        *,
        timeout_s: float = 1800.0,
        poll_s: float = 1.0,
    ) -> None:
        super().__init__(console, timeout_s=timeout_s)
        checks.one_of(self.console.format, TEMPLATES, "the console's format")
        self.folder = files.as_path(folder).absolute()
        self._poll_s = checks.positive(poll_s, "poll_s")
        if not self.folder.is_dir():
            raise NotADirectoryError(
                f"{self.folder} is not a folder. Name the one in which the console saves its data."
            )

    def __repr__(self) -> str:
        return f"<FolderDevice in {self.folder} with {self.console!r}>"

    def play(self, queue: RunQueue, wait: Sleep) -> Iterator[Signal]:
        """The console may have gone on during a break, so what it has acquired is taken first."""
        data = ArrivingData(self.folder, queue, partial(wait, self._poll_s))
        for number in sorted(set(range(1, len(queue.all_runs) + 1)) - set(queue.numbers)):
            data.recall(number)
        found = {number: data.complete(number) for number in queue.numbers}
        if missing := tuple(number for number, signal in found.items() if signal is None):
            self._export(replace(queue, numbers=missing))
        for number in queue.numbers:
            yield found.pop(number) or self._awaited(data, number, wait)

    def _require_suited(self, queue: RunQueue) -> None:
        super()._require_suited(queue)
        TEMPLATES[queue.console.format].render(queue)  # which refuses what the console cannot hold

    def _awaited(self, data: ArrivingData, number: int, wait: Sleep) -> Signal:
        told = ""
        while (signal := data.complete(number)) is None:
            # No error, since a copy over a network may bring the runs in any order.
            if data.fault != told and data.has_later(number):
                progress.tell(f"Later runs have come, but run {number} has not: {data.fault}.")
                told = data.fault
            wait(self._poll_s, data.fault)
        return signal

    def _export(self, queue: RunQueue) -> None:
        """Each attempt has a dataset of its own, since a queue overwrites nothing."""
        names = (f"{queue.name}_{attempt}" for attempt in count(1))
        name = next(name for name in names if not any(self.folder.glob(f"*{name}*")))
        export, is_first = self.folder / f"{name}_export", name.endswith("_1")
        templates = TEMPLATES[queue.console.format]
        # Every queue has the templates of the calibration, whichever isotopes it observes.
        texts = templates.render(replace(queue, name=name), queue.molecule.channels)
        texts[INSTRUCTIONS_FILE] = _instructions(queue, export, is_first)
        files.write_folder(export, texts, overwrite=False)
        progress.tell(texts[INSTRUCTIONS_FILE])


def _instructions(queue: RunQueue, export: Path, is_first: bool) -> str:
    format, minutes = queue.console.format, sum(map(queue.time_s, queue.runs)) / 60
    templates, template, start = TEMPLATES[format].words
    lines = [f"The {len(queue.runs)} runs in {export} take about {minutes:.0f} min."]
    if not is_first:
        lines.append("If the console is still playing the earlier queue, do nothing. Otherwise:")
    lines.append("1. Copy these files:")
    lines += [f"     {each.partition(';')[0]}" for each in VENDORS[format].run_destinations]
    lines.append(f"2. In {export.parent}, have {templates}:")
    for isotope in queue.molecule.channels:
        console = observing(queue.console, queue.molecule, isotope)
        lines.append(f"     {template.format(isotope)}")
        lines += [f"       {line}" for line in channel_settings(queue.runs[0].schedule, console)]
    lines.append("   Give an isotope the same carrier and power in each, and stop the spinning.")
    lines.append("   Keep their carriers, powers and gains the same, from the calibration on.")
    return "\n".join([*lines, f"3. {start}", ""])
