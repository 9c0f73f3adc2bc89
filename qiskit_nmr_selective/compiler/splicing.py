"""Joins waveforms and pauses into one schedule, so that equal blocks can share a waveform.

Each spin is always behind the circuit by a z rotation, its frame phase. If the spins of a channel
have one frame phase, a phase shift of that channel adapts a waveform to it. Any other frame phases
would make its block a new goal. So every block but the last must leave one common phase on each
channel, once the pauses after it have added theirs. The last block has all its z angles free.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..basics import progress
from ..basics.arrays import Matrices, Reals
from ..numerics.frame import RotatingFrame
from ..numerics.operators import z_rotation
from ..optimal.goal import Goal, canonical
from ..optimal.search import Design
from ..schedule import Schedule
from ..schedule.events import phase_shifted
from .interface import Request
from .timeline import Timeline

Segment = Design | Matrices  # a pause that is ready to play, or a block's unitary

_NEGLIGIBLE = 1e-9  # of a matrix element


@dataclass
class _BlockAndPauses:
    unitary: Matrices
    pauses: list[Design] = field(default_factory=list)  # up to the next block


class Splicer:
    """`design(goal, has_neighbours)` makes a waveform, or gives None if it cannot."""

    def __init__(
        self,
        frame: RotatingFrame,
        segments: Sequence[Segment],
        request: Request,
        design: Callable[[Goal, bool], Design | None],
    ) -> None:
        self._frame, self._request, self._design = frame, request, design
        segments = _without_trivial_blocks(segments, request, frame.num_spins)
        self._has_neighbours = (
            sum(not isinstance(p, Design) or bool(p.events) for p in segments) > 1
        )
        self._opening: list[Design] = []
        self.blocks: list[_BlockAndPauses] = []
        for segment in segments:
            if isinstance(segment, Design):
                (self.blocks[-1].pauses if self.blocks else self._opening).append(segment)
            else:
                self.blocks.append(_BlockAndPauses(segment))
        self._counts = Counter(_key(block.unitary) for block in self.blocks)
        self._leaders = [frame.channels[isotope][0] for isotope in frame.isotopes]
        self._repeated: dict[bytes, Design] = {}

    def schedule(self) -> Schedule | None:
        timeline = Timeline(self._frame)
        phases = self._play(timeline, self._opening)
        with progress.bar("blocks", len(self.blocks)) as step:
            for block in self.blocks:
                common = phases[self._leaders]
                design = self._waveform(block, block.unitary @ z_rotation(phases - common))
                if design is None:
                    return None
                phases = common + self._play(
                    timeline, [self._shifted(design, -common), *block.pauses]
                )
                step()
        return timeline.finish(phases * (not self._request.z_readout), 0.0)

    def _waveform(self, block: _BlockAndPauses, unitary: Matrices) -> Design | None:
        is_first, is_last = block is self.blocks[0], block is self.blocks[-1]
        if is_last and _key(unitary) in self._repeated:
            return self._repeated[_key(unitary)]
        # A block that comes again must be right there too, whatever may be assumed of it here.
        is_single = self._counts[_key(block.unitary)] == 1
        ground_state = self._request.ground_state and is_single and is_first
        z_readout = self._request.z_readout and is_single and is_last
        frame, spins = self._frame, self._frame.num_spins
        coming = self._phases_of([] if is_last else block.pauses)
        coming -= coming[self._leaders]
        by_channel = np.array([np.equal(frame.isotopes, name) for name in frame.channels], float)
        tracked = np.eye(0 if z_readout else spins, spins) if is_last else by_channel
        wanted = canonical(z_rotation(coming) @ unitary)
        goal = Goal(wanted, tracked, ground_state, z_readout, self._request.averaged)
        if (design := self._design(goal, self._has_neighbours)) is None:
            return None
        design = design._replace(final_z_rad=design.final_z_rad - coming)
        if not is_single:
            self._repeated[_key(unitary)] = design
        return design

    def _play(self, timeline: Timeline, designs: Sequence[Design]) -> Reals:
        """Returns the frame phases that they add."""
        timeline.extend(event for design in designs for event in design.events)
        return self._phases_of(designs)

    def _phases_of(self, designs: Iterable[Design]) -> Reals:
        return sum((design.final_z_rad for design in designs), np.zeros(self._frame.num_spins))

    def _shifted(self, design: Design, phases: Reals) -> Design:
        """With each channel's phase shifted by that of its spins."""
        factors = dict(zip(self._frame.isotopes, np.exp(1j * phases), strict=True))
        return design._replace(events=phase_shifted(design.events, factors))


def _key(unitary: Matrices) -> bytes:
    return canonical(unitary).tobytes()


def _without_trivial_blocks(
    segments: Sequence[Segment], request: Request, spins: int
) -> list[Segment]:
    """A block of z rotations becomes frame phases. One that the assumptions hide is dropped."""
    kept, nothing = list(segments), Design((), np.zeros(spins))
    blocks = {k: segment for k, segment in enumerate(segments) if not isinstance(segment, Design)}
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
