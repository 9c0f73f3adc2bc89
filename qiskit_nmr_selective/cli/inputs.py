"""From the command's flags to the package's objects."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from qiskit import QuantumCircuit, transpile

from ..basics import checks
from ..export import Console
from ..molecule import Molecule
from ..molecule.equivalence import spectators
from ..molecule.lookup import builtin_molecule
from ..provider.backend import NMRBackend
from ..qasm import load_qasm
from ..transpiler import DeferMeasurements
from ..transpiler.refocus import require_width


def keywords_for(function: Callable[..., Any], options: Namespace) -> dict[str, Any]:
    """The function's keyword-only arguments for which a flag has a value."""
    parameters = inspect.signature(function).parameters.values()
    names = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    return {name: vars(options)[name] for name in names if vars(options).get(name) is not None}


def note_names(options: Namespace, molecule: Molecule) -> None:
    """Keep the molecule's names as they are in messages, even if one looks like a keyword."""
    options.users_text += [molecule.name, *molecule.names]


def read_molecule(options: Namespace, frequency_is_shared: bool = False) -> Molecule:
    molecule = _load_molecule(options, frequency_is_shared)
    note_names(options, molecule)
    return molecule


def _load_molecule(options: Namespace, frequency_is_shared: bool) -> Molecule:
    """If --spectrometer-mhz also serves the data, a molecule with shifts in Hz may ignore it."""
    frequency_mhz = options.spectrometer_mhz
    if (builtin := builtin_molecule(options.molecule)) is not None:
        if frequency_mhz is not None and not frequency_is_shared:
            raise ValueError(
                f"the built-in {builtin.name} has its shifts in Hz, at the field of its source; "
                "leave out --spectrometer-mhz"
            )
        return builtin
    load = partial(Molecule.load, options.molecule, encoding=options.encoding)
    try:
        return load(spectrometer_mhz=frequency_mhz)
    except ValueError:
        if frequency_mhz is not None and frequency_is_shared:
            with suppress(ValueError):
                return load()
        raise


def read_console(options: Namespace) -> Console:
    return Console(options.format, **keywords_for(Console, options))


def read_circuit(options: Namespace, path: str) -> QuantumCircuit:
    """The file's circuit, with all its measurements at the end."""
    circuit = load_qasm(path)
    options.users_text += map(str, circuit.parameters)
    return DeferMeasurements()(circuit)


def make_backend(
    options: Namespace, molecule: Molecule, own: dict[str, Any], for_lab: bool
) -> NMRBackend:
    """The keywords in `own` take the place of the flags'."""
    keywords = keywords_for(NMRBackend, options) | own
    return (NMRBackend.for_lab if for_lab else NMRBackend)(molecule, **keywords)


def transpiled(
    circuit: QuantumCircuit,
    backend: NMRBackend,
    options: Namespace,
    from_ground: bool,
    layout: list[int] | None = None,
) -> QuantumCircuit:
    """Without a `layout`, the flag's or else the transpiler's is taken."""
    if layout is None and options.initial_layout:
        layout = spins_named(options.initial_layout, circuit.num_qubits, backend.molecule)
    return transpile(
        circuit,
        backend,
        optimization_level=options.optimization_level,
        initial_layout=layout,
        seed_transpiler=options.seed,
        qubits_initially_zero=from_ground,
    )


def layout_in_order(molecule: Molecule, qubits: int) -> list[int]:
    """The first spins that are no spectators."""
    require_width(molecule, qubits)
    return sorted(range(molecule.num_spins), key=spectators(molecule).__contains__)[:qubits]


def spins_named(names: list[str], qubits: int, molecule: Molecule) -> list[int]:
    for name in names:
        checks.one_of(name, molecule.names, "each of --initial-layout")
    if not len(names) == len(set(names)) == qubits:
        raise ValueError(
            f"--initial-layout must name a different spin for each of the circuit's {qubits} qubits"
        )
    return list(map(molecule.names.index, names))
