"""A molecule as a Qiskit Target."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    ContinueLoopOp,
    Delay,
    Instruction,
    Measure,
    Parameter,
    Reset,
    get_control_flow_name_mapping,
)
from qiskit.circuit.library import RGate, RZGate, RZZGate
from qiskit.transpiler import InstructionDurations, InstructionProperties, QubitProperties, Target

from ..basics.arrays import Pair
from ..molecule import Molecule
from ..molecule.equivalence import cz_times_s
from ..numerics.frame import RotatingFrame
from ..schedule import Schedule
from ..schedule.spectrometer import Spectrometer
from ..store.disk import PartStore
from .dephase import DEPHASE, Dephase
from .j_evolution import NAME, JEvolution
from .pulse_gate import PULSE_GATE, PulseGate, require_same_molecule, require_within_limits
from .timing import TIMED_NAMES

_TYPICAL_T2_S = 1.0
_TYPICAL_SELECTIVE_CYCLES = 2  # a pulse's length times the distance to the nearest resonance
_TIMED_ON_ALL_SPINS = TIMED_NAMES[NAME], TIMED_NAMES[PULSE_GATE]
# Listed so that they reach DeferMeasurements, which says why they cannot run. Qiskit's own
# refusal comes before any plugin and gives no reason.
_LOOP_EXITS = {"break_loop": BreakLoopOp, "continue_loop": ContinueLoopOp}
_REFUSED_LATER = get_control_flow_name_mapping() | _LOOP_EXITS


class NMRTarget(Target):
    """Carries its molecule, since stage plugins see the target and never the backend.

    With `optimal_control`, they prepare each block of a circuit to be played as one waveform.
    """

    def __new__(cls, molecule: Molecule | None = None, *_args: Any, **_kwargs: Any) -> NMRTarget:
        if molecule is None:  # being unpickled
            return super().__new__(cls)
        return super().__new__(
            cls,
            description=f"liquid-state NMR on {molecule.name}",
            num_qubits=molecule.num_spins,
            qubit_properties=[QubitProperties(s.t1_s, s.t2_s, s.shift_hz) for s in molecule.spins],
        )

    def __init__(
        self,
        molecule: Molecule,
        spectrometer: Spectrometer | None = None,
        *,
        optimal_control: bool = False,
        _store: PartStore | None = None,
        _peaks_hz: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        spectrometer = spectrometer or Spectrometer()
        frame = RotatingFrame(molecule)
        self.molecule, self.optimal_control = molecule, optimal_control
        self._store = _store or PartStore()  # the backend's, for the layouts of optimal control
        self._spectrometer = spectrometer
        self._peaks_hz = _peaks_hz or dict.fromkeys(molecule.channels, spectrometer.max_rf_hz)
        self.dt = self.tick_s = spectrometer.tick_s(frame)  # `transpile` may replace the first
        spins = [(k,) for k in range(molecule.num_spins)]
        rate = sum(1 / (spin.t2_s or _TYPICAL_T2_S) for spin in molecule.spins) / 2

        def lasting(duration_s: float) -> InstructionProperties:
            return InstructionProperties(float(duration_s), -math.expm1(-rate * duration_s))

        selective_s = _TYPICAL_SELECTIVE_CYCLES / frame.separations_hz.min(1)
        pulses_s = np.maximum(0.25 / spectrometer.max_rf_hz, selective_s)
        rotations = dict(zip(spins, map(lasting, pulses_s), strict=True))
        self.add_instruction(RGate(Parameter("theta"), Parameter("phi")), rotations)
        for operation in (RZGate(Parameter("angle")), Measure(), Reset()):
            self.add_instruction(operation, {spin: lasting(0) for spin in spins})
        self.add_instruction(Delay(Parameter("duration")), dict.fromkeys(spins))
        for name in ("delay", DEPHASE):
            self.add_instruction(
                Instruction(TIMED_NAMES[name], 1, 0, [Parameter("duration")]),
                {spin: InstructionProperties(0.0) for spin in spins},
            )
        edges = {pair: lasting(0.5 / abs(hz)) for pair, hz in usable_couplings(molecule).items()}
        # Unusable edges join the uncoupled parts, so that the refusal is PlaceOnSpins's clear one.
        parts = scipy.sparse.csgraph.connected_components(np.isfinite(cz_times_s(molecule)))[1]
        firsts = np.unique(parts, return_index=True)[1].tolist()
        edges |= {pair: InstructionProperties(error=1.0) for pair in pairwise(firsts)}
        if edges:
            both_ways = edges | {pair[::-1]: properties for pair, properties in edges.items()}
            self.add_instruction(RZZGate(Parameter("angle")), both_ways)
            self.add_instruction(
                Instruction(TIMED_NAMES["rzz"], 2, 0, [Parameter("duration")]),
                {pair: InstructionProperties(0.0, edge.error) for pair, edge in both_ways.items()},
            )
        any_width = {NAME: JEvolution, DEPHASE: Dephase, PULSE_GATE: PulseGate}
        any_width |= dict.fromkeys(_TIMED_ON_ALL_SPINS, Instruction)
        for name, kind in (any_width | {"barrier": Barrier} | _REFUSED_LATER).items():
            self.add_instruction(kind, name=name)

    def seconds_to_dt(self, duration: float) -> int:
        """Without Qiskit's warning about rounding, since the durations here are typical ones."""
        return round(duration / self.dt)

    def durations(self) -> InstructionDurations:
        """In whole ticks, and with the timed instructions that are too wide to have properties."""
        listed = super().durations().duration_by_name_qubits.items()
        ticks = [(*key, self.seconds_to_dt(seconds), "dt") for key, (seconds, _) in listed]
        wide = [(name, None, 0, "dt") for name in _TIMED_ON_ALL_SPINS]
        return InstructionDurations([*ticks, *wide], self.dt)

    def get(self, key: str, default: Any = None) -> Any:
        """Qiskit's padding pass asks for durations this way."""
        if key in _TIMED_ON_ALL_SPINS:
            return {tuple(range(self.num_qubits)): InstructionProperties(0.0)}
        return super().get(key, default)

    def _require_playable(self, schedule: Schedule) -> None:
        require_same_molecule(schedule, self.molecule)
        require_within_limits(schedule, self._spectrometer, self._peaks_hz)

    def __getstate__(self) -> dict[str, Any]:
        own = "molecule", "optimal_control", "tick_s", "_store", "_spectrometer", "_peaks_hz"
        return {"target": super().__getstate__(), **{key: getattr(self, key) for key in own}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state["target"])
        self.molecule, self.optimal_control = state["molecule"], state.get("optimal_control", False)
        self.tick_s = state.get("tick_s", self.dt)
        self._store = state.get("_store", PartStore())
        self._spectrometer = state.get("_spectrometer", Spectrometer())
        usual_hz = dict.fromkeys(self.molecule.channels, self._spectrometer.max_rf_hz)
        self._peaks_hz = state.get("_peaks_hz", usual_hz)


def usable_couplings(molecule: Molecule) -> dict[Pair, float]:
    """The couplings through which a CZ is quicker than by swapping up to a stronger one."""
    direct_s = cz_times_s(molecule)
    swapping_s = 3 * scipy.sparse.csgraph.shortest_path(
        np.where(np.isfinite(direct_s), direct_s, 0)
    )
    return {
        (k, j): hz
        for (k, j), hz in molecule.pairs_hz.items()
        if np.isfinite(direct_s[k, j])
        and direct_s[k, j] <= (swapping_s[k][:, None] + direct_s + swapping_s[j]).min()
    }
