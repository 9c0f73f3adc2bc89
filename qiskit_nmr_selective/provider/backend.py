"""The backend: one molecule in one spectrometer."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import PassManager, TranspilerError

from ..basics import checks, limits
from ..basics.blas import one_blas_thread
from ..basics.files import PathLike
from ..basics.messages import either, option
from ..compiler.paper import PaperCompiler
from ..compiler.refined import RefinedCompiler
from ..compiler.settings import Assumptions
from ..molecule import Molecule
from ..physics.spectrometer import COUPLING_MODELS, RotatingFrame, Spectrometer
from ..pulses.design.terms import Conditions
from ..pulses.paper.gaussian import PAPER_CORRECTIONS
from ..pulses.shapes.fixed_envelope import ShapeLike, load_shapes
from ..schedule import Schedule
from ..simulation.sample import ensemble
from ..transpiler import NMRTarget
from ..transpiler.decompose import NATIVE
from ..transpiler.network import read_operations
from ..transpiler.plugins import PLUGIN_NAME, lowering_passes
from ..transpiler.timing import TIMED_NAMES
from .advice import Advisor, warn_of_strong_coupling
from .job import Experiment, NMRJob

CORRECTIONS = (*PAPER_CORRECTIONS, "refined")
_MAX_RF_SPREAD = 0.2


class NMRBackend(BackendV2):
    """Compiles transpiled circuits to pulse schedules, and simulates them.

    Args:
        molecule: A `Molecule`, a built-in's name or a file's path.
        correction: "refined", or the paper's "first", "zeroth" or "none".
        coupling: "weak" or "isotropic": the model to compile for and to simulate.
        rf_spread: The fractional error of RF amplitude, either way, that pulses must withstand.
        flip_shape: A shape file, or samples, that selective 180-degree pulses must keep.
        rotation_shape: The same for the other selective pulses, of up to 90 degrees.
        max_rf_hz: The peak nutation frequency of each channel.
        min_dwell_s: The shortest sample.
        clock_s: The console's time grid.
        gap_s: The least silence between two pulses.
    """

    def __init__(
        self,
        molecule: Molecule | PathLike,
        *,
        correction: str = "refined",
        coupling: str = "weak",
        rf_spread: float = 0.0,
        flip_shape: ShapeLike = None,
        rotation_shape: ShapeLike = None,
        max_rf_hz: float = Spectrometer.max_rf_hz,
        min_dwell_s: float = Spectrometer.min_dwell_s,
        clock_s: float = Spectrometer.clock_s,
        gap_s: float = Spectrometer.gap_s,
    ) -> None:
        molecule = find_molecule(molecule)
        super().__init__(name=f"nmr_selective({molecule.name})", backend_version="1")
        self._correction = checks.one_of(correction, CORRECTIONS, "correction")
        self._coupling = checks.one_of(coupling, COUPLING_MODELS, "coupling")
        if checks.non_negative(rf_spread, option("rf_spread")) > _MAX_RF_SPREAD:
            raise ValueError(
                f"{option('rf_spread')} must be a fraction of at most {_MAX_RF_SPREAD} "
                f"(0.03 for 3 %), not {rf_spread}"
            )
        shapes = load_shapes(flip_shape, rotation_shape)
        if (rf_spread or any(shapes)) and correction != "refined":
            raise ValueError(
                f"{option('rf_spread')} and shapes need {option('correction', 'refined')}, "
                f"not {correction!r}"
            )
        spectrometer = Spectrometer(max_rf_hz, min_dwell_s, clock_s, gap_s)
        self._target = NMRTarget(molecule, spectrometer)
        frame = RotatingFrame(molecule)
        self._compiler = (
            RefinedCompiler(
                frame, spectrometer, Conditions(coupling == "isotropic", rf_spread), shapes
            )
            if correction == "refined"
            else PaperCompiler(frame, spectrometer, correction)
        )
        given = (f"{kind}_shape" for kind, shape in shapes._asdict().items() if shape)
        self._advisor = Advisor(frame, spectrometer, correction, rf_spread, tuple(given))
        if coupling == "weak":
            warn_of_strong_coupling(frame)

    @property
    def molecule(self) -> Molecule:
        return self._target.molecule

    @property
    def correction(self) -> str:
        return self._correction

    @property
    def coupling(self) -> str:
        return self._coupling

    @property
    def target(self) -> NMRTarget:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options(
            shots=1024,
            memory=False,
            seed_simulator=None,
            relaxation=False,
            rf_scale=1.0,
            offset_errors_hz=None,
            ground_state=False,
            z_readout=False,
            executor=None,
        )

    def get_translation_stage_plugin(self) -> str:
        return PLUGIN_NAME

    def get_scheduling_stage_plugin(self) -> str:
        return PLUGIN_NAME

    def schedule(
        self, circuit: QuantumCircuit, *, ground_state: bool = False, z_readout: bool = False
    ) -> Schedule:
        """The pulses for a transpiled, bound circuit.

        By default they make its whole unitary. With `ground_state` they need be right only for a
        start from |0...0>, and with `z_readout` only for the populations at the end.
        """
        self._require_transpiled(circuit)
        network = PassManager(lowering_passes(self.target, merge_blocks=False)).run(circuit)
        operations = read_operations(circuit_to_dag(network), self.molecule, self.target.dt)
        assumptions = Assumptions(ground_state, z_readout)
        with one_blas_thread():
            schedule = self._compiler.compile(operations, float(network.global_phase), assumptions)
        self._advisor.review(schedule)
        schedule = replace(schedule, coupling=self._coupling)
        if circuit.layout is None or circuit.num_qubits < self.num_qubits:
            return schedule
        return replace(
            schedule,
            initial_layout=circuit.layout.initial_index_layout(filter_ancillas=False),
            final_layout=circuit.layout.final_index_layout(filter_ancillas=False),
        )

    def run(self, run_input: QuantumCircuit | Sequence[QuantumCircuit], **options: Any) -> NMRJob:
        """Compile, simulate from |0...0>, and sample. `options` hold for this call alone."""
        chosen = self._resolve(options)
        shots = checks.whole(chosen["shots"], "shots", 1)
        limits.require_at_most(shots, limits.MAX_SHOTS, "shots", "NMREstimator is exact.")
        if chosen["seed_simulator"] is not None:
            chosen["seed_simulator"] = checks.whole(chosen["seed_simulator"], "seed_simulator")
        physics = ("rf_scale", "offset_errors_hz", "relaxation")
        samples = ensemble(self.molecule, self._coupling, **{key: chosen[key] for key in physics})
        circuits = list(run_input) if isinstance(run_input, list | tuple) else [run_input]
        for circuit in circuits:
            self._require_transpiled(circuit)
        seeds = np.random.SeedSequence(chosen["seed_simulator"]).generate_state(len(circuits))
        assumptions = {key: chosen[key] for key in ("ground_state", "z_readout")}
        experiments = [
            Experiment(
                circuit, self.schedule(circuit, **assumptions), shots, seed, chosen["memory"]
            )
            for circuit, seed in zip(circuits, seeds.tolist(), strict=True)
        ]
        return NMRJob(self, experiments, samples, chosen["executor"])

    def _resolve(self, options: dict[str, Any]) -> dict[str, Any]:
        # Qiskit Experiments always names its level of measurement, and 2 is counts.
        understood = {*self.options, *(["meas_level"] if options.get("meas_level") == 2 else [])}
        if unknown := sorted(set(options) - understood):
            warnings.warn(
                f"ignoring unknown options {unknown}; the options are {sorted(self.options)}",
                stacklevel=3,
            )
        return {**self.options, **{key: item for key, item in options.items() if item is not None}}

    def _require_transpiled(self, circuit: QuantumCircuit) -> None:
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(f"expected a QuantumCircuit, not {type(circuit).__name__}")
        if foreign := sorted(set(circuit.count_ops()) - {*NATIVE, *TIMED_NAMES.values(), "reset"}):
            raise TranspilerError(
                f"the circuit holds {', '.join(foreign)}, which this backend cannot play. "
                "Call transpile(circuit, backend) first."
            )
        if circuit.parameters:
            raise ValueError(
                f"the circuit has unbound parameters: {', '.join(map(str, circuit.parameters))}. "
                + either(
                    "Bind them with circuit.assign_parameters(...).",
                    "Give them values in the file.",
                )
            )


def find_molecule(given: Molecule | PathLike) -> Molecule:
    """A molecule from itself, a built-in's name or a path."""
    if isinstance(given, Molecule):
        return given
    if given in Molecule.builtin_names():
        return Molecule.builtin(str(given))
    if not Path(given).exists():
        raise FileNotFoundError(
            f"{str(given)!r} is neither a file nor a built-in molecule "
            f"({', '.join(Molecule.builtin_names())})"
        )
    return Molecule.load(given)
