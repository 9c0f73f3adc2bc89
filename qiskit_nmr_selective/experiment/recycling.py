"""How the spins return to equilibrium: between two scans, and during a long circuit."""

import math
from collections.abc import Sequence

from ..compiler.time_penalty import DEFAULT_T1_S
from ..molecule import Molecule
from ..molecule.system import gammas_of

USUAL_WAIT_IN_T1 = 5
LEAST_WAIT_IN_T1 = 4  # after which a spin lacks less than 2 % of its polarisation
# An unknown T1 is planned for as long, like a carbon's without protons. It is warned of only if
# even a short one, which few small molecules undercut, would be too long.
LONG_T1_S, _SHORT_T1_S = 12.0, 1.0
_MOST_RECOVERY = 0.05  # of the prepared signal; less is not worth twice the runs


def usual_recycle_s(molecule: Molecule, preferred_limit_s: float = math.inf) -> float:
    """It passes a console's limit only as far as a known T1 demands."""
    usual_s = USUAL_WAIT_IN_T1 * max(spin.t1_s or LONG_T1_S for spin in molecule.spins)
    least_s = LEAST_WAIT_IN_T1 * max(spin.t1_s or 0 for spin in molecule.spins)
    return max(least_s, min(usual_s, preferred_limit_s))


def recovers(molecule: Molecule, spins: Sequence[int], pure_yield: float, time_s: float) -> bool:
    """Whether T1 brings back so much polarisation that the qubits are in no valid state.

    That of a single qubit only grows to the yield, and so leads to |0>.
    """
    gammas = abs(gammas_of(molecule))
    rate_per_s = max(gammas[k] / (molecule.spins[k].t1_s or DEFAULT_T1_S) for k in spins)
    return len(spins) > 1 and bool(time_s * rate_per_s > _MOST_RECOVERY * pure_yield)


def outlasting_t1(molecule: Molecule, spins: Sequence[int], wait_s: float) -> str | None:
    """Names the longest T1 of these spins for a message, if the wait is too short for it."""
    slowest = max((molecule.spins[k] for k in spins), key=lambda spin: spin.t1_s or _SHORT_T1_S)
    if wait_s >= LEAST_WAIT_IN_T1 * (slowest.t1_s or _SHORT_T1_S):
        return None
    return f"the T1 of {slowest.name}, {slowest.t1_s:g} s" if slowest.t1_s else "any likely T1"
