"""Names for the kinds of array.

The type says what an array holds. Its name ends in its unit (`_s`, `_hz`; angles are in radians),
and a comment or docstring gives its axes, such as (train, pulse, spin).
"""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]  # picks spins, pairs or pulses
Indices = NDArray[np.integer]  # positions along another array's axis, or labels
Signs = NDArray[np.floating]  # +1 for an upright spin and -1 for a flipped one, or their products
Reals = NDArray[np.floating]  # times, frequencies, angles, errors
Waveform = NDArray[np.complexfloating]  # RF samples x + iy; in Hz, unless they are an envelope
Matrices = NDArray[np.complexfloating]  # operators, on the last two axes
Amplitudes = NDArray[np.complexfloating]  # states, signals, Cayley-Klein parameters

Pair = tuple[int, int]  # two spins, the lower index first
