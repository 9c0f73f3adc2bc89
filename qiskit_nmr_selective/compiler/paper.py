"""The paper's compiler: centre a Gaussian pulse on each ideal layer, and track the phases."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ..basics.arrays import Reals
from ..circuit.operations import Barrier, Evolution, Gate, Operation, Wait, as_coupling_gates
from ..echoes.exact.ideal_network import plan_ideal_network
from ..echoes.stages.protected_spins import written_program
from ..numerics import su2
from ..numerics.operators import adjoint
from ..numerics.su2 import Rotations
from ..pulses.deviations import Errors, by_spins, cluster_deviations, infidelities, spin_propagators
from ..pulses.paper.gaussian import (
    GaussianPulse,
    apply_rules,
    gaussian_envelope,
    group_leaders,
    selective_sigma_s,
)
from ..schedule import Schedule
from ..schedule.events import require_pulse_size
from ..schedule.spectrometer import ceil_ticks
from .closing import closed, closing_flips, closing_spins, owes_only, written_off
from .interface import Compiled, Compiler, Request, Settings
from .timeline import Timeline
from .written_rotations import Echoes, delay_caution

_EPSILON = 1e-4  # the paper's bound on 1 - M_z of the nearest spin; a lower one lengthens pulses
_LENGTH_IN_SIGMAS = 6  # a longer pulse is cut off more gently, and lets the couplings act longer
_STRETCHES = (1.0, 1.4, 2.0, 2.8, 4.0)  # the widths that are tried, over the least one
_ANGLE_RULE_HEADROOM = 1.2  # the rule raises the amplitude, and the peak must still fit
_ROUNDING_TICKS = 1e-12


@dataclass
class _Layer:
    gap_s: float  # ideal free evolution since the layer before
    rotations: dict[int, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class _LayerPulse:
    envelopes: dict[int, Reals]
    rules: GaussianPulse  # at zero phase; lengths and z angles do not depend on the phases


class PaperCompiler(Compiler):
    plays_ideal_network = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if not settings.inhomogeneity.is_ideal or any(settings.shapes):
            raise ValueError(
                "offset_spread_hz, rf_spread and shapes need "
                f'correction="refined", not {settings.correction!r}'
            )
        self._spectrometer, self._correction = settings.spectrometer, settings.correction

    def compile(self, request: Request) -> Compiled:
        if not any(isinstance(operation, Wait) for operation in request.operations):
            return Compiled(self._closed(request))
        # At optimisation level 0 delays stay in the circuit, and get their echoes only here.
        frame = self.frame
        program = written_program(
            as_coupling_gates(request.operations, frame.pairs_hz), frame.molecule
        )
        network, phase = plan_ideal_network(program, frame.pairs_hz, frame.group_of)
        planned = replace(request, operations=network, global_phase=request.global_phase + phase)
        played = [Echoes({*s.waiting} - {*s.protected}, s.expected_s) for s in program.stages]
        caution = delay_caution(program.stages, played, frame.molecule.names, rounding_s=0.0)
        return Compiled(self._closed(planned), caution)

    def _closed(self, request: Request) -> Schedule:
        """Both of the closing flips are layers of their own, in which the couplings act."""
        schedule, count = self._schedule(request), self.frame.num_spins
        if request.may_owe is None:
            return schedule
        if owes_only(schedule.final_z_rad, tracked := request.tracked(count)):
            return written_off(schedule, tracked)
        spins = closing_spins(self.frame, tracked)

        def play(turns_rad: Reals) -> Compiled:
            flips = closing_flips(spins, turns_rad)
            operations = [*request.operations, Barrier(tuple(range(count))), *flips]
            return Compiled(self._schedule(replace(request, operations=operations)))

        return closed(play, tracked).schedule

    def _schedule(self, request: Request) -> Schedule:
        frame = self.frame
        layers, last_gap_s, circuit_z, gate_phase = _read_layers(
            request.operations, frame.num_spins
        )
        shape_for = cache(self._shape)
        shapes = [
            shape_for(frozenset((k, a) for k, (a, _) in layer.rotations.items()))
            for layer in layers
        ]
        delays_s, excess_s = self._delays([*(layer.gap_s for layer in layers), last_gap_s], shapes)

        precession = 2 * np.pi * frame.offsets_hz
        final_z = circuit_z - precession * delays_s.sum()
        final_z -= sum(shape.rules.post_z_rad for shape in shapes)
        # A z rotation of |0> does nothing, so the final one can be moved to the start and dropped.
        tracked_z = final_z.copy() if request.ground_state else np.zeros(frame.num_spins)

        timeline = Timeline(frame)
        excess_angles = np.pi * np.outer(excess_s, frame.j_hz)
        for index, (layer, shape) in enumerate(zip(layers, shapes, strict=True)):
            timeline.wait(delays_s[index])
            tracked_z += precession * delays_s[index]
            rotations = {k: (a, p + tracked_z[k]) for k, (a, p) in layer.rotations.items()}
            for k, leader in group_leaders(frame, rotations).items():
                # Spectators flip about one axis, which differs from each one's own by a z rotation.
                twist = 2 * (rotations[leader][1] - rotations[k][1])
                rotations[k] = rotations[leader]
                tracked_z[k] += twist
                final_z[k] -= twist
            rules = apply_rules(frame, rotations, shape.envelopes, self.tick_s, self._correction)
            timeline.play(rules.pulse, {"pulse": self._errors(rotations, rules)})
            timeline.add_timing_errors(excess_angles[index])
            tracked_z += rules.post_z_rad
        timeline.wait(delays_s[-1])
        timeline.add_timing_errors(excess_angles[-1])
        if request.ground_state or request.z_readout:
            final_z[:] = 0
        return timeline.finish(final_z, request.global_phase + gate_phase)

    def _delays(self, gaps_s: list[float], shapes: list[_LayerPulse]) -> tuple[Reals, Reals]:
        """The delays around the pulses, and by how much each exceeds what would centre them."""
        lengths_s = np.array([0.0, *(shape.rules.pulse.duration_s for shape in shapes), 0.0])
        wanted_s = np.array(gaps_s) - (lengths_s[:-1] + lengths_s[1:]) / 2
        ticks = np.maximum(0, np.round(wanted_s / self.tick_s))
        ticks[1:-1] = np.maximum(ticks[1:-1], self.gap_ticks)
        return ticks * self.tick_s, ticks * self.tick_s - wanted_s

    def _shape(self, angles: frozenset[tuple[int, float]]) -> _LayerPulse:
        """Of a few lengths from the selectivity bound up, the one with the least error."""
        plain = {k: (angle, 0.0) for k, angle in sorted(angles)}
        soft = self.frame.shares_channel[list(plain)].any()
        best = min(
            (self._envelopes(plain, stretch) for stretch in _STRETCHES[: None if soft else 1]),
            key=lambda envelopes: self._total_error(plain, envelopes),
        )
        return _LayerPulse(
            best, apply_rules(self.frame, plain, best, self.tick_s, self._correction)
        )

    def _envelopes(self, rotations: Rotations, stretch: float) -> dict[int, Reals]:
        nearest_hz = self.frame.separations_hz.min(1)
        soft = {k: angle for k, (angle, _) in rotations.items() if self.frame.shares_channel[k]}
        max_rf_hz = self._spectrometer.max_rf_hz
        widths = {
            k: max(1, math.ceil(angle / (2 * math.pi * max_rf_hz * self.tick_s) - _ROUNDING_TICKS))
            for k, (angle, _) in rotations.items()
            if k not in soft
        }
        sigma_s = max(
            (selective_sigma_s(soft[k], nearest_hz[k], _EPSILON) for k in soft), default=0
        )
        # Even with all its components in phase, and with the angle rule's gain, the sum must fit.
        total_angle = _ANGLE_RULE_HEADROOM * sum(soft.values())
        sigma_s = stretch * max(sigma_s, total_angle / (2 * math.pi) ** 1.5 / max_rf_hz)
        sigma_s = max(sigma_s, self.tick_s) if soft else 0.0
        samples = max([ceil_ticks(_LENGTH_IN_SIGMAS * sigma_s, self.tick_s), *widths.values()])
        require_pulse_size(samples)
        envelopes = {k: gaussian_envelope(samples, sigma_s / self.tick_s) for k in soft}
        for k, width in widths.items():
            margin = (samples - width) // 2
            envelopes[k] = np.pad(np.ones(samples - 2 * margin), margin) / (samples - 2 * margin)
        return envelopes

    def _total_error(self, rotations: Rotations, envelopes: dict[int, Reals]) -> float:
        # Always at first order, so that the three levels differ in their corrections alone.
        rules = apply_rules(self.frame, rotations, envelopes, self.tick_s, "first")
        return sum(self._errors(rotations, rules).values())

    def _errors(self, rotations: Rotations, rules: GaussianPulse) -> Errors:
        intended = su2.rotations_then_rz(rotations, rules.post_z_rad)
        spins = spin_propagators(self.frame, rules.pulse) @ adjoint(intended)
        halves_s = np.full((2, len(self.frame.pairs)), rules.pulse.duration_s / 2)
        pairs = cluster_deviations(self.frame, rules.pulse, self.frame.pairs, halves_s)
        singles = np.arange(self.frame.num_spins)[:, None]
        return by_spins(singles, infidelities(spins)) | by_spins(
            self.frame.pairs, infidelities(pairs)
        )


def _read_layers(
    operations: Iterable[Operation], num_spins: int
) -> tuple[list[_Layer], float, Reals, float]:
    """The layers, the evolution after the last one, the final z angles and a global phase."""
    layers: list[_Layer] = []
    z = np.zeros(num_spins)
    first_free = [0] * num_spins  # the earliest layer that each spin may join
    gap_s = global_phase = 0.0
    for operation in operations:
        match operation:
            case Evolution(duration_s, _):
                gap_s += duration_s
                first_free = [len(layers)] * num_spins
            case Barrier(spins, _):
                latest = max(first_free[k] for k in spins)
                first_free = [latest if k in spins else at for k, at in enumerate(first_free)]
            case Gate(k, matrix, written):
                rotation = su2.Rotation(*written, 0.0, 0.0) if written else su2.decompose(matrix)
                if rotation.angle:
                    if first_free[k] == len(layers):
                        layers.append(_Layer(gap_s))
                        gap_s = 0.0
                    layers[first_free[k]].rotations[k] = (rotation.angle, rotation.phase - z[k])
                    first_free[k] += 1
                z[k] += rotation.z
                global_phase += rotation.global_phase
    return layers, gap_s, z, global_phase
