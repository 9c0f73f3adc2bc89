"""The conditions of an ordinary sample in an ordinary probe."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ..basics import checks
from ..basics.limits import MAX_OPTIMAL_SPINS
from ..basics.warning import warn
from ..compiler.choice import CORRECTIONS
from ..molecule import Molecule
from ..numerics.ensemble import LAB_INHOMOGENEITY
from ..pulses.paper.gaussian import PAPER_CORRECTIONS

_SPREADS = {name: value for name, value in asdict(LAB_INHOMOGENEITY).items() if value}


def lab_options(molecule: Molecule, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given keywords of NMRBackend, with the lab's for the rest.

    The paper's levels withstand no spread, so there they are left out, with a warning.
    """
    has_shapes = any(given.get(key) is not None for key in ("flip_shape", "rotation_shape"))
    best = "optimal" if molecule.num_spins <= MAX_OPTIMAL_SPINS and not has_shapes else "refined"
    options = {"correction": best, "coupling": "isotropic", **given}
    correction = checks.one_of(options["correction"], CORRECTIONS, "correction")
    if correction not in PAPER_CORRECTIONS:
        return _SPREADS | options | {"_for_lab": True, "_for_profile": "rf_spread" not in given}
    if dropped := [f"{key}={value:g}" for key, value in _SPREADS.items() if key not in options]:
        warn(
            f'correction="{correction}" cannot withstand the lab\'s '
            f"{' or '.join(dropped)}, so its schedules and their estimates leave that out"
        )
    return options
