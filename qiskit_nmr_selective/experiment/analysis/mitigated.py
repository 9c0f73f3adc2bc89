"""The lines that a real sample gives, in place of an ideal one's; see `real_sample`.

The calibration's errors are carried to the answer in first order. The estimated state is played
again with each of the `variations`, and the change of its lines goes through the same inversion.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...basics import progress
from ...basics.arrays import Amplitudes, Indices, Matrices, Reals
from ...spectra.amplitudes.readout_model import ReadoutModel
from ..runs import Run
from .estimate import Estimate
from .real_sample import Level, RealCircuit, RealSample
from .references import References
from .variations import NO_VARIATION, SHIFT_STEP_HZ, Variation

# A calibration fixes the profile's coarse shape, but not its detail. So this share of each level
# may belong to its neighbours instead.
_MISPLACED_SHARE = 0.5


class RealLines:
    """For the runs that follow these references."""

    def __init__(self, references: References, sample: RealSample) -> None:
        self.references, self.sample = references, sample
        self._gains = {run.observe: self._reference_gains(run) for run in references.runs}

    def amplitudes(self, run: Run, level: Level, states: Matrices) -> Amplitudes:
        """(near line, ...), for these states before the run's readout."""
        near = self.references.fitted(run).lines_near(run.spins)
        return np.asarray(self._of_all(run, level, states) / self._gains[run.observe]).T[near]

    def known_state_model(
        self, run: Run, prepared: Sequence[int], pure_yield: float
    ) -> ReadoutModel:
        """The preparation is simulated, so its spins and its planned yield are not needed."""
        expected = sum(
            level.weight * self.amplitudes(run, level, self.sample.prepared(run, level))
            for level in self.sample.levels
        )
        return ReadoutModel(self.references.fitted(run), run.spins, np.outer(expected, [1, 1j]))

    def _of_all(self, run: Run, level: Level, states: Matrices) -> Amplitudes:
        """(..., line)."""
        lines = self.references.fitted(run).trace.lines
        rho = lines.basis.T @ self.sample.read_out(run, level, states) @ lines.basis
        return np.asarray(lines.strengths.sum(0) * rho[..., lines.lower, lines.upper])

    def _reference_gains(self, run: Run) -> Amplitudes:
        """(line,): the faults of the reference's pulse, which its fit took for the receiver's."""
        trace, sample = self.references.fitted(run).trace, self.sample
        real = sum(
            level.weight * self._of_all(run, level, sample.prepared(run, level))
            for level in sample.levels
        )
        belongs = trace.owners == trace.owners[:, None]
        return np.asarray(
            belongs @ (trace.amplitudes.conj() * real) / (belongs @ abs(trace.amplitudes) ** 2)
        )


class RealReadouts:
    """The models of one circuit's runs. Their unknowns are the products after its ideal unitary."""

    def __init__(self, lines: RealLines, circuit: RealCircuit) -> None:
        self._lines, self._circuit, self._sample = lines, circuit, lines.sample
        self._states = progress.mapped("RF levels", circuit.by_product, self._sample.levels)

    def readout_model(self, run: Run, spins: Sequence[int], coherences: Indices) -> ReadoutModel:
        """On so few spins, all the coherences are fitted."""
        levels = zip(self._sample.levels, self._states, strict=True)
        amplitudes = np.asarray(
            sum(level.weight * self._lines.amplitudes(run, level, own) for level, own in levels)
        )
        background, amplitudes[:, 0] = amplitudes[:, 0].copy(), 0
        return ReadoutModel(self._lines.references.fitted(run), run.spins, amplitudes, background)

    def calibration_covariance(self, estimate: Estimate) -> Reals:
        """Of the estimate's wanted products."""
        sample, values = self._sample, estimate.all_values

        def answer(level: Level, state: Matrices) -> Reals:
            return estimate.moved_by(lambda run: self._lines.amplitudes(run, level, state))

        def mean_answer(variation: Variation) -> Reals:
            return np.sum(
                [
                    level.weight
                    * answer(level, self._circuit.with_values(values, level, variation))
                    for level in sample.rough_levels
                ],
                0,
            )

        usual, shift_error_hz = mean_answer(NO_VARIATION), self._shift_error_hz(estimate)
        changes: list[Reals] = [
            (varied - usual) * (shift_error_hz / SHIFT_STEP_HZ if variation.is_shift else 1)
            for variation, varied in zip(
                sample.variations,
                progress.mapped("calibration errors", mean_answer, sample.variations),
                strict=True,
            )
        ]
        states = (np.tensordot(np.append(1, values[1:]), own, 1) for own in self._states)
        changes += _from_detail(sample.levels, list(map(answer, sample.levels, states)))
        return np.asarray(np.transpose(changes) @ changes)

    def _shift_error_hz(self, estimate: Estimate) -> float:
        """The calibration's, and how far the lines are seen to have moved since."""
        lineshapes = self._lines.references.lineshapes
        moves_hz = lineshapes.changes_hz()[: len(lineshapes.unknowns.shift_sets)]
        readings = [reading for _, reading in estimate.readings]
        powers = [reading.coordinates @ reading.coordinates for reading in readings]
        squares = [np.mean((moves_hz + reading.drift_hz) ** 2) for reading in readings]
        moved_hz = np.sqrt(np.dot(powers, squares) / (sum(powers) or 1))
        return float(np.hypot(self._sample.mitigation.errors.shift_hz, moved_hz))


def _from_detail(levels: Sequence[Level], answers: Sequence[Reals]) -> Iterator[Reals]:
    """Only where the answer jumps from level to level does the profile's detail matter."""
    padded = np.pad(answers, ((1, 1), (0, 0)), "edge")
    jumps = padded[1:-1] - (padded[:-2] + padded[2:]) / 2
    return (
        _MISPLACED_SHARE * level.weight * jump for level, jump in zip(levels, jumps, strict=True)
    )
