"""How long the spins need to return to equilibrium between two scans."""

import math
from collections.abc import Sequence

from ..molecule import Molecule

USUAL_WAIT_IN_T1 = 5
LEAST_WAIT_IN_T1 = 4  # after which a spin lacks less than 2 % of its polarisation
# An unknown T1 is planned for as long, like a carbon's without protons. It is warned of only if
# even a short one, which few small molecules undercut, would be too long.
LONG_T1_S, _SHORT_T1_S = 12.0, 1.0


def usual_recycle_s(molecule: Molecule, preferred_limit_s: float = math.inf) -> float:
    """It passes a console's limit only as far as a known T1 demands."""
    usual_s = USUAL_WAIT_IN_T1 * max(spin.t1_s or LONG_T1_S for spin in molecule.spins)
    least_s = LEAST_WAIT_IN_T1 * max(spin.t1_s or 0 for spin in molecule.spins)
    return max(least_s, min(usual_s, preferred_limit_s))


def outlasting_t1(molecule: Molecule, spins: Sequence[int], wait_s: float) -> str | None:
    """Names the longest T1 of these spins for a message, if the wait is too short for it."""
    slowest = max((molecule.spins[k] for k in spins), key=lambda spin: spin.t1_s or _SHORT_T1_S)
    if wait_s >= LEAST_WAIT_IN_T1 * (slowest.t1_s or _SHORT_T1_S):
        return None
    return f"the T1 of {slowest.name}, {slowest.t1_s:g} s" if slowest.t1_s else "any likely T1"
