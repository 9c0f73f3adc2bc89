"""The subcommands for a whole experiment: experiment, analyse and fit."""

from __future__ import annotations

import io
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
from qiskit import transpile

from .. import plots
from ..basics import files
from ..experiment import Experiment, Outcome, fit_molecule, read_fid
from ..experiment.fids import is_data_folder
from ..experiment.runs import named
from ..export import export
from ..export.formats import EXPERIMENT_FILE, require_playable
from ..export.queues import QUEUES
from ..molecule import Molecule
from ..molecule.isotopes import canonical_isotope
from ..simulation import Signal
from .inputs import make_backend, read_circuit, read_console, read_molecule
from .printing import printable, row, show_calibration, show_conditions, show_written

_RUNS_PER_PICTURE = 12


def run_experiment(options: Namespace) -> None:
    molecule, console = read_molecule(options), read_console(options)
    preparation = options.preparation or ("temporal" if options.format == "spinq" else "spatial")
    require_playable(options.format, gradients=preparation == "spatial", runs=True)
    if not options.overwrite:
        files.require_unused(options.out, [EXPERIMENT_FILE])
    circuit = read_circuit(options)
    if options.readout == "tomography" or options.whole_unitary:
        # Qiskit would drop the diagonal gates that stand directly before a measurement.
        measures = [item for item in circuit.data if item.name == "measure"]
        circuit.data = [item for item in circuit.data if item.name != "measure"]
        circuit.barrier()
        circuit.data.extend(measures)
    limits = console.backend_options(molecule)
    backend = make_backend(options, molecule, limits, options.for_lab is not False)
    experiment = backend.experiment(
        transpile(circuit, backend, seed_transpiler=options.seed),
        options.readout,
        preparation,
        whole_unitary=options.whole_unitary,
        line_width_hz=options.line_width_hz,
        recycle_s=options.recycle_s,
        scans=options.scans,
    )
    written = export(experiment, console, options.out, overwrite=options.overwrite)
    row("yield", f"{experiment.pure_yield:.4f} of a thermal proton, by {preparation} averaging")
    row("runs", str(len(experiment.runs)))
    for number, run in enumerate(experiment.runs, 1):
        print(printable(f"{number:5}  {1e3 * run.schedule.duration:8.3f} ms  {run.name}"))
    row(
        "total time",
        f"{experiment.total_time_s / 60:.1f} min, at {experiment.recycle_s:g} s a recycle",
    )
    show_calibration(console, molecule)
    show_conditions(backend)
    show_written(written, QUEUES[options.format].destinations if options.format in QUEUES else ())


def run_analyse(options: Namespace) -> None:
    if bool(options.data) == options.simulated:
        raise ValueError("give either the runs' data or --simulated")
    path = Path(options.experiment)
    experiment = Experiment.load(path / EXPERIMENT_FILE if path.is_dir() else path)
    if options.simulated:
        signals = experiment.simulate()
    else:
        paths = _run_paths(list(map(Path, options.data)), experiment)
        signals = [_signal(path, experiment.molecule) for path in paths]
    outcome = experiment.analyse(signals)
    row("yield", f"{outcome.pure_yield:.4f} of a thermal proton")
    row("residual", f"{outcome.residual:.4f}")
    print("probabilities")
    for key, probability in outcome.probabilities.items():
        print(f"  {key}  {probability:.4f} +/- {outcome.standard_errors[key]:.4f}")
    if outcome.state is not None:
        row("purity", f"{outcome.state.purity().real:.4f}")
        print("density matrix")
        for entries in np.round(outcome.state.data, 3) + 0j:  # no minus zero
            print("".join(f"{entry:15.3f}" for entry in entries))
    if options.plots:
        show_written(files.write_folder(options.plots, _pictures(outcome), options.overwrite), ())


def run_fit(options: Namespace) -> None:
    molecule = read_molecule(options)
    if options.out and not options.overwrite:
        files.require_unused(Path(options.out).parent, [Path(options.out).name])
    signals = [_signal(Path(path), molecule) for path in options.data]
    carriers_hz = options.carrier_hz
    if not isinstance(carriers_hz, dict):
        carriers_hz = {} if carriers_hz is None else dict.fromkeys(molecule.channels, carriers_hz)
    carriers_hz = {canonical_isotope(isotope): hz for isotope, hz in carriers_hz.items()}
    signals = [replace(s, carrier_hz=carriers_hz.get(s.isotope, s.carrier_hz)) for s in signals]
    fitted = fit_molecule(molecule, signals, couplings=options.couplings)

    def show(name: str, old_hz: float, new_hz: float, error_hz: float) -> None:
        moved = f"moved by {new_hz - old_hz:+.3f}"
        row(printable(name), f"{new_hz:12.3f} +/- {error_hz:.3f} Hz, {moved}")

    for old, new in zip(molecule.spins, fitted.spins, strict=True):
        if new.name in fitted.shift_errors_hz:
            show(new.name, old.shift_hz, new.shift_hz, fitted.shift_errors_hz[new.name])
    for names, error_hz in fitted.coupling_errors_hz.items():
        pair = tuple(map(molecule.names.index, names))
        show(f"J {' '.join(names)}", molecule.j_matrix_hz[pair], fitted.j_matrix_hz[pair], error_hz)
    row("residual", f"{fitted.residual:.4f}")
    if options.out:
        fitted.save(options.out)
        show_written([options.out], ())


def _signal(path: Path, molecule: Molecule) -> Signal:
    """A SpinQ device with one isotope has it on the first channel, whichever it is."""
    only, *others = molecule.channels
    return read_fid(path, isotope=None if others else only)


def _run_paths(given: list[Path], experiment: Experiment) -> list[Path]:
    """One folder stands for the data in it whose names end in a number, in that order."""
    folder = given[0]
    if len(given) > 1 or not folder.is_dir() or is_data_folder(folder):
        return given
    numbered = sorted(
        (int(match[1]), path)
        for path in folder.iterdir()
        if (match := re.search(r"(\d+)$", path.stem))
        and (is_data_folder(path) or path.suffix.lower() == ".json")
    )
    found, runs = {number for number, _ in numbered}, dict(enumerate(experiment.runs, 1))
    if found < set(runs):  # numbered as the queues do, so a gap tells which run is missing
        number = min(set(runs) - found)
        raise ValueError(f"{folder} has no data numbered {number}, for {named(runs[number])}")
    return [path for _, path in numbered]


def _pictures(outcome: Outcome) -> dict[str, bytes]:
    figures, count = {"outcome.png": plots.plot_outcome(outcome)}, len(outcome.fits)
    for first in range(0, count, _RUNS_PER_PICTURE):
        runs = range(first, min(count, first + _RUNS_PER_PICTURE))
        figures[f"runs_{first + 1}-{runs.stop}.png"] = plots.plot_runs(outcome, runs)
    pictures = {}
    for name, figure in figures.items():
        figure.savefig(buffer := io.BytesIO(), format="png")
        pictures[name] = buffer.getvalue()
    return pictures
