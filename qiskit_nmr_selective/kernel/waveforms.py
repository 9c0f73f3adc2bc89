"""The loops that make the propagators of a waveform on a few spins, eight at a time.

A matrix is a flat array of (row, column, lane), and spin k is the bit 2^k of the row. For the fine
model, the lanes are equal sections of the waveform, so that none is idle whatever the number of
isochromats. `optimal/sections.py` and `pulses/deviations.py` prepare the arguments.
"""

from typing import NamedTuple

from ..basics.arrays import Amplitudes, Indices, Reals
from .cache import compiled, inlined
from .lanes import LANES, Lanes, conj, filled, load, over_real, store
from .loops import rotate, swap

_SPLINES = 3  # of one spin, in any interval


class Steps(NamedTuple):
    """The angles are those of a Cayley-Klein pair, for half a step: a quarter of its rotation."""

    splines: Amplitudes  # (interval, step, spin, spline, lane), the angle for a coefficient of 1
    live: Amplitudes  # (interval, lane): 1, or 0 beyond the waveform's end
    channels: Indices  # (spin,), the first spin of its channel
    rf_scales: Reals  # (isochromat, spin), the same within a channel
    z_angles: Reals  # (isochromat, spin)
    felt: Reals  # (spin,): the share of a step's field that it feels while it precesses
    phases: Amplitudes  # (interval, row, lane): that of the weak couplings in a step, less 1
    pairs: Indices  # the isotropic ones
    shares: Amplitudes  # (interval, pair, lane), of their swaps; see `Stepper`


@compiled
def play_sections(
    steps: Steps,
    coefficients: Amplitudes,
    propagators: Amplitudes,
    scratch: Amplitudes,
    elements: Indices,
    factors: Amplitudes,
    slopes: Reals,
) -> None:
    """Carries `propagators` (isochromat, matrix) from the start of each section to its end.

    Args:
        coefficients: (knot, spin, lane), with the two knots before each section.
        scratch: Room for 3 + 3 spins matrices.
        elements: (residual, 2). With `factors`, they give a residual; see `Goal.elements`.
        slopes: (knot, spin, x or y, isochromat, residual), or empty. The derivatives by each
            coefficient are added to it.
    """
    intervals, count, spins = steps.splines.shape[:3]
    halves, sums = scratch[0], scratch[3:]
    for member in range(len(propagators)):
        matrix = propagators[member]
        for spin in range(spins):
            _store_turn(halves, spin, filled(matrix, 1 + 0j), filled(matrix, 0j))
        for interval in range(intervals + _SPLINES - 1):
            for step in range(count if interval < intervals else 0):
                phases, shares = steps.phases[interval], steps.shares[interval]
                _turn_to_middle(steps, coefficients, matrix, halves, member, interval, step)
                if len(slopes):
                    _add_raisings(steps, matrix, scratch, interval, step)
                _couple_lanes(matrix, phases, steps.pairs, shares, step % 2)
            for spin in range(spins if len(slopes) else 0):
                finished = sums[_SPLINES * spin + interval % _SPLINES]
                rf_scale = steps.rf_scales[member, spin]
                for lane in range(LANES):
                    own = slopes[lane * intervals + interval, spin]
                    _read_out(finished, lane, 1 << spins, elements, factors, rf_scale, own, member)
                for index in range(len(finished)):
                    finished[index] = 0
        for spin in range(spins):
            a, b = _load_turn(halves, spin)
            rotate(matrix, LANES << (spins + spin), a, b)


@compiled
def play_clusters(
    a: Amplitudes,
    b: Amplitudes,
    repeats: int,
    clusters: Indices,
    couplings: tuple[Amplitudes, Indices, Amplitudes],
    matrices: Amplitudes,
    turns: Amplitudes,
) -> None:
    """The couplings and then the rotations, `repeats` times in each sample. A lane is a cluster.

    Args:
        a: With `b`, (sample, spin), the rotations of one step.
        clusters: (batch, place, lane), their spins.
        couplings: The phases, pairs and shares of `Steps`, with batches for its intervals.
        matrices: (batch, matrix).
        turns: Room for (place, a or b, lane).
    """
    (phases, pairs, shares), size = couplings, clusters.shape[1]
    for batch in range(len(clusters)):
        matrix = matrices[batch]
        for sample in range(len(a)):
            for place in range(size):
                for lane in range(LANES):
                    turns[2 * place * LANES + lane] = a[sample, clusters[batch, place, lane]]
                    turns[(2 * place + 1) * LANES + lane] = b[sample, clusters[batch, place, lane]]
            for step in range(sample * repeats, (sample + 1) * repeats):
                _couple_lanes(matrix, phases[batch], pairs, shares[batch], step % 2)
                for place in range(size):
                    own_a, own_b = _load_turn(turns, place)
                    rotate(matrix, LANES << (size + place), own_a, own_b)


@inlined
def _turn_to_middle(
    steps: Steps,
    coefficients: Amplitudes,
    matrix: Amplitudes,
    halves: Amplitudes,
    member: int,
    interval: int,
    step: int,
) -> None:
    """Through the second half of the step before, which `halves` holds, and half of this one."""
    count, spins = steps.splines.shape[1:3]
    xy = filled(matrix, 0j)
    for spin in range(spins):
        if spin == 0 or steps.channels[spin] != steps.channels[spin - 1]:
            xy = filled(matrix, 0j)
            for other in range(spins):
                for k in range(_SPLINES if steps.channels[other] == steps.channels[spin] else 0):
                    place = ((interval * count + step) * spins + other) * _SPLINES + k
                    coefficient = load(coefficients, LANES * ((interval + k) * spins + other))
                    xy = xy + coefficient * load(steps.splines, LANES * place)
            xy = filled(matrix, steps.rf_scales[member, spin] + 0j) * xy
        z = filled(matrix, steps.z_angles[member, spin] + 0j) * load(steps.live, LANES * interval)
        a, b = _rotation(matrix, xy, z)
        early_a, early_b = _load_turn(halves, spin)
        _store_turn(halves, spin, a, b)
        a, b = a * early_a - conj(b) * early_b, b * early_a + conj(a) * early_b
        rotate(matrix, LANES << (spins + spin), a, b)


@inlined
def _rotation(like: Amplitudes, xy: Lanes, z: Lanes) -> tuple[Lanes, Lanes]:
    """As `turns.cayley_klein`, in every lane."""
    one, square = filled(like, 1 + 0j), xy * conj(xy) + z * z
    even = one + square * (filled(like, -3 / 28 + 0j) + square * filled(like, 1 / 1680 + 0j))
    odd = filled(like, 1 / 2 + 0j) + square * filled(like, -1 / 84 + 0j)
    across = odd * odd * square
    norm = even * even + across
    minus_i_sinc = over_real(filled(like, -2j) * even * odd, norm)
    return over_real(even * even - across, norm) + minus_i_sinc * z, minus_i_sinc * xy


@inlined
def _store_turn(turns: Amplitudes, spin: int, a: Lanes, b: Lanes) -> None:
    store(turns, LANES * 2 * spin, a)
    store(turns, LANES * (2 * spin + 1), b)


@inlined
def _load_turn(turns: Amplitudes, spin: int) -> tuple[Lanes, Lanes]:
    return load(turns, LANES * 2 * spin), load(turns, LANES * (2 * spin + 1))


@inlined
def _couple_lanes(
    matrix: Amplitudes, phases: Amplitudes, pairs: Indices, shares: Amplitudes, reverse: int
) -> None:
    """The swaps do not commute. Reversing their order in every other step cancels that error."""
    row_size = LANES * len(phases)
    for count in range(len(pairs) + 1):
        term = len(pairs) - count if reverse else count
        if term < len(pairs):
            share = load(shares, LANES * term)
            swap(matrix, row_size << pairs[term, 0], row_size << pairs[term, 1], share)
        else:
            for row in range(len(phases)):
                change = load(phases, LANES * row)
                _add_multiple(matrix, row * row_size, change, matrix, row * row_size, row_size)


@inlined
def _add_raisings(
    steps: Steps, matrix: Amplitudes, scratch: Amplitudes, interval: int, step: int
) -> None:
    """Each channel's I+ as seen from the start, U' I+ U, joins the sums of its spins' splines."""
    count, spins = steps.splines.shape[1:3]
    size, raised, seen = 1 << spins, scratch[1], scratch[2]
    row_size, zero = LANES * size, filled(matrix, 0j)
    for channel in range(spins):
        if steps.channels[channel] != channel:
            continue
        for index in range(0, len(seen), LANES):
            store(seen, index, zero)
        for row in range(size):
            is_empty = True
            for spin in range(spins):
                if steps.channels[spin] == channel and not row >> spin & 1:
                    for index in range(0, row_size if is_empty else 0, LANES):
                        store(raised, index, zero)
                    felt, is_empty = filled(matrix, steps.felt[spin] + 0j), False
                    _add_multiple(raised, 0, felt, matrix, (row + (1 << spin)) * row_size, row_size)
            for column in range(0 if is_empty else size):
                back = conj(load(matrix, row * row_size + LANES * column))
                _add_multiple(seen, column * row_size, back, raised, 0, row_size)
        for spin in range(spins):
            for k in range(_SPLINES if steps.channels[spin] == channel else 0):
                place = ((interval * count + step) * spins + spin) * _SPLINES + k
                weight = conj(load(steps.splines, LANES * place))
                sums = scratch[3 + _SPLINES * spin + (interval + k) % _SPLINES]
                _add_multiple(sums, 0, weight, seen, 0, len(seen))


@inlined
def _add_multiple(
    target: Amplitudes, start: int, factor: Lanes, source: Amplitudes, origin: int, length: int
) -> None:
    for index in range(0, length, LANES):
        total = load(target, start + index) + factor * load(source, origin + index)
        store(target, start + index, total)


@inlined
def _read_out(
    raising: Amplitudes,
    lane: int,
    size: int,
    elements: Indices,
    factors: Amplitudes,
    rf_scale: float,
    slopes: Reals,
    member: int,
) -> None:
    """Ix = (I+ + I-) / 2 and Iy = (I+ - I-) / 2i, and a rotation is four times a spline's angle."""
    for residual in range(len(factors)):
        row, column = elements[residual, 0], elements[residual, 1]
        plus = factors[residual] * raising[(row * size + column) * LANES + lane]
        minus = factors[residual] * raising[(column * size + row) * LANES + lane].conjugate()
        slopes[0, member, residual] += 2 * rf_scale * (plus.real + minus.real)
        slopes[1, member, residual] += 2 * rf_scale * (plus.imag - minus.imag)
