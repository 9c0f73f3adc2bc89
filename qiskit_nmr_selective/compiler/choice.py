"""Which compiler serves a backend's settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from qiskit.circuit import QuantumCircuit

from ..basics import checks
from ..basics.limits import MAX_SEARCHED_SPINS
from ..pulses.paper.gaussian import PAPER_CORRECTIONS
from ..transpiler import NMRTarget
from ..transpiler.pulse_gate import own_schedules
from .interface import Compiler, Settings, shared_compiler
from .lab import LabCompiler
from .optimal import OptimalCompiler
from .paper import PaperCompiler
from .polished import PolishedCompiler
from .refined import RefinedCompiler

_COMPILERS: dict[str, type[Compiler]] = {
    **dict.fromkeys(PAPER_CORRECTIONS, PaperCompiler),
    "refined": RefinedCompiler,
    "optimal": OptimalCompiler,
}
CORRECTIONS = tuple(_COMPILERS)
_SAME_HZ = 1e-6  # carriers that differ by less turn no spin


def make_compiler(settings: Settings) -> Compiler:
    kind = _COMPILERS[checks.one_of(settings.correction, CORRECTIONS, "correction")]
    if kind is OptimalCompiler and settings.molecule.num_spins > MAX_SEARCHED_SPINS:
        kind = PolishedCompiler
    return LabCompiler(kind(settings)) if settings.for_lab else kind(settings)


def at_carriers(compiler: Compiler, carriers_hz: Mapping[str, float]) -> Compiler:
    """Itself, or one like it whose schedules have these carriers."""
    own_hz = compiler.frame.carriers_hz
    if all(abs(carriers_hz[isotope] - hz) < _SAME_HZ for isotope, hz in own_hz.items()):
        return compiler
    carriers = tuple((isotope, float(carriers_hz[isotope])) for isotope in own_hz)
    return shared_compiler(make_compiler, replace(compiler.settings, carriers_hz=carriers))


def for_own_pulses(
    compiler: Compiler, target: NMRTarget, circuits: Sequence[QuantumCircuit]
) -> Compiler:
    """At the carriers of their `PulseGate`s, which must be playable without any change."""
    schedules = [schedule for circuit in circuits for schedule in own_schedules(circuit)]
    for schedule in schedules:
        target._require_playable(schedule)
    compiler = at_carriers(compiler, schedules[0].carriers_hz) if schedules else compiler
    for other in schedules:
        for isotope, hz in compiler.frame.carriers_hz.items():
            if abs(other.carriers_hz[isotope] - hz) >= _SAME_HZ:
                raise ValueError(
                    f"two PulseGates have different carriers for {isotope}, {hz:.10g} Hz and "
                    f"{other.carriers_hz[isotope]:.10g} Hz, but a carrier cannot move within an "
                    "experiment. Give the console fixed_carriers_hz, and make both for those."
                )
    return compiler
