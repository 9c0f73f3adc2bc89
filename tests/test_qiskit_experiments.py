"""The guide's recipes for Qiskit Experiments. `.ci/test` gives them an environment of their own."""

import pytest
from pages import DOCS, python_blocks

pytest.importorskip("qiskit_experiments")
# Deprecations among Qiskit Experiments' own dependencies are not this package's.
pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
    pytest.mark.slow,
]


def test_recipes_measure_the_sample():
    (recipe,) = (b for b in python_blocks(DOCS / "guide.md") if "qiskit_experiments" in b)
    names = {}
    exec(recipe, names)
    # Ideal results would be 1, no decay and 0.
    assert 0.85 < names["bell_fidelity"] < 0.96
    assert names["t2_s"].nominal_value == pytest.approx(0.3, rel=0.1)
    assert 2e-3 < names["error_per_pulse"].nominal_value < 0.1
