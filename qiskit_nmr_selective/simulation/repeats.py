"""Pulses that differ only in each channel's phase share a propagator, up to z rotations."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..basics.arrays import Matrices
from ..numerics.hamiltonian import Hamiltonian, Propagation
from ..numerics.operators import z_sum
from ..numerics.stepping import MOST_DENSE_SPINS
from ..schedule import Pulse
from ..schedule.events import Event
from .splitting import SplitPulse

_MEMORY_BYTES = 150e6
_MOST_SUPEROPERATORS = 100  # of a megabyte each, on four spins
_BYTES_PER_SPIN_AND_STEP = 48  # a sample and a rotation
_PRODUCT_SPEEDUP = 15  # a matrix product does this many entries in the time of one in a step
_REFERENCE_LEVEL = 0.7  # the phase is read at the first sample this near the peak, which may tie


def pulse_propagations(
    hamiltonian: Hamiltonian, pulses: Sequence[Pulse], columns: int
) -> Iterator[Propagation]:
    """One function for each pulse in turn. Repeats are found from the samples alone."""
    distinct = {id(pulse): pulse for pulse in pulses}  # a compiler plays one flip many times
    form_of = {identity: _normal_form(pulse) for identity, pulse in distinct.items()}
    forms = [form_of[id(pulse)] for pulse in pulses]
    uses_left = Counter(key for key, _ in forms)
    kept: dict[bytes, tuple[Propagation, dict[str, float], float]] = {}
    for pulse, (key, phases) in zip(pulses, forms, strict=True):
        if key in kept:
            propagate, first_phases, _ = kept[key]
            turns = [phases.get(i, 0) - first_phases.get(i, 0) for i in hamiltonian.frame.isotopes]
            yield _turned(propagate, turns)
        else:
            room = _MEMORY_BYTES - sum(size for _, _, size in kept.values())
            propagate, size = _prepare(hamiltonian, pulse, uses_left[key], columns, room)
            if size:
                kept[key] = propagate, phases, size
            yield propagate
        uses_left[key] -= 1
        if not uses_left[key]:
            kept.pop(key, None)


def with_shared_superoperators(
    events: Sequence[Event],
    isotopes: Sequence[str],
    play: Callable[[Event, Matrices], Matrices],
    rho: Matrices,
) -> Matrices:
    """`play` for each event in turn. On a few spins, one that comes often is played only once."""
    size = rho.shape[-1]
    forms = [_normal_form(e) if isinstance(e, Pulse) else (repr(e).encode(), {}) for e in events]
    often = Counter(key for key, _ in forms).most_common(_MOST_SUPEROPERATORS)
    shared = {key for key, uses in often if uses > 2 and len(isotopes) <= MOST_DENSE_SPINS}
    kept: dict[bytes, tuple[Matrices, dict[str, float]]] = {}
    for event, (key, phases) in zip(events, forms, strict=True):
        if key not in shared:
            rho = play(event, rho)
            continue
        if key not in kept:
            elements = np.eye(size**2, dtype=complex).reshape(-1, size, size)
            kept[key] = play(event, elements).reshape(size**2, -1), phases
        images, first_phases = kept[key]
        angles = z_sum([phases.get(i, 0) - first_phases.get(i, 0) for i in isotopes])
        turn = np.exp(-1j * np.subtract.outer(angles, angles))
        rho = turn * ((turn.conj() * rho).reshape(-1, size**2) @ images).reshape(rho.shape)
    return rho


def _normal_form(pulse: Pulse) -> tuple[bytes, dict[str, float]]:
    """A digest of the samples with each channel's phase taken out, and those phases."""
    digest, phases = hashlib.sha256(repr(pulse.dwell_s).encode()), {}
    for name, wave in sorted(pulse.channels.items()):
        sizes = abs(wave)
        phases[name] = float(np.angle(wave[np.argmax(sizes >= _REFERENCE_LEVEL * sizes.max())]))
        microhertz = (wave * (1e6 * np.exp(-1j * phases[name]))).view(float).round()
        digest.update(name.encode() + (microhertz + 0.0).tobytes())  # + 0.0 clears negative zeros
    return digest.digest(), phases


def _prepare(
    hamiltonian: Hamiltonian, pulse: Pulse, uses: int, columns: int, room: float
) -> tuple[Propagation, float]:
    """The cheapest way to play a pulse that often, and the bytes that it holds on to."""
    split, size = SplitPulse(hamiltonian, pulse), len(hamiltonian.diagonal)
    stepping = uses * split.num_steps * columns
    dense = split.num_steps * size + uses * size * columns / _PRODUCT_SPEEDUP
    is_small = hamiltonian.frame.num_spins <= MOST_DENSE_SPINS
    if uses > 1 and (is_small or dense < stepping) and 16 * size**2 < room:
        return split.apply(np.eye(size, dtype=complex)).dot, 16 * size**2
    steps_bytes = _BYTES_PER_SPIN_AND_STEP * hamiltonian.frame.num_spins * split.num_steps
    return split.apply, steps_bytes * (uses > 1 and steps_bytes < room)


def _turned(propagate: Propagation, turns: list[float]) -> Propagation:
    if not any(turns):
        return propagate
    phases = np.exp(-1j * z_sum(turns))[:, None]
    return lambda states: phases * propagate(phases.conj() * states)
