"""Which kind of pulse plays each stage's rotations."""

from collections.abc import Mapping

import numpy as np

from ..basics.arrays import Mask
from ..echoes.search.windows import IrrelevantWindows
from ..echoes.stages.program import Program
from ..pulses.design import lengths
from ..pulses.design.library import PulseLibrary
from ..pulses.design.pulse_model import ModelledPulse
from ..pulses.design.request import PulseRequest

# A window is too short if the circuit gives it less than this share of the pulse's length.
_SHORT_SHARE = 0.5
_SAME_ANGLE_RAD = 1e-8


class RotationChoice:
    """Whole channels turn by one broadband pulse where the spins' phases are sure to fit it.

    That is so where the program says, and for spins still known to lie along z. A pulse refocuses
    its own couplings on a side where they would cost more than an echo, and have no time for one.
    """

    def __init__(
        self,
        library: PulseLibrary,
        program: Program,
        irrelevant: IrrelevantWindows,
        echo_cost: float,
    ) -> None:
        self._library, self._frame = library, library.setup.frame
        self._stages, self._irrelevant, self._echo_cost = program.stages, irrelevant, echo_cost
        self._aimed: dict[int, tuple[Mapping[int, float], ModelledPulse]] = {}  # by stage

    def pulse(self, index: int, angles: Mapping[int, float]) -> ModelledPulse:
        """For stage `index`, about whichever axes suit it."""
        request = self._request(index, angles)
        # No echo can come before a broadband pulse that opens the schedule.
        is_opening = index == 0 and bool(self._stages[0].broadband_flips)
        least = (request.refocused[0] and is_opening, False)
        saved = self._echo_cost * (sum(request.refocused) - sum(least))
        pulse = self._library.pulse(request)
        if 0 < saved < pulse.error:  # refocusing in the pulse may cost more than the echoes would
            plain = self._library.pulse(request._replace(refocused=least))
            return plain if plain.error + saved < pulse.error else pulse
        return pulse

    def about_axes(
        self, index: int, nominal: ModelledPulse, phases: Mapping[int, float]
    ) -> ModelledPulse:
        """Each stage's latest is kept, for a program that is played again; see `closing`."""
        if index not in self._aimed or self._aimed[index][0] != phases:
            locked = self._stages[index].closing
            self._aimed[index] = phases, self._library.about_axes(nominal, phases, locked)
        return self._aimed[index][1]

    def _request(self, index: int, angles: Mapping[int, float]) -> PulseRequest:
        setup = self._library.setup
        request = PulseRequest.of(angles, in_phase=self._in_phase(index, angles))
        request = request._replace(locked=self._stages[index].closing)
        shaped = setup.shapes.rotation and not request.in_phase
        shaped = shaped or (setup.plain and len(angles) == 1)
        if shaped or not setup.any_shares_channel(angles):
            return request
        shortest_s = lengths.shortest_s(setup, request)
        length_s = lengths.shaped_grid(setup, request.spins, shortest_s).length_s
        touched = np.asarray(np.isin(self._frame.pairs, request.spins).any(1))
        if not request.in_phase and length_s >= self._library.decoupled_from_s(request.spins):
            touched &= self._frame.homonuclear
        before, after = (self._is_too_short(at, touched, length_s) for at in (index, index + 1))
        return request._replace(refocused=(before, after))

    def _in_phase(self, index: int, angles: Mapping[int, float]) -> bool:
        if self._stages[index].broadband_flips or self._stages[index].written:
            return bool(self._stages[index].broadband_flips)
        frame, spins = self._frame, list(angles)
        channels = [frame.channels[isotope] for isotope in {frame.isotopes[k] for k in spins}]
        return (
            bool(self._irrelevant.along_z[index, spins].all() and frame.shares_channel[spins].any())
            and sum(map(len, channels)) == len(spins)
            and all(np.ptp([angles[k] for k in own]) < _SAME_ANGLE_RAD for own in channels)
        )

    def _is_too_short(self, index: int, pairs: Mask, length_s: float) -> bool:
        stage = self._stages[index]
        short = pairs & ~self._irrelevant.pairs[index]
        short &= stage.so_far_s + stage.slack_s < _SHORT_SHARE * length_s
        angles = np.pi * self._frame.j_hz[short] * length_s / 2
        return bool(angles @ angles / 4 > self._echo_cost)
