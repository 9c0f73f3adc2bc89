"""Pictures. Each function returns a matplotlib Figure; they need the extra "plot"."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import PTM, pauli_basis

from .basics import checks
from .basics.arrays import Reals, Waveform
from .basics.extras import import_extra
from .calibration.result import Calibration
from .experiment import Outcome
from .molecule import Molecule
from .numerics import su2
from .numerics.frame import RotatingFrame
from .pulses import excitation_profile
from .schedule import Gradient, Pulse, Schedule
from .simulation import Signal
from .spectra.pictures import RunFit

__all__ = [
    "plot_calibration",
    "plot_fidelity",
    "plot_molecule",
    "plot_outcome",
    "plot_profile",
    "plot_runs",
    "plot_schedule",
    "plot_spectrum",
    "plot_sweep",
]

_BLUE, _ORANGE, _GREEN, _GREY = "#1f6fb2", "#e0821f", "#2a8c72", "#8a8f98"
_MOST_VISIBLE_CROSSINGS = 60  # of zero, by one pulse's x
_MOST_RUNS_DRAWN = 40
_RINGS = {"marker": "o", "fillstyle": "none", "linestyle": ""}
_CURVES_IN_A_ROW, _CURVE_INCHES = 4, 2.6  # a channel has four
_MOST_BARS = 32  # with more outcomes, only the likeliest are drawn
_MOST_CURVES = 10  # as many as matplotlib has colours; with more, those that vary most are drawn


def plot_schedule(schedule: Schedule) -> Any:
    """A lane for each spin, above the waveform of each channel.

    A lane shows a pulse's rotations. Under an optimal waveform, which names none, it shows how far
    that pulse's field alone has tilted the spin, up to 180 degrees at the full height.
    """
    molecule, isotopes = schedule.molecule, list(schedule.molecule.channels)
    frame = RotatingFrame(molecule, schedule.carriers_hz)
    heights = [0.5 + 0.32 * molecule.num_spins] + [1.3] * len(isotopes)
    figure = _figure(9, 0.9 + sum(heights))
    lanes, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for spin in range(molecule.num_spins):
        lanes.axhline(spin, color=_GREY, linewidth=0.6, zorder=0)
    for start_ms, pulse in zip(_edges_ms(schedule), schedule.events, strict=False):
        if isinstance(pulse, Gradient):
            style = {"color": _ORANGE, "alpha": 0.25, "linewidth": 0, "label": "gradient"}
            lanes.axvspan(start_ms, start_ms + 1e3 * pulse.duration_s, **style)
        elif isinstance(pulse, Pulse):
            edges_ms = start_ms + 1e3 * pulse.dwell_s * np.arange(pulse.num_samples + 1)
            if pulse.rotations:
                _draw_rotations(lanes, pulse, start_ms)
            else:
                _draw_tilts(lanes, pulse, edges_ms, frame)
            for isotope, wave in pulse.channels.items():
                _draw_field(panels[isotopes.index(isotope)], wave / 1e3, edges_ms, pulse)
    lanes.set_yticks(range(molecule.num_spins), [_literal(name) for name in molecule.names])
    lanes.set_ylim(molecule.num_spins - 0.4, -0.6)
    count = len(schedule.pulses)
    lanes.set_title(f"{_literal(molecule.name)}: {count} pulse{'s' * (count != 1)}", loc="left")
    for isotope, panel in zip(isotopes, panels, strict=True):
        panel.axhline(0, color=_GREY, linewidth=0.6, zorder=0)
        panel.set_ylabel(f"{isotope} field (kHz)")
    for axes in (lanes, *panels):
        handles, labels = axes.get_legend_handles_labels()
        if once := dict(zip(labels, handles, strict=True)):
            axes.legend(once.values(), once, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    total_ms = 1e3 * schedule.duration or 1
    panels[-1].set(xlabel="time (ms)", xlim=(-0.01 * total_ms, 1.01 * total_ms))
    return figure


def _draw_rotations(lanes: Any, pulse: Pulse, start_ms: float) -> None:
    for spin, angle in pulse.rotations:
        colour, label = (_GREY, "180° flip") if np.isclose(angle, np.pi) else (_BLUE, "rotation")
        style = {"color": colour, "edgecolor": colour, "label": label}
        lanes.barh(spin, 1e3 * pulse.duration_s, 0.15 + 0.6 * angle / np.pi, start_ms, **style)


def _draw_tilts(lanes: Any, pulse: Pulse, edges_ms: Reals, frame: RotatingFrame) -> None:
    steps = su2.steps(frame.drives(pulse.channels), frame.offsets_hz, pulse.dwell_s)
    a, b = su2.running_products(*steps)
    for spin, tilts in enumerate(2 * np.arctan2(abs(b), abs(a)).T):
        half = 0.4 * tilts / np.pi
        style = {"color": _GREEN, "linewidth": 0, "label": "tilt from z"}
        lanes.fill_between(edges_ms[1:], spin - half, spin + half, **style)


def _draw_field(panel: Any, wave_khz: Waveform, edges_ms: Reals, pulse: Pulse) -> None:
    """The x and y of a long waveform oscillate too fast to be seen, so its amplitude stands in."""
    crossings = np.count_nonzero(np.diff(np.sign(wave_khz.real)))
    if not pulse.rotations and crossings > _MOST_VISIBLE_CROSSINGS:
        style = {"color": _GREEN, "fill": True, "label": "amplitude"}
        panel.stairs(abs(wave_khz), edges_ms, **style)
        return
    for name, part, colour in (("x", wave_khz.real, _BLUE), ("y", wave_khz.imag, _ORANGE)):
        panel.stairs(part, edges_ms, color=colour, linewidth=0.7, label=name)


def plot_profile(schedule: Schedule, pulse: int = 0, isotope: str | None = None) -> Any:
    """What `schedule.pulses[pulse]` does to a spin along +z, against that spin's shift."""
    if checks.whole(pulse, "pulse") >= len(schedule.pulses):
        raise ValueError(f"pulse must be below {len(schedule.pulses)}, not {pulse}")
    played, frame = schedule.pulses[pulse], RotatingFrame(schedule.molecule, schedule.carriers_hz)
    isotope = checks.one_of(isotope or next(iter(played.channels)), played.channels, "isotope")
    reach_hz = frame.span_hz(isotope) / 2 + 3 / played.duration_s
    offsets_hz = np.linspace(-reach_hz, reach_hz, 1500)
    figure = _figure(8, 3.4)
    axes = figure.subplots()
    shifts_khz = (offsets_hz + schedule.carriers_hz[isotope]) / 1e3
    axes.plot(shifts_khz, excitation_profile(played, offsets_hz, isotope)[:, 2], color=_BLUE)
    for k in frame.channels[isotope]:
        spin = schedule.molecule.spins[k]
        point = spin.shift_hz / 1e3, excitation_profile(played, frame.offsets_hz[k], isotope)[0, 2]
        axes.plot(*point, "o", color=_ORANGE)
        axes.annotate(_literal(spin.name), point, (0, 7), textcoords="offset points", ha="center")
    axes.set(xlabel=f"{isotope} shift (kHz)", ylabel="$M_z$", ylim=(-1.1, 1.25))
    axes.set_title(f"excitation profile of pulse {pulse}", loc="left")
    return figure


def plot_spectrum(signal: Signal) -> Any:
    """The absorption spectrum, in one panel for each group of lines. Shifts rise to the left."""
    shifts_hz, values = signal.spectrum()
    lines_hz = shifts_hz[abs(values) >= 0.05 * abs(values).max()]
    gaps = np.flatnonzero(np.diff(lines_hz) > 300)
    groups = np.split(lines_hz, gaps + 1)[::-1]
    figure = _figure(max(7, 1.9 * len(groups)), 3.2)
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for panel, group in zip(panels, groups, strict=True):
        margin_hz = 10 + 0.15 * (group[-1] - group[0])
        shown = (shifts_hz > group[0] - margin_hz) & (shifts_hz < group[-1] + margin_hz)
        panel.plot(shifts_hz[shown], values.real[shown], color=_BLUE, linewidth=0.9)
        panel.invert_xaxis()
        panel.locator_params(axis="x", nbins=3 if len(groups) > 1 else 8)
        panel.ticklabel_format(axis="x", useOffset=False)
    panels[0].set_ylabel("absorption")
    figure.supxlabel(f"{signal.isotope} shift (Hz)", fontsize="medium")
    return figure


def plot_runs(outcome: Outcome, runs: Sequence[int] | None = None) -> Any:
    """A row for each run, with its lines' absorption as points and the fit as a curve.

    `runs` picks some by their index. The stretches between the lines are left out.
    """
    chosen = range(len(outcome.fits)) if runs is None else checks.sequence(runs, "runs")
    if not 0 < len(chosen) <= _MOST_RUNS_DRAWN:
        raise ValueError(
            f"one picture holds 1 to {_MOST_RUNS_DRAWN} runs, not {len(chosen)}. Pass runs."
        )
    if max(checks.whole(index, "an entry of runs") for index in chosen) >= len(outcome.fits):
        raise ValueError(f"the entries of runs must be below {len(outcome.fits)}")
    fits = [outcome.fits[index] for index in chosen]
    figure = _figure(*_size_for_spectra(fits))
    _draw_spectra(figure, fits)
    return figure


def _size_for_spectra(fits: Sequence[RunFit]) -> tuple[float, float]:
    """The width and the height, in inches."""
    columns = max(len(fit.stretches) for fit in fits)
    return float(np.clip(1.1 * columns, 7, 20)), 0.4 + 1.45 * len(fits)


def _draw_spectra(figure: Any, fits: Sequence[RunFit]) -> None:
    for row, fit in zip(figure.subfigures(len(fits), squeeze=False)[:, 0], fits, strict=True):
        stretches = fit.stretches[::-1]
        widths = [len(stretch.shifts_hz) for stretch in stretches]
        (panels,) = row.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)
        for panel, (shifts_hz, measured, fitted) in zip(panels, stretches, strict=True):
            panel.plot(shifts_hz, measured, ".", color=_GREY, markersize=3, label="data")
            panel.plot(shifts_hz, fitted, color=_BLUE, linewidth=0.9, label="fit")
            panel.invert_xaxis()
            panel.locator_params(
                axis="x", nbins=1 + 6 * len(shifts_hz) // sum(widths), min_n_ticks=1
            )
            panel.ticklabel_format(axis="x", useOffset=False)
            panel.tick_params(labelsize="x-small")
        row.suptitle(_literal(fit.name), x=0.01, ha="left", fontsize="medium")
    figure.legend(*panel.get_legend_handles_labels(), loc="upper right", ncols=2, frameon=False)
    figure.supxlabel("shift (Hz)", fontsize="medium")


def plot_calibration(calibration: Calibration) -> Any:
    """Each isotope's spectrum, nutation, RF profile and amplifier, and any T1 and T2 curves."""
    curves = calibration.curves
    if not (curves and calibration.spectra):
        raise ValueError("the calibration holds no data to draw; those of Device.calibrate do")
    width, height = _size_for_spectra(calibration.spectra)
    rows = -(-len(curves) // _CURVES_IN_A_ROW)
    figure = _figure(
        max(width, _CURVE_INCHES * min(len(curves), _CURVES_IN_A_ROW)), height + 2.2 * rows
    )
    above, below = figure.subfigures(2, height_ratios=[height, 2.2 * rows])
    _draw_spectra(above, calibration.spectra)
    for place, curve in enumerate(curves, 1):
        axes = below.add_subplot(rows, min(len(curves), _CURVES_IN_A_ROW), place)
        if curve.y_label == "signal":
            axes.axhline(0, color=_GREY, linewidth=0.6)
        axes.plot(curve.fitted_x, curve.fitted_y, color=_BLUE, linewidth=0.9)
        axes.errorbar(curve.x, curve.y, curve.errors, fmt="o", color=_ORANGE, markersize=4)
        axes.set_title(_literal(curve.title), loc="left", fontsize="medium")
        axes.set(xlabel=_literal(curve.x_label), ylabel=_literal(curve.y_label))
    return figure


def plot_sweep(outcomes: Sequence[Outcome], against: str | Sequence[float] | None = None) -> Any:
    """Each probability or expectation value along a sweep, with its standard errors.

    `against` is the name of a parameter, or a number for each outcome. By default it is the one
    parameter that varies, or else the number of the circuit. A cross marks a point with a warning,
    and a ring the value before mitigation.
    """
    if not (outcomes := checks.sequence(outcomes, "outcomes")):
        raise ValueError("outcomes must hold at least one Outcome")
    label, places = _abscissa(outcomes, against)
    measured = [outcome.measured() for outcome in outcomes]
    curves = {
        title: np.array([own.get(title, (np.nan, np.nan)) for own in measured]).T
        for title in dict.fromkeys(title for own in measured for title in own)
    }
    liveliest = sorted(curves, key=lambda title: -np.nanstd(curves[title][0]))[:_MOST_CURVES]
    is_doubtful = np.array([bool(outcome.warnings) for outcome in outcomes])
    figure = _figure(8, 4)
    axes = figure.subplots()
    for title in filter(liveliest.__contains__, curves):
        values, errors = curves[title]
        dots = axes.errorbar(places, values, errors, fmt="o", markersize=3, capsize=2, label=title)
        if any(plain := [o.unmitigated and o.unmitigated.measured() for o in outcomes]):
            rings = [(own or {}).get(title, (np.nan,))[0] for own in plain]
            axes.plot(places, rings, color=dots[0].get_color(), **_RINGS)
        axes.plot(places[is_doubtful], values[is_doubtful], "x", color="black", zorder=3)
    quantity = "expectation value" if outcomes[0].observables else "probability"
    quantity = quantity if outcomes[0].process is None else "process fidelity"
    axes.set(xlabel=_literal(label), ylabel=quantity)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _abscissa(
    outcomes: Sequence[Outcome], against: str | Sequence[float] | None
) -> tuple[str, Reals]:
    columns = {
        name: np.array([outcome.parameters.get(name, np.nan) for outcome in outcomes])
        for name in outcomes[0].parameters
    }
    if against is None:
        varying = [name for name, values in columns.items() if np.ptp(values)]
        if len(varying) != 1:
            return "circuit", np.arange(1.0, len(outcomes) + 1)
        (against,) = varying
    if isinstance(against, str):
        if against not in columns:
            raise ValueError(f"the sweep has no parameter {against!r}; it has {list(columns)}")
        return against, columns[against]
    places = [checks.finite(x, "each of against") for x in checks.sequence(against, "against")]
    if len(places) != len(outcomes):
        raise ValueError(f"against must hold {len(outcomes)} numbers, one for each outcome")
    return "", np.array(places)


def plot_outcome(outcome: Outcome) -> Any:
    """The values with their standard errors; after tomography, also the density matrix.

    A process is drawn as its Pauli transfer matrix, beside its difference from the ideal one.
    """
    if outcome.process is not None:
        return _plot_process(outcome)
    if outcome.observables:
        return _plot_expectations(outcome)
    keys = sorted(
        sorted(outcome.probabilities, key=outcome.probabilities.__getitem__)[-_MOST_BARS:]
    )
    width = max(4.0, 0.3 * len(keys))
    figure = _figure(width if outcome.state is None else width + 8, 3.8)
    ratios = [width] if outcome.state is None else [width, 3.6, 3.6]
    bars, *maps = figure.subplots(1, len(ratios), squeeze=False, width_ratios=ratios)[0]
    errors = [outcome.standard_errors[key] for key in keys]
    bars.bar(
        keys, [outcome.probabilities[key] for key in keys], yerr=errors, color=_BLUE, capsize=3
    )
    if outcome.unmitigated:
        plain = [outcome.unmitigated.probabilities[key] for key in keys]
        bars.plot(keys, plain, color=_ORANGE, label="unmitigated", **_RINGS)
        bars.legend(frameon=False)
    bars.set(ylabel="probability", ylim=(0, None))
    bars.tick_params(axis="x", rotation=90 * (len(keys) > 8))
    if outcome.state is not None:
        rho, reach = outcome.state.data, abs(outcome.state.data).max()
        labels = [f"{index:0{outcome.state.num_qubits}b}" for index in range(len(rho))]
        for axes, title, part in zip(
            maps, ("real", "imaginary"), (rho.real, rho.imag), strict=True
        ):
            image = axes.imshow(part, cmap="RdBu", vmin=-reach, vmax=reach)
            axes.set_title(f"density matrix, {title} part", fontsize="medium")
            axes.set_xticks(range(len(rho)), labels, rotation=90, fontsize="x-small")
            axes.set_yticks(range(len(rho)), labels, fontsize="x-small")
        figure.colorbar(image, ax=maps, shrink=0.8)
    return figure


def _plot_process(outcome: Outcome) -> Any:
    measured, ideal = (PTM(each).data.real for each in (outcome.process, outcome.ideal_process))
    labels = pauli_basis(round(np.log2(len(ideal))) // 2).to_labels()
    inches = 4.5 if len(labels) <= 16 else 8
    figure = _figure(2.4 * inches, inches + 0.4)
    panels = zip(("measured", "measured less ideal"), (measured, measured - ideal), strict=True)
    for axes, (title, matrix) in zip(figure.subplots(1, 2), panels, strict=True):
        reach = abs(matrix).max() or 1
        image = axes.imshow(matrix, cmap="RdBu", vmin=-reach, vmax=reach)
        axes.set(title=title, xlabel="input", ylabel="output")
        axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize="x-small")
        axes.set_yticks(range(len(labels)), labels, fontsize="x-small")
        figure.colorbar(image, ax=axes, shrink=0.8)
    fidelity, error = outcome.process_fidelity, outcome.process_fidelity_error
    figure.suptitle(f"Pauli transfer matrix: process fidelity {fidelity:.4f} ± {error:.4f}")
    return figure


def _plot_expectations(outcome: Outcome) -> Any:
    figure = _figure(7, 1.2 + 0.35 * len(outcome.observables))
    axes, places = figure.subplots(), range(len(outcome.observables))
    errors = outcome.expectation_errors
    axes.barh(places, outcome.expectation_values, xerr=errors, color=_BLUE, capsize=3)
    if outcome.unmitigated:
        plain = outcome.unmitigated.expectation_values
        axes.plot(plain, places, color=_ORANGE, label="unmitigated", **_RINGS)
        axes.legend(frameon=False)
    axes.axvline(0, color=_GREY, linewidth=0.6)
    axes.set_yticks(places, outcome.observables)
    axes.set(xlabel="expectation value", ylim=(len(places) - 0.4, -0.6))
    return figure


def plot_fidelity(schedule: Schedule, simulated: Sequence[float] | None = None) -> Any:
    """The estimated fidelity along the schedule; `simulated` adds one value after each pulse."""
    if schedule.error_budget is None:
        raise ValueError("the schedule has no error budget; those of NMRBackend.schedule do")
    errors, times_ms = schedule.error_budget.by_event(), _edges_ms(schedule)
    so_far = np.cumsum([0, *(errors.get(index, 0) for index in range(len(schedule.events)))])
    figure = _figure(8, 3.2)
    axes = figure.subplots()
    axes.plot(times_ms, np.exp(-so_far), color=_BLUE, label="estimated")
    if simulated is not None:
        if len(simulated) != len(schedule.pulses):
            raise ValueError(f"simulated must hold {len(schedule.pulses)} values, one a pulse")
        after_pulse = np.array([isinstance(event, Pulse) for event in schedule.events], bool)
        axes.plot(times_ms[1:][after_pulse], simulated, "o", color=_ORANGE, label="simulated")
    axes.set(xlabel="time (ms)", ylabel="fidelity, without relaxation")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(frameon=False)
    return figure


def plot_molecule(molecule: Molecule) -> Any:
    """The coupling graph, with J in Hz. Negative couplings are dashed; weak ones have no label."""
    figure = _figure(6, 6)
    axes = figure.subplots()
    places = 1j * np.exp(-2j * np.pi * np.arange(molecule.num_spins) / molecule.num_spins)
    strongest_hz = abs(molecule.j_matrix_hz).max()
    for (k, j), hz in molecule.pairs_hz.items():
        share, ends = abs(hz) / strongest_hz, places[[k, j]]
        style = {"linewidth": 0.5 + 4 * share, "alpha": 0.3 + 0.7 * share**0.5}
        axes.plot(ends.real, ends.imag, "-" if hz > 0 else "--", color=_GREY, zorder=1, **style)
        if share > 0.1 or len(molecule.pairs_hz) <= 10:
            at, box = ends @ [0.58, 0.42], {"color": "white", "pad": 1}
            axes.text(at.real, at.imag, f"{hz:.4g}", ha="center", va="center", bbox=box)
    colours = dict(
        zip(molecule.channels, (f"C{k}" for k in range(molecule.num_spins)), strict=False)
    )
    for spin, place in zip(molecule.spins, places, strict=True):
        axes.scatter(place.real, place.imag, 900, colours[spin.isotope], zorder=4)
        centred = {"ha": "center", "va": "center", "zorder": 5}
        axes.text(place.real, place.imag, _literal(spin.name), color="white", **centred)
        label = f"{spin.isotope}\n{spin.shift_hz:.0f} Hz"
        axes.text(1.3 * place.real, 1.26 * place.imag, label, fontsize="small", **centred)
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.45, 1.45), aspect="equal", title=_literal(molecule.name))
    axes.set_axis_off()
    return figure


def _figure(width: float, height: float) -> Any:
    return import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def _edges_ms(schedule: Schedule) -> Reals:
    return 1e3 * np.cumsum([0, *(event.duration_s for event in schedule.events)])


def _literal(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")
