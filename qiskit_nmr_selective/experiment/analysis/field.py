"""Faults that the fits of single runs show: lines that have moved, broadened or changed."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...simulation.readout import line_widths_hz
from ...spectra.amplitudes.reading import Reading
from ..runs import Run, named
from .references import References

Readings = Sequence[tuple[Run, Reading]]

# Robust pulses are made for lines 1 Hz off, and start to fail at the first of these. A run that
# has drifted from a good reference is named at the second, which the locks of benchtops stay below.
_STALE_HZ, _DRIFTED_HZ = 2.5, 3.5
# The lines of a run may be wider or narrower than the reference's by the first factor, and those
# may be wider than planned by the second.
_WIDTH_CHANGE, _WIDER_THAN_PLANNED = 2.0, 4.0
_POOR_MISFIT = 0.1  # of a run's signal, or of a unit product's
_FAINT = 0.05  # of the latter; the lines of a weaker run say little about the field
_CERTAIN = 3  # standard errors


def reference_faults(references: References) -> Iterator[str]:
    """Those that all the runs share."""
    lineshapes = references.lineshapes
    shift_sets, moves_hz = lineshapes.unknowns.shift_sets, lineshapes.changes_hz()
    worst = int(abs(moves_hz[: len(shift_sets)]).argmax())
    move_hz = moves_hz[worst]
    if abs(move_hz) >= _STALE_HZ and abs(move_hz) > _CERTAIN * lineshapes.errors_hz()[worst]:
        spin = references.molecule.spins[shift_sets[worst][0]]
        yield (
            f"in {named(references.run(spin.isotope))}, {spin.name} lies {move_hz:+.1f} "
            "Hz from the shift that the pulses were made for. Fit the molecule again "
            "(fit_molecule), and make the experiment anew."
        )
    for run, fitted in zip(references.runs, lineshapes.fitted, strict=True):
        if fitted.misfit > _POOR_MISFIT:
            yield _misfit_message([(fitted.misfit, run)])


def poor_shim(references: References, line_width_hz: float) -> str | None:
    """Of the whole day, as the first part of a sentence."""
    planned_hz = line_widths_hz(references.molecule, line_width_hz, True)
    for run, fitted in zip(references.runs, references.lineshapes.fitted, strict=True):
        width_hz, wanted_hz = fitted.width_hz, planned_hz[list(run.spins)].max()
        resolution_hz = fitted.regions.step_hz / np.pi
        if width_hz > _WIDER_THAN_PLANNED * max(wanted_hz, resolution_hz):
            return (
                f"the shim is poor: the lines of {named(run)} are {width_hz:.1f} Hz wide, where "
                f"{wanted_hz:.1f} Hz was planned"
            )
    return None


def run_faults(references: References, readings: Readings) -> Iterator[str]:
    """Those that make a run unlike its reference."""
    lineshapes = references.lineshapes
    drifted, reshimmed, misfits = [], [], []
    for reference, fitted in zip(references.runs, lineshapes.fitted, strict=True):
        moves_hz = lineshapes.changes_hz()[lineshapes.unknowns.shift_places(fitted.trace)]
        for run, reading in readings:
            if run.observe != reference.observe:
                continue
            if (share := reading.misfit_share) > _POOR_MISFIT:
                misfits.append((share, run))
            if reading.is_empty or np.linalg.norm(reading.coordinates) < _FAINT * reading.unit:
                continue
            leeway = _CERTAIN * reading.rate_error
            off_hz = min(abs(moves_hz + reading.drift_hz).max(), _STALE_HZ + abs(reading.drift_hz))
            widths_hz = sorted([fitted.width_hz, fitted.width_hz + reading.broadening_hz])
            if off_hz - leeway.imag / (2 * np.pi) > _DRIFTED_HZ:
                drifted.append((reading.drift_hz, run))
            if widths_hz[1] - leeway.real / np.pi > _WIDTH_CHANGE * widths_hz[0]:
                reshimmed.append((widths_hz, run if reading.broadening_hz > 0 else reference))
    if drifted:
        yield (
            f"the lines of {named(*(run for _, run in drifted))} have drifted by up to "
            f"{max((hz for hz, _ in drifted), key=abs):+.1f} Hz from the reference's, so the "
            "pulses were off resonance. Check the lock, and acquire again."
        )
    if reshimmed:
        narrow_hz, wide_hz = max(widths_hz for widths_hz, _ in reshimmed)
        yield (
            f"the shim was poor in {named(*{run.name: run for _, run in reshimmed}.values())}: "
            f"lines are up to {wide_hz:.1f} Hz wide, against {narrow_hz:.1f} Hz in other runs. "
            "Shim, and acquire again."
        )
    if misfits := [item for item in misfits if all(item[1] is not run for _, run in reshimmed)]:
        yield _misfit_message(misfits)


def _misfit_message(misfits: Sequence[tuple[float, Run]]) -> str:
    return (
        f"the fit leaves a residual of up to {max(share for share, _ in misfits):.0%} of the "
        f"signal in {named(*(run for _, run in misfits))}. The shim may have changed, a "
        "foreign peak may lie on a line, or the data may be another run's."
    )
