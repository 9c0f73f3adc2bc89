"""A Bruker or Varian console that shares a folder with this computer."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from ..basics import checks, files, progress
from ..export.console import Console
from ..export.formatting import channel_settings
from ..export.queues import QUEUE_DESTINATIONS, render_runs, template_consoles
from ..export.run_queue import RunQueue
from ..simulation import Signal
from .acquisition import Sleep
from .arrivals import ArrivingData
from .device import Device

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
        checks.one_of(self.console.format, ("bruker", "varian"), "the console's format")
        self.folder, self._poll_s = Path(folder).absolute(), checks.positive(poll_s, "poll_s")
        if not self.folder.is_dir():
            raise NotADirectoryError(
                f"{self.folder} is not a folder. Name the one in which the console saves its data."
            )

    def __repr__(self) -> str:
        return f"<FolderDevice in {self.folder} with {self.console!r}>"

    def play(self, queue: RunQueue, wait: Sleep) -> Iterator[Signal]:
        """The console may have gone on during a break, so what it has acquired is taken first."""
        data = ArrivingData(self.folder, queue, partial(wait, self._poll_s))
        found = {number: data.complete(number) for number in queue.numbers}
        if missing := tuple(number for number, signal in found.items() if signal is None):
            self._export(replace(queue, numbers=missing))
        for number in queue.numbers:
            yield found.pop(number) or self._awaited(data, number, wait)

    def _require_suited(self, queue: RunQueue) -> None:
        super()._require_suited(queue)
        render_runs(queue)  # which refuses what the console cannot hold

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
        attempt = next(
            k for k in count(1) if not (self.folder / f"{queue.name}_{k}_export").exists()
        )
        queue = replace(queue, name=f"{queue.name}_{attempt}")
        export = self.folder / f"{queue.name}_export"
        text = _instructions(queue, export, self.folder, is_first=attempt == 1)
        files.write_folder(export, render_runs(queue) | {INSTRUCTIONS_FILE: text}, False)
        progress.tell(text)


def _instructions(queue: RunQueue, export: Path, folder: Path, is_first: bool) -> str:
    is_bruker = queue.console.format == "bruker"
    minutes = sum(map(queue.time_s, queue.runs)) / 60
    lines = [f"The {len(queue.runs)} runs in {export} take about {minutes:.0f} min."]
    if not is_first:
        lines.append("If the console is still playing the earlier queue, do nothing. Otherwise:")
    lines.append("1. Copy these files:")
    lines += [f"     {each.partition(';')[0]}" for each in QUEUE_DESTINATIONS[queue.console.format]]
    if is_bruker:
        lines.append(
            f"2. In {folder}, have template datasets with successive numbers, in this order:"
        )
    else:
        lines.append(f"2. In {folder}, have these template parameters, saved with svp:")
    for isotope, console in template_consoles(queue).items():
        lines.append(
            f"     one that observes {isotope}" + f", as nmrsel_{isotope}" * (not is_bruker)
        )
        lines += [
            f"       {line}" for line in channel_settings(queue.all_runs[0].schedule, console)
        ]
    lines.append("   Keep their carriers, powers and gains the same, from the calibration on.")
    if is_bruker:
        lines.append("3. Open the first template, and type: xpy nmrsel_queue")
    else:
        lines.append(f"3. Make {folder} the working folder, and type: nmrsel_queue")
    return "\n".join([*lines, ""])
