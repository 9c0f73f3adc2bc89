"""From the command's flags to the package's objects."""

from __future__ import annotations

from argparse import Namespace
from contextlib import suppress
from functools import partial
from typing import Any

from qiskit import QuantumCircuit, transpile

from ..export import Console
from ..molecule import Molecule
from ..provider.backend import NMRBackend, builtin_molecule
from ..qasm import load_qasm
from ..transpiler import DeferMeasurements
from .arguments import TIME_FLAGS

_BACKEND_FLAGS = (
    "correction",
    "coupling",
    "rf_spread",
    "offset_spread_hz",
    "flip_shape",
    "rotation_shape",
)


def note_names(options: Namespace, molecule: Molecule) -> None:
    """Keep the molecule's names as they are in messages, even if one looks like a keyword."""
    options.users_text += [molecule.name, *molecule.names]


def read_molecule(options: Namespace, frequency_is_shared: bool = False) -> Molecule:
    molecule = _load_molecule(options, frequency_is_shared)
    note_names(options, molecule)
    return molecule


def _load_molecule(options: Namespace, frequency_is_shared: bool) -> Molecule:
    """Where the data share --spectrometer-mhz, a molecule whose shifts are in Hz may ignore it."""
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
        max_gradient_t_per_m=getattr(options, "max_gradient_t_per_m", None),
        **{keyword: in_seconds(*flag) for keyword, flag in TIME_FLAGS.items()},
    )


def read_circuit(options: Namespace) -> QuantumCircuit:
    """The file's circuit, with all its measurements at the end."""
    circuit = load_qasm(options.circuit)
    options.users_text += map(str, circuit.parameters)
    return DeferMeasurements()(circuit)


def make_backend(
    options: Namespace, molecule: Molecule, limits: dict[str, Any], for_lab: bool
) -> NMRBackend:
    flags = {name: getattr(options, name) for name in _BACKEND_FLAGS}
    given = {name: value for name, value in flags.items() if value is not None}
    return (NMRBackend.for_lab if for_lab else NMRBackend)(molecule, **limits, **given)


def transpiled(
    circuit: QuantumCircuit, backend: NMRBackend, options: Namespace, from_ground: bool
) -> QuantumCircuit:
    return transpile(
        circuit,
        backend,
        optimization_level=options.optimization_level,
        seed_transpiler=options.seed,
        qubits_initially_zero=from_ground,
    )
