"""The stage plugins, both named "nmr_selective"."""

from qiskit.transpiler import PassManager, PassManagerConfig, TranspilerError
from qiskit.transpiler.basepasses import BasePass
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin

from ..basics.limits import MAX_SEARCHED_SPINS
from .as_written import KeepAsWritten
from .decompose import DecomposeGates
from .measurements import DeferMeasurements
from .one_qubit import MergeOneQubitGates, MoveZRotationsToEnd, MoveZRotationsWithinBlocks
from .placement import PlaceOnSpins
from .refocus import RefocusAsWritten, RefocusCouplings, RefocusEachBlock
from .target import NMRTarget
from .timing import AddTiming, RemoveTiming
from .waveform_placement import PlaceForWaveforms

PLUGIN_NAME = "nmr_selective"
_QISKIT_SCHEDULERS = ("alap", "asap")


def lowering_passes(
    target: NMRTarget, as_written: bool, *, merge_blocks: bool = True, refocus: bool = True
) -> list[BasePass]:
    """From a placed circuit to the ideal network. They leave such a network as it is.

    Without `refocus`, any rzz gates and delays stay in the circuit.
    """
    molecule, dt = target.molecule, target.dt
    passes: list[BasePass] = [RemoveTiming(), DeferMeasurements()]
    if as_written:
        passes += [
            DecomposeGates(merge_blocks=False, keep_angles=True),
            KeepAsWritten(molecule, dt, target.tick_s),
            RefocusAsWritten(molecule, dt),
            MoveZRotationsToEnd(keep_labels=True),
        ]
    else:
        by_block = target.optimal_control
        passes += [
            DecomposeGates(merge_blocks),
            RefocusEachBlock(molecule, dt) if by_block else RefocusCouplings(molecule, dt),
            MergeOneQubitGates(),
            MoveZRotationsWithinBlocks() if by_block else MoveZRotationsToEnd(),
        ]
    return [task for task in passes if refocus or not isinstance(task, RefocusCouplings)]


class TranslationPlugin(PassManagerStagePlugin):
    """Goes all the way to the ideal network, which Qiskit's optimisation loop cannot spoil.

    For one of Qiskit's own schedulers it stops before the echoes, and adds the gates' lengths.
    """

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        config, target = pass_manager_config, _nmr_target(pass_manager_config)
        as_written = optimization_level == 0
        timed = config.scheduling_method in _QISKIT_SCHEDULERS
        searched = target.optimal_control and target.num_qubits <= MAX_SEARCHED_SPINS
        placement = (PlaceForWaveforms if searched else PlaceOnSpins)(
            target,
            keep_layout=bool(config.initial_layout) or _chosen(config.layout_method),
            keep_routing=as_written or _chosen(config.routing_method),
            target_edges_only=timed,
            as_written=as_written,
        )
        lowering = lowering_passes(target, as_written, refocus=not timed)
        if timed:
            lowering.append(AddTiming(target.molecule, target.dt))
        return PassManager([RemoveTiming(), DeferMeasurements(), placement, *lowering])


class SchedulingPlugin(PassManagerStagePlugin):
    """Runs last, and lowers whatever the stages before it have left or changed."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        target = _nmr_target(pass_manager_config)
        return PassManager(lowering_passes(target, optimization_level == 0))


def _chosen(method: str | None) -> bool:
    return method not in (None, "default")


def _nmr_target(config: PassManagerConfig) -> NMRTarget:
    if not isinstance(config.target, NMRTarget):
        raise TranspilerError(
            f"the {PLUGIN_NAME!r} plugin needs a molecule, and this target has none. Pass an "
            "NMRBackend or its target, without basis_gates or coupling_map."
        )
    return config.target
