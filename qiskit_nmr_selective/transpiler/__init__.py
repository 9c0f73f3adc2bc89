"""The instructions j_evolution, dephase and pulse_gate, the Target and the passes."""

from .decompose import DecomposeGates
from .dephase import Dephase
from .j_evolution import JEvolution
from .measurements import DeferMeasurements
from .one_qubit import MergeOneQubitGates, MoveZRotationsToEnd
from .placement import PlaceOnSpins
from .pulse_gate import PulseGate
from .refocus import RefocusCouplings
from .target import NMRTarget

__all__ = [
    "DecomposeGates",
    "DeferMeasurements",
    "Dephase",
    "JEvolution",
    "MergeOneQubitGates",
    "MoveZRotationsToEnd",
    "NMRTarget",
    "PlaceOnSpins",
    "PulseGate",
    "RefocusCouplings",
]
