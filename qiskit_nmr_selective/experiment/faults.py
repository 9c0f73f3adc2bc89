"""What an experiment must know to undo its faults, as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from ..basics import checks, limits
from ..basics.arrays import Matrices
from ..molecule import Molecule
from ..numerics.ensemble import LAB_PROFILE
from ..numerics.rf_profile import RFProfile, Table, profile_table
from .matrices import is_unitary, matrix_from_dict, matrix_to_dict


@dataclass(frozen=True)
class CalibrationErrors:
    """Standard errors, each of which holds for any spin or channel.

    The defaults are what is usual where a value comes from a table, or has not been measured.

    Attributes:
        shift_hz, coupling_hz: Of a shift, and of a J.
        t1, t2: As shares of those times.
        field: Of a channel's RF field, whether it is observed or not, as a share of it.
        gain, phase_deg: Of an amplifier's curves, against the hard pulse.
        profile: Of the RF profile's width, as a share of it.
    """

    shift_hz: float = 1.0
    coupling_hz: float = 0.2
    t1: float = 0.2
    t2: float = 0.2
    field: float = 0.02
    gain: float = 0.03
    phase_deg: float = 1.0
    profile: float = 0.3


def stated_errors(value: Any, field: str) -> dict[str, float]:
    """Some of the fields of `CalibrationErrors`."""
    names = [each.name for each in fields(CalibrationErrors)]
    return {
        checks.one_of(name, names, f"a key of {field}"): checks.non_negative(
            error, f"{field}[{name!r}]"
        )
        for name, error in checks.record(value, field).items()
    }


@dataclass(frozen=True, eq=False)
class Mitigation:
    """The relaxation times are those of the experiment's molecule.

    Attributes:
        rf_profiles: Rows (RF scale, share), by isotope. Without any, +/-3 % is assumed.
        unitaries: What each circuit is meant to do, on all the spins.
    """

    rf_profiles: Mapping[str, Table]
    errors: CalibrationErrors
    unitaries: tuple[Matrices, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mitigation) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.errors)

    def profile(self, molecule: Molecule) -> RFProfile:
        return RFProfile.of(
            molecule, self.rf_profiles or dict.fromkeys(molecule.channels, LAB_PROFILE)
        )

    def cautions(self) -> list[str]:
        caution = (
            "the console has no RF profile, so mitigation assumes a field within 3 %, and its "
            "standard errors may be too small. Calibrate with quick=False, or state rf_profile."
        )
        return [] if self.rf_profiles else [caution]

    def require_fitting(self, molecule: Molecule, circuits: int) -> None:
        """For a file that was damaged."""
        require_mitigable(molecule)
        if self.rf_profiles:
            checks.record(self.rf_profiles, "rf_profiles", *molecule.channels)
        spins = molecule.num_spins
        if len(self.unitaries) != circuits or not all(is_unitary(u, spins) for u in self.unitaries):
            raise ValueError("unitaries must hold one unitary on all the spins for each circuit")

    def to_dict(self) -> dict[str, Any]:
        return {
            "rf_profiles": {i: list(map(list, table)) for i, table in self.rf_profiles.items()},
            "errors": asdict(self.errors),
            "unitaries": list(map(matrix_to_dict, self.unitaries)),
        }

    @classmethod
    def from_dict(cls, data: Any) -> Mitigation:
        checks.record(data, "mitigation", "rf_profiles", "errors", "unitaries")
        tables = checks.record(data["rf_profiles"], "rf_profiles").items()
        return cls(
            {isotope: profile_table(table, "rf_profiles") for isotope, table in tables},
            CalibrationErrors(**stated_errors(data["errors"], "errors")),
            tuple(
                matrix_from_dict(u, "unitaries")
                for u in checks.sequence(data["unitaries"], "unitaries")
            ),
        )


def require_mitigable(molecule: Molecule) -> None:
    limits.require_at_most(
        molecule.num_spins,
        limits.MAX_MITIGATED_SPINS,
        "With mitigate=True, the number of spins in the molecule",
        "Decouple an isotope and leave out its spins, or do without mitigation.",
    )
    if lacking := [spin.name for spin in molecule.spins if not (spin.t1_s and spin.t2_s)]:
        raise ValueError(
            f"mitigate=True needs both T1 and T2 of {', '.join(lacking)}. Calibrate with "
            "relaxation=True, or put the times into the molecule's table."
        )
