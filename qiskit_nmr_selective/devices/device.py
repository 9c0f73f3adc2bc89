"""A spectrometer as its user sees it: a `Driver`, with a `Scheduler` for its jobs."""

from __future__ import annotations

from typing import TypeVar

from ..basics.files import PathLike
from ..calibration.procedure import first_queue
from ..calibration.result import Calibration
from ..export.console import Console
from ..molecule import Molecule
from ..molecule.lookup import find_molecule
from .driver import Driver
from .scheduler import Scheduler

Self = TypeVar("Self", bound="Device")


class Device(Driver):
    """A spectrometer: it plays runs and returns their signals. A subclass writes only `play`.

    Leaving a `with` block calls `close`.

    Args:
        console: A `Console`, or the name of a format: the limits, and the stated calibration. No
            pulse is stronger than its hard pulse. Use the format "json" for a console of your own.
        timeout_s: How much longer than planned a run may take, before its job fails.
    """

    def __init__(self, console: Console | str, *, timeout_s: float = 300.0) -> None:
        super().__init__(console, timeout_s=timeout_s)
        self._run_scheduler = Scheduler(self)

    def close(self) -> None:
        """Cancel the jobs that have not ended. A subclass may extend it to hang up."""
        self._run_scheduler.stop()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __deepcopy__(self: Self, _: object) -> Self:
        return self  # a copy of a backend still drives the one spectrometer

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {self.console!r}>"

    def calibrate(
        self,
        molecule: Molecule | PathLike,
        *,
        relaxation: bool = False,
        folder: PathLike | None = None,
        recycle_s: float | None = None,
        scans: int = 1,
        quick: bool | None = None,
    ) -> Calibration:
        """Measure the shifts, couplings and line width, and each channel's RF field.

        That is its 90-degree pulse, phase sign and RF profile, its amplifier's gain and phase
        against amplitude, and its field while another channel is observed. It takes up to 16 runs
        for each isotope, unless the stated pulse is far off, and no more than the stated power.

        Args:
            molecule: The table to start from, as for `NMRBackend`. Its shifts may be 100 Hz off.
            relaxation: Measure T1 and T2 too, with eight more runs for each spin.
            folder: Keeps each run as it arrives, so that the same call goes on after a break. By
                default it is a new one in `nmr_data`.
            recycle_s: The wait before each scan; by default five times the table's longest T1.
            scans: The number of scans in each run.
            quick: Of the RF field, measure only the pulse and the phase sign, in five runs for each
                isotope. By default only a `SpinQDevice` does that, since its runs are slow.
        """
        first = first_queue(find_molecule(molecule), self.console, recycle_s, scans)
        return self._run_scheduler.calibrate(first, relaxation, quick, folder)
