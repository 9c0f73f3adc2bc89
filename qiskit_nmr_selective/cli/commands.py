"""The subcommands for one schedule, and for molecules."""

import warnings
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector, process_fidelity, state_fidelity

from ..basics import files
from ..basics.warning import warn
from ..export import Console, export, phase_check_schedule
from ..export.formats import SCHEDULE_FILE
from ..export.vendor import VENDORS
from ..molecule import Molecule
from ..molecule.equivalence import spectators, why_spectator
from ..provider.backend import NMRBackend
from ..provider.job import measured_spins
from ..schedule import Schedule
from ..simulation import evolve, propagator
from ..simulation.dynamics import ensemble
from .inputs import (
    keywords_for,
    make_backend,
    note_names,
    read_circuit,
    read_console,
    read_molecule,
    transpiled,
)
from .printing import (
    printable,
    row,
    show_calibration,
    show_conditions,
    show_decoupled,
    show_written,
)

_PROCESS_FIDELITY_SPINS = 7  # the propagator of more spins takes too long
_OUTCOMES_SHOWN = 16


def run_compile(options: Namespace) -> None:
    molecule, console = read_molecule(options), read_console(options)
    if not options.overwrite:
        files.require_unused(options.out, [SCHEDULE_FILE])
    circuit = read_circuit(options, options.circuit)

    def compile_and_write(for_lab: bool) -> None:
        own = {"console": console, **console.backend_options(molecule)}
        backend = make_backend(options, molecule, own, for_lab)
        export_and_show(_network_and_schedule(circuit, backend, options)[1], console, options)
        show_conditions(backend)

    if options.for_lab is None and VENDORS[options.format].render:
        _for_lab_if_possible(compile_and_write)
    else:
        compile_and_write(bool(options.for_lab))


def _for_lab_if_possible(job: Callable[[bool], None]) -> None:
    """The user did not ask for --for-lab, so do without it if its schedule cannot be played."""
    try:
        with warnings.catch_warnings(record=True) as held:
            job(True)
    except ValueError as refusal:
        try:
            job(False)
        except ValueError:
            raise refusal from None
        warn(f"written without the lab's conditions, since with them {refusal}")
    else:
        for warning in held:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def run_phase_check(options: Namespace) -> None:
    console = read_console(options)
    schedule = phase_check_schedule(read_molecule(options), console, options.isotope)
    export_and_show(schedule, console, options)
    spin = schedule.molecule.spins[schedule.pulses[0].rotations[0][0]]
    row("carrier", f"{spin.isotope} at {schedule.carriers_hz[spin.isotope]:.1f} Hz")
    row("expect", f"a strong signal from {spin.name}; if there is none, reverse --phase-sign")


def run_simulate(options: Namespace) -> None:
    physics = {"coupling": options.coupling, "rf_scale": options.rf_scale}
    circuit = network = None
    if Path(options.circuit).suffix.lower() == ".json":
        molecule = read_molecule(options) if options.molecule else None
        schedule = Schedule.load(options.circuit, molecule)
        note_names(options, schedule.molecule)
    elif options.molecule is None:
        raise ValueError("a circuit needs --molecule NAME_OR_FILE")
    else:
        molecule = read_molecule(options)
        backend = make_backend(options, molecule, {}, bool(options.for_lab))
        # Refuse what cannot be simulated before spending time on compiling it.
        ensemble(molecule, backend.coupling, options.rf_scale, None, options.relaxation)
        circuit = read_circuit(options, options.circuit)
        network, schedule = _network_and_schedule(circuit, backend, options)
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
            row("process fidelity", f"{fidelity:.5f}")
        if not options.z_readout:
            fidelity = state_fidelity(state, Statevector(unitary), validate=False)
            row("state fidelity", f"{fidelity:.5f}")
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
    molecule = read_molecule(options)
    print(printable(f"{molecule.name}: shifts (diagonal) and J in Hz. {molecule.source}"))
    show_decoupled(molecule)
    for reason in dict.fromkeys(why_spectator(molecule, spin) for spin in spectators(molecule)):
        print(printable(f"Spectators, never qubits: {reason}."))
    rows = [["", "isotope", *molecule.names, "T1 (s)", "T2 (s)"]]
    for k, (spin, couplings) in enumerate(zip(molecule.spins, molecule.j_matrix_hz, strict=True)):
        blanks = [None] * (molecule.num_spins - k - 1)
        values = [*couplings[:k], spin.shift_hz, *blanks, spin.t1_s, spin.t2_s]
        rows.append([spin.name, spin.isotope, *("" if v is None else f"{v:.10g}" for v in values)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for cells in rows:
        print(printable("  ".join(map(str.rjust, cells, widths))).rstrip())


def without_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Qiskit would drop the diagonal gates before them, where the whole unitary is wanted."""
    circuit = circuit.copy()
    circuit.data = [item for item in circuit.data if item.name != "measure"]
    return circuit


def _network_and_schedule(
    circuit: QuantumCircuit, backend: NMRBackend, options: Namespace
) -> tuple[QuantumCircuit, Schedule]:
    circuit = circuit if options.z_readout else without_measurements(circuit)
    network = transpiled(circuit, backend, options, from_ground=options.ground_state)
    return network, backend.schedule(network, **keywords_for(backend.schedule, options))


def export_and_show(schedule: Schedule, console: Console, options: Namespace) -> None:
    written = export(schedule, console, options.out, overwrite=options.overwrite)
    _summarise(schedule)
    show_calibration(console, schedule.molecule)
    if schedule.error_budget is not None:
        print(*map(printable, str(schedule.error_budget).split("\n")), sep="\n")
    show_written(written, VENDORS[options.format].destinations)


def _summarise(schedule: Schedule) -> None:
    row("duration", f"{1e3 * schedule.duration:.3f} ms")
    row("pulses", str(len(schedule.pulses)))
    row("peak field", f"{schedule.peak_rf_hz:.0f} Hz")
    if schedule.warm_started:
        row("warm start", "from a stored part; --no-store compiles anew")
    if (budget := schedule.error_budget) is not None:
        row("estimated fidelity", f"{budget.fidelity:.5f}")
        relaxed = budget.fidelity_with_relaxation
        row("with relaxation", "unknown (no T1 or T2)" if relaxed is None else f"{relaxed:.5f}")
