"""The j_evolution instruction, the Target and the passes."""

from .decompose import DecomposeGates
from .evolution import JEvolution
from .measurements import DeferMeasurements
from .one_qubit import MergeOneQubitGates, MoveZRotationsToEnd
from .placement import PlaceOnSpins
from .refocus import RefocusCouplings
from .target import NMRTarget

__all__ = [
    "DecomposeGates",
    "DeferMeasurements",
    "JEvolution",
    "MergeOneQubitGates",
    "MoveZRotationsToEnd",
    "NMRTarget",
    "PlaceOnSpins",
    "RefocusCouplings",
]
