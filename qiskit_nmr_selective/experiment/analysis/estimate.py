"""The state after the circuit, from its runs, with its errors and the runs that do not belong.

Each permutation of a temporal average is inverted by itself, so that its readouts can be checked
against each other. Signals are scaled so that the permutations' states add up to the pure one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Reals
from ...simulation import Signal
from ..runs import Qubits, Run, fingerprint
from .inversion import Inversion
from .outcome import RunFit
from .references import References
from .setting import Setting, Sighting, beyond_noise

# A run is named if so much of it is wrong, as a share of its signal or of a unit product's.
_MOST_CONTRADICTION, _MOST_STRAY, _MOST_UNPHYSICAL = 0.08, 0.35, 0.15
_NOISE_RATIO = 2.5  # to the reference's; more means another gain, or another number of scans
_NO_NOISE = 1e-4  # of a unit product's signal; less is the roughness of the lines themselves


class _Entry(NamedTuple):
    run: Run
    seen: Sighting
    scale: float  # from the FID's units to its part of the pure state


class _Readout(NamedTuple):
    setting: Setting
    entries: list[_Entry]  # one for each permutation


class Estimate:
    """`expectations` is (product,), for all the Pauli products, of which `wanted` are asked for."""

    def __init__(
        self,
        references: References,
        data: Sequence[tuple[Run, Signal]],
        qubits: Qubits,
        pure_yield: float,
        wanted: Indices,
    ) -> None:
        self._references, self._wanted = references, wanted
        groups = defaultdict(list)
        for run, signal in data:
            groups[run.observe, fingerprint(run.parts.readout)].append((run, signal))
        if len({len(group) for group in groups.values()}) > 1:
            raise ValueError("the experiment must have every readout once for each preparation")
        self._readouts = []
        for group in groups.values():
            setting = references.setting(group[0][0], qubits.final_spins, qubits.lag_rad)
            entries = [_Entry(r, setting.sighting(s.fid), r.weight / pure_yield) for r, s in group]
            self._readouts.append(_Readout(setting, entries))
        noises = [_noise(entries, "noise") for _, entries in self._readouts]
        self._inversion = Inversion([setting for setting, _ in self._readouts], noises, wanted)
        # (coordinate, permutation) and (product, permutation)
        self._coordinates = np.vstack(
            [
                np.transpose([e.scale * e.seen.coordinates for e in r.entries])
                for r in self._readouts
            ]
        )
        self._parts = self._inversion.expectations(self._coordinates)
        self.expectations = self._parts.sum(1)
        self.unsettled = self._inversion.unsettled

    def covariance(self) -> Reals:
        """Of the wanted products: noise, drifts, the references' errors and what does not show."""
        columns, slopes = [], 0
        for (setting, entries), rows in zip(self._readouts, self._inversion.rows, strict=True):
            gain = self._inversion.gain[:, rows]
            drifts = [
                setting.drift_error(part, entry.scale * entry.seen.scatter)
                for entry, part in zip(entries, self._parts.T, strict=True)
            ]
            columns += [gain * _noise(entries, "scatter"), gain @ np.transpose(drifts)]
            slopes += gain @ setting.calibration_slopes(self.expectations)
        spread = np.hstack(columns)
        calibration = slopes @ self._references.calibration.covariance @ np.transpose(slopes)
        return self.unsettled + spread @ spread.T + calibration

    def fits(self) -> tuple[dict[str, RunFit], float]:
        """By each run's name, and the residual of them all."""
        fits, left_power, power = {}, 0.0, 0.0
        for setting, entries in self._readouts:
            for (run, seen, scale), part in zip(entries, self._parts.T, strict=True):
                left = seen.data - setting.spectrum(part / scale)
                fits[run.name] = self._references.picture(
                    run, setting.windows, seen.raw, left, seen.drift_hz
                )
                left_power += float(np.linalg.norm(scale * left / setting.unit)) ** 2
                power += float(np.linalg.norm(scale * seen.data / setting.unit)) ** 2
        return fits, (left_power / power) ** 0.5 if power else 0.0

    def misfits(self, strictness: float = 1) -> list[Run]:
        """Those that contradict the others or show lines that no state gives, the worst first."""
        contradictions, found = self._inversion.contradictions(self._coordinates), []
        for (setting, entries), rows in zip(self._readouts, self._inversion.rows, strict=True):
            for (run, seen, scale), miss in zip(entries, contradictions[rows].T, strict=True):
                size = max(setting.unit, scale * float(np.linalg.norm(seen.coordinates)))
                wrong = beyond_noise(miss @ miss, scale * seen.noise, len(miss))
                excess = max(wrong / _MOST_CONTRADICTION, scale * seen.stray / _MOST_STRAY) / size
                found += [(excess, run)] if strictness * excess > 1 else []
        return [run for _, run in sorted(found, key=lambda item: -item[0])]

    def unphysical(self, nearest: Reals, strictness: float = 1) -> list[Run]:
        """Those that disagree with the nearest possible values of the wanted products."""
        change, found = nearest - self.expectations[self._wanted], []
        for setting, entries in self._readouts:
            miss = setting.design[:, self._wanted] @ change
            size = max(setting.unit, float(np.linalg.norm(setting.design @ self.expectations)))
            wrong = beyond_noise(miss @ miss, 2**0.5 * _noise(entries, "noise"), len(miss))
            if strictness * wrong > _MOST_UNPHYSICAL * size:
                found += [entry.run for entry in entries]
        return found

    def empty(self) -> list[Run]:
        """Those with only noise. A simulation without noise has none such."""
        return [
            entry.run
            for entry, levels in self._noise_levels()
            if entry.seen.is_empty and levels.max() > 1
        ]

    def oddly_noisy(self) -> list[Run]:
        return [
            e.run
            for e, levels in self._noise_levels()
            if levels.max() > _NOISE_RATIO * levels.min()
        ]

    def _noise_levels(self) -> Iterator[tuple[_Entry, Reals]]:
        """Each run's and its reference's, over the least that counts as noise; at least 1."""
        for setting, entries in self._readouts:
            for entry in entries:
                levels = np.array([entry.seen.noise, self._references.noise(entry.run.observe)])
                yield entry, np.maximum(1, levels * entry.scale / (_NO_NOISE * setting.unit))


def _noise(entries: Sequence[_Entry], kind: str) -> float:
    """Of one real coordinate of the sum of these runs."""
    return float(np.linalg.norm([e.scale * getattr(e.seen, kind) for e in entries])) / 2**0.5
