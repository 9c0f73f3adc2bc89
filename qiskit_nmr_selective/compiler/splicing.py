"""Joins waveforms and pauses into one schedule, so that equal blocks can share a waveform.

Each spin is always behind the circuit by a z rotation, its frame phase. If the spins of a channel
have one frame phase, a phase shift of that channel adapts a waveform to it. Any other frame phases
would make its block a new goal. So every block but the last must leave one common phase on each
channel, once the pauses after it have added theirs. The last block has all its z angles free,
unless the request restricts them. A channel that may owe nothing at the end never owes anything.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Matrices, Reals
from ..numerics.frame import RotatingFrame
from ..numerics.operators import z_rotation
from ..optimal.goal import Goal, as_tracked, canonical, tracked_rad
from ..optimal.search import Design
from ..schedule import Schedule
from ..schedule.events import phase_shifted
from .closing import owes_only, written_off
from .interface import Request
from .timeline import Timeline

BlockOrPause = Design | Matrices  # a pause that is ready to play, or a block's unitary

_NEGLIGIBLE = 1e-9  # of a matrix element
_FEWEST_REPEATS = 4  # fewer leave a small error even if they add up in step


@dataclass
class _BlockAndPauses:
    unitary: Matrices
    pauses: list[Design] = field(default_factory=list)  # up to the next block


class _Need(NamedTuple):
    goal: Goal
    coming: Reals  # (spin,), the frame phases of the pauses after it, which the goal makes up for


class Splicer:
    """One circuit. `has_neighbours` tells whether its waveforms need silent margins."""

    def __init__(
        self, frame: RotatingFrame, parts: Sequence[BlockOrPause], request: Request
    ) -> None:
        self._frame, self._request = frame, request
        self.has_neighbours = sum(not isinstance(p, Design) or bool(p.events) for p in parts) > 1
        self._opening: list[Design] = []
        self.blocks: list[_BlockAndPauses] = []
        for part in parts:
            if isinstance(part, Design):
                (self.blocks[-1].pauses if self.blocks else self._opening).append(part)
            else:
                self.blocks.append(_BlockAndPauses(part))
        keys = [_unitary_key(block.unitary) for block in self.blocks]
        self._counts, self._repeats = Counter(keys), _regular_repeats(keys)
        self._tracked = request.tracked(frame.num_spins)
        self._shifting = as_tracked(request.shiftable_channels(frame), frame.num_spins)
        self._needs: list[_Need] = []
        repeated: dict[bytes, _Need] = {}
        behind = self._phases_of(self._opening)
        for block in self.blocks:
            unitary = block.unitary @ z_rotation(behind - self._common(behind))
            is_free = block is self.blocks[-1] and request.may_owe is None
            need = repeated.get(_unitary_key(unitary)) if is_free else None
            self._needs.append(need or self._need(block, unitary))
            if self._counts[_unitary_key(block.unitary)] > 1:
                repeated[_unitary_key(unitary)] = self._needs[-1]
            behind = np.zeros(frame.num_spins)

    @property
    def goals(self) -> list[Goal]:
        """One for each block."""
        return [need.goal for need in self._needs]

    def schedule(self, designs: Sequence[Design]) -> Schedule:
        """From a design for each of the goals."""
        timeline = Timeline(self._frame)
        phases = self._play(timeline, self._opening)
        for block, need, design in zip(self.blocks, self._needs, designs, strict=True):
            common = self._common(phases)
            design = design._replace(final_z_rad=design.final_z_rad - need.coming)
            phases = common + self._play(timeline, [self._shifted(design, -common), *block.pauses])
        schedule = timeline.finish(phases * (not self._request.z_readout), 0.0)
        return schedule if self._request.may_owe is None else written_off(schedule, self._tracked)

    def _common(self, phases: Reals) -> Reals:
        """(spin,): those of them that the channels' phase shifts can follow."""
        return tracked_rad(phases, self._shifting)

    def _need(self, block: _BlockAndPauses, unitary: Matrices) -> _Need:
        is_first, is_last = block is self.blocks[0], block is self.blocks[-1]
        # A block that comes again must be right there too, whatever may be assumed of it here.
        is_single = self._counts[_unitary_key(block.unitary)] == 1
        ground_state = self._request.ground_state and is_single and is_first
        z_readout = self._request.z_readout and is_single and is_last
        is_free = is_last and self._request.may_owe is None
        coming = self._phases_of([] if is_free else block.pauses)
        coming -= self._common(coming)
        tracked = self._tracked[: 0 if z_readout else None] if is_last else self._shifting
        wanted = canonical(z_rotation(coming) @ unitary)
        repeats = self._repeats.get(_unitary_key(block.unitary), 1)
        goal = Goal(wanted, tracked, ground_state, z_readout, self._request.averaged, repeats)
        return _Need(goal, coming)

    def _play(self, timeline: Timeline, designs: Sequence[Design]) -> Reals:
        """Returns the frame phases that they add."""
        for design in designs:
            timeline.extend(design)
        return self._phases_of(designs)

    def _phases_of(self, designs: Iterable[Design]) -> Reals:
        return sum((design.final_z_rad for design in designs), np.zeros(self._frame.num_spins))

    def _shifted(self, design: Design, phases: Reals) -> Design:
        """With each channel's phase shifted by that of its spins."""
        factors = dict(zip(self._frame.isotopes, np.exp(1j * phases), strict=True))
        return design._replace(events=phase_shifted(design.events, factors))


def _unitary_key(unitary: Matrices) -> bytes:
    return canonical(unitary).tobytes()


def _regular_repeats(keys: Sequence[bytes]) -> dict[bytes, int]:
    """How often each block comes after one and the same block, if that is often.

    In a random order, as in a benchmarking sequence, errors do not add up in step. The count is
    rounded up to a power of two, so that circuits of similar depth share their waveforms.
    """
    pairs = reversed(Counter(pairwise(keys)).most_common())
    return {key: 1 << (n - 1).bit_length() for (_, key), n in pairs if n >= _FEWEST_REPEATS}


def without_trivial_blocks(
    parts: Sequence[BlockOrPause], request: Request, spins: int
) -> list[BlockOrPause]:
    """A block of z rotations becomes frame phases. One that the assumptions hide is dropped."""
    kept, nothing = list(parts), Design((), np.zeros(spins))
    blocks = {k: part for k, part in enumerate(parts) if not isinstance(part, Design)}
    for index, unitary in blocks.items() if request.ground_state else ():
        if abs(unitary[1:, 0]).max() > _NEGLIGIBLE:
            break
        kept[index] = nothing
    for index, unitary in reversed(blocks.items()) if request.z_readout else ():
        if abs(unitary - np.diag(unitary.diagonal())).max() > _NEGLIGIBLE:
            break
        kept[index] = nothing
    for index, unitary in blocks.items():
        phases = unitary.diagonal() * unitary[0, 0].conj()
        angles = np.angle(phases[1 << np.arange(spins)])
        turned = z_rotation(angles).diagonal()
        if abs(phases - turned / turned[0]).max() < _NEGLIGIBLE:
            kept[index] = Design((), angles)
    return kept


def needs_closing_block(parts: Sequence[BlockOrPause], request: Request, spins: int) -> bool:
    """Whether they hold no block that could play the z rotations which may not be owed."""
    pauses = [part for part in parts if isinstance(part, Design)]
    phases = sum((pause.final_z_rad for pause in pauses), np.zeros(spins))
    return len(pauses) == len(parts) and not owes_only(phases, request.tracked(spins))
