"""The loops of the pulse designer. `pulses/design/objective.py` derives the terms.

All the integrals of a pulse lie in one flat array, whose `Layout` says where. A *tail* is such an
integral from the middle of a sample to the end. A vector within the array is named by its start
and its stride.
"""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Indices, Reals, Waveform
from .cache import compiled, inlined
from .turns import cayley_klein

Vector = tuple[float, float, float]
_at = np.uintp  # an index without a sign spares the test for counting from the end


class Layout(NamedTuple):
    """The spins of each term, from `Terms`, and where its integrals start. The turns come first."""

    pairs: Indices  # (pair, 2), each with (3, 3) integrals
    second: Indices  # each with the integral of its axis, and then its second Magnus term
    chains: Indices  # (chain, 5): its three spins and its two pairs, each with (3, 3, 3) integrals
    field_spins: Indices  # for each field and driven spin, with 3 integrals
    field_steps_s: Reals  # (that, sample): its profile times the dwell
    flip_flop_steps_s: Reals  # (pair,), 0 for a weak one
    dwell_s: float
    starts: tuple[int, int, int, int]  # of the pairs, the second order, the chains and the fields


@compiled
def trace_frames(drives_rad: Waveform, offsets_rad: Reals, frames: Reals) -> None:
    """Fills `frames` (sample + 1, spin, 9) at the middle of each sample, and at the end.

    The angles are those of a whole sample, (spin, sample) and (spin,).
    """
    samples = drives_rad.shape[1]
    for spin in range(len(offsets_rad)):
        a, b, half_a, half_b, z = 1 + 0j, 0j, 1 + 0j, 0j, offsets_rad[spin]
        for sample in range(samples + 1):
            if sample < samples:
                xy = drives_rad[spin, sample]
                half_a, half_b = cayley_klein(xy.real / 4, xy.imag / 4, z / 4)
                a, b = _after(half_a, half_b, a, b)
            # As `su2.bloch_matrices`.
            x, y = a.conjugate() * a.conjugate() - b * b, a.conjugate() * a.conjugate() + b * b
            up, tipped = 2 * a.conjugate() * b, -2 * a * b
            upright = a.real**2 + a.imag**2 - b.real**2 - b.imag**2
            matrix = x.real, -y.imag, up.real, x.imag, y.real, up.imag, tipped.real, tipped.imag
            for place in range(8):
                frames[sample, spin, place] = matrix[place]
            frames[sample, spin, 8] = upright
            a, b = _after(half_a, half_b, a, b)


@compiled
def integrate(layout: Layout, frames: Reals, totals: Reals, tails: Reals, steps: Reals) -> None:
    """Adds the integrals to `totals`, from the last sample back to the first.

    `tails` is (sample, integral), or has one row if they need not be kept. `steps` is such a row.
    """
    at_pairs, at_second, at_chains, at_fields = layout.starts
    for sample in range(len(frames) - 2, -1, -1):
        frame, tail = frames[sample], tails[min(sample, len(tails) - 1)]
        for pair in range(len(layout.pairs)):
            k, j = _at(layout.pairs[pair, 0]), _at(layout.pairs[pair, 1])
            flip_flop_s = layout.flip_flop_steps_s[pair]
            for a in range(3):
                for b in range(3):
                    step = layout.dwell_s * frame[k, 6 + a] * frame[j, 6 + b]
                    if flip_flop_s:
                        across = frame[k, a] * frame[j, b] + frame[k, 3 + a] * frame[j, 3 + b]
                        step += flip_flop_s * across
                    steps[_at(at_pairs + 9 * pair + 3 * a + b)] = step
        for place in range(_at(at_pairs), _at(at_second)):
            tail[place] = totals[place] + steps[place] / 2
        for place in range(_at(at_second), _at(len(steps))):
            steps[place] = 0
        for index in range(len(layout.second)):
            axis, at = _vector(frame[layout.second[index]], 6, 1), at_second + 6 * index
            _add(steps, at, 1, axis, layout.dwell_s)
            _add(steps, at + 3, 1, _cross(axis, _vector(totals, at, 1)), layout.dwell_s)
        for chain in range(len(layout.chains)):
            _add_commutator(
                steps, at_chains + 27 * chain, layout.chains[chain], at_pairs, steps, tail
            )
        for index in range(len(layout.field_spins)):
            axis = _vector(frame[layout.field_spins[index]], 6, 1)
            _add(steps, at_fields + 3 * index, 1, axis, layout.field_steps_s[index, sample])
        for place in range(_at(at_pairs), _at(len(steps))):
            tail[place] = totals[place] + steps[place] / 2
            totals[place] += steps[place]


@compiled
def differentiate(
    layout: Layout,
    frames: Reals,
    gains: Reals,
    tails: Reals,
    heads: Reals,
    ends: Reals,
    slopes: Reals,
) -> None:
    """Fills `slopes` (channel, x or y, sample, integral), which starts as zeros.

    `gains` (channel, spin) is the turn for 1 Hz in one sample. A head is the rest of an integral.
    `ends` is what the flip-flops add to their pairs' integrals at the end, and to no chain's.
    """
    at_pairs, at_second, at_chains, at_fields = layout.starts
    for column in range(2 * len(gains)):
        for sample in range(len(tails)):
            out, tail, head = slopes[column // 2, column % 2, sample], tails[sample], heads[sample]
            gain = gains[column // 2]
            for spin in range(len(gain)):
                _add(
                    out, 3 * spin, 1, _vector(frames[sample, spin], 3 * (column % 2), 1), gain[spin]
                )
            for pair in range(len(layout.pairs)):
                _add_turned_pair(out, tail, at_pairs + 9 * pair, layout.pairs[pair], gain)
            for index in range(len(layout.second)):
                at = at_second + 6 * index
                _add_turned(out, tail, at, 1, layout.second[index])
                _add_turned(out, tail, at + 3, 1, layout.second[index])
                _add(out, at + 3, 1, _cross(_vector(head, at, 1), _vector(out, at, 1)), 1.0)
            for chain in range(len(layout.chains)):
                at = at_chains + 27 * chain
                _add_commutator(out, at, layout.chains[chain], at_pairs, head, out)
                for axis in range(3):
                    stride, outer, inner = ((9, 3, 1), (3, 9, 1), (1, 9, 3))[axis]
                    for other in range(9):
                        start = at + other // 3 * outer + other % 3 * inner
                        _add_turned(out, tail, start, stride, layout.chains[chain, axis])
            for index in range(len(layout.field_spins)):
                _add_turned(out, tail, at_fields + 3 * index, 1, layout.field_spins[index])
            for pair in range(len(layout.pairs)):
                if layout.flip_flop_steps_s[pair]:
                    _add_turned_pair(out, ends, at_pairs + 9 * pair, layout.pairs[pair], gain)


@inlined
def _add_turned_pair(slopes: Reals, tail: Reals, start: int, spins: Indices, gain: Reals) -> None:
    for side in range(2):
        for other in range(3 if gain[spins[side]] else 0):
            _add_turned(slopes, tail, start + other * (1 + 2 * side), 3 - 2 * side, spins[side])


@inlined
def _add_turned(slopes: Reals, tail: Reals, start: int, stride: int, spin: int) -> None:
    """What the spin's turn does to one of its vectors in a tail."""
    turned = _cross(_vector(tail, start, stride), _vector(slopes, 3 * spin, 1))
    _add(slopes, start, stride, turned, 1.0)


@inlined
def _add_commutator(
    out: Reals, start: int, chain: Indices, at_pairs: int, earlier: Reals, later: Reals
) -> None:
    """Of the chain's two couplings, in both orders: (middle spin's 3, one end's 3, the other's)."""
    one, other = at_pairs + 9 * chain[3], at_pairs + 9 * chain[4]
    # A pair's lower spin has the first axis. These are the strides of the middle one's, 3 or 1.
    in_one, in_other = 1 + 2 * (chain[0] < chain[1]), 1 + 2 * (chain[0] < chain[2])
    for a in range(3):
        for b in range(3):
            first, second = one + a * (4 - in_one), other + b * (4 - in_other)
            forward = _cross(_vector(earlier, first, in_one), _vector(later, second, in_other))
            backward = _cross(_vector(earlier, second, in_other), _vector(later, first, in_one))
            both = forward[0] + backward[0], forward[1] + backward[1], forward[2] + backward[2]
            _add(out, start + 3 * a + b, 9, both, 1.0)


@inlined
def _after(a2: complex, b2: complex, a1: complex, b1: complex) -> tuple[complex, complex]:
    return a2 * a1 - b2.conjugate() * b1, b2 * a1 + a2.conjugate() * b1


@inlined
def _vector(values: Reals, start: int, stride: int) -> Vector:
    return values[_at(start)], values[_at(start + stride)], values[_at(start + 2 * stride)]


@inlined
def _add(values: Reals, start: int, stride: int, vector: Vector, factor: float) -> None:
    values[_at(start)] += factor * vector[0]
    values[_at(start + stride)] += factor * vector[1]
    values[_at(start + 2 * stride)] += factor * vector[2]


@inlined
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
