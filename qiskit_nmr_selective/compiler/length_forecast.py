"""How long a refined schedule would last, told without planning an echo or designing a pulse."""

from ..circuit.operations import as_coupling_gates
from ..echoes.stages.program import build_program
from ..numerics import su2
from ..pulses.design.design_setup import DesignSetup
from ..pulses.design.lengths import flip_lengths_s, shortest_s
from ..pulses.design.request import PulseRequest
from .interface import Request

FLIPS_PER_ECHO = 2


def refined_length_s(setup: DesignSetup, request: Request) -> float:
    """Its coupling times, its rotations and the fewest echoes. So it errs on the low side."""
    frame = setup.frame
    flip_s = flip_lengths_s(setup, frame.equivalent_groups).min()
    echo_s = FLIPS_PER_ECHO * flip_s * (len(frame.pairs) > 1)
    gates = as_coupling_gates(request.operations, frame.pairs_hz)
    length_s = 0.0
    for stage in build_program(gates, frame.num_spins, frame.pairs_hz).stages:
        length_s += stage.expected_s + echo_s * (stage.expected_s > 0) + (stage.raw_s or 0.0)
        if angles := {spin: su2.tilt(gate) for spin, gate in stage.gates.items()}:
            length_s += shortest_s(setup, PulseRequest.of(angles))
    return length_s
