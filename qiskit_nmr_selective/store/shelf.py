"""The parts made for one purpose under the latest calibrations, and the nearest of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..basics.arrays import Reals
from ..numerics.frame import RotatingFrame
from .disk import PartStore

_KEPT = 4  # calibrations; a lab may go back and forth between a few samples
# How far a calibration may lie from the one whose part it starts from. Beyond this, a cold search
# might find something much shorter. A coupling may differ by the larger of its two limits.
_COUPLING_HZ, _COUPLING_SHARE = 0.5, 0.02
_OFFSET_HZ, _SEPARATION_SHARE = 200.0, 0.1  # an offset by the smaller, of that to the nearest line


class Readings(NamedTuple):
    """Some measured values, and by how much each may differ for a part to be near."""

    values: Reals
    tolerances: Reals

    def beside(self, other: "Readings") -> "Readings":
        return Readings(*map(np.concatenate, zip(self, other, strict=True)))


def coupling_readings(frame: RotatingFrame) -> Readings:
    j_hz = frame.j_matrix_hz[np.triu_indices(frame.num_spins, 1)]
    return Readings(j_hz, np.maximum(_COUPLING_HZ, _COUPLING_SHARE * abs(j_hz)))


def offset_readings(frame: RotatingFrame) -> Readings:
    nearest_hz = frame.separations_hz.min(1)
    return Readings(frame.offsets_hz, np.minimum(_OFFSET_HZ, _SEPARATION_SHARE * nearest_hz))


@dataclass(frozen=True)
class Shelf:
    """`key` is made from all that a recalibration leaves alone. `PartStore` explains `records`."""

    store: PartStore
    key: str
    readings: Readings
    records: Iterable[type] = ()

    def nearest(self) -> Any:
        """None if no part lies within the tolerances. Of equally near ones, the latest."""
        near = [(self._distance(values), part) for values, part in self._entries()]
        distance, part = min(near, key=lambda entry: entry[0], default=(np.inf, None))
        return part if distance <= 1 else None

    def keep(self, part: Any) -> None:
        others = [entry for entry in self._entries() if self._distance(entry[0])]
        self.store.write(self.key, [(self.readings.values, part), *others][:_KEPT])

    def _entries(self) -> list[tuple[Reals, Any]]:
        return self.store.read(self.key, self.records) or []

    def _distance(self, values: Reals) -> float:
        return float(
            np.max(abs(values - self.readings.values) / self.readings.tolerances, initial=0)
        )
