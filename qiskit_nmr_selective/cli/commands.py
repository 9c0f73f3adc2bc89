"""What each subcommand does and prints."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector, process_fidelity, state_fidelity

from ..basics import files
from ..basics.messages import TIME_FLAGS, NMRWarning
from ..export import Console, export, phase_check_schedule
from ..export.formats import SCHEDULE_FILE, VENDORS
from ..molecule import Molecule
from ..molecule.lines import spectators, why_spectator
from ..provider.backend import NMRBackend, find_molecule
from ..provider.job import measured_spins
from ..qasm import load_qasm
from ..schedule import Schedule
from ..simulation import evolve, propagator
from ..simulation.sample import ensemble
from ..transpiler import DeferMeasurements

_PROCESS_FIDELITY_SPINS = 7
_OUTCOMES_SHOWN = 16
_BACKEND_FLAGS = (
    "correction",
    "coupling",
    "rf_spread",
    "offset_spread_hz",
    "flip_shape",
    "rotation_shape",
)


def run_compile(options: Namespace) -> None:
    molecule, console = _molecule(options), _console(options)
    if not options.overwrite:
        files.require_unused(options.out, [SCHEDULE_FILE])
    circuit = _circuit(options)

    def compile_and_write(for_lab: bool) -> None:
        backend = _backend(options, molecule, console.backend_options(molecule), for_lab)
        _write(_compile(circuit, backend, options)[1], console, options)
        _show_conditions(backend)

    if options.for_lab is None and options.format in VENDORS:
        _for_lab_if_possible(compile_and_write)
    else:
        compile_and_write(bool(options.for_lab))


def _for_lab_if_possible(job: Callable[[bool], None]) -> None:
    """A robust schedule may not fit a console that the plain one fits, and nobody asked for it."""
    try:
        with warnings.catch_warnings(record=True) as held:
            job(True)
    except ValueError as refusal:
        try:
            job(False)
        except ValueError:
            raise refusal from None
        warnings.warn(
            f"written without the lab's conditions, since with them {refusal}", NMRWarning, 2
        )
    else:
        for warning in held:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def run_phase_check(options: Namespace) -> None:
    console = _console(options)
    schedule = phase_check_schedule(_molecule(options), console, options.isotope)
    _write(schedule, console, options)
    spin = schedule.molecule.spins[schedule.pulses[0].rotations[0][0]]
    _row("carrier", f"{spin.isotope} at {schedule.carriers_hz[spin.isotope]:.1f} Hz")
    _row("expect", f"a strong line of {spin.name}; if there is none, reverse --phase-sign")


def run_simulate(options: Namespace) -> None:
    physics = {"coupling": options.coupling, "rf_scale": options.rf_scale}
    circuit = network = None
    if Path(options.circuit).suffix.lower() == ".json":
        schedule = Schedule.load(options.circuit, _molecule(options) if options.molecule else None)
    elif options.molecule is None:
        raise ValueError("a circuit needs --molecule NAME_OR_FILE")
    else:
        molecule = _molecule(options)
        backend = _backend(options, molecule, {}, bool(options.for_lab))
        # Refuse what cannot be simulated before spending time on compiling it.
        ensemble(molecule, backend.coupling, options.rf_scale, None, options.relaxation)
        circuit = _circuit(options)
        network, schedule = _compile(circuit, backend, options)
    state = evolve(schedule, relaxation=options.relaxation, **physics)
    _summarise(schedule)
    spin_of_bit, bits = dict(enumerate(schedule.final_layout)), schedule.molecule.num_spins
    if circuit is not None and network is not None:
        bits = circuit.num_qubits
        if measured := measured_spins(circuit):
            spin_of_bit = {bit: schedule.final_layout[qubit] for bit, qubit in measured.items()}
            bits = circuit.num_clbits
        unitary = network.remove_final_measurements(inplace=False)
        partial = options.relaxation or options.ground_state or options.z_readout
        if network.num_qubits <= _PROCESS_FIDELITY_SPINS and not partial:
            fidelity = process_fidelity(propagator(schedule, **physics), Operator(unitary))
            _row("process fidelity", f"{fidelity:.5f}")
        if not options.z_readout:
            fidelity = state_fidelity(state, Statevector(unitary), validate=False)
            _row("state fidelity", f"{fidelity:.5f}")
    outcomes: dict[str, float] = defaultdict(float)
    spins = sorted(set(spin_of_bit.values()))
    for index, probability in enumerate(state.probabilities(spins)):
        value = {bit: index >> spins.index(spin) & 1 for bit, spin in spin_of_bit.items()}
        outcomes["".join(str(value.get(bit, 0)) for bit in reversed(range(bits)))] += probability
    print("outcomes")
    for key in sorted(outcomes, key=outcomes.__getitem__, reverse=True)[:_OUTCOMES_SHOWN]:
        if outcomes[key] >= 5e-5:
            print(f"  {key}  {outcomes[key]:.4f}")


def run_molecules(options: Namespace) -> None:
    if options.molecule is None:
        for molecule in map(Molecule.builtin, Molecule.builtin_names()):
            kinds = ", ".join(f"{len(spins)} x {name}" for name, spins in molecule.channels.items())
            decoupled = "".join(f", {isotope} decoupled" for isotope in molecule.decoupled)
            print(f"{molecule.name:26}{kinds}{decoupled}")
        return
    molecule = _molecule(options)
    print(printable(f"{molecule.name}: shifts (diagonal) and J in Hz. {molecule.source}"))
    _show_decoupled(molecule)
    for reason in dict.fromkeys(why_spectator(molecule, spin) for spin in spectators(molecule)):
        print(printable(f"Spectators, never qubits: {reason}."))
    rows = [["", "isotope", *molecule.names, "T1 (s)", "T2 (s)"]]
    for k, (spin, couplings) in enumerate(zip(molecule.spins, molecule.j_matrix_hz, strict=True)):
        values = [
            *couplings[:k],
            spin.shift_hz,
            *[None] * len(couplings[k + 1 :]),
            spin.t1_s,
            spin.t2_s,
        ]
        rows.append([spin.name, spin.isotope, *("" if v is None else f"{v:.10g}" for v in values)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(
                printable(cell).rjust(w) for cell, w in zip(row, widths, strict=True)
            ).rstrip()
        )


def printable(text: str) -> str:
    """One line, free of the control codes that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def _molecule(options: Namespace) -> Molecule:
    if options.spectrometer_mhz is None and options.encoding is None:
        return find_molecule(options.molecule)
    return Molecule.load(
        options.molecule, spectrometer_mhz=options.spectrometer_mhz, encoding=options.encoding
    )


def _console(options: Namespace) -> Console:
    def in_seconds(flag: str, per_second: float) -> Any:
        value = getattr(options, flag.removeprefix("--").replace("-", "_"))
        if isinstance(value, dict):
            return {key: item / per_second for key, item in value.items()}
        return None if value is None else value / per_second

    return Console(
        options.format,
        p90_watts=options.p90_watts,
        phase_sign=options.phase_sign,
        channels=options.channels and options.channels.split(","),
        max_points=options.max_points,
        max_shapes=options.max_shapes,
        memory_words=options.memory_words,
        **{keyword: in_seconds(*flag) for keyword, flag in TIME_FLAGS.items()},
    )


def _circuit(options: Namespace) -> QuantumCircuit:
    """The file's circuit, with all its measurements at the end."""
    return DeferMeasurements()(load_qasm(options.circuit))


def _backend(
    options: Namespace, molecule: Molecule, limits: dict[str, Any], for_lab: bool
) -> NMRBackend:
    flags = {name: getattr(options, name) for name in _BACKEND_FLAGS}
    given = {name: value for name, value in flags.items() if value is not None}
    return (NMRBackend.for_lab if for_lab else NMRBackend)(molecule, **limits, **given)


def _compile(
    circuit: QuantumCircuit, backend: NMRBackend, options: Namespace
) -> tuple[QuantumCircuit, Schedule]:
    if not options.z_readout:
        # Qiskit drops diagonal gates before a measurement, and here the whole unitary is wanted.
        circuit = circuit.copy()
        circuit.data = [item for item in circuit.data if item.name != "measure"]
    network = transpile(
        circuit, backend, seed_transpiler=options.seed, qubits_initially_zero=options.ground_state
    )
    known = {"ground_state": options.ground_state, "z_readout": options.z_readout}
    return network, backend.schedule(network, **known)


def _write(schedule: Schedule, console: Console, options: Namespace) -> None:
    written = export(schedule, console, options.out, overwrite=options.overwrite)
    _summarise(schedule)
    isotopes = console.channel_order(schedule.molecule)
    pulses = ", ".join(f"{1e6 * console.p90_s(isotope):g} us on {isotope}" for isotope in isotopes)
    given = all(map(console.is_calibrated, isotopes))
    _row("calibration", f"90 degrees in {pulses}" + ("" if given else " (assumed; set --p90-us)"))
    _show_decoupled(schedule.molecule)
    if schedule.error_budget is not None:
        print(*map(printable, str(schedule.error_budget).split("\n")), sep="\n")
    _row(
        "written", f"{written[0]}" + (f" and {len(written) - 1} more files" if written[1:] else "")
    )
    for destination in VENDORS[options.format].DESTINATIONS if options.format in VENDORS else ():
        _row("copy", destination)


def _show_conditions(backend: NMRBackend) -> None:
    _row(
        "conditions",
        f"--correction {backend.correction} --coupling {backend.coupling} "
        f"--rf-spread {backend.rf_spread:g} --offset-spread-hz {backend.offset_spread_hz:g}",
    )


def _show_decoupled(molecule: Molecule) -> None:
    if molecule.decoupled:
        _row("decoupled", ", ".join(molecule.decoupled))


def _summarise(schedule: Schedule) -> None:
    _row("duration", f"{1e3 * schedule.duration:.3f} ms")
    _row("pulses", str(len(schedule.pulses)))
    _row("peak field", f"{schedule.peak_rf_hz:.0f} Hz")
    if schedule.estimated_fidelity is not None:
        _row("estimated fidelity", f"{schedule.estimated_fidelity:.5f}")


def _row(label: str, value: str) -> None:
    print(f"{label:20}{printable(value)}")
