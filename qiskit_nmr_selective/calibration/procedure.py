"""The steps of a calibration.

First each channel gets five hard pulses. The spectrum after the first gives the shifts, couplings
and line width, and all five the RF field and the phase sense. These runs do not depend on each
other's results, so a console can play them in one queue. T1 and T2 need calibrated pulses, and so
a second queue.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from ..basics import checks
from ..basics.blas import one_blas_thread
from ..experiment import Run
from ..experiment.analysis.acquisition import Data, acquisition_faults, at_reference_gain
from ..experiment.analysis.refit import fit_thermal_spectra, require_fittable
from ..experiment.analysis.search import MOST_MOVE_HZ
from ..experiment.analysis.signals import matched_signals
from ..experiment.recycling import outlasting_t1
from ..experiment.runs import named
from ..export.adapt import as_sampled, device_recycle_s
from ..export.console import Console, changed, for_molecule
from ..export.run_queue import RunQueue, whole_queue
from ..molecule import Molecule
from ..molecule.equivalence import LINE_WIDTH_HZ
from ..numerics.frame import RotatingFrame
from ..simulation import Signal
from ..simulation.readout import line_widths_hz
from .channels import ChannelFit
from .decays import decay_runs, fit_decays, with_relaxation_times
from .nutation import nutation_runs
from .result import Calibration

# Plays a queue. The second argument names the step, and so the folder of its data.
Acquire = Callable[[RunQueue, str], Sequence[Signal]]

# The table is of this sample, so an isotope's lines have moved together, to within about so much.
# That settles only which spin is which, where the spectrum does not.
_APART_HZ = 5.0
_SPLITTING_ERROR = 0.003  # of the line width; what the lines' shapes, which differ a little, leave
_LOST_LINES = (
    f"The table must be within {MOST_MOVE_HZ:g} Hz of the sample, with each carrier midway between "
    "its isotope's outer shifts, or else where fixed_carriers_hz says. Also check the lock "
    "and the stated 90-degree pulse."
)


def first_queue(
    molecule: Molecule, console: Console, recycle_s: float | None, scans: int
) -> RunQueue:
    """The hard pulses, for a console with its stated calibration."""
    require_fittable(molecule)
    console = for_molecule(console, molecule)
    console.wiring(molecule)  # refuses channels that do not suit the molecule
    if recycle_s is None:
        recycle_s = device_recycle_s(molecule, console)
    carriers_hz = console.carriers_hz(RotatingFrame(molecule).carriers_hz)
    planned = (nutation_runs(molecule, carriers_hz, console, i) for i in molecule.channels)
    runs = as_sampled([run for own in planned for run in own], console)
    return whole_queue(
        runs, console, checks.positive(recycle_s, "recycle_s"), checks.whole(scans, "scans", 1)
    )


def calibrate(queue: RunQueue, acquire: Acquire, relaxation: bool) -> Calibration:
    """From the `first_queue`. The result holds its warnings, and none is given."""
    found, channels = _fit_channels(queue, acquire(queue, "calibration"))
    if relaxation:
        found = _measure_relaxation(found, channels, queue, acquire)
    width_hz = _shim_width_hz(found.molecule, found.line_widths_hz)
    return replace(
        found,
        console=changed(found.console, line_width_hz=width_hz),
        warnings=tuple(dict.fromkeys([*found.warnings, *_short_recycling(found.molecule, queue)])),
    )


def _checked(runs: Sequence[Run], signals: Sequence[Signal]) -> tuple[Data, list[str]]:
    """The data at one gain for each isotope, and the faults that show without a fit.

    A console counts its carriers from 0 ppm, and the table may not.
    """
    data = [
        (run, replace(signal, carrier_hz=run.schedule.carriers_hz[run.observe]))
        for run, signal in zip(runs, matched_signals(runs, signals), strict=True)
    ]
    return list(zip(runs, at_reference_gain(data), strict=True)), acquisition_faults(data, runs)


@one_blas_thread()
def _fit_channels(
    queue: RunQueue, signals: Sequence[Signal]
) -> tuple[Calibration, dict[str, ChannelFit]]:
    table, stated = queue.molecule, queue.console
    data, faults = _checked(queue.all_runs, signals)
    by_isotope = {i: [(run, s) for run, s in data if run.observe == i] for i in table.channels}
    thermal = {named(run): signal for (run, signal), *_ in by_isotope.values()}
    fitted, lines, cautions = fit_thermal_spectra(table, thermal, True, _LOST_LINES, _APART_HZ)
    fits = {i: ChannelFit(own, lines, index) for index, (i, own) in enumerate(by_isotope.items())}
    spins = [replace(s, shift_hz=s.shift_hz + fits[s.isotope].drift_hz) for s in fitted.spins]
    nutations = {isotope: fit.nutation for isotope, fit in fits.items()}
    console = changed(
        stated,
        p90_s={i: stated.p90_s(i) / nutation.scale for i, nutation in nutations.items()},
        phase_sign={i: stated.phase_sign(i) * nutation.sense for i, nutation in nutations.items()},
        fixed_carriers_hz=dict(queue.all_runs[0].schedule.carriers_hz),
    )
    splitting_error_hz = _SPLITTING_ERROR * min(fit.width_hz for fit in fits.values())
    found = Calibration(
        molecule=Molecule(
            table.name, tuple(spins), fitted.couplings_hz, table.source, table.decoupled
        ),
        console=console,
        p90_errors_s={i: console.p90_s(i) * n.scale_error / n.scale for i, n in nutations.items()},
        rf_spreads={isotope: nutation.spread for isotope, nutation in nutations.items()},
        line_widths_hz={isotope: fit.width_hz for isotope, fit in fits.items()},
        line_width_errors_hz={isotope: fit.width_error_hz for isotope, fit in fits.items()},
        shift_errors_hz={
            s.name: math.hypot(fitted.shift_errors_hz[s.name], fits[s.isotope].centre_error_hz)
            for s in spins
        },
        coupling_errors_hz={
            pair: math.hypot(error_hz, splitting_error_hz)
            for pair, error_hz in fitted.coupling_errors_hz.items()
        },
        warnings=(*faults, *cautions, *(text for fit in fits.values() for text in fit.cautions())),
        spectra=tuple(fit.spectrum for fit in fits.values()),
        curves=tuple(nutation.curve for nutation in nutations.values()),
    )
    return found, fits


def _measure_relaxation(
    found: Calibration, channels: Mapping[str, ChannelFit], first: RunQueue, acquire: Acquire
) -> Calibration:
    thermal_runs, thermal_signals = zip(*(fit.thermal for fit in channels.values()), strict=True)
    planned = decay_runs(found.molecule, found.console, thermal_runs)
    runs = tuple(run for own in planned for run in own.runs)
    if not runs:
        return found
    signals = acquire(whole_queue(runs, found.console, first.recycle_s, first.scans), "relaxation")
    data, faults = _checked([*thermal_runs, *runs], [*thermal_signals, *signals])
    by_name = {run.name: signal for run, signal in data}
    with one_blas_thread():
        decays = {
            own.spin: fit_decays(
                own, channels[own.runs[0].observe].reader, [by_name[run.name] for run in own.runs]
            )
            for own in planned
        }
    return with_relaxation_times(replace(found, warnings=(*found.warnings, *faults)), decays)


def _shim_width_hz(molecule: Molecule, widths_hz: Mapping[str, float]) -> float:
    """The largest width that T2 does not explain. A table's T2 may be T2*, and explain it all."""
    natural_hz = line_widths_hz(molecule, 0, True)
    return max(
        max(float(hz - natural_hz[list(molecule.channels[isotope])].max()), min(hz, LINE_WIDTH_HZ))
        for isotope, hz in widths_hz.items()
    )


def _short_recycling(molecule: Molecule, queue: RunQueue) -> Iterator[str]:
    wait_s = queue.recycle_s + min(run.points * run.dwell_s for run in queue.all_runs)
    if t1 := outlasting_t1(molecule, range(molecule.num_spins), wait_s):
        yield (
            f"the recycle delay, recycle_s={queue.recycle_s:.10g}, is short against {t1}, which "
            "biases the 90-degree pulses. Calibrate again with five times T1."
        )
