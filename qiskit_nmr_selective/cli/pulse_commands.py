"""The subcommands for a lab's own pulses: library and import."""

import math
from argparse import Namespace
from pathlib import Path

from qiskit import QuantumCircuit

from ..basics import files
from ..export import Console, export
from ..export.formats import SCHEDULE_FILE
from ..export.gate_library import TABLE_FILE, require_library
from ..export.importing import ShapeFiles
from ..molecule import Molecule
from ..provider.backend import NMRBackend
from ..provider.lab_pulses import spreads_for_judging
from ..schedule import ErrorBudget, Schedule
from .commands import export_and_show, without_measurements
from .inputs import (
    layout_in_order,
    make_backend,
    read_circuit,
    read_console,
    read_molecule,
    spins_named,
    transpiled,
)
from .printing import printable, row, show_calibration, show_conditions, show_written


def run_library(options: Namespace) -> None:
    molecule, console = read_molecule(options), read_console(options)
    names = [Path(path).stem for path in options.circuit]
    require_library(names, options.format)
    if not options.overwrite:
        files.require_unused(options.out, [TABLE_FILE])
    circuits = [without_measurements(read_circuit(options, path)) for path in options.circuit]
    backend = make_backend(options, molecule, {"console": console}, options.for_lab is not False)
    spins = _spins(options, molecule, max(circuit.num_qubits for circuit in circuits))
    gates = {}
    for name, circuit in zip(names, circuits, strict=True):
        with files.naming(f"gate {name!r}"):
            network = transpiled(circuit, backend, options, False, spins[: circuit.num_qubits])
            gates[name] = backend.schedule(network, self_contained=True)
    written = export(gates, console, options.out, overwrite=options.overwrite)
    row("qubits", ", ".join(molecule.names[spin] for spin in spins))
    for name, gate in gates.items():
        row(
            printable(name),
            f"{1e3 * gate.duration:8.3f} ms, fidelity {gate.estimated_fidelity:.5f}",
        )
    show_calibration(console, molecule)
    show_conditions(backend)
    show_written(written)


def run_import(options: Namespace) -> None:
    molecule, console = read_molecule(options), read_console(options)
    if options.improve and not options.gate:
        raise ValueError("--improve needs the --gate to aim for")
    if not options.overwrite:
        files.require_unused(options.out, [SCHEDULE_FILE])
    backend = make_backend(options, molecule, {"console": console}, options.for_lab is not False)
    gate = _gate_on_spins(options, molecule) if options.gate else None
    schedule = backend.import_shapes(
        _shape_files(options.shapes),
        duration_s=options.duration_us / 1e6,
        full_scale_hz=options.full_scale_hz,
        carriers_hz=options.designed_carriers_hz,
        margin_s=options.margin_us / 1e6,
        gate=gate,
    )
    if gate is not None:
        _show_fidelity("as it is", schedule, backend, console)
    if options.improve:
        schedule = backend.improve(schedule, gate)
        _show_fidelity("improved", schedule, backend, console)
    export_and_show(schedule, console, options)


def _spins(options: Namespace, molecule: Molecule, qubits: int) -> list[int]:
    """A gate's spins are part of what it is, so they are never left to the transpiler."""
    if not options.initial_layout:
        return layout_in_order(molecule, qubits)
    return spins_named(options.initial_layout, max(qubits, len(options.initial_layout)), molecule)


def _gate_on_spins(options: Namespace, molecule: Molecule) -> QuantumCircuit:
    circuit = without_measurements(read_circuit(options, options.gate))
    spins = _spins(options, molecule, circuit.num_qubits)[: circuit.num_qubits]
    return QuantumCircuit(molecule.num_spins, circuit.num_clbits).compose(circuit, spins)


def _shape_files(words: list[str]) -> ShapeFiles:
    """One FILE, or ISOTOPE=FILE for each channel."""
    if len(words) == 1 and (Path(words[0]).exists() or "=" not in words[0]):
        return words[0]
    paths = dict(word.split("=", 1) for word in words if "=" in word)
    if len(paths) < len(words):
        raise ValueError("give one shape for each channel, such as 13C=carbon.pk 1H=proton.pk")
    return paths


def _show_fidelity(title: str, schedule: Schedule, backend: NMRBackend, console: Console) -> None:
    """Without the errors of the offsets, which the estimate also counts."""
    errors = (schedule.error_budget or ErrorBudget()).by_cause()
    fidelity = math.exp(-errors.get("pulse", 0.0) - errors.get("rf", 0.0))
    spreads = spreads_for_judging(backend._settings, console)
    field = f"at worst, within {100 * spreads.rf_spread:g} % of the nominal RF field"
    row(title, f"fidelity {fidelity:.5f} " + ("over the RF profile" if spreads.profile else field))
