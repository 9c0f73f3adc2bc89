"""The fine model: the sampled waveform, with all its cross-talk, on several isochromats.

A fidelity is of second order in the residual, but a measured signal is of first order in its mean
over the sample. So for an averaged goal, a multiple of that mean is added to each residual.
"""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Amplitudes, Matrices, Reals
from ..numerics.ensemble import Inhomogeneity
from ..numerics.hamiltonian import coupling_hamiltonian
from ..numerics.least_squares import Point
from ..numerics.operators import adjoint, exp_hermitian, spin_z
from .basis import Basis
from .goal import Goal
from .sections import Sections

_MEAN_GAIN = 5  # the mean counts this many times as much as the scatter about it


class Controls(NamedTuple):
    coefficients: Amplitudes  # (spin, knot); see `basis`
    angles: Reals  # the goal's tracked ones
    propagators: Matrices | None = None  # of `Sections`, kept from the evaluation for the Jacobian


class FineModel:
    """The unknowns: knot by knot, each spin's x and y; then the tracked angles.

    Args:
        margin_s: The silence before the waveform and after it, which belongs to its propagator.
        steps: In an interval between knots. The model's infidelity falls as their fourth power.
        jacobian_steps: Fewer, if the Jacobian may be less exact.
    """

    def __init__(
        self,
        basis: Basis,
        goal: Goal,
        inhomogeneity: Inhomogeneity,
        isotropic: bool,
        margin_s: float,
        steps: int,
        jacobian_steps: int | None = None,
    ) -> None:
        self.basis, self._goal, frame = basis, goal, basis.frame
        isochromats = inhomogeneity.design_ensemble(frame.channel_leaders)
        self._sections = self._for_jacobian = Sections(basis, isochromats, isotropic, steps)
        if jacobian_steps:
            self._for_jacobian = Sections(basis, isochromats, isotropic, jacobian_steps)
        self.work = len(isochromats) * basis.grid.intervals * steps  # the steps of one evaluation
        self._weights = np.array([isochromat.weight for isochromat in isochromats])
        # Takes the isochromats' residuals to those whose squares add up to the cost.
        gain = (_MEAN_GAIN - 1) * goal.averaged
        self._mixing = self._weights[:, None] ** 0.5 * (
            np.eye(len(isochromats)) + gain * self._weights
        )
        self._identity = self._silence = np.eye(2**frame.num_spins, dtype=complex)
        if margin_s:
            offsets_hz = frame.offsets_hz + [member.offset_errors_hz for member in isochromats]
            shifts = (2 * np.pi * offsets_hz @ spin_z(frame.num_spins))[:, None] * self._identity
            free = coupling_hamiltonian(frame, isotropic) + shifts
            self._silence = exp_hermitian(margin_s * free)

    def with_best_angles(self, coefficients: Amplitudes) -> Controls:
        nominal = self._whole(self._propagators(coefficients))[0]
        return Controls(coefficients, self._goal.best_angles(nominal))

    def evaluate(self, state: Controls) -> Point[Controls]:
        propagators = self._propagators(state.coefficients)
        residuals, errors = self._goal.compare(self._whole(propagators), state.angles)
        cost = float(self._weights @ errors)
        if self._goal.averaged:
            mean = self._weights @ residuals
            cost += (_MEAN_GAIN**2 - 1) * float(mean @ mean)
        state = Controls(state.coefficients, state.angles, propagators)
        return Point(state, (self._mixing @ residuals).ravel(), cost)

    def jacobian(self, state: Controls) -> Reals:
        """For the state of a point."""
        assert state.propagators is not None
        limited = self.basis.limited(state.coefficients)
        slopes = self._for_jacobian.slopes(limited, state.propagators, *self._goal.elements)
        limiter = self.basis.limiter_slopes(state.coefficients).astype(slopes.dtype)
        controls = limiter @ slopes.reshape(*limiter.shape[:2], -1)
        controls = controls.reshape(-1, *slopes.shape[-2:])
        rows = self._goal.jacobian(self._silence @ state.propagators[-1], controls)
        return (self._mixing.astype(rows.dtype) @ rows).reshape(len(rows), -1).T

    def moved(self, state: Controls, step: Reals) -> Controls:
        spins, knots = state.coefficients.shape
        change = step[: 2 * spins * knots].view(complex).reshape(knots, spins).T
        return Controls(state.coefficients + change, state.angles + step[2 * spins * knots :])

    def _propagators(self, coefficients: Amplitudes) -> Matrices:
        return self._sections.propagators(self.basis.limited(coefficients), self._silence)

    def _whole(self, propagators: Matrices) -> Matrices:
        """(isochromat, state, state)."""
        rough = self._silence @ propagators[-1]
        # One Newton step towards the nearest unitary takes out the drift of the norm.
        return rough @ (1.5 * self._identity - 0.5 * (adjoint(rough) @ rough))
