"""The state after the circuit, from its runs, with its errors and the runs that do not belong.

Each permutation of a temporal average is inverted by itself, so that its readouts can be checked
against each other. Signals are scaled so that the permutations' states add up to the pure one.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ...basics import progress
from ...basics.arrays import Amplitudes, Indices, Reals
from ...spectra.amplitudes.reading import Reading, read_run, with_unused
from ...spectra.amplitudes.readout_model import ReadoutModel
from ...spectra.fitting.noise import beyond_noise
from ...spectra.pictures import RunFit
from ..acquired import Data
from ..points import Qubits
from ..runs import Run, fingerprint
from .inversion import Inversion
from .known_states import KnownStates
from .references import References

# A run is named if so much of it is wrong, as a share of its signal or of a unit product's.
_MOST_CONTRADICTION, _MOST_UNPHYSICAL = 0.08, 0.15


class _Entry(NamedTuple):
    run: Run
    reading: Reading
    scale: float  # from the FID's units to its part of the pure state


class _ReadoutRuns(NamedTuple):
    readout: ReadoutModel
    entries: list[_Entry]  # one for each permutation


class Estimate:
    """Of the Pauli products that the runs can show, among which `wanted` are asked for.

    `model_of` takes the place of the references' `readout_model`.

    Attributes:
        values, covariance: Of the wanted products.
        all_values: Of all that are fitted.
        from_runs: The part of that covariance which comes from the circuit's own runs.
        from_references: The part which comes from the references and the yield.
        unsettled: (wanted product,), the share of each that the lines leave open.
        readings: Each run, with what was read from it.
    """

    def __init__(
        self,
        references: References,
        known: KnownStates,
        data: Data,
        qubits: Qubits,
        wanted: Indices,
        model_of: Callable[[Run, Sequence[int], Indices], ReadoutModel] | None = None,
    ) -> None:
        self._references, model_of = references, model_of or references.readout_model
        groups = defaultdict(list)
        for run, signal in data:
            groups[run.observe, fingerprint(run.parts.readout)].append((run, signal))
        if len({len(group) for group in groups.values()}) > 1:
            raise ValueError("the experiment must have every readout once for each preparation")
        self._readouts, size = [], 2 ** len(qubits)
        leaders = [group[0][0] for group in groups.values()]
        coherences = references.coherences_seen(leaders, qubits.final_spins, wanted // size)
        self._fitted = (coherences[:, None] * size + np.arange(size)).ravel()  # their numbers
        # Where each wanted product stands among those that are fitted.
        self._wanted = self._fitted.searchsorted(wanted)
        with progress.bar("runs", len(data)) as step:
            for group in groups.values():
                readout = model_of(group[0][0], qubits.final_spins, coherences)
                self._readouts.append(_ReadoutRuns(readout, []))
                for run, signal in group:
                    scale = run.weight / known.pure_yield
                    reading = read_run(readout, signal.fid, 1 / abs(scale), known.phase_error_rad)
                    self._readouts[-1].entries.append(_Entry(run, reading, scale))
                    step()
        self.readings = [(e.run, e.reading) for _, entries in self._readouts for e in entries]
        # (coordinate, permutation) and (product, permutation)
        self._coordinates = np.vstack(
            [
                np.transpose([e.scale * e.reading.coordinates for e in entries])
                for _, entries in self._readouts
            ]
        )
        own_errors, shared_errors = self._coordinate_errors(known)
        background = np.concatenate([readout.background for readout, _ in self._readouts])
        self._coordinates -= background[:, None] / self._coordinates.shape[1]
        self._errors = own_errors + shared_errors
        models = [readout for readout, _ in self._readouts]
        self._inversion = Inversion(
            models, self._coordinates.sum(1), own_errors, shared_errors, self._wanted, size
        )
        self._parts = self._inversion.expectations(self._coordinates)
        self.all_values = self._parts.sum(1)
        self.values, gain = self.all_values[self._wanted], self._inversion.gain
        self.from_runs = gain @ own_errors @ gain.T
        self.from_references = gain @ shared_errors @ gain.T
        self.covariance, self.unsettled = self._inversion.covariance, self._inversion.unsettled

    def _coordinate_errors(self, known: KnownStates) -> tuple[Reals, Reals]:
        """The covariance of the permutations' sum: from the runs, and from references and yield."""
        groups, total = [entries for _, entries in self._readouts], self._coordinates.sum(1)
        own = [np.sum([e.scale**2 * e.reading.covariance for e in group], 0) for group in groups]
        slopes = np.vstack([np.sum([e.scale * e.reading.slopes for e in g], 0) for g in groups])
        # An error of a reference's gain is in the measured yield too, where it cancels.
        slopes -= np.outer(total, known.yield_slopes)
        shared = slopes @ self._references.covariance(known.phase_error_rad) @ slopes.T
        return scipy.linalg.block_diag(*own), shared + known.yield_error**2 * np.outer(total, total)

    def pictures(self) -> tuple[dict[str, RunFit], float]:
        """By each run's name, and the residual of them all."""
        pictures, left_power, power = {}, 0.0, 0.0
        for readout, entries in self._readouts:
            for (run, reading, scale), part in zip(entries, self._parts.T, strict=True):
                explained = readout.design @ part + readout.background / len(entries)
                unused = reading.coordinates - explained / scale
                shown = with_unused(readout, reading, unused)
                pictures[run.name] = self._references.picture_of(run, shown)
                data = reading.regions.without_baseline(reading.raw)
                left_power += float(np.linalg.norm(scale * shown.residual / readout.unit)) ** 2
                power += float(np.linalg.norm(scale * data / readout.unit)) ** 2
        return pictures, (left_power / power) ** 0.5 if power else 0.0

    def moved_by(self, amplitudes_of: Callable[[Run], Amplitudes]) -> Reals:
        """What the wanted products gain if the lines of each readout gain these amplitudes."""
        each = [r.coordinates(amplitudes_of(entries[0].run)) for r, entries in self._readouts]
        return np.asarray(self._inversion.gain @ np.concatenate(each))

    def signal_of(self, run: Run, products: Reals) -> float:
        """What these values of all products would give in the run, over what a unit of one can."""
        (readout,) = (r for r, entries in self._readouts if any(e.run is run for e in entries))
        return float(np.linalg.norm(readout.design @ products[self._fitted])) / readout.unit

    def contradicting(self, strictness: float = 1) -> list[Run]:
        """Those that disagree with the others, the worst first."""
        contradictions, found = self._inversion.contradictions(self._coordinates), []
        for (readout, entries), rows in zip(self._readouts, self._inversion.rows, strict=True):
            for (run, reading, scale), gap in zip(entries, contradictions[rows].T, strict=True):
                size = max(readout.unit, float(np.linalg.norm(scale * reading.coordinates)))
                # Stricter checks allow for more than noise, since they come near the fit's errors.
                noise = _as_noise(reading.covariance) if strictness > 1 else reading.noise
                wrong = beyond_noise(gap @ gap, abs(scale) * noise, len(gap))
                excess = wrong / (_MOST_CONTRADICTION * size)
                found += [(excess, run)] if strictness * excess > 1 else []
        return [run for _, run in sorted(found, key=lambda item: -item[0])]

    def unphysical(self, nearest: Reals, strictness: float = 1) -> list[Run]:
        """Those that disagree with the nearest possible values of the wanted products."""
        change, found = nearest - self.values, []
        for (readout, entries), rows in zip(self._readouts, self._inversion.rows, strict=True):
            gap = readout.design[:, self._wanted] @ change
            size = max(readout.unit, float(np.linalg.norm(readout.design @ self.all_values)))
            noise = _as_noise(self._errors[np.ix_(rows, rows)])
            if strictness * beyond_noise(gap @ gap, noise, len(gap)) > _MOST_UNPHYSICAL * size:
                found += [entry.run for entry in entries]
        return found


def mean_covariance(estimates: Sequence[Estimate]) -> Reals:
    """Of their mean. The errors of their own runs average out, but all others may be common."""
    shrinking = 1 - 1 / len(estimates)
    return np.asarray(np.mean([e.covariance - shrinking * e.from_runs for e in estimates], 0))


def _as_noise(covariance: Reals) -> float:
    """The noise of one complex point that would give real coordinates as much variance."""
    return float(2 * covariance.diagonal().mean()) ** 0.5
