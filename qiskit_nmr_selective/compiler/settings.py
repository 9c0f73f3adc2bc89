"""What a compiler is told besides the circuit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Assumptions:
    """What is known about the experiment around the circuit."""

    ground_state: bool = False  # every spin starts in |0>
    z_readout: bool = False  # only populations are read at the end
