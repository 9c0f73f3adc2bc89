"""The physics that a simulation includes, checked before anything is allocated."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..basics import checks, limits
from ..basics.arrays import Reals
from ..molecule import Molecule
from ..numerics.ensemble import Isochromat, levels_of
from ..numerics.frame import COUPLING_MODELS, RotatingFrame
from ..numerics.hamiltonian import Hamiltonian
from ..numerics.rf_profile import RFProfile
from ..schedule import Pulse, Schedule

RFScale = float | Sequence[float] | Mapping[float, float]
OffsetErrors = float | Sequence[float] | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Dynamics:
    """How one isochromat evolves. T1 leads to the equilibrium that gives 1H this `polarization`."""

    isochromat: Isochromat
    isotropic: bool
    relaxation: bool
    polarization: float
    rough: bool = False  # the relaxation during a pulse need be right only to some percent

    def hamiltonian(self, schedule: Schedule) -> Hamiltonian:
        frame = RotatingFrame(schedule.molecule, schedule.carriers_hz)
        return Hamiltonian(frame, self.isotropic, self.isochromat.offset_errors_hz)

    def felt(self, pulse: Pulse, molecule: Molecule) -> Pulse:
        """With this isochromat's field on each channel."""
        scales = np.full(molecule.num_spins, self.isochromat.rf_scale)
        if (scales == 1).all():
            return pulse
        spins = molecule.channels
        return replace(
            pulse, channels={i: scales[spins[i][0]] * w for i, w in pulse.channels.items()}
        )


def ensemble(
    molecule: Molecule,
    coupling: str,
    rf_scale: RFScale | RFProfile = 1.0,
    offset_errors_hz: OffsetErrors = None,
    relaxation: bool = False,
    polarization: float = 0.0,
) -> list[Dynamics]:
    """One member for each RF scale, with weights that add up to 1."""
    isotropic = checks.one_of(coupling, COUPLING_MODELS, "coupling") == "isotropic"
    _require_size(molecule.num_spins, isotropic, relaxation)
    if relaxation and (lacking := [s.name for s in molecule.spins if not (s.t1_s or s.t2_s)]):
        raise ValueError(
            f"relaxation needs T1 or T2 for every spin, but {molecule.name} gives neither for "
            f"{', '.join(lacking)}. Add t1_s and t2_s to the molecule, or T1 and T2 to its table."
        )
    errors_hz = offset_errors(molecule, offset_errors_hz)
    polarization = checked_polarization(polarization)
    if isinstance(rf_scale, RFProfile):
        isochromats = levels_of(rf_scale, errors_hz)
    else:
        isochromats = [Isochromat(s, errors_hz, weight) for s, weight in _distribution(rf_scale)]
    return [Dynamics(each, isotropic, bool(relaxation), polarization) for each in isochromats]


def checked_polarization(polarization: float) -> float:
    if checks.non_negative(polarization, "polarization") > 1:
        raise ValueError(f"polarization must be at most 1, not {polarization}")
    return float(polarization)


def require_operator_size(spins: int) -> None:
    limits.require_at_most(
        spins,
        limits.MAX_OPERATOR_SPINS,
        "The number of spins in a propagator or density matrix",
        "Evolve a Statevector at one RF scale.",
    )


def _require_size(spins: int, isotropic: bool, relaxation: bool) -> None:
    for applies, limit, what in (
        (True, limits.MAX_STATE_SPINS, ""),
        (isotropic, limits.MAX_ISOTROPIC_SPINS, " with isotropic coupling"),
        (relaxation, limits.MAX_RELAXING_SPINS, " with relaxation"),
    ):
        if applies:
            advice = "schedule.error_budget gives estimates at any size."
            limits.require_at_most(spins, limit, f"The number of spins simulated{what}", advice)


def _distribution(rf_scale: RFScale) -> list[tuple[float, float]]:
    if isinstance(rf_scale, Mapping):
        given = list(rf_scale.items())
    else:
        given = [(s, 1.0) for s in (rf_scale if isinstance(rf_scale, Collection) else [rf_scale])]
    total = sum(checks.non_negative(weight, "a weight of rf_scale") for _, weight in given)
    if not total:
        raise ValueError("rf_scale must hold at least one scale with a weight above 0")
    return [(checks.non_negative(scale, "rf_scale"), weight / total) for scale, weight in given]


def offset_errors(molecule: Molecule, given: OffsetErrors) -> Reals:
    if isinstance(given, Mapping):
        for name in given:
            checks.one_of(name, molecule.names, "a key of offset_errors_hz")
        errors = [given.get(name, 0.0) for name in molecule.names]
    else:
        errors = list(given) if isinstance(given, Collection) else [given or 0] * molecule.num_spins
    if len(errors) != molecule.num_spins:
        raise ValueError(
            f"offset_errors_hz must hold {molecule.num_spins} values, not {len(errors)}"
        )
    return np.array([checks.finite(hz, "offset_errors_hz") for hz in errors])
