"""The subcommands for a whole experiment: experiment, analyse and fit."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit

from ..basics import files
from ..devices import Device
from ..devices.orders import Order
from ..experiment import Experiment, Sweep, fit_molecule
from ..experiment.quantities import POPULATIONS, PROCESS
from ..experiment.runs import SPATIAL, THERMAL
from ..export import Console
from ..export.formats import EXPERIMENT_FILE, adapt_and_write, require_playable
from ..export.vendor import VENDORS
from ..molecule import Molecule
from ..provider.backend import NMRBackend
from .data import read_signals, read_spectra
from .inputs import (
    keywords_for,
    layout_in_order,
    make_backend,
    note_names,
    read_circuit,
    read_console,
    read_molecule,
    transpiled,
)
from .outcomes import pictures, show_outcome, show_sweep
from .printing import printable, row, show_calibration, show_conditions, show_written

_RUNS_OF_A_SWEEP_SHOWN = 20


def run_experiment(options: Namespace) -> None:
    molecule, console = read_molecule(options), read_console(options)
    require_playable(options.format, gradients=options.preparation == SPATIAL, runs=True)
    if not options.overwrite:
        files.require_unused(options.out, [EXPERIMENT_FILE])
    backend, order = planned(options, molecule, console)
    experiment, written = adapt_and_write(order.compile(), console, options.out, options.overwrite)
    _show_runs(experiment)
    minutes = experiment.total_time_s / 60
    row("total time", f"{minutes:.1f} min, with a recycle delay of {experiment.recycle_s:g} s")
    _show_expected_fidelity(experiment)
    show_calibration(console, molecule)
    show_conditions(backend)
    show_written(written, VENDORS[options.format].run_destinations)


def planned(
    options: Namespace, molecule: Molecule, console: Console, device: Device | None = None
) -> tuple[NMRBackend, Order]:
    """The experiment that the flags describe, before it is compiled."""
    if options.observable and options.readout:
        raise ValueError("give either --readout or --observable")
    readout = options.observable or options.readout or POPULATIONS
    if options.preparation == SPATIAL and not options.gradients:
        raise ValueError("--preparation spatial needs gradients, so leave out --no-gradients")
    keywords = keywords_for(NMRBackend.experiment, options)
    if swept := options.parameter_values:
        keywords["parameter_values"] = _values_by_input(swept)
        options.users_text += [name for name, _ in swept]
    is_whole = readout != POPULATIONS or options.whole_unitary
    circuits = [_circuit(path, options, is_whole) for path in options.circuit]
    own = {"console": console, "device": device, "gradients": None if options.gradients else False}
    backend = make_backend(options, molecule, own, options.for_lab is not False)
    is_pure = not options.mixed_qubits and options.preparation != THERMAL and readout != PROCESS
    # After a thermal start the answer depends on each qubit's isotope, so the layout must be known.
    is_thermal, networks = options.preparation == THERMAL, []
    in_order = is_thermal and len(molecule.channels) > 1 and not options.initial_layout
    for circuit in circuits:
        layout = layout_in_order(molecule, circuit.num_qubits) if in_order else None
        networks.append(transpiled(circuit, backend, options, is_pure, layout))
    given = networks if len(networks) > 1 else networks[0]
    return backend, backend._runner.order(given, readout, options.preparation, **keywords)


def _values_by_input(swept: list[tuple[str, list[float]]]) -> dict[str, list[float]]:
    if len(dict(swept)) < len(swept):
        raise ValueError("--sweep names an input twice; give all its values at once")
    return dict(swept)


def _circuit(path: str, options: Namespace, is_whole: bool) -> QuantumCircuit:
    circuit = read_circuit(options, path)
    circuit.name = Path(path).stem
    if is_whole:  # Qiskit would drop the diagonal gates that stand directly before a measurement.
        measures = [item for item in circuit.data if item.name == "measure"]
        circuit.data = [item for item in circuit.data if item.name != "measure"]
        circuit.barrier()
        circuit.data.extend(measures)
    return circuit


def _show_runs(experiment: Experiment) -> None:
    runs, preparation = experiment.runs, experiment.preparation
    means = "with no preparation" if preparation == THERMAL else f"by {preparation} averaging"
    row("yield", f"{experiment.pure_yield:.4f} of a thermal proton, {means}")
    if experiment.sweep:
        row("circuits", str(len(experiment.circuits)))
    if experiment.cycle_steps > 1:
        row("dephasing", f"repeats each readout {experiment.cycle_steps} times")
    row("runs", str(len(runs)))
    shown = (
        runs[:_RUNS_OF_A_SWEEP_SHOWN] if experiment.sweep or experiment.readout == PROCESS else runs
    )
    for number, run in enumerate(shown, 1):
        print(printable(f"{number:5}  {1e3 * run.schedule.duration:8.3f} ms  {run.name}"))
    if len(shown) < len(runs):
        print(f"       and {len(runs) - len(shown)} more")


def run_analyse(options: Namespace) -> None:
    if bool(options.data) == options.simulated:
        raise ValueError("give either the runs' data or --simulated")
    physics = keywords_for(Experiment.simulate, options)
    if physics and not options.simulated:
        raise ValueError(f"{next(iter(physics))}=... is for --simulated, and not for real data")
    path = files.as_path(options.experiment)
    path = path / EXPERIMENT_FILE if path.is_dir() else path
    require_free(options, path, *options.data)
    experiment = Experiment.load(path)
    note_names(options, experiment.molecule)
    outcome = experiment.analyse(
        experiment.simulate(**physics) if options.simulated else read_signals(options, experiment),
        phase_error_deg=options.phase_error_deg,
    )
    if options.simulated:
        left_out = "without relaxation, which was left out (see --relaxation)"
        row(
            "simulated",
            "with relaxation" if options.relaxation or experiment.mitigation else left_out,
        )
    show_answer(options, experiment, outcome, {"simulated": physics if options.simulated else None})


def show_answer(
    options: Namespace, experiment: Experiment, outcome: Any, facts: dict[str, Any]
) -> None:
    """Print an `Outcome` or a `Sweep`, and write its files. The `facts` go into the JSON."""
    _show_expected_fidelity(experiment)
    (show_sweep if experiment.sweep else show_outcome)(outcome)
    if options.out and Path(options.out).suffix.lower() == ".csv":
        Sweep(outcome if experiment.sweep else [outcome]).save(options.out)
        show_written([options.out])
    elif options.out:
        expected = {"expected_fidelity": experiment.expected_fidelity._asdict()}
        record = outcome.to_dict() | expected | facts
        files.write_text(options.out, json.dumps(record, indent=2) + "\n")
        show_written([options.out])
    if options.plots:
        show_written(files.write_folder(options.plots, pictures(outcome), options.overwrite))


def _show_expected_fidelity(experiment: Experiment) -> None:
    expected = experiment.expected_fidelity
    row("expected fidelity", str(expected))
    lacking = [spin.name for spin in experiment.molecule.spins if not spin.t2_s]
    if lacking and expected.with_relaxation is not None:
        row("", f"The first may be too high, since no T2 is given for {', '.join(lacking)}.")


def run_fit(options: Namespace) -> None:
    molecule = read_molecule(options, frequency_is_shared=True)
    require_free(options, *options.data)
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


def require_free(options: Namespace, *inputs: str | Path) -> None:
    """Refuse an --out file before the work is done, and never let it replace what is read."""
    if options.out is None:
        return
    out = files.as_path(options.out)
    if out.is_dir():
        raise IsADirectoryError(f"{out} is a folder; name a file")
    if out.resolve() in (files.as_path(path).resolve() for path in inputs):
        raise ValueError(f"--out {out} would replace a file that is read; name another")
    if not options.overwrite:
        files.require_unused(out.parent, [out.name])
