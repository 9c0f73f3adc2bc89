"""A molecule's shifts and couplings, fitted again to the thermal spectra of today's sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ...basics import checks, files, limits
from ...basics.blas import one_blas_thread
from ...basics.warning import warn
from ...molecule import Molecule
from ...simulation import Signal
from .approaches import GOOD_MISFIT, wide_lines_hz
from .assignment import TABLE_SHIFT_HZ, Assignment, thermal_trace
from .lineshape_fit import LineshapeFit
from .multiplet_search import MOST_MOVE_HZ
from .refusals import checked_signal, require_found, require_in_band
from .regions import distances_hz
from .response import REACH_HZ

_POOR_MISFIT = 0.15  # of the signal
_UNEVEN_AREAS = 1.6  # the ratio of two multiplets' areas; an unlisted splitting would make it 2
_SCALE_ADVICE = (
    f"The table must be within {MOST_MOVE_HZ:g} Hz. If its shifts are not counted from 0 ppm, "
    "give read_fid the carrier_hz on its scale."
)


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
        return isinstance(other, Molecule) and _molecule_fields(self) == _molecule_fields(other)

    __hash__ = Molecule.__hash__


def fit_molecule(
    molecule: Molecule, signals: Sequence[Signal] | Signal, *, couplings: bool = False
) -> FittedMolecule:
    """Refit a table whose lines are up to 100 Hz off, from pulse-and-acquire FIDs.

    Each signal's `carrier_hz` must be on the table's scale of shifts. An isotope without a signal
    keeps its shifts. With `couplings`, those that the table lists are fitted too; a spectrum does
    not show their signs, so they keep them. It warns if another assignment fits as well.
    """
    require_fittable(molecule)
    given = checks.sequence([signals] if isinstance(signals, Signal) else signals, "signals")
    if not given:
        raise ValueError("signals must hold at least one thermal spectrum")
    by_name = {f"signal {number}": signal for number, signal in enumerate(given, 1)}
    fit = fit_thermal_spectra(molecule, by_name, couplings, _SCALE_ADVICE, TABLE_SHIFT_HZ)
    warn(*fit.cautions)
    return fit.molecule


def require_fittable(molecule: Molecule) -> None:
    if not isinstance(molecule, Molecule):
        raise TypeError(f"expected a Molecule, not {type(molecule).__name__}; see Molecule.load")
    limits.require_at_most(
        molecule.num_spins, limits.MAX_SPECTRUM_FIT_SPINS, "The number of spins in a fit", ""
    )


class ThermalFit(NamedTuple):
    molecule: FittedMolecule
    lineshapes: LineshapeFit  # with a trace for each signal
    cautions: list[str]


@one_blas_thread()
def fit_thermal_spectra(
    molecule: Molecule, signals: Mapping[str, Signal], couplings: bool, advice: str, apart_hz: float
) -> ThermalFit:
    """Messages use the keys of `signals`. `advice` says what to do if the lines are not found.

    `apart_hz` is as in `Assignment`.
    """
    refit = "" if couplings else " If the couplings have changed, pass couplings=True."
    checked = []
    for name, signal in signals.items():
        with files.naming(name):
            checked.append(checked_signal(signal))
            require_in_band(thermal_trace(molecule, molecule, checked[-1]), advice)
    assignment = Assignment(molecule, checked, couplings, apart_hz)
    lineshapes = assignment.best.lineshapes
    if lineshapes.fault > GOOD_MISFIT and (widths_hz := wide_lines_hz(lineshapes.traces)):
        advice = (
            f"The peaks are about {min(widths_hz):.0f} Hz wide or more, which can hide the lines: "
            f"shim, and acquire again. {advice}"
        )
    for index, name in enumerate(signals):
        with files.naming(name):
            require_found(lineshapes, index, advice + refit)
    cautions = [*_rival_warnings(assignment), *_misfits(lineshapes, refit)]
    return ThermalFit(_with_errors(assignment), lineshapes, cautions)


def _molecule_fields(molecule: Molecule) -> dict[str, Any]:
    return {item.name: getattr(molecule, item.name) for item in fields(Molecule)}


def _with_errors(assignment: Assignment) -> FittedMolecule:
    """A rival's distance from the best fit counts as an error."""
    (molecule, lineshapes, values_hz), unknowns = assignment.best, assignment.unknowns
    spreads_hz = [abs(rival.values_hz - values_hz) for rival in assignment.rivals]
    errors_hz = np.max([lineshapes.errors_hz(), *spreads_hz], 0).tolist()
    names = molecule.names
    shift_errors_hz = {
        names[k]: error_hz
        for spins, error_hz in zip(unknowns.shift_sets, errors_hz, strict=False)
        for k in spins
    }
    coupling_errors_hz = {
        (names[k], names[j]): error_hz
        for pairs, error_hz in zip(
            unknowns.coupling_sets, errors_hz[unknowns.couplings], strict=True
        )
        for k, j in pairs
    }
    return FittedMolecule(
        **_molecule_fields(molecule),
        shift_errors_hz=shift_errors_hz,
        coupling_errors_hz=coupling_errors_hz,
        residual=lineshapes.misfit,
    )


def _rival_warnings(assignment: Assignment) -> Iterator[str]:
    names, unknowns = assignment.best.molecule.names, assignment.unknowns
    labels = [f"the shift of {names[spins[0]]}" for spins in unknowns.shift_sets]
    labels += [f"J({names[k]}, {names[j]})" for (k, j), *_ in unknowns.coupling_sets]
    best_hz = assignment.best.values_hz
    for rival in assignment.rivals[:1]:
        choices = [
            f"{labels[k]} = {rival.values_hz[k]:.2f} Hz instead of {best_hz[k]:.2f}"
            for k in assignment.differences(rival)
        ]
        yield (
            f"the fit is ambiguous: the spectra fit about as well with {', and '.join(choices)}. "
            "Start from a better table, shim, or add a spectrum of the coupled isotope."
        )


def _misfits(lineshapes: LineshapeFit, refit: str) -> Iterator[str]:
    if (misfit := lineshapes.misfit) > _POOR_MISFIT:
        yield (
            f"the fit leaves {misfit:.0%} of a spectrum unexplained. Shim, or look for a "
            f"coupling that the table lacks.{refit}"
        )
    for fitted in lineshapes.fitted:
        trace, areas = fitted.trace, fitted.areas
        weakest = trace.multiplets[np.argmin(areas)]
        lines_hz = fitted.response.frequencies_hz[0, trace.lines.of_spins(weakest)]
        is_flanked = (distances_hz(fitted.regions.foreign_hz, lines_hz) < 2 * REACH_HZ).any()
        if is_flanked and areas.max() > _UNEVEN_AREAS * areas.min():
            yield (
                f"the lines of {trace.table.names[weakest[0]]} are weak, and others stand beside "
                "them. If it has a coupling that the table lacks, its shift is off by half of it."
            )
