"""One circuit of an experiment: where its qubits are, how they start, and which are read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.arrays import Indices, Matrices
from .matrices import is_unitary, matrix_from_dict, matrix_to_dict

_SAVED_OF_QUBITS = ("initial_spins", "final_spins", "registers", "mixed")


def z_strings(qubits: Sequence[int]) -> Indices:
    """Every product of Z on some of these qubits, as its bits, in rising order from 0."""
    mask = sum(1 << qubit for qubit in set(qubits))
    return np.flatnonzero(np.arange(mask + 1) & ~mask == 0)


@dataclass(frozen=True, kw_only=True)
class Qubits:
    """Those that the circuit acts on or that are read. Other spins stay at thermal equilibrium.

    Attributes:
        initial_spins, final_spins: Where each is before the circuit, and after it.
        registers: The qubit that each classical bit reads, or None, register by register. With
            observables there is one register, and its bits stand for the operators' qubits.
        mixed: The qubits that start maximally mixed. The others are called clean.
        lag_rad: (qubit,), a copy of the runs' frame phases, if the experiment has one set of them.
            It serves a run that is made without its own, and is not saved.
    """

    initial_spins: tuple[int, ...]
    final_spins: tuple[int, ...]
    registers: tuple[tuple[int | None, ...], ...]
    mixed: tuple[int, ...] = ()
    lag_rad: tuple[float, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        for name in ("initial_spins", "final_spins", "mixed"):
            numbers = [checks.whole(k, name) for k in checks.sequence(getattr(self, name), name)]
            object.__setattr__(self, name, tuple(numbers))
        registers = tuple(
            tuple(
                None if qubit is None else checks.whole(qubit, "registers")
                for qubit in checks.sequence(register, "an entry of registers")
            )
            for register in checks.sequence(self.registers, "registers")
        )
        object.__setattr__(self, "registers", registers)
        count = len(self)
        for name in ("initial_spins", "final_spins"):
            if not len(getattr(self, name)) == len(set(getattr(self, name))) == count:
                raise ValueError(f"{name} must hold {count} different spins")
        if not self.measured or self.measured[-1] >= count:
            raise ValueError(f"registers must read some of the qubits 0 to {count - 1}")
        if not set(self.mixed) < set(range(count)):
            raise ValueError(f"mixed must hold some of the qubits 0 to {count - 1}, but not all")

    def __len__(self) -> int:
        return len(self.initial_spins)

    @property
    def mixed_spins(self) -> tuple[int, ...]:
        return tuple(sorted(self.initial_spins[qubit] for qubit in self.mixed))

    @property
    def clean_spins(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.initial_spins) - set(self.mixed_spins)))

    @property
    def start(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Equal for circuits that share their preparation."""
        return self.clean_spins, self.mixed_spins

    @property
    def measured(self) -> list[int]:
        return sorted({q for register in self.registers for q in register if q is not None})

    @property
    def keys(self) -> list[str]:
        """Qiskit's key for each state of the measured qubits, in the order of `z_strings`."""
        places = {qubit: 1 << k for k, qubit in enumerate(self.measured)} | {None: 0}
        return [
            " ".join(
                "".join("01"[bool(state & places[qubit])] for qubit in register)
                for register in self.registers
            )[::-1]
            for state in range(2 ** len(self.measured))
        ]

    def to_dict(self) -> dict[str, Any]:
        data = {name: list(getattr(self, name)) for name in _SAVED_OF_QUBITS}
        return data | {"registers": list(map(list, self.registers))}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Qubits:
        checks.record(data, "qubits", *_SAVED_OF_QUBITS)
        return cls(**{name: data[name] for name in _SAVED_OF_QUBITS})


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """One circuit. An experiment that is no sweep has a single point.

    Attributes:
        pure_yield: The planned polarisation of its start, over that of a thermal proton.
        name: The circuit's, if the user gave it one.
        parameters: The values that were bound, by name.
        unitary: For a process tomography, what it is meant to do to its qubits.
    """

    qubits: Qubits
    pure_yield: float
    name: str = ""
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    unitary: Matrices | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        checks.positive(self.pure_yield, "pure_yield")
        checks.text(self.name, "name")
        for name, value in checks.record(self.parameters, "parameters").items():
            checks.finite(value, f"parameters[{name!r}]")
        if self.unitary is not None and not is_unitary(self.unitary, len(self.qubits)):
            raise ValueError(f"unitary must be one, on the circuit's {len(self.qubits)} qubits")

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            "pure_yield": self.pure_yield,
            "qubits": self.qubits.to_dict(),
            **({} if self.unitary is None else {"unitary": matrix_to_dict(self.unitary)}),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> SweepPoint:
        names = [item.name for item in fields(cls) if item.name != "unitary"]
        checks.record(data, "the circuit", *names)
        values = {name: data[name] for name in names}
        values["qubits"] = Qubits.from_dict(data["qubits"])
        if "unitary" in data:
            values["unitary"] = matrix_from_dict(data["unitary"], "unitary")
        return cls(**values)
