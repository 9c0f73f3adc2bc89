"""Which compiler serves a backend's settings."""

from ..basics import checks
from ..basics.limits import MAX_SEARCHED_SPINS
from ..pulses.paper.gaussian import PAPER_CORRECTIONS
from .interface import Compiler, Settings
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


def make_compiler(settings: Settings) -> Compiler:
    kind = _COMPILERS[checks.one_of(settings.correction, CORRECTIONS, "correction")]
    if kind is OptimalCompiler and settings.molecule.num_spins > MAX_SEARCHED_SPINS:
        kind = PolishedCompiler
    return LabCompiler(kind(settings)) if settings.for_lab else kind(settings)
