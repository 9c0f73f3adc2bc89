"""The instructions j_evolution and dephase, the Target and the passes."""

from .decompose import DecomposeGates
from .dephase import Dephase
from .j_evolution import JEvolution
from .measurements import DeferMeasurements
from .one_qubit import MergeOneQubitGates, MoveZRotationsToEnd
from .placement import PlaceOnSpins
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
    "RefocusCouplings",
]
