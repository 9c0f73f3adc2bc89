"""One readout, as a linear map from unknown real numbers to a spectrum.

The reference has fixed every line's place, shape and gain. So the spectra that a readout can give
form a small subspace, and a run is summed up by its coordinates there.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...basics.arrays import Amplitudes, Mask
from .calibration import LineCalibration
from .regions import real_parts
from .response import regions_for

_FAINTEST = 1e-3  # of the strongest direction in the subspace


class ReadoutModel:
    """`respond(chosen)` gives the amplitudes (chosen line, unknown) for a unit of each unknown.

    Attributes:
        design: (coordinate, unknown).
        unit: The norm of the strongest signal that a unit of one unknown gives.
        reference: The transform of the reference's FID.
        width_hz, misfit: The width of its lines, and the share of it that their shape does not fit.
        amplitudes: (line, coordinate).
        basis: (point, coordinate), the spectra in the reference's `regions`. As real vectors they
            are orthonormal.
    """

    def __init__(
        self,
        calibration: LineCalibration,
        index: int,
        spins: Sequence[int],
        respond: Callable[[Mask], Amplitudes],
    ) -> None:
        trace, response = calibration.traces[index], calibration.response(index)
        regions, chosen = regions_for(trace, response, spins, len(trace.signal.fid))
        self.regions, self.response = (
            regions.without(calibration.foreign[index]),
            response.among(chosen),
        )
        self.width_hz, amplitudes = calibration.width_hz(index), respond(chosen)
        self.reference, self.misfit = calibration.transforms[index], calibration.misfits[index]
        spectra = self.regions.without_baseline(self.response.spectra(self.regions)[0])
        seen = real_parts(np.linalg.qr(spectra, mode="r") @ amplitudes)
        _, sizes, directions = np.linalg.svd(seen, full_matrices=False)
        kept = sizes > _FAINTEST * sizes[0]
        self.design = sizes[kept, None] * directions[kept]
        self.unit = float(np.linalg.norm(self.design, axis=0).max())
        self.amplitudes = amplitudes @ directions[kept].T / sizes[kept]
        self.basis = spectra @ self.amplitudes
