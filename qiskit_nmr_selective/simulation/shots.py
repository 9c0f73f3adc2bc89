"""Shots drawn from a final state."""

from collections.abc import Mapping

import numpy as np

from ..basics.arrays import Reals


def sample_memory(
    probabilities: Reals, spin_of_clbit: Mapping[int, int], shots: int, seed: int
) -> list[str]:
    """One hexadecimal word for each shot, with clbit 0 as its least significant bit."""
    weights = np.maximum(probabilities, 0)
    states = np.random.default_rng(seed).choice(len(weights), shots, p=weights / weights.sum())
    words = {
        state: hex(sum((state >> spin & 1) << clbit for clbit, spin in spin_of_clbit.items()))
        for state in np.unique(states).tolist()
    }
    return [words[state] for state in states.tolist()]
