"""One readout, as a linear map from unknown real numbers to a spectrum.

The reference has fixed every line's place, shape and gain. So the spectra that a readout can give
form a small subspace, and a run is summed up by its coordinates there.
"""

from collections.abc import Sequence

import numpy as np

from ...basics.arrays import Amplitudes, Reals
from ..fitting.lineshape_fit import FittedTrace
from ..fitting.regions import real_parts
from ..fitting.response import regions_for

_FAINTEST = 1e-3  # of the strongest direction in the subspace


class ReadoutModel:
    """Of the multiplets of `spins`.

    `amplitudes` is (line, unknown): what a unit of each unknown gives the reference's `lines_near`
    those spins. `background` is (line,), what they have whatever the unknowns are.

    Attributes:
        design: (coordinate, unknown).
        unit: The norm of the strongest signal that a unit of one unknown gives.
        amplitudes: (line, coordinate).
        basis: (point, coordinate), the spectra in the reference's `regions`. As real vectors they
            are orthonormal.
        background: (coordinate,).
    """

    def __init__(
        self,
        reference: FittedTrace,
        spins: Sequence[int],
        amplitudes: Amplitudes,
        background: Amplitudes | None = None,
    ) -> None:
        self.reference, trace, response = reference, reference.trace, reference.response
        regions, near = regions_for(trace, response, spins, len(trace.signal.fid))
        self.regions = regions.without(reference.regions.foreign)
        self.response = response.among(near)
        spectra = self.regions.without_baseline(self.response.spectra(self.regions)[0])
        seen = real_parts(np.linalg.qr(spectra, mode="r") @ amplitudes)
        _, sizes, directions = np.linalg.svd(seen, full_matrices=False)
        kept = sizes > _FAINTEST * sizes[0]
        self.design = sizes[kept, None] * directions[kept]
        self.unit = float(np.linalg.norm(self.design, axis=0).max())
        self.amplitudes = amplitudes @ directions[kept].T / sizes[kept]
        self.basis = spectra @ self.amplitudes
        self._projection = self.basis.conj().T @ spectra
        self.background = self.coordinates(
            0 * amplitudes[:, 0] if background is None else background
        )

    def coordinates(self, amplitudes: Amplitudes) -> Reals:
        """Of the spectrum whose lines have these."""
        return np.asarray((self._projection @ amplitudes).real)
