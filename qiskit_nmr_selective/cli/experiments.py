"""The subcommands for a whole experiment: experiment, analyse and fit."""

import io
import json
from argparse import Namespace
from pathlib import Path

import numpy as np

from .. import plots
from ..basics import files
from ..experiment import Experiment, Outcome, fit_molecule
from ..export import export
from ..export.formats import EXPERIMENT_FILE, require_playable
from ..export.queues import QUEUE_DESTINATIONS
from .data import read_runs, read_spectra
from .inputs import (
    keywords_for,
    make_backend,
    note_names,
    read_circuit,
    read_console,
    read_molecule,
    transpiled,
)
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
    network = transpiled(circuit, backend, options, from_ground=True)
    keywords = keywords_for(backend.experiment, options)
    experiment = backend.experiment(network, options.readout, preparation, **keywords)
    written = export(experiment, console, options.out, overwrite=options.overwrite)
    experiment = Experiment.load(Path(options.out, EXPERIMENT_FILE))  # as adapted to the console
    row("yield", f"{experiment.pure_yield:.4f} of a thermal proton, by {preparation} averaging")
    row("runs", str(len(experiment.runs)))
    for number, run in enumerate(experiment.runs, 1):
        print(printable(f"{number:5}  {1e3 * run.schedule.duration:8.3f} ms  {run.name}"))
    minutes = experiment.total_time_s / 60
    row("total time", f"{minutes:.1f} min, with a recycle delay of {experiment.recycle_s:g} s")
    _show_expected_fidelity(experiment)
    show_calibration(console, molecule)
    show_conditions(backend)
    show_written(written, QUEUE_DESTINATIONS.get(options.format, ()))


def run_analyse(options: Namespace) -> None:
    if bool(options.data) == options.simulated:
        raise ValueError("give either the runs' data or --simulated")
    physics = keywords_for(Experiment.simulate, options)
    if physics and not options.simulated:
        raise ValueError(f"{next(iter(physics))}=... is for --simulated, and not for real data")
    path = Path(options.experiment)
    path = path / EXPERIMENT_FILE if path.is_dir() else path
    _require_free(options, path, *options.data)
    experiment = Experiment.load(path)
    note_names(options, experiment.molecule)
    outcome = experiment.analyse(
        experiment.simulate(**physics) if options.simulated else read_runs(options, experiment),
        phase_error_deg=options.phase_error_deg,
    )
    if options.simulated:
        left_out = "without relaxation, which was left out (see --relaxation)"
        row("simulated", "with relaxation" if options.relaxation else left_out)
    _show_expected_fidelity(experiment)
    _show_outcome(outcome)
    if options.out:
        record = outcome.to_dict() | {
            "expected_fidelity": experiment.expected_fidelity._asdict(),
            "simulated": physics if options.simulated else None,
        }
        files.write_text(options.out, json.dumps(record, indent=2) + "\n")
        show_written([options.out])
    if options.plots:
        show_written(files.write_folder(options.plots, _pictures(outcome), options.overwrite))


def _show_expected_fidelity(experiment: Experiment) -> None:
    expected = experiment.expected_fidelity
    row("expected fidelity", str(expected))
    lacking = [spin.name for spin in experiment.molecule.spins if not spin.t2_s]
    if lacking and expected.with_relaxation is not None:
        row("", f"The first may be too high, since no T2 is given for {', '.join(lacking)}.")


def _show_outcome(outcome: Outcome) -> None:
    row("yield", f"{outcome.pure_yield:.4f} of a thermal proton")
    if outcome.signal_share is not None:
        row("signal share", f"{outcome.signal_share:.4f} of the signal survived")
    row("residual", f"{outcome.residual:.4f}")
    row("probabilities", "(raw: before the projection onto valid states)")
    for key, probability in outcome.probabilities.items():
        error, raw = outcome.standard_errors[key], outcome.raw_probabilities[key]
        print(f"  {key}  {probability:.4f} +/- {error:.4f}   raw {round(raw, 4) + 0:7.4f}")
    if outcome.raw_state is not None:
        least = np.linalg.eigvalsh(outcome.raw_state.data).min()
        row("least eigenvalue", f"{least:.4f}, before the projection")
    if outcome.state is not None:
        row("purity", f"{outcome.state.purity().real:.4f}")
        print("density matrix")
        for entries in np.round(outcome.state.data, 3) + 0j:  # no minus zero
            print("".join(f"{entry:15.3f}" for entry in entries))


def run_fit(options: Namespace) -> None:
    molecule = read_molecule(options, frequency_is_shared=True)
    _require_free(options, *options.data)
    signals = read_spectra(options, molecule)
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
        show_written([options.out])


def _require_free(options: Namespace, *inputs: str | Path) -> None:
    """Refuse an --out file before the work is done, and never let it replace what is read."""
    if options.out is None:
        return
    out = Path(options.out)
    if out.is_dir():
        raise IsADirectoryError(f"{out} is a folder; name a file")
    if out.resolve() in (Path(path).resolve() for path in inputs):
        raise ValueError(f"--out {out} would replace a file that is read; name another")
    if not options.overwrite:
        files.require_unused(out.parent, [out.name])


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
