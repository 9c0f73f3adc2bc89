"""The runs that a console is to acquire, with their common settings."""

from dataclasses import dataclass

from ..experiment import Experiment, Run
from ..molecule import Molecule
from .console import Console


@dataclass(frozen=True, kw_only=True, repr=False)
class RunQueue:
    """What a device is asked to play. Every run starts from thermal equilibrium.

    Attributes:
        all_runs: Those of the whole experiment or calibration.
        numbers: Which of them are still to be played, counted from 1.
        console: The calibration that turns fields in Hz into the amplifier's settings. A device
            gets waveforms that are already corrected for its amplifiers, so this has no curves.
        recycle_s: The wait before each scan.
        scans: The number of scans in each run.
        name: Fit for a file's name. It stays the same when an interrupted acquisition goes on, and
            no other acquisition has it. It is empty in a plain export.
    """

    all_runs: tuple[Run, ...]
    numbers: tuple[int, ...]
    console: Console
    recycle_s: float
    scans: int
    name: str = ""

    @property
    def runs(self) -> list[Run]:
        """Those that are still to be played, in order."""
        return [self.all_runs[number - 1] for number in self.numbers]

    @property
    def molecule(self) -> Molecule:
        return self.all_runs[0].schedule.molecule

    def time_s(self, run: Run) -> float:
        """How long that run should take, with all its scans."""
        return self.scans * run.time_s(self.recycle_s)

    def __repr__(self) -> str:
        return f"<RunQueue on {self.molecule.name}: {len(self.numbers)} runs to play>"


def whole_queue(runs: tuple[Run, ...], console: Console, recycle_s: float, scans: int) -> RunQueue:
    numbers = tuple(range(1, len(runs) + 1))
    return RunQueue(
        all_runs=runs, numbers=numbers, console=console, recycle_s=recycle_s, scans=scans
    )


def queue_of(experiment: Experiment, console: Console) -> RunQueue:
    return whole_queue(experiment.runs, console, experiment.recycle_s, experiment.scans)
