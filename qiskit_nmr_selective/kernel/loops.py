"""The loops that play steps on a state. `Stepper` explains their arguments, and prepares them.

A state is a contiguous row of at least 32 amplitudes, and is changed in place. Spin k is the bit
2^k of an amplitude's index.
"""

from ..basics.arrays import Amplitudes, Indices, Reals
from .cache import compiled, inlined
from .lanes import LANES, Lanes, conj, dot, filled, load, store, total, transposed


@compiled
def forward(
    states: Amplitudes,
    a: Amplitudes,
    b: Amplitudes,
    phases: Amplitudes,
    pairs: Indices,
    shares: Amplitudes,
) -> None:
    """On each row of `states`: the first rotations, the couplings, the next ones, and so on."""
    for state in states:
        for step in range(len(a)):
            if step:
                half = int(step == 1 or step == len(a) - 1)
                _couple(state, phases[half], pairs, shares[half], step % 2)
            for spin in range(a.shape[1]):
                rotate(state, 1 << spin, filled(state, a[step, spin]), filled(state, b[step, spin]))


@compiled
def backward(
    states: Amplitudes,
    a: Amplitudes,
    b: Amplitudes,
    phases: Amplitudes,
    pairs: Indices,
    shares: Amplitudes,
    torques: Reals,
) -> None:
    """Undoes `forward` on a state and its target, given the inverse couplings.

    Fills `torques` (axis, step, spin) with Im <target|sigma|state> just after each rotation.
    """
    state, target = states[0], states[1]
    for step in range(len(a) - 1, -1, -1):
        for spin in range(a.shape[1]):
            x, y, z = _rotate_back(state, target, 1 << spin, a[step, spin], b[step, spin])
            torques[0, step, spin], torques[1, step, spin], torques[2, step, spin] = x, y, z
        if step:
            half = int(step == 1 or step == len(a) - 1)
            for either in states:
                _couple(either, phases[half], pairs, shares[half], 1 - step % 2)


@inlined
def rotate(state: Amplitudes, bit: int, a: Lanes, b: Lanes) -> None:
    for count in range(0, len(state) // 2, LANES):
        up, down = _load_pair(state, count, bit)
        _store_turned(state, count, bit, up, down, a, b)


@inlined
def _rotate_back(
    state: Amplitudes, target: Amplitudes, bit: int, a: complex, b: complex
) -> tuple[float, float, float]:
    """Returns the torque, which it sums while the amplitudes are at hand."""
    x = y = z = filled(state, 0j)
    minus_i, back_a, back_b = filled(state, -1j), filled(state, a.conjugate()), filled(state, -b)
    for count in range(0, len(state) // 2, LANES):
        up, down = _load_pair(state, count, bit)
        target_up, target_down = _load_pair(target, count, bit)
        x = x + (dot(target_up, minus_i * down) + dot(target_down, minus_i * up))
        y = y + (dot(target_down, up) - dot(target_up, down))
        z = z + (dot(target_up, minus_i * up) - dot(target_down, minus_i * down))
        _store_turned(state, count, bit, up, down, back_a, back_b)
        _store_turned(target, count, bit, target_up, target_down, back_a, back_b)
    return total(x), total(y), total(z)


@inlined
def _store_turned(
    state: Amplitudes, count: int, bit: int, up: Lanes, down: Lanes, a: Lanes, b: Lanes
) -> None:
    _store_pair(state, count, bit, a * up - conj(b) * down, b * up + conj(a) * down)


@inlined
def _couple(
    state: Amplitudes, phases: Amplitudes, pairs: Indices, shares: Amplitudes, reverse: int
) -> None:
    """The terms do not commute. Reversing their order in every other step cancels that error."""
    for count in range(len(pairs) + 1):
        term = len(pairs) - count if reverse else count
        if term < len(pairs):
            swap(state, 1 << pairs[term, 0], 1 << pairs[term, 1], filled(state, shares[term]))
        else:
            for index in range(0, len(state), LANES):
                store(state, index, load(phases, index) * load(state, index))


@inlined
def swap(state: Amplitudes, low_bit: int, high_bit: int, share: Lanes) -> None:
    """state += share * (SWAP - 1) state."""
    if low_bit < LANES:
        for count in range(0, len(state) // 2, LANES):
            up, down = _load_pair(state, count, high_bit)
            new_up, new_down = transposed(up, down, low_bit)
            up, down = up + share * (new_up - up), down + share * (new_down - down)
            _store_pair(state, count, high_bit, up, down)
        return
    for count in range(0, len(state) // 4, LANES):
        both_up = _with_zero(_with_zero(count, low_bit), high_bit)
        first, second = load(state, both_up + low_bit), load(state, both_up + high_bit)
        change = share * (second - first)
        store(state, both_up + low_bit, first + change)
        store(state, both_up + high_bit, second - change)


@inlined
def _load_pair(state: Amplitudes, count: int, bit: int) -> tuple[Lanes, Lanes]:
    """Eight amplitudes in which a spin is up, and their partners in which it is down."""
    stride = max(bit, LANES)
    index = _with_zero(count, stride)
    return transposed(load(state, index), load(state, index + stride), bit)


@inlined
def _store_pair(state: Amplitudes, count: int, bit: int, up: Lanes, down: Lanes) -> None:
    stride = max(bit, LANES)
    index = _with_zero(count, stride)
    first, second = transposed(up, down, bit)
    store(state, index, first)
    store(state, index + stride, second)


@inlined
def _with_zero(count: int, bit: int) -> int:
    """Of the indices that lack this bit, the one with that number."""
    return count + (count & -bit)
