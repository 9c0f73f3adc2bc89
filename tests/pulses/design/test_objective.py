from math import pi

import numpy as np
import pytest
from cases import design_setup, random_molecule

from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity
from qiskit_nmr_selective.pulses.design.lengths import SampleGrid
from qiskit_nmr_selective.pulses.design.library import PulseLibrary
from qiskit_nmr_selective.pulses.design.objective import Objective
from qiskit_nmr_selective.pulses.design.terms import PulseGoal


@pytest.mark.slow
@pytest.mark.parametrize(
    "conditions", [{}, {"isotropic": True, "inhomogeneity": Inhomogeneity(0.03, 20)}]
)
def test_jacobian_matches_finite_differences(conditions):
    # Differences between RF scales are linearised about zero, so start from a working pulse.
    setup = design_setup(random_molecule(5, 51), **conditions)
    frame, pulse = setup.frame, PulseLibrary(setup).flip((0, 4)).pulse
    waves = np.repeat(pulse.channels["13C"], 8)[None]
    half_s = np.full((2, len(frame.pairs)), pulse.duration_s / 2)
    goal = PulseGoal({0: (pi, 0.0), 4: (pi, 1.0)}, half_s, np.full_like(half_s, 0.05))
    objective = Objective(setup, goal, SampleGrid(waves.size, pulse.dwell_s / 8))
    step = np.random.default_rng(0).normal(size=(2, waves.size))
    trajectories = objective.trajectories(waves)
    moved = objective.residuals(objective.trajectories(waves + 1e-3 * (step[0] + 1j * step[1])))
    expected = (moved - objective.residuals(trajectories)) / 1e-3
    slopes = objective.jacobian(trajectories) @ step.ravel()
    assert np.linalg.norm(slopes - expected) < 0.05 * np.linalg.norm(expected)
    assert np.quantile(abs(slopes - expected) / (abs(expected) + 1e-10), 0.8) < 0.01
