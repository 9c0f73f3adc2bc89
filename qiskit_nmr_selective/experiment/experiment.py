"""A whole experiment, as plain data."""

from __future__ import annotations

import json
import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..basics import checks, files, limits
from ..basics.warning import NMRWarning
from ..molecule import Molecule
from ..simulation import Signal
from ..simulation.dynamics import OffsetErrors, RFScale
from .analysis.analyse import PHASE_ERROR_DEG, analyse
from .analysis.outcome import Outcome
from .fidelity import ExpectedFidelity, expected_fidelity
from .runs import CIRCUIT, REFERENCE, Qubits, Run, named
from .simulate import simulate

FORMAT = "nmr-selective-experiment"
VERSION = 1
READOUTS = ("populations", "tomography")
PREPARATIONS = ("spatial", "temporal")
_SETTINGS = ("readout", "preparation", "pure_yield", "line_width_hz", "recycle_s", "scans")


@dataclass(frozen=True, kw_only=True, repr=False)
class Experiment:
    """The runs that take a sample from thermal equilibrium to a circuit's answer.

    `NMRBackend.experiment` makes one, and describes the settings.

    Attributes:
        pure_yield: The pseudo-pure state's polarisation, over that of a thermal proton.
    """

    runs: tuple[Run, ...]
    qubits: Qubits
    readout: str
    preparation: str
    pure_yield: float
    line_width_hz: float
    recycle_s: float
    scans: int

    def __post_init__(self) -> None:
        checks.one_of(self.readout, READOUTS, "readout")
        checks.one_of(self.preparation, PREPARATIONS, "preparation")
        for field in ("pure_yield", "line_width_hz", "recycle_s"):
            checks.positive(getattr(self, field), field)
        object.__setattr__(self, "scans", checks.whole(self.scans, "scans", 1))
        _require_whole(self.runs)
        require_sizes(self.molecule, len(self.qubits), self.readout, self.preparation)
        if max(*self.qubits.initial_spins, *self.qubits.final_spins) >= self.molecule.num_spins:
            raise ValueError(f"qubits names a spin that {self.molecule.name} does not have")

    @property
    def molecule(self) -> Molecule:
        return self.runs[0].schedule.molecule

    @property
    def total_time_s(self) -> float:
        """On the console, with every scan's recycle delay and acquisition."""
        return self.scans * math.fsum(
            self.recycle_s + run.schedule.duration + run.points * run.dwell_s for run in self.runs
        )

    @cached_property
    def expected_fidelity(self) -> ExpectedFidelity:
        """Of the state after the circuit: `.without_relaxation` and `.with_relaxation`."""
        return expected_fidelity(self.runs, self.qubits, self.pure_yield)

    def __repr__(self) -> str:
        return (
            f"<Experiment on {self.molecule.name}: {self.readout}, {self.preparation} averaging "
            f"with a yield of {self.pure_yield:.3g}, {len(self.runs)} runs, "
            f"{self.total_time_s / 60:.1f} min, expected fidelity {self.expected_fidelity}>"
        )

    def simulate(
        self,
        *,
        coupling: str | None = None,
        rf_scale: RFScale = 1.0,
        offset_errors_hz: OffsetErrors = None,
        relaxation: bool = False,
        noise: float = 0.0,
        seed: int | None = None,
    ) -> list[Signal]:
        """Each run's FID, on a scale where one thermal spin of its isotope, tipped, gives 1.

        The first four arguments are those of `evolve`. `noise` is the density, on that scale and
        per root hertz, of each of the two parts of one scan. `seed` makes it repeatable.
        """
        noise = checks.non_negative(noise, "noise") / math.sqrt(self.scans)
        physics = {"rf_scale": rf_scale, "offset_errors_hz": offset_errors_hz}
        coupling = coupling or self.runs[0].schedule.coupling
        return simulate(self.runs, self.line_width_hz, coupling, relaxation, physics, noise, seed)

    def analyse(
        self, signals: Sequence[Signal], *, phase_error_deg: float = PHASE_ERROR_DEG
    ) -> Outcome:
        """The answer that these data hold. `signals` has one for each run, in order.

        `phase_error_deg` is the standard deviation of the receiver's phase from run to run. The
        data show little of it, and it counts in the standard errors.
        """
        outcome = analyse(
            self.runs,
            signals,
            self.qubits,
            self.pure_yield,
            self.readout == "tomography",
            line_width_hz=self.line_width_hz,
            recycle_s=self.recycle_s,
            phase_error_deg=checks.non_negative(phase_error_deg, "phase_error_deg"),
        )
        for caution in outcome.warnings:
            warnings.warn(caution, NMRWarning, stacklevel=2)
        return outcome

    analyze = analyse

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            **{name: getattr(self, name) for name in _SETTINGS},
            "qubits": self.qubits.to_dict(),
            "runs": [run.to_dict() for run in self.runs],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Experiment:
        checks.record(data, "the experiment", "format", "version")
        checks.file_format(data, FORMAT, VERSION)
        checks.record(data, "the experiment", *_SETTINGS, "qubits", "runs")
        runs = []
        for index, entry in enumerate(checks.sequence(data["runs"], "runs")):
            with files.naming(f"runs[{index}]"):
                runs.append(Run.from_dict(entry))
        settings = {name: data[name] for name in _SETTINGS}
        return cls(runs=tuple(runs), qubits=Qubits.from_dict(data["qubits"]), **settings)

    def to_json(self) -> str:
        return json.dumps(self.to_dict()) + "\n"

    def save(self, path: files.PathLike) -> None:
        files.write_text(path, self.to_json())

    @classmethod
    def load(cls, path: files.PathLike) -> Experiment:
        with files.naming(path):
            return cls.from_dict(files.parse_json(files.read_text(path)))


def require_sizes(molecule: Molecule, qubits: int, readout: str, preparation: str) -> None:
    limits.require_at_most(
        molecule.num_spins,
        limits.MAX_SPECTRUM_FIT_SPINS,
        "The number of spins in an experiment's molecule",
        "Decouple an isotope, and leave out its spins.",
    )
    limits.require_at_most(
        qubits,
        limits.MAX_PREPARED_QUBITS[preparation],
        f"The number of qubits under {preparation} averaging",
        'Use preparation="temporal".' if preparation == "spatial" else "",
    )
    if readout == "tomography":
        limits.require_at_most(
            qubits,
            limits.MAX_TOMOGRAPHY_QUBITS,
            "The number of qubits in tomography",
            'Use readout="populations".',
        )


def _require_whole(runs: Sequence[Run]) -> None:
    if not any(run.role == CIRCUIT for run in runs):
        raise ValueError(f"runs must hold one with the role {CIRCUIT!r}")
    first, (name, count) = runs[0].schedule, Counter(run.name for run in runs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"two runs are named {name!r}; give each its own name")
    references = {run.observe: run for run in runs if run.role == REFERENCE}
    for run in runs:
        if (run.schedule.molecule, run.schedule.carriers_hz) != (first.molecule, first.carriers_hz):
            raise ValueError(f"{named(run)} has another molecule or carrier than the first")
        if run.observe not in references or set(run.spins) - set(references[run.observe].spins):
            raise ValueError(f"{named(run)} has no reference run that reads its spins")
