"""The backend: one molecule in one spectrometer."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options

from ..basics import checks
from ..basics.files import PathLike
from ..compiler.advice import warn_of_strong_coupling
from ..compiler.choice import make_compiler
from ..compiler.interface import Settings
from ..devices import Device
from ..experiment import Experiment
from ..experiment.design.builder import REFERENCE_INTERVAL_S
from ..experiment.quantities import POPULATIONS
from ..export.console import (
    Console,
    PerChannel,
    as_console,
    channel_peaks_hz,
    for_molecule,
    with_known_profile,
)
from ..export.importing import ShapeFiles, imported_schedule
from ..molecule import Molecule
from ..molecule.lookup import find_molecule
from ..numerics.ensemble import Inhomogeneity
from ..pulses.shapes.fixed_envelope import ShapeLike, load_shapes
from ..schedule import Schedule
from ..schedule.spectrometer import Spectrometer
from ..store.disk import chosen_store
from ..transpiler import NMRTarget
from ..transpiler.plugins import PLUGIN_NAME
from .device_job import CountingJob
from .lab_options import lab_options
from .lab_pulses import improved_for, judged
from .measuring import MeasuringRunner
from .options import default_options, without_none
from .simulating import NMRJob, SimulatingRunner


class NMRBackend(BackendV2):
    """Compiles transpiled circuits to pulse schedules, and simulates them or runs them on a device.

    Args:
        molecule: A `Molecule`, the name of a built-in one, or the path of a file.
        correction: The compiler. "refined" designs each pulse and echo; "optimal" uses optimal
            control, for up to twelve spins; "first", "zeroth" and "none" are the paper's methods.
        coupling: "weak" or "isotropic": the model to compile for and to simulate.
        rf_spread: The RF (B1) inhomogeneity that the pulses must withstand, as a fraction of their
            amplitude. 0.03 means ±3 %, and the limit is 0.2.
        offset_spread_hz: The error of each spin's offset that the pulses must withstand. The
            errors may have either sign, and are independent.
        flip_shape: A shape file, or samples: the envelope of the selective 180-degree pulses.
        rotation_shape: The same for the other selective pulses, of up to 90 degrees.
        console: A `Console`, or the name of a format; by default the device's. It gives the next
            seven limits. Without one, they are those in the reference's table.
        max_rf_hz: The peak nutation frequency of each channel.
        min_dwell_s: The shortest sample of a pulse.
        clock_s: The console's time step, of which every duration is a multiple.
        gap_s: The shortest delay between two pulses.
        max_points: The most samples in one shape of a waveform from optimal control.
        max_gradient_t_per_m: The probe's strongest gradient. Weaker gradients are played longer.
        gradients: Whether the console has them. If not, experiments use more runs instead.
        polish_steps: For optimal control on five or more spins. More steps give a higher fidelity,
            and the compile time grows with them. By default 1,000, or fewer on a large problem,
            and up to twice as many for a wide RF profile.
        device: A spectrometer, on which `run` then plays the circuits.
        store: The folder that keeps compiled parts for other processes and later calibrations. By
            default it is the one that NMR_SELECTIVE_STORE names, or else the user's cache folder.
            With False there is none, and a result does not depend on what was compiled before.
    """

    def __init__(
        self,
        molecule: Molecule | PathLike,
        *,
        correction: str = "refined",
        coupling: str = "weak",
        rf_spread: float = 0.0,
        offset_spread_hz: float = 0.0,
        flip_shape: ShapeLike = None,
        rotation_shape: ShapeLike = None,
        console: Console | str | None = None,
        max_rf_hz: float | None = None,
        min_dwell_s: float | None = None,
        clock_s: float | None = None,
        gap_s: float | None = None,
        max_points: int | None = None,
        max_gradient_t_per_m: float | None = None,
        gradients: bool | None = None,
        polish_steps: int | None = None,
        device: Device | None = None,
        store: PathLike | bool | None = None,
        _for_lab: bool = False,
        _for_profile: bool = False,
    ) -> None:
        gradients = None if gradients is None else bool(gradients)
        arguments = locals()
        limits = {field.name: arguments[field.name] for field in fields(Spectrometer)}
        molecule = find_molecule(molecule)
        super().__init__(name=f"nmr_selective({molecule.name})", backend_version="1")
        if device is not None and not isinstance(device, Device):
            raise TypeError(
                f"device must be a Device, such as SimulatedDevice(), not {device!r:.60}"
            )
        if console is None and device is not None:
            console = for_molecule(device.console, molecule)
        console = None if console is None else as_console(console)
        fitting = console.backend_options(molecule) if console else {}
        inhomogeneity = Inhomogeneity(rf_spread, offset_spread_hz)
        if _for_profile:
            inhomogeneity = with_known_profile(inhomogeneity, console, molecule)
        self._settings = settings = Settings(
            molecule=molecule,
            spectrometer=Spectrometer(**fitting | without_none(limits)),
            correction=correction,
            coupling=coupling,
            inhomogeneity=inhomogeneity,
            shapes=load_shapes(flip_shape, rotation_shape),
            polish_steps=polish_steps,
            for_lab=_for_lab,
            store=chosen_store(store),
        )
        compiler = make_compiler(settings)
        target = NMRTarget(
            molecule,
            settings.spectrometer,
            optimal_control=correction == "optimal",
            _store=settings.store,
            _peaks_hz=channel_peaks_hz(console, molecule) if console and not max_rf_hz else None,
        )
        self._device = device
        self._runner: SimulatingRunner | MeasuringRunner
        if device is None or console is None:
            self._runner = SimulatingRunner(target, compiler, console)
        else:
            self._runner = MeasuringRunner(target, compiler, console, device)
            self._options = default_options(has_device=True)
        if coupling == "weak":
            warn_of_strong_coupling(compiler.frame)

    @classmethod
    def for_lab(
        cls, molecule: Molecule | PathLike, console: Console | str | None = None, **overrides: Any
    ) -> NMRBackend:
        """A backend for a real sample: isotropic coupling, RF errors of 3 % and offsets of 1 Hz.

        It uses optimal control on up to twelve spins, unless a pulse shape is given. Where plain
        pulses would do better in that sample, relaxation included, a schedule has those instead.
        If the console has an RF profile, the pulses are designed for the mean over it, and the
        estimate is that mean. An `rf_spread` takes the profile's place.

        Args:
            molecule: As for `NMRBackend`.
            console: A `Console`, or the name of a format. The schedules keep to its limits.
            **overrides: Keywords of `NMRBackend`, such as `device`. They take precedence.
        """
        molecule = find_molecule(molecule)
        return cls(molecule, console=console, **lab_options(molecule, overrides))

    @property
    def molecule(self) -> Molecule:
        """The molecule whose spins are the qubits."""
        return self._settings.molecule

    @property
    def device(self) -> Device | None:
        """The spectrometer on which `run` plays, or None if it simulates."""
        return self._device

    @property
    def correction(self) -> str:
        """The compiler: "refined", "optimal", "first", "zeroth" or "none"."""
        return self._settings.correction

    @property
    def coupling(self) -> str:
        """The coupling model: "weak" or "isotropic"."""
        return self._settings.coupling

    @property
    def rf_spread(self) -> float:
        """The RF (B1) inhomogeneity that the pulses withstand, or the range of a profile."""
        return self._settings.inhomogeneity.rf_spread

    @property
    def offset_spread_hz(self) -> float:
        """The error of each offset that the pulses withstand."""
        return self._settings.inhomogeneity.offset_spread_hz

    @property
    def target(self) -> NMRTarget:
        """The molecule as a Qiskit Target."""
        return self._runner.target

    @property
    def max_circuits(self) -> None:
        """A job may hold any number of circuits."""
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return default_options(has_device=False)

    def get_translation_stage_plugin(self) -> str:
        return PLUGIN_NAME

    def get_scheduling_stage_plugin(self) -> str:
        return PLUGIN_NAME

    def schedule(
        self,
        circuit: QuantumCircuit,
        *,
        ground_state: bool = False,
        z_readout: bool = False,
        executor: Executor | None = None,
        self_contained: bool = False,
    ) -> Schedule:
        """The pulses for a transpiled, bound circuit.

        Args:
            circuit: By default the pulses make its whole unitary.
            ground_state: The pulses need to be right only for a start from |0...0>.
            z_readout: The pulses need to be right only for the populations at the end.
            executor: Shares the isochromats of optimal control. The schedule stays the same.
            self_contained: The events alone are the gate, in the frame of the carriers, so they
                can stand anywhere in a pulse program. No z rotation is owed, and no qubit moves.
        """
        return self._runner.schedule(circuit, ground_state, z_readout, executor, self_contained)

    def import_shapes(
        self,
        shapes: ShapeFiles,
        *,
        duration_s: float,
        full_scale_hz: PerChannel,
        carriers_hz: PerChannel = None,
        margin_s: float = 0.0,
        gate: Any = None,
    ) -> Schedule:
        """The schedule of Bruker or Varian shapes that are played together.

        A console of the files' format gives their phase sign, and what its amplifiers make of them.

        Args:
            shapes: {isotope: file}, or one file if the molecule has one isotope.
            duration_s: The length of each shape.
            full_scale_hz: The nutation frequency at full amplitude, if the amplifier were linear up
                to the hard pulse; one value or {isotope: value}.
            carriers_hz: Where they were designed to be played, on the scale of the shifts. By
                default those of the console, or else midway between each isotope's outer shifts.
            margin_s: A silence before them and after them, which their design counted in.
            gate: What they should do: a circuit, gate or matrix, whose qubit k is spin k. The
                schedule's `estimated_fidelity` is then simulated, over the console's RF profile
                or the backend's spreads.
        """
        console = self._runner.console
        schedule = imported_schedule(
            shapes,
            self.molecule,
            console,
            duration_s=duration_s,
            full_scale_hz=full_scale_hz,
            carriers_hz=carriers_hz,
            margin_s=margin_s,
        )
        schedule = replace(schedule, coupling=self.coupling)
        return schedule if gate is None else judged(schedule, gate, self._settings, console)

    def improve(self, schedule: Schedule, gate: Any = None) -> Schedule:
        """Optimal control that starts from these pulses, for this backend's molecule and sample.

        The result has the same length, delays and carriers. It owes z rotations only if the
        schedule does, and it is the schedule itself if nothing better is found.

        Args:
            schedule: On the same spins, but perhaps for an earlier calibration.
            gate: As in `import_shapes`. By default it is what the schedule does on its own
                molecule, in an even field.
        """
        console, peaks_hz = self._runner.console, self.target._peaks_hz
        return improved_for(schedule, gate, self._settings, console, peaks_hz)

    def experiment(
        self,
        circuit: QuantumCircuit | Sequence[QuantumCircuit],
        readout: str | Sequence[Any] = POPULATIONS,
        preparation: str | None = None,
        *,
        parameter_values: Any = None,
        mixed_qubits: Sequence[int] = (),
        whole_unitary: bool = True,
        line_width_hz: float | None = None,
        recycle_s: float | None = None,
        scans: int = 1,
        executor: Executor | None = None,
        mitigate: bool = False,
    ) -> Experiment:
        """The console runs that lead from thermal equilibrium to transpiled circuits' answers.

        Operators and the numbers of qubits are those of the circuit before `transpile`.

        Args:
            circuit: One, or a list for a sweep. Without measurements, all its qubits are read.
            readout: "populations"; "tomography" for the density matrix; "process" for the channel
                of up to three qubits; or a list of operators, such as `SparsePauliOp`, for their
                expectation values.
            preparation: "spatial" averaging by gradients, "temporal" averaging over several runs,
                or "thermal" for none. By default the first if the console has gradients, and else
                the second.
            parameter_values: Makes a sweep of one circuit: a row for each point, in the order of
                `circuit.parameters`, or {parameter: its values}.
            mixed_qubits: These start maximally mixed, and the others in |0>.
            whole_unitary: Play all of the circuit's unitary. With False, only what the start from
                |0...0> and the readout leave to be seen is played. That is shorter, but it may
                prepare an algorithm's answer without running the algorithm.
            line_width_hz: The broadening from the shim. It decides which lines are resolved. By
                default it is the console's, or else 1 Hz.
            recycle_s: The wait before each scan; by default five times the longest T1.
            scans: The number of scans in each run.
            executor: Compiles the preparations, the circuits and the readouts in parallel.
            mitigate: Undo relaxation and the RF profile in the analysis. It takes the runs of a
                tomography, and needs every T1 and T2, on a molecule of up to four spins.
        """
        return self._runner.order(
            circuit,
            readout,
            preparation,
            parameter_values=parameter_values,
            mixed_qubits=mixed_qubits,
            whole_unitary=whole_unitary,
            line_width_hz=line_width_hz,
            recycle_s=recycle_s,
            scans=scans,
            executor=executor,
            mitigate=mitigate,
        ).compile()

    def run(
        self, run_input: QuantumCircuit | Sequence[QuantumCircuit] | Experiment, **options: Any
    ) -> NMRJob | CountingJob:
        """Compile the circuits, simulate their pulses from |0...0>, and draw shots.

        With a device, the circuits become one experiment, which is played in the background. NMR
        has no single shots, so the counts are drawn from the measured probabilities. The result's
        `data(k)` also holds each circuit's "outcome" and its "warnings".

        Args:
            run_input: One transpiled, bound circuit, or a list of them. With a device, it may also
                be an `Experiment`.
            **options: For this call alone. `shots` (1024), `memory` and `seed_simulator` are
                Qiskit's. `ground_state` and `z_readout` are those of `schedule`. `relaxation`,
                `rf_scale`, `offset_errors_hz` and `executor` are those of `evolve`, and a device
                refuses the first three. It takes `preparation`, `line_width_hz`, `recycle_s`,
                `scans` and `mitigate`, as `experiment` does, and the `folder` that keeps the runs.
        """
        return self._runner.run(self, run_input, options)

    def shared_references(
        self, max_age_s: float = REFERENCE_INTERVAL_S
    ) -> AbstractContextManager[None]:
        """For a `with` block, whose jobs on the device share their references.

        A job's folder gets a copy of each run that it borrows, and its standard errors count their
        errors in full. Without a device, the block changes nothing.

        Args:
            max_age_s: A reference is played again if it would be older than this when the job ends.
                It is also played again once the lines have moved or broadened.
        """
        return self._runner.sharing(checks.positive(max_age_s, "max_age_s"))
