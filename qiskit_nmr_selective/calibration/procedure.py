"""The steps of a calibration.

First each channel gets five hard pulses. The spectrum after the first gives the shifts, couplings
and line width, and all five the RF field and the phase sense. These runs do not depend on each
other's results, so a console can play them in one queue. Unless the calibration is quick, two
queues measure the `transmitters`. T1 and T2 need calibrated pulses, and so come last.

More queues follow only where the data call for them: short pulses if the field may be an alias, the
five pulses again if they were far too long or too short, and other delays if those did not suit.
Their settings are rounded, so that a call which goes on after a break plans the same runs.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, groupby, islice

from ..basics import checks
from ..basics.blas import one_blas_thread
from ..experiment import Run
from ..experiment.acquired import Data, acquisition_faults, at_reference_gain, matched_data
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
from ..spectra.fitting.multiplet_search import MOST_MOVE_HZ
from ..spectra.fitting.refit import fit_thermal_spectra, require_fittable
from .aliases import scale_from_short_runs, short_runs
from .channel_fit import ChannelFit
from .curves import to_two_digits
from .decay_runs import DecayPlanner, Quantity
from .decays import Decay, better_guesses, fit_decay, with_relaxation_times
from .nutation import nutation_runs
from .result import Calibration
from .transmitters import measure_transmitters

# Plays a queue. The second argument names the step, and so the folder of its data.
Acquire = Callable[[RunQueue, str], Sequence[Signal]]

# The table is of this sample, so an isotope's lines have moved together, to within about so much.
# That settles only which spin is which, where the spectrum does not.
_APART_HZ = 5.0
_SPLITTING_ERROR = 0.003  # of the line width; what the lines' shapes, which differ a little, leave
_LOST_LINES = (
    f"The table must be within {MOST_MOVE_HZ:g} Hz of the sample, with each carrier midway between "
    "its isotope's outer shifts, or else where fixed_carriers_hz says. Also check the lock "
    "and the stated 90-degree pulse: one that is twice too long gives no lines."
)
# Of the true field over the stated one. Beyond these, the five pulses fix it poorly.
_LEAST_SCALE, _MOST_SCALE = 0.35, 1.7
# Long pulses at full power heat a probe, so they grow by no more at once, and in all.
_MOST_GROWTH, _LONGEST_PULSE = 4, 10
_MOST_ROUNDS = 4  # of the five pulses, and of the delays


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
    runs = _hard_pulses(molecule, carriers_hz, console, molecule.channels)
    return whole_queue(
        runs, console, checks.positive(recycle_s, "recycle_s"), checks.whole(scans, "scans", 1)
    )


def _hard_pulses(
    molecule: Molecule, carriers_hz: Mapping[str, float], console: Console, isotopes: Iterable[str]
) -> tuple[Run, ...]:
    planned = (nutation_runs(molecule, carriers_hz, console, isotope) for isotope in isotopes)
    return as_sampled([run for own in planned for run in own], console)


def calibrate(queue: RunQueue, acquire: Acquire, relaxation: bool, quick: bool) -> Calibration:
    """From the `first_queue`. The result holds its warnings, and none is given."""
    runs_so_far, faults = Counter[str](), list[str]()

    def counting(queue: RunQueue, step: str) -> Sequence[Signal]:
        runs_so_far.update(run.observe for run in queue.all_runs)
        return acquire(queue, step)

    def play(runs: Sequence[Run], console: Console, step: str) -> dict[str, Signal]:
        own = whole_queue(tuple(runs), console, queue.recycle_s, queue.scans)
        data, new_faults = _like_thermal(channels, runs, acquire(own, step))
        faults.extend(new_faults)
        return {run.name: signal for run, signal in data}

    found, channels = _measure_channels(queue, counting)
    if not quick:
        found = measure_transmitters(found, channels, runs_so_far, play)
    if relaxation:
        found = _measure_relaxation(found, channels, queue, acquire)
    cautions = [*found.warnings, *faults]
    cautions += [text for fit in channels.values() for text in fit.cautions(is_final=quick)]
    errors = found.console.calibration_errors | _standard_errors(found)
    width_hz = _shim_width_hz(found.molecule, found.line_widths_hz)
    return replace(
        found,
        console=changed(found.console, line_width_hz=width_hz, calibration_errors=errors),
        warnings=tuple(dict.fromkeys([*cautions, *_saturation(found.molecule, queue)])),
    )


def _standard_errors(found: Calibration) -> dict[str, float]:
    """The largest of each kind for the molecule. A kind that is not wholly measured is left out."""
    errors = {
        "shift_hz": max(found.shift_errors_hz.values()),
        "coupling_hz": max(found.coupling_errors_hz.values(), default=0.0),
    }
    for kind, errors_s in (("t1", found.t1_errors_s), ("t2", found.t2_errors_s)):
        times_s = {spin.name: getattr(spin, f"{kind}_s") for spin in found.molecule.spins}
        if set(errors_s) == set(times_s):
            errors[kind] = max(errors_s[name] / time_s for name, time_s in times_s.items())
    return errors


def _at_one_gain(runs: Sequence[Run], signals: Sequence[Signal]) -> tuple[Data, list[str]]:
    """The data at one gain for each isotope, and the faults that show without a fit.

    A console counts its carriers from 0 ppm, and the table may not.
    """
    data = [
        (run, replace(signal, carrier_hz=run.schedule.carriers_hz[run.observe]))
        for run, signal in matched_data(runs, signals)
    ]
    return at_reference_gain(data), acquisition_faults(data, runs)


def _step_name(name: str, number: int) -> str:
    return name if number == 1 else f"{name}_{number}"


def _measure_channels(
    first: RunQueue, acquire: Acquire
) -> tuple[Calibration, dict[str, ChannelFit]]:
    table, carriers_hz = first.molecule, first.all_runs[0].schedule.carriers_hz
    queue, latest = first, dict[str, Data]()
    for number in count(1):
        signals = acquire(queue, _step_name("calibration", number))
        played = zip(queue.all_runs, signals, strict=True)
        latest |= {i: list(own) for i, own in groupby(played, lambda item: item[0].observe)}
        found, fits = _fit_channels(queue.console, list(chain(*latest.values())))
        renewed = {run.observe: fits[run.observe] for run in queue.all_runs}
        scales = _scales(renewed, queue, acquire, _step_name("short_pulses", number))
        unsuited = {i: s for i, s in scales.items() if not _LEAST_SCALE < s < _MOST_SCALE}
        if not unsuited:
            break
        console = _restated(first.console, queue.console, table, unsuited, number == _MOST_ROUNDS)
        runs = _hard_pulses(table, carriers_hz, console, unsuited)
        queue = whole_queue(runs, console, first.recycle_s, first.scans)
    return found, fits


def _restated(
    stated: Console, tried: Console, table: Molecule, scales: Mapping[str, float], is_last: bool
) -> Console:
    """With the 90-degree pulses to try next. `scales` holds the true fields over the tried ones."""
    p90_s = {isotope: tried.p90_s(isotope) for isotope in table.channels}
    for isotope, scale in scales.items():
        true_s, stated_s = p90_s[isotope] / scale, stated.p90_s(isotope)
        longest_s = min(_MOST_GROWTH * p90_s[isotope], _LONGEST_PULSE * stated_s)
        if (better_s := to_two_digits(min(true_s, longest_s))) == p90_s[isotope] or is_last:
            raise ValueError(
                f"the 90-degree pulse of {isotope} is far from the stated {1e6 * stated_s:.3g} us, "
                f"perhaps near {1e6 * true_s:.0f} us. Check the power, the cables and the tuning, "
                "or state a better p90_s."
            )
        p90_s[isotope] = better_s
    return changed(tried, p90_s=p90_s)


def _scales(
    fits: Mapping[str, ChannelFit], queue: RunQueue, acquire: Acquire, step: str
) -> dict[str, float]:
    """Each true field over the stated one, after short pulses on the channels that are in doubt."""
    scales = {i: fit.nutation.scale for i, fit in fits.items() if fit.nutation.is_explained}
    doubtful = {isotope: fit for isotope, fit in fits.items() if fit.is_in_doubt}
    runs = tuple(
        run for fit in doubtful.values() for run in short_runs(fit.thermal[0], queue.console)
    )
    if runs:
        short = whole_queue(runs, queue.console, queue.recycle_s, queue.scans)
        data, _ = _like_thermal(doubtful, runs, acquire(short, step))
        for isotope, fit in doubtful.items():
            own = [(run, signal) for run, signal in data if run.observe == isotope]
            with one_blas_thread():
                scale = scale_from_short_runs(fit.model, own)
            if scale is None:
                scales.pop(isotope, None)
            elif scale >= _MOST_SCALE:
                scales[isotope] = scale
    if unexplained := [isotope for isotope in fits if isotope not in scales]:
        raise ValueError(
            f"the signals of {unexplained[0]} do not follow the lengths and phases of its pulses. "
            "Check the lock, the shim, the tuning and the stated 90-degree pulse. Take more scans, "
            "or use a longer recycle_s, since T1 may be longer than the table says."
        )
    return scales


def _like_thermal(
    channels: Mapping[str, ChannelFit], runs: Sequence[Run], signals: Sequence[Signal]
) -> tuple[Data, list[str]]:
    """`_at_one_gain` for later runs, against the thermal ones whose lines they are read with."""
    thermal_runs = [fit.thermal[0] for fit in channels.values()]
    thermal_signals = [fit.as_recorded for fit in channels.values()]
    data, faults = _at_one_gain([*thermal_runs, *runs], [*thermal_signals, *signals])
    return data[len(channels) :], faults


@one_blas_thread()
def _fit_channels(stated: Console, played: Data) -> tuple[Calibration, dict[str, ChannelFit]]:
    runs, signals = zip(*played, strict=True)
    table, (data, faults) = runs[0].schedule.molecule, _at_one_gain(runs, signals)
    by_isotope = {i: [(run, s) for run, s in data if run.observe == i] for i in table.channels}
    thermal = {named(run): signal for (run, signal), *_ in by_isotope.values()}
    fitted, lines, cautions = fit_thermal_spectra(table, thermal, True, _LOST_LINES, _APART_HZ)
    recorded = {run.observe: signal for run, signal in reversed(played)}
    fits = {
        i: ChannelFit(own, lines, index, recorded[i])
        for index, (i, own) in enumerate(by_isotope.items())
    }
    spins = [replace(s, shift_hz=s.shift_hz + fits[s.isotope].drift_hz) for s in fitted.spins]
    nutations = {isotope: fit.nutation for isotope, fit in fits.items()}
    console = changed(
        stated,
        p90_s={i: stated.p90_s(i) / nutation.scale for i, nutation in nutations.items()},
        phase_sign={i: stated.phase_sign(i) * nutation.sense for i, nutation in nutations.items()},
        fixed_carriers_hz=dict(runs[0].schedule.carriers_hz),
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
        warnings=(*faults, *cautions),
        spectra=tuple(fit.spectrum for fit in fits.values()),
        curves=tuple(nutation.curve for nutation in nutations.values()),
    )
    return found, fits


def _measure_relaxation(
    found: Calibration, channels: Mapping[str, ChannelFit], first: RunQueue, acquire: Acquire
) -> Calibration:
    planner = DecayPlanner(found.molecule, found.console, [f.thermal[0] for f in channels.values()])
    wanted, recycle_s = planner.first_guesses(), first.recycle_s
    decays, warnings = dict[Quantity, Decay](), list(found.warnings)
    for number in range(1, _MOST_ROUNDS + 1):
        if not wanted:
            break
        planned = planner.plan(wanted)
        runs = tuple(run for series in planned for run in series.runs)
        queue = whole_queue(runs, found.console, recycle_s, first.scans)
        data, faults = _like_thermal(
            channels, runs, acquire(queue, _step_name("relaxation", number))
        )
        warnings += faults
        signals = (signal for _, signal in data)
        wait_s = recycle_s + min(run.points * run.dwell_s for run in runs)
        for series in planned:
            reader, own = channels[series.runs[0].observe].reader, islice(signals, len(series.runs))
            decays[series.quantity] = fit_decay(series, reader, list(own), wait_s)
        wanted, least_s = better_guesses(decays)
        recycle_s = max(recycle_s, least_s)
    return with_relaxation_times(replace(found, warnings=tuple(warnings)), decays)


def _shim_width_hz(molecule: Molecule, widths_hz: Mapping[str, float]) -> float:
    """The largest width that T2 does not explain. A table's T2 may be T2*, and explain it all."""
    natural_hz = line_widths_hz(molecule, 0, True)
    return max(
        max(float(hz - natural_hz[list(molecule.channels[isotope])].max()), min(hz, LINE_WIDTH_HZ))
        for isotope, hz in widths_hz.items()
    )


def _saturation(molecule: Molecule, queue: RunQueue) -> Iterator[str]:
    wait_s = queue.recycle_s + min(run.points * run.dwell_s for run in queue.all_runs)
    if t1 := outlasting_t1(molecule, range(molecule.num_spins), wait_s):
        yield (
            f"the recycle delay, recycle_s={queue.recycle_s:.10g}, is short against {t1}, which "
            "biases the 90-degree pulses, and can make T1 seem short. Calibrate again with five "
            "times T1."
        )
