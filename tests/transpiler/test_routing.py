"""The beam search for a layout and its swaps."""

import math
from unittest.mock import patch

import numpy as np
import pytest
from cases import random_molecule
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_nmr_selective.molecule.equivalence import cz_times_s
from qiskit_nmr_selective.transpiler import routing
from qiskit_nmr_selective.transpiler.target import usable_couplings


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 12))
def test_dropping_costly_candidates_early_keeps_the_best_route(seed, width):
    molecule, rng = random_molecule(6, seed), np.random.default_rng(seed)
    pulses_s = rng.uniform(1e-4, 1e-3, 6)
    router = routing.Router(cz_times_s(molecule), list(usable_couplings(molecule)), pulses_s, True)
    steps = [
        routing.RoutedGate(tuple(rng.permutation(6)[:size].tolist()), rng.uniform(0, math.pi / 2))
        for size in rng.integers(1, 3, 16)
    ]
    with patch.object(routing, "_TRIMMED_FROM_WIDTHS", math.inf):
        expected = router.route(steps, {}, width)
    assert router.route(steps, {}, width).cost_s == pytest.approx(expected.cost_s, rel=1e-12)
