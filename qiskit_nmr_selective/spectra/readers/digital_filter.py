"""Removes the delay that Bruker's digital filter puts before an FID."""

import math

import numpy as np

from ...basics.arrays import Amplitudes
from ...basics.extras import import_extra
from .recording import checked_points
from .records import Parameters

_TABULATED_FIRMWARE = range(10, 14)  # DSPFVS; later consoles write GRPDLY
_SHORTEST_DELAY, _LONGEST_DELAY = 8, 200  # in points; the filters have about 70
_QUIET = 0.04  # of the FID's start; an antiphase signal has risen further halfway to its own


def without_filter_delay(recorded: Amplitudes, acqus: Parameters) -> Amplitudes:
    """Earlier by a number of points that need not be whole, without those that wrap around."""
    delay = _group_delay(acqus, recorded)
    if not delay:
        return recorded
    kept = checked_points(recorded[: -2 * math.ceil(delay)])
    ramp = np.exp(2j * np.pi * delay * np.fft.fftfreq(len(recorded)))
    return np.fft.ifft(np.fft.fft(recorded) * ramp)[: len(kept)]


def _group_delay(acqus: Parameters, recorded: Amplitudes) -> float:
    """In points. Consoles from before GRPDLY have it in a table, by firmware and decimation."""
    stated, mode = acqus.number("$GRPDLY", -1), acqus.number("$DIGMOD", -1)
    firmware, decimation = acqus.number("$DSPFVS", 0), acqus.number("$DECIM", 0)
    if mode == 0:  # an analogue filter
        return 0.0
    if stated > 0 or (stated == 0 and firmware not in _TABULATED_FIRMWARE):
        return stated
    if firmware in _TABULATED_FIRMWARE and decimation > 1:
        table = import_extra("nmrglue", "fid").bruker.bruker_dsp_table
        if decimation in table[firmware]:
            return float(table[firmware][decimation])
    if decimation > 1 or (decimation != 1 and (mode > 0 or firmware > 0)):
        cause = f"the digital filter of DSPFVS {firmware:g}, DECIM {decimation:g} is not known"
    elif _starts_late(recorded):
        cause = "its FID starts late, as after a digital filter, but it has no GRPDLY"
    else:
        return 0.0
    raise ValueError(
        f'{cause}. Add the delay in points to its parameters, as in "##$GRPDLY= 67.98"; '
        "0 if there is none."
    )


def _starts_late(recorded: Amplitudes) -> bool:
    sizes = abs(recorded[:_LONGEST_DELAY])
    onset = int(np.argmax(sizes > sizes.max() / 2))
    return onset >= _SHORTEST_DELAY and bool(sizes[: onset // 2].max() < _QUIET * sizes.max())
