"""A molecule's shifts and couplings, fitted again to the thermal spectra of today's sample."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from ...basics import checks, files, limits
from ...basics.blas import one_blas_thread
from ...basics.messages import NMRWarning, either, option
from ...molecule import Molecule
from ...physics.frame import RotatingFrame
from ...simulation import Signal
from .calibration import Calibration, calibrate
from .lines import Lines
from .response import REACH_HZ, Trace
from .signals import checked_signal, require_found, require_in_band

# A fit moves the lines linearly and keeps their strengths, so it is repeated from its own result.
_MOST_ROUNDS, _SETTLED_HZ = 5, 0.05
_POOR_MISFIT = 0.15  # of the signal


@dataclass(frozen=True, eq=False)
class FittedMolecule(Molecule):
    """A Molecule that also knows how well it was measured. It saves and compares as a plain one.

    Attributes:
        shift_errors_hz: The standard error of each fitted shift, by the spin's name.
        coupling_errors_hz: That of each fitted coupling, by the two names.
        residual: The largest share of a spectrum that neither the fit nor noise explains.
    """

    shift_errors_hz: Mapping[str, float] = field(default_factory=dict)
    coupling_errors_hz: Mapping[tuple[str, str], float] = field(default_factory=dict)
    residual: float = 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Molecule) and _table(self) == _table(other)

    __hash__ = Molecule.__hash__


def fit_molecule(
    molecule: Molecule, signals: Sequence[Signal] | Signal, *, couplings: bool = False
) -> FittedMolecule:
    """Refit a table whose lines are up to 10 Hz off, from pulse-and-acquire FIDs.

    Each signal's `carrier_hz` must be on the table's scale of shifts. An isotope without a signal
    keeps its shifts. With `couplings`, those that the table lists are fitted too; a spectrum does
    not show their signs, so they keep them.
    """
    if not isinstance(molecule, Molecule):
        raise TypeError(f"expected a Molecule, not {type(molecule).__name__}; see Molecule.load")
    limits.require_at_most(
        molecule.num_spins, limits.MAX_SPECTRUM_FIT_SPINS, "The number of spins in a fit", ""
    )
    given = checks.sequence([signals] if isinstance(signals, Signal) else signals, "signals")
    if not given:
        raise ValueError("signals must hold at least one thermal spectrum")
    refit = (
        "" if couplings else f" If the couplings have changed, pass {option('couplings', True)}."
    )
    with one_blas_thread():
        for _ in range(_MOST_ROUNDS):
            calibration = _calibration(molecule, given, couplings)
            molecule = fitted = _adjusted(molecule, calibration)
            changes_hz = calibration.values[: calibration.unknowns.couplings.stop]
            is_lost = any(map(calibration.missing_spins, range(len(given))))
            if is_lost or abs(changes_hz).max() < _SETTLED_HZ:
                break
        for index in range(len(given)):
            with files.naming(f"signal {index + 1}"):
                require_found(calibration, index, _scale_advice() + refit)
    if fitted.residual > _POOR_MISFIT:
        warnings.warn(
            f"the fit leaves {fitted.residual:.0%} of a spectrum unexplained. Shim, or look for a "
            f"coupling that the table lacks.{refit}",
            NMRWarning,
            stacklevel=2,
        )
    return fitted


def _scale_advice() -> str:
    return (
        f"The table must be within {REACH_HZ:g} Hz. If its shifts are not counted from 0 ppm, give "
        + either("read_fid the carrier_hz on its scale.", "the carrier on its scale: --carrier-hz.")
    )


def _calibration(molecule: Molecule, signals: Sequence[Signal], couplings: bool) -> Calibration:
    traces = []
    for number, signal in enumerate(signals, 1):
        with files.naming(f"signal {number}"):
            traces.append(_thermal_trace(molecule, checked_signal(signal)))
            require_in_band(traces[-1], _scale_advice())
    return calibrate(traces, couplings)


def _table(molecule: Molecule) -> dict[str, object]:
    return {item.name: getattr(molecule, item.name) for item in fields(Molecule)}


def _thermal_trace(molecule: Molecule, signal: Signal) -> Trace:
    spins = molecule.channels[checks.one_of(signal.isotope, molecule.channels, "its isotope")]
    carriers_hz = RotatingFrame(molecule).carriers_hz | {signal.isotope: signal.carrier_hz}
    lines = Lines(molecule, carriers_hz, signal.isotope, "isotropic")
    return Trace(signal, lines, lines.strengths.sum(0) ** 2 + 0j, spins)


def _adjusted(molecule: Molecule, calibration: Calibration) -> FittedMolecule:
    names, spins, pairs_hz = molecule.names, list(molecule.spins), molecule.pairs_hz
    unknowns = calibration.unknowns
    fitted = zip(calibration.values.tolist(), calibration.errors.tolist(), strict=True)
    shift_errors, coupling_errors = {}, {}
    for members, (change_hz, error_hz) in zip(unknowns.shift_sets, fitted, strict=False):
        for k in members:
            spins[k] = replace(spins[k], shift_hz=spins[k].shift_hz + change_hz)
            shift_errors[names[k]] = error_hz
    for pairs, (change_hz, error_hz) in zip(unknowns.coupling_sets, fitted, strict=False):
        for k, j in pairs:
            # An unresolved coupling may wander through zero.
            pairs_hz[k, j] = math.copysign(pairs_hz[k, j] + change_hz, pairs_hz[k, j])
            coupling_errors[names[k], names[j]] = error_hz
    return FittedMolecule(
        molecule.name,
        tuple(spins),
        tuple((names[k], names[j], hz) for (k, j), hz in pairs_hz.items()),
        molecule.source,
        molecule.decoupled,
        shift_errors,
        coupling_errors,
        max(calibration.misfits),
    )
