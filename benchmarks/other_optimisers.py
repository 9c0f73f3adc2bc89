"""Other packages' optimal control, each behind one function, for `peers.py`.

A function takes a problem and first fields, and calls `watch` with each fidelity and its fields.
`watch` ends the search by raising. Compiling is done before its first call, and so is not timed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize


class Problem(NamedTuple):
    """Operators are in radians per sample. Fields are (sample, x or y), as multiples of a drive."""

    free: np.ndarray
    drives: np.ndarray  # (x or y, state, state)
    target: np.ndarray
    rf_scales: tuple[float, ...]

    def propagator(self, fields: np.ndarray) -> np.ndarray:
        unitary = np.eye(len(self.free))
        for step in expm(-1j * (self.free + np.tensordot(fields, self.drives, 1))):
            unitary = step @ unitary
        return unitary

    def fidelity(self, fields: np.ndarray) -> float:
        """The mean over the RF scales."""
        overlaps = [np.vdot(self.target, self.propagator(s * fields)) for s in self.rf_scales]
        return float(np.mean(np.abs(overlaps) ** 2)) / len(self.free) ** 2


Watch = Callable[[float, np.ndarray], None]


def _quasi_newton(fidelity_and_slope: Callable, first: np.ndarray, watch: Watch) -> None:
    def error(flat: np.ndarray) -> tuple[float, np.ndarray]:
        fidelity, slope = fidelity_and_slope(flat.reshape(first.shape))
        watch(float(fidelity), flat.reshape(first.shape))
        return 1 - float(fidelity), -np.ravel(slope)

    options = {"maxiter": 10**6, "maxfun": 10**6, "ftol": 0, "gtol": 0, "maxcor": 30}
    minimize(error, first.ravel(), jac=True, method="L-BFGS-B", options=options)


def dynamiqs(problem: Problem, first: np.ndarray, watch: Watch) -> None:
    """Its propagator, differentiated by JAX, under SciPy's L-BFGS-B."""
    import dynamiqs as dq
    import jax

    dq.set_precision("double")
    times = np.arange(len(first) + 1.0)

    def fidelity(fields: jax.Array) -> jax.Array:
        scaled = np.array(problem.rf_scales)[:, None, None] * fields.T
        hamiltonian = dq.constant(problem.free)
        for axis, drive in enumerate(problem.drives):
            hamiltonian += dq.pwc(times, scaled[:, axis], drive)
        result = dq.sepropagator(hamiltonian, times[[0, -1]], save_propagators=False)
        overlaps = (problem.target.conj() * result.final_propagator.to_jax()).sum((-2, -1))
        return (abs(overlaps) ** 2).mean() / len(problem.free) ** 2

    _quasi_newton(jax.jit(jax.value_and_grad(fidelity)), first, watch)


def optimalcontrol(problem: Problem, first: np.ndarray, watch: Watch) -> None:
    """Its exact gradient, under SciPy's L-BFGS-B. A unitary is a transfer of each basis state."""
    from optimalcontrol.grape import ControlProblem, grape_xy_and_gradient

    # It counts the global phase, so it gets the nearest target that the fields can reach.
    size, played = len(problem.free), problem.propagator(first)
    phases = np.exp(2j * np.pi * np.arange(size) / size) / np.linalg.det(problem.target) ** (
        1 / size
    )
    target = problem.target * max(phases, key=lambda p: np.vdot(p * problem.target, played).real)
    members = [
        ControlProblem(
            drifts=[-1j * problem.free],
            operators=list(-1j * scale * problem.drives),
            rho_init=list(np.eye(size, dtype=complex)),
            rho_targ=list(target.T),
            pulse_dt=1.0,
            pwr_levels=[1.0, 1.0],
            freeze=None,
            basis="hilbert",
        )
        for scale in problem.rf_scales
    ]

    def fidelity_and_slope(fields: np.ndarray) -> tuple[float, np.ndarray]:
        overlaps, slopes = zip(*(grape_xy_and_gradient(m, fields) for m in members), strict=True)
        return 2 * np.mean(overlaps) - 1, 2 * np.mean(slopes, 0)  # the square, near 1

    _quasi_newton(fidelity_and_slope, first, watch)
