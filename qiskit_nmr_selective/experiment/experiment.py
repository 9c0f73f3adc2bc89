"""A whole experiment, as plain data."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from ..basics import checks, files, limits
from ..basics.warning import warn
from ..molecule import Molecule
from ..simulation import Signal
from ..simulation.dynamics import OffsetErrors, RFScale, ensemble
from ..spectra.amplitudes.reading import PHASE_ERROR_DEG
from . import file, shorthand
from .analysis.analyse import Analysis
from .analysis.outcome import Outcome
from .analysis.sweep import Sweep, summarised_warnings
from .faults import Mitigation
from .fidelity import ExpectedFidelity, expected_fidelity, expected_process_fidelity
from .points import Qubits, SweepPoint
from .quantities import OBSERVABLES, PROCESS, TOMOGRAPHY, Quantities, quantities_from_dict
from .runs import (
    CIRCUIT,
    INPUT_CHECK,
    PREPARATIONS,
    REFERENCE,
    SPATIAL,
    THERMAL,
    Run,
    between_references,
    named,
    permutation_of,
)
from .simulate import POLARIZATION, simulate

_SETTINGS = ("preparation", "line_width_hz", "recycle_s", "scans", "sweep")


@dataclass(frozen=True, kw_only=True, init=False, repr=False)
class Experiment:
    """The runs that take a sample from thermal equilibrium to the answers of some circuits.

    `NMRBackend.experiment` makes one, and describes the settings. The constructor, and so
    `dataclasses.replace`, also takes `qubits`, `readout` and `pure_yield`. They stand for
    `circuits` and `quantities`, or change them. A sweep's yields keep their ratios.

    Attributes:
        sweep: Whether it was made from a list of circuits, or from `parameter_values`.
        mitigation: What the analysis needs to undo the faults, if it is to do so.
    """

    runs: tuple[Run, ...]
    circuits: tuple[SweepPoint, ...]
    quantities: Quantities
    preparation: str
    line_width_hz: float
    recycle_s: float
    scans: int
    sweep: bool = False
    mitigation: Mitigation | None = None

    def __init__(
        self,
        *,
        runs: Sequence[Run],
        circuits: Sequence[SweepPoint] = (),
        quantities: Quantities | None = None,
        qubits: Qubits | None = None,
        readout: str | None = None,
        preparation: str,
        pure_yield: float | None = None,
        line_width_hz: float,
        recycle_s: float,
        scans: int,
        sweep: bool = False,
        mitigation: Mitigation | None = None,
    ) -> None:
        runs, circuits = shorthand.runs_and_circuits(runs, circuits, qubits, pure_yield)
        values = {
            "runs": runs,
            "circuits": circuits,
            "quantities": shorthand.quantities(quantities, readout),
            "preparation": preparation,
            "line_width_hz": line_width_hz,
            "recycle_s": recycle_s,
            "scans": scans,
            "sweep": sweep,
            "mitigation": mitigation,
        }
        vars(self).update(values)  # the class is frozen
        self.__post_init__()

    def __post_init__(self) -> None:
        checks.one_of(self.preparation, PREPARATIONS, "preparation")
        for field in ("line_width_hz", "recycle_s"):
            checks.positive(getattr(self, field), field)
        object.__setattr__(self, "scans", checks.whole(self.scans, "scans", 1))
        if not isinstance(self.sweep, bool) or not (self.sweep or len(self.circuits) == 1):
            raise ValueError("sweep must be true, or else false with exactly one of circuits")
        require_readable(self.quantities, self.preparation)
        _require_whole(self.runs, self.circuits)
        for qubits in {point.qubits for point in self.circuits}:
            require_sizes(self.molecule, qubits, self.readout, self.preparation)
            if max(*qubits.initial_spins, *qubits.final_spins) >= self.molecule.num_spins:
                raise ValueError(f"qubits names a spin that {self.molecule.name} does not have")
            self.quantities.require_fitting(qubits)
        if self.readout == PROCESS:
            _require_all_inputs(self.runs, self.circuits, self.mitigation)
        if self.mitigation:
            self.mitigation.require_fitting(self.molecule, len(self.circuits))

    @property
    def molecule(self) -> Molecule:
        return self.runs[0].schedule.molecule

    @property
    def readout(self) -> str:
        """What is read: "populations", "tomography", "process" or "observables"."""
        return self.quantities.readout

    @property
    def observables(self) -> tuple[SparsePauliOp, ...]:
        """The operators that were given as `readout`."""
        return self.quantities.observables

    @property
    def qubits(self) -> Qubits:
        """Those of the first circuit."""
        return self.circuits[0].qubits

    @property
    def pure_yield(self) -> float:
        """The start's polarisation, over that of a thermal proton. In a sweep, the lowest."""
        return min(point.pure_yield for point in self.circuits)

    @property
    def cycle_steps(self) -> int:
        """How many times `Dephase` makes each readout repeat. In a sweep, the most."""
        return 1 + max(run.cycle_step for run in self.runs)

    @property
    def total_time_s(self) -> float:
        """On the console, with every scan's recycle delay and acquisition."""
        return self.scans * math.fsum(run.time_s(self.recycle_s) for run in self.runs)

    @cached_property
    def expected_fidelity(self) -> ExpectedFidelity:
        """Of the state after the circuit: `.without_relaxation` and `.with_relaxation`.

        In a sweep, it is that of the longest circuit. With `readout="process"`, it is the circuit's
        process fidelity.
        """
        if self.readout == PROCESS:
            return expected_process_fidelity(self.runs, self.circuits)
        return expected_fidelity(self.runs, self.circuits, self.preparation == THERMAL)

    def __repr__(self) -> str:
        start = "no preparation" if self.preparation == THERMAL else f"{self.preparation} averaging"
        start = "inputs from the thermal state" if self.readout == PROCESS else start
        circuits = f"{len(self.circuits)} circuits, " * self.sweep
        mitigated = "mitigated " * bool(self.mitigation)
        cycle = f" (Dephase repeats each readout {self.cycle_steps} times)" * (self.cycle_steps > 1)
        return (
            f"<Experiment on {self.molecule.name}: {circuits}{mitigated}{self.readout}, {start} "
            f"with a yield of {self.pure_yield:.3g}, {len(self.runs)} runs{cycle}, "
            f"{self.total_time_s / 60:.1f} min, expected fidelity {self.expected_fidelity}>"
        )

    def simulate(
        self,
        *,
        coupling: str | None = None,
        rf_scale: RFScale | None = None,
        offset_errors_hz: OffsetErrors = None,
        relaxation: bool | None = None,
        noise: float = 0.0,
        seed: int | None = None,
    ) -> list[Signal]:
        """Each run's FID, on a scale where one thermal spin of its isotope, tipped, gives 1.

        The first four arguments are those of `evolve`. `noise` is the density, on that scale and
        per root hertz, of each of the two parts of one scan. `seed` makes it repeatable.

        By default the field is even, and nothing relaxes. But an experiment with `mitigate=True`
        has the RF profile and the relaxation that its analysis will undo.
        """
        usual = self.mitigation.profile(self.molecule) if self.mitigation else 1.0
        scales = usual if rf_scale is None else rf_scale
        relaxes = bool(self.mitigation) if relaxation is None else relaxation
        noise = checks.non_negative(noise, "noise") / math.sqrt(self.scans)
        coupling = coupling or self.runs[0].schedule.coupling
        members = ensemble(self.molecule, coupling, scales, offset_errors_hz, relaxes, POLARIZATION)
        return simulate(self.runs, members, self.line_width_hz, noise, seed)

    def analyse(
        self, signals: Sequence[Signal], *, phase_error_deg: float = PHASE_ERROR_DEG
    ) -> Any:
        """The `Outcome` that these data hold, or for a sweep a `Sweep`: a list of them.

        `signals` has one for each run, in order. `phase_error_deg` is the standard deviation of the
        receiver's phase from run to run. The data show little of it, and it counts in the standard
        errors.
        """
        outcomes = outcomes_of(self, signals, phase_error_deg)
        warn(*summarised_warnings(outcomes))
        return Sweep(outcomes) if self.sweep else outcomes[0]

    analyze = analyse

    def _header(self) -> dict[str, Any]:
        return {
            "format": file.FORMAT,
            "version": file.version_for(self.readout, bool(self.mitigation)),
            **self.quantities.to_dict(),
            **{name: getattr(self, name) for name in _SETTINGS},
            "circuits": [point.to_dict() for point in self.circuits],
            **({"mitigation": self.mitigation.to_dict()} if self.mitigation else {}),
        }

    def to_dict(self) -> dict[str, Any]:
        """With a whole schedule in every run. `to_json` and `save` store shared parts once."""
        data = self._header() | {"runs": [run.to_dict() for run in self.runs]}
        return file.as_version_1(data) or data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Experiment:
        checks.record(data, "the experiment", "format", "version")
        checks.file_format(data, file.FORMAT, file.VERSION)
        data = file.from_version_1(data) if data["version"] == 1 else data
        checks.record(data, "the experiment", *_SETTINGS, "circuits", "runs")
        circuits = []
        for index, entry in enumerate(checks.sequence(data["circuits"], "circuits")):
            with files.naming(f"circuits[{index}]") if data["sweep"] else nullcontext():
                circuits.append(SweepPoint.from_dict(entry))
        return cls(
            runs=file.read_runs(data),
            circuits=tuple(circuits),
            quantities=quantities_from_dict(data),
            mitigation=Mitigation.from_dict(data["mitigation"]) if "mitigation" in data else None,
            **{name: data[name] for name in _SETTINGS},
        )

    def to_json(self) -> str:
        return json.dumps(self._header() | file.with_shared_parts(self.runs)) + "\n"

    def save(self, path: files.PathLike) -> None:
        files.write_text(path, self.to_json())

    @classmethod
    def load(cls, path: files.PathLike) -> Experiment:
        with files.naming(path):
            return cls.from_dict(files.parse_json(files.read_text(path)))


def outcomes_of(
    experiment: Experiment, signals: Sequence[Signal], phase_error_deg: float = PHASE_ERROR_DEG
) -> list[Outcome]:
    """One for each circuit. They hold their warnings, and none is given."""
    analysis = Analysis(
        circuits=experiment.circuits,
        quantities=experiment.quantities,
        thermal=experiment.preparation == THERMAL,
        line_width_hz=experiment.line_width_hz,
        recycle_s=experiment.recycle_s,
        phase_error_deg=checks.non_negative(phase_error_deg, "phase_error_deg"),
        mitigation=experiment.mitigation,
    )
    return analysis.outcomes(experiment.runs, signals)


def require_readable(quantities: Quantities, preparation: str) -> None:
    if quantities.readout == PROCESS and preparation != THERMAL:
        raise ValueError(
            'readout="process" makes its own inputs from the thermal state, so leave out '
            f'preparation="{preparation}".'
        )
    if preparation == THERMAL and quantities.readout not in (OBSERVABLES, PROCESS):
        raise ValueError(
            'preparation="thermal" starts from no pure state, so there are no probabilities or '
            "density matrix to find. Give readout=[operators]."
        )


def require_molecule_size(molecule: Molecule) -> None:
    limits.require_at_most(
        molecule.num_spins,
        limits.MAX_SPECTRUM_FIT_SPINS,
        "The number of spins in an experiment's molecule",
        "Decouple an isotope, and leave out its spins.",
    )


def require_sizes(molecule: Molecule, qubits: Qubits, readout: str, preparation: str) -> None:
    require_molecule_size(molecule)
    if preparation != THERMAL:
        limits.require_at_most(
            len(qubits.clean_spins),
            limits.MAX_PREPARED_QUBITS[preparation],
            f"The number of qubits under {preparation} averaging",
            'Use preparation="temporal".' if preparation == SPATIAL else "",
        )
    if readout == TOMOGRAPHY:
        limits.require_at_most(
            len(qubits),
            limits.MAX_TOMOGRAPHY_QUBITS,
            "The number of qubits in tomography",
            'Use readout="populations".',
        )


def _require_whole(runs: Sequence[Run], circuits: Sequence[SweepPoint]) -> None:
    if not any(run.role == CIRCUIT for run in runs):
        raise ValueError(f"runs must hold one with the role {CIRCUIT!r}")
    first, (name, count) = runs[0].schedule, Counter(run.name for run in runs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"two runs are named {name!r}; give each its own name")
    played: list[int] = []
    for stretch in between_references(runs):
        own = [runs[index] for index in stretch]
        references = {run.observe: set(run.spins) for run in own if run.role == REFERENCE}
        played += sorted({run.circuit for run in own if run.role == CIRCUIT})
        for run in own:
            schedule = run.schedule
            if (schedule.molecule, schedule.carriers_hz) != (first.molecule, first.carriers_hz):
                raise ValueError(f"{named(run)} has another molecule or carrier than the first")
            if set(run.spins) - references.get(run.observe, set()):
                raise ValueError(f"{named(run)} has no reference run that reads its spins")
            if run.circuit >= len(circuits):
                raise ValueError(f"{named(run)} names a circuit that is not among circuits")
            if run.role == CIRCUIT and len(run.lag_rad) != len(circuits[run.circuit].qubits):
                raise ValueError(f"lag_rad of {named(run)} must hold one angle for each qubit")
    if sorted(played) != list(range(len(circuits))):
        raise ValueError("each of circuits must have runs, with no reference run among them")


def _require_all_inputs(
    runs: Sequence[Run], circuits: Sequence[SweepPoint], mitigation: Mitigation | None
) -> None:
    for index, point in enumerate(circuits):
        qubits, start = point.qubits, point.qubits.start
        own = [run for run in runs if (run.role, run.circuit) == (CIRCUIT, index)]
        checked = {
            permutation_of(run, qubits)
            for run in runs
            if run.role == INPUT_CHECK and circuits[run.circuit].qubits.start == start
        }
        is_whole = len({run.input_state for run in own}) >= 4 ** len(qubits)
        is_whole &= all(permutation_of(run, qubits) in checked for run in own)
        if point.unitary is None or mitigation or not is_whole:
            raise ValueError(
                'with readout="process", there is no mitigation, and each circuit needs its '
                f"unitary, and runs with {4 ** len(qubits)} values of input_state and their checks"
            )
