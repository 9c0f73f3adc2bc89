"""All that the code for one kind of spectrometer does: it connects, and it plays."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Protocol

from ..basics import checks
from ..export.console import Console, as_console, channel_of
from ..export.formats import console_cautions
from ..export.run_queue import RunQueue
from ..export.vendor import VENDORS
from ..simulation import Signal


class Sleep(Protocol):
    def __call__(self, seconds: float, awaited: str = "") -> None:
        """The argument `wait` of `Device.play`."""


class Driver(ABC):
    """It knows nothing of jobs, folders or calibrations; `Device` adds those.

    The private members tell the `Scheduler` what this hardware needs, and a built-in device may
    override them.
    """

    _saves_unasked = True  # its runs are worth a folder even if the user names none
    _calibrates_quickly = False  # unless the user says otherwise

    def __init__(self, console: Console | str, *, timeout_s: float) -> None:
        self.console, self.timeout_s = as_console(console), checks.positive(timeout_s, "timeout_s")
        self._stated = self.console  # its power stays the limit, even if `console` is replaced

    @abstractmethod
    def play(self, queue: RunQueue, wait: Sleep) -> Iterable[Signal]:
        """Yield the signal of each of `queue.runs`, in order, as soon as it is acquired.

        Before each of a run's `queue.scans`, let the sample rest for `queue.recycle_s`. Then play
        the events of `run.schedule`, and at once record `run.points` on the isotope `run.observe`.
        Raise an exception if a run fails; the runs before it are kept.

        Args:
            queue: The runs, their settings, and the calibration to play them with.
            wait: Call `wait(seconds)` to sleep, and between two polls of the hardware. It leaves
                `play` by an exception if the job is cancelled, or if the run is overdue. A second
                argument may say what is awaited, for the message in that case.
        """

    def _timeout_for(self, queue: RunQueue) -> float:
        return self.timeout_s

    def _require_suited(self, queue: RunQueue) -> None:
        """Refuse, before any time is spent, another spectrometer's console or too much power."""
        console, stated = queue.console, self._stated
        if console.format != stated.format:
            raise ValueError(
                f"the console has the format {console.format!r}, but this device has "
                f"{stated.format!r}. Use the console of a calibration on this device."
            )
        for isotope in queue.molecule.channels:
            channel_of(console, isotope).require_within(channel_of(stated, isotope))

    def _cautions(self, queue: RunQueue, is_calibration: bool) -> list[str]:
        console, molecule = queue.console, queue.molecule
        cautions = console_cautions(molecule, console)
        if is_calibration:
            return cautions
        guessed = [isotope for isotope in molecule.channels if not console.is_calibrated(isotope)]
        if guessed and not VENDORS[console.format].p90_caution:  # or else that has been said
            cautions.append(
                f"the 90-degree pulse of {' and '.join(guessed)} is only a guess, so every angle "
                "may be wrong. Calibrate the device, or give p90_s."
            )
        return cautions
