from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
import pytest
from scipy.optimize import least_squares

from qiskit_nmr_selective.numerics.least_squares import Point, descend, until_stalled


@dataclass
class VectorProblem:
    residuals: object
    jacobian: object
    penalty: float = 0.0

    def evaluate(self, x):
        r = self.residuals(x)
        return Point(x, r, r @ r + self.penalty * x @ x, self.penalty, x)

    def moved(self, x, step):
        return x + step


ROSENBROCK = VectorProblem(
    lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]),
    lambda x: np.array([[-20 * x[0], 10], [-1, 0]]),
)


def linear(shape, penalty):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=shape), rng.normal(size=shape[0])
    return VectorProblem(lambda x: a @ x - b, lambda x: a, penalty), a, b


def after_steps(problem, start, steps, damping=1e-2):
    *_, point = islice(descend(problem, np.array(start, float), damping), 1 + steps)
    return point


@pytest.mark.parametrize("shape", [(8, 3), (3, 8)])
@pytest.mark.parametrize("penalty", [0.0, 0.3])
def test_a_step_solves_the_damped_normal_equations(shape, penalty):
    problem, a, b = linear(shape, penalty)
    x, damping = np.ones(shape[1]), 0.7
    gram = a.T @ a + (penalty + damping) * np.eye(len(x))
    expected = x - np.linalg.solve(gram, a.T @ (a @ x - b) + penalty * x)
    np.testing.assert_allclose(after_steps(problem, x, 1, damping).state, expected, atol=1e-13)


@pytest.mark.parametrize("shape", [(8, 3), (3, 8)])
def test_a_penalty_leads_to_the_ridge_solution(shape):
    problem, a, b = linear(shape, 0.3)
    expected = np.linalg.solve(a.T @ a + 0.3 * np.eye(shape[1]), a.T @ b)
    np.testing.assert_allclose(
        after_steps(problem, np.ones(shape[1]), 9).state, expected, atol=1e-8
    )


def test_an_underdetermined_problem_ends_at_the_nearest_solution():
    problem, a, b = linear((3, 8), 0.0)
    found = after_steps(problem, np.zeros(8), 9).state
    np.testing.assert_allclose(found, np.linalg.pinv(a) @ b, atol=1e-12)


def test_a_curved_valley_takes_few_steps_and_each_lowers_the_cost():
    points = list(islice(descend(ROSENBROCK, np.array([-1.2, 1.0]), 1e-2), 8))
    assert all(later.cost < earlier.cost for earlier, later in pairwise(points))
    np.testing.assert_allclose(points[-1].state, [1, 1], atol=1e-9)


@pytest.mark.parametrize("penalty", [0.0, 0.05])
def test_a_noisy_decay_is_fitted_as_by_scipy_and_the_descent_ends(penalty):
    t = np.linspace(0, 3, 40)
    data = 2 * np.exp(-1.3 * t) + np.random.default_rng(1).normal(scale=0.05, size=len(t))
    problem = VectorProblem(
        lambda x: x[0] * np.exp(-x[1] * t) - data,
        lambda x: np.exp(-x[1] * t)[:, None] * np.column_stack([1 + 0 * t, -x[0] * t]),
        penalty,
    )
    points = list(islice(descend(problem, np.array([0.5, 4.0]), 1e-2), 100))
    expected = least_squares(
        lambda x: np.append(problem.residuals(x), penalty**0.5 * x), [0.5, 4.0], ftol=1e-14
    )
    assert len(points) < 100
    np.testing.assert_allclose(points[-1].state, expected.x, rtol=1e-7)
    assert points[-1].cost == pytest.approx(2 * expected.cost, rel=1e-12)


@pytest.mark.parametrize(
    ("fall", "floor", "steps"),
    [(0.5, 0, 20), (0.99, 0, 5), (0.5, 1000, 20)],
    ids=["keeps falling", "stalls", "keeps falling above a floor"],
)
def test_a_descent_stops_when_it_stalls_or_runs_out_of_steps(fall, floor, steps):
    points = (Point(k, np.zeros(0), floor + fall**k) for k in range(100))
    assert [p.state for p in until_stalled(points, 20, 0.9, floor)] == list(range(1 + steps))
