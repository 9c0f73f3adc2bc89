"""The runs of a known state. They check the sense of the axis, and measure the yield."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Reals
from ...simulation import Signal
from ...spectra.amplitudes.reading import Reading, read_run, with_unused
from ...spectra.amplitudes.readout_model import ReadoutModel
from ...spectra.fitting.noise import beyond_noise
from ...spectra.pictures import RunFit
from ..acquired import Data
from ..runs import PSEUDO_PURE, Run, named
from .references import References

_LEAST_SHARE, _MOST_SHARE = 0.3, 1.25  # of the planned signal, for a run to count as itself
_CERTAIN = 3  # standard errors, by which it must lie outside those
_MOST_PHASE_RAD = 0.25


class _Check(NamedTuple):
    """`share` is the run's signal over the planned one, and `phase_rad` its turn from that."""

    share: float
    variance: float
    slopes: Reals  # by the unknowns of the references' fit
    phase_rad: float  # beyond its noise


class KnownStates:
    """`prepared` holds the spins of the pseudo-pure state. `model_of` replaces the references'.

    Attributes:
        refusals: Why some runs cannot be what they should. The other attributes are then void.
        pure_yield: As measured, or as planned if no run shows it.
        yield_error, yield_slopes: Its standard error from those runs, and its slopes by the
            unknowns of the references' fit, as shares of itself.
        phase_error_rad: Of one run: as expected, or as these runs have it if that is more.
    """

    def __init__(
        self,
        references: References,
        data: Data,
        prepared: Sequence[int],
        planned_yield: float,
        phase_error_rad: float,
        model_of: Callable[[Run, Sequence[int], float], ReadoutModel] | None = None,
    ) -> None:
        self._references, self._model_of = references, model_of or references.known_state_model
        self.refusals: list[str] = []
        self.pictures: dict[str, RunFit] = {}
        self.readings: list[tuple[Run, Reading]] = []
        self._checks = [(run, self._check(run, s, prepared, planned_yield)) for run, s in data]
        # A phase from the reference's holds the errors of two runs.
        turns = [check.phase_rad**2 / 2 for _, check in self._checks]
        self.phase_error_rad = max(phase_error_rad, math.sqrt(np.mean(turns or [0])))
        self.pure_yield, self.yield_error = planned_yield, 0.0
        self.yield_slopes = np.zeros(len(references.lineshapes.values))
        if pure := [check for run, check in self._checks if run.role == PSEUDO_PURE]:
            shares, variances, slopes, _ = map(np.array, zip(*pure, strict=True))
            weights = 1 / variances / (1 / variances).sum()
            share = float(weights @ shares)
            self.pure_yield *= share
            # Pulse errors can make the isotopes disagree.
            variance = weights**2 @ np.maximum(variances, (shares - share) ** 2)
            self.yield_error, self.yield_slopes = variance**0.5 / share, weights @ slopes / share

    def _check(self, run: Run, signal: Signal, prepared: Sequence[int], planned: float) -> _Check:
        readout = self._model_of(run, prepared, planned)
        reading = read_run(readout, signal.fid, 1, 0)
        self.readings.append((run, reading))
        inverse = np.linalg.inv(readout.design)
        factor, covariance = inverse @ reading.coordinates, inverse @ reading.covariance @ inverse.T
        if not _LEAST_SHARE < factor[0] < _MOST_SHARE + _CERTAIN * covariance[0, 0] ** 0.5:
            self.refusals.append(
                f"{named(run)} shows {factor[0]:.0%} of the signal that "
                f"{named(self._references.run(run.observe))} leads one to expect. Check that "
                "these are their data, at one gain; that the axis is not mirrored; and that the "
                "console's phase sign is right."
            )
            factor = np.array([1.0, 0.0])
        share = float(np.linalg.norm(factor))
        along = factor / share
        turned = beyond_noise(factor[1] ** 2, (2 * covariance[1, 1]) ** 0.5, 1)
        shown = with_unused(readout, reading, readout.design @ [0, factor[1]])
        self.pictures[run.name] = self._references.picture_of(run, shown)
        slopes = along @ inverse @ reading.slopes
        return _Check(share, along @ covariance @ along, slopes, math.atan2(turned, factor[0]))

    def cautions(self) -> list[str]:
        return [
            f"the phase of {named(run)} is {math.degrees(check.phase_rad):.0f} degrees off. Check "
            "that these are its data, and calibrate the pulses and the shifts again."
            for run, check in self._checks
            if check.phase_rad > _MOST_PHASE_RAD
        ]
