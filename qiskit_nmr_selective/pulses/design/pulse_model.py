"""A pulse together with the model of it that the refined compiler relies on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...basics.arrays import Indices, Matrices, Reals
from ...numerics import su2
from ...numerics.frame import RotatingFrame
from ...numerics.operators import adjoint
from ...numerics.su2 import Rotations
from ...schedule import Pulse
from ..deviations import (
    Errors,
    by_spins,
    cluster_deviations,
    infidelities,
    spin_propagators,
    split_diagonal,
)
from .design_setup import DesignSetup

_TRIPLE_CYCLES = 0.04  # below this J T, three-spin errors are under 1e-7
_MAX_TRIPLES = 24  # the strongest; more give a fuller error budget, and slow every design

_NUDGE_CYCLES = 1e-5  # of the offset that probes a pulse: linear, yet far above rounding
_PARALLEL_AXES = 0.05  # axes this near in angle count as one


@dataclass(frozen=True)
class ModelledPulse:
    """Couplings for `before_s`, the rotations, Rz(post_z_rad), couplings for `after_s`."""

    pulse: Pulse
    core: Pulse  # as it was designed: without the decoupling, and on its own samples
    rotations: Rotations
    post_z_rad: Reals  # (spin,)
    before_s: Reals  # (pair,)
    after_s: Reals
    offset_times_s: Reals  # (before or after, spin): for how long an error of its offset acts
    causes: dict[str, Errors]  # "pulse" in an ideal sample, and what "rf" and "offsets" add
    rf_errors: Reals  # (level,): what the field adds at a few levels of the RF profile, if any

    @property
    def length_s(self) -> float:
        return self.pulse.duration_s

    @property
    def error(self) -> float:
        return sum(sum(errors.values()) for errors in self.causes.values())

    def measured_in(self, setup: DesignSetup) -> ModelledPulse:
        """With the errors that it has under other conditions than it was designed for."""
        times_s = np.array([self.before_s, self.after_s])
        measured = with_model(setup, self.pulse, self.core, self.rotations, times_s)
        return replace(self, causes=measured.causes, rf_errors=measured.rf_errors)

    def with_phases(self, phases: Mapping[int, float], isotopes: list[str]) -> ModelledPulse:
        """The same pulse with each channel turned, so that one named spin has the given phase."""
        turns = {isotopes[k]: phase - self.rotations[k][1] for k, phase in phases.items()}
        channels = {
            name: wave * np.exp(1j * turns.get(name, 0))
            for name, wave in self.pulse.channels.items()
        }
        rotations = {k: (a, p + turns.get(isotopes[k], 0)) for k, (a, p) in self.rotations.items()}
        return replace(self, pulse=replace(self.pulse, channels=channels), rotations=rotations)


def with_model(
    setup: DesignSetup, pulse: Pulse, core: Pulse, rotations: Rotations, times_s: Reals
) -> ModelledPulse:
    """Read off every z and zz phase, and charge the rest as error, at the worst RF scale.

    `times_s` are the coupling times that the design expects, (before or after, pair).
    """
    frame, (before_s, after_s) = setup.frame, times_s
    spins = spin_propagators(frame, pulse)
    rest = spins @ adjoint(su2.rotations_then_rz(rotations, np.zeros(frame.num_spins)))
    post_z = -2 * np.angle(rest[:, 0, 0])
    inverses = adjoint(su2.rotations_then_rz(rotations, post_z))
    driven = (k for isotope in pulse.channels for k in frame.channels[isotope])
    chains = frame.strongest_chains(driven, _TRIPLE_CYCLES / pulse.duration_s, _MAX_TRIPLES)
    singles = np.arange(frame.num_spins)[:, None]
    triples = np.unique(np.sort(chains, axis=1), axis=0)

    def deviations(clusters: Indices, rf_scale: float | Reals) -> Matrices:
        return cluster_deviations(frame, pulse, clusters, times_s, setup.isotropic, rf_scale)

    nominal = deviations(frame.pairs, 1.0)
    angles, cleaned = split_diagonal(nominal)
    pair_errors = by_spins(frame.pairs, infidelities(cleaned))
    triple_errors = by_spins(triples, infidelities(split_diagonal(deviations(triples, 1.0))[1]))
    for triple, error in triple_errors.items():
        in_pairs = sum(pair_errors.get(pair, 0.0) for pair in combinations(triple, 2))
        triple_errors[triple] = max(0.0, error - in_pairs)

    def errors_at(rf_scale: float | Reals) -> Errors:
        own, rests = spins, cleaned
        if np.any(rf_scale != 1):
            own = spin_propagators(frame, pulse, rf_scale)
            rests = cleaned @ adjoint(nominal) @ deviations(frame.pairs, rf_scale)
        alone = infidelities(own @ inverses)
        return by_spins(singles, alone) | by_spins(frame.pairs, infidelities(rests)) | triple_errors

    ideal, *_ = at_scales = [errors_at(scale) for scale in setup.inhomogeneity.rf_scales]
    worst = max(at_scales, key=lambda errors: sum(errors.values()))
    offset_times_s, leftover_s = _offset_response(frame, pulse, spins)
    causes = {
        "pulse": {spins: min(error, worst[spins]) for spins, error in ideal.items()},
        "rf": {
            spins: error - ideal[spins] for spins, error in worst.items() if error > ideal[spins]
        },
        "offsets": by_spins(
            singles, (np.pi * setup.inhomogeneity.offset_spread_hz * leftover_s) ** 2
        ),
    }
    np.add.at(post_z, frame.pairs, angles[:, :2])
    fitted_s = after_s + angles[:, 2] / (np.pi * frame.j_hz)
    totals = np.array([sum(errors_at(scales).values()) for scales in setup.rf_levels[0]])
    rf_errors = np.maximum(0, totals - sum(ideal.values()))
    return ModelledPulse(
        pulse, core, rotations, post_z, before_s, fitted_s, offset_times_s, causes, rf_errors
    )


def _offset_response(frame: RotatingFrame, pulse: Pulse, spins: Matrices) -> tuple[Reals, Reals]:
    """How a small error of each offset acts, through the integral of its z axis.

    The part along the first and the last axis is a time before and after the rotation. The rest is
    an error, whose size is returned too. `spins` are the propagators without that error.
    """
    nudge_hz = _NUDGE_CYCLES / pulse.duration_s
    turn = adjoint(spins) @ spin_propagators(frame, pulse, offset_error_hz=nudge_hz)
    integrals_s = np.array([-turn[:, 1, 0].imag, turn[:, 1, 0].real, -turn[:, 0, 0].imag])
    ends = su2.bloch_matrices(spins[:, 0, 0], spins[:, 1, 0])[2].T
    basis = np.stack([np.broadcast_to([0.0, 0.0, 1.0], ends.shape), ends], axis=2)
    integrals_s = integrals_s.T[..., None] / (np.pi * nudge_hz)
    times_s = np.linalg.pinv(basis, _PARALLEL_AXES) @ integrals_s
    return times_s[..., 0].T, np.linalg.norm(integrals_s - basis @ times_s, axis=(1, 2))
