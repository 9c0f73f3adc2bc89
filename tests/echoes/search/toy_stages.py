"""Programs with made-up pulses, so that the search can be tested without designing any."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from qiskit_nmr_selective.echoes.search.cost import CostModel
from qiskit_nmr_selective.echoes.search.flip_table import FlipTable
from qiskit_nmr_selective.echoes.search.horizon import Horizon
from qiskit_nmr_selective.echoes.search.planner import plan_echoes
from qiskit_nmr_selective.echoes.search.planner_setup import PlannerSetup
from qiskit_nmr_selective.echoes.search.trains import Train
from qiskit_nmr_selective.echoes.search.windows import ZTerms, irrelevant_windows
from qiskit_nmr_selective.echoes.stages.program import build_program

FLIP_S, FLIP_ERROR = 1e-4, 1e-6


@dataclass
class ToySpins:
    """The pulses are lopsided, and differ for each pair, so that no mix-up can cancel."""

    count: int
    pairs_hz: dict
    offset_spread_hz: float = 0.0
    gap_s: float = 0.0

    def __post_init__(self):
        self.pairs = np.array(list(self.pairs_hz))
        self.j_hz = np.array(list(self.pairs_hz.values()))
        self.designed = []

    def timing(self, spins):
        length_s = FLIP_S * (1 + 0.1 * sum(spins))
        shares = np.linspace(0.3, 0.6, len(self.pairs))
        return SimpleNamespace(
            length_s=length_s,
            error=FLIP_ERROR * len(spins),
            before_s=shares * length_s,
            after_s=(0.9 - shares) * length_s,
            offset_times_s=np.outer([0.4, 0.55], np.full(self.count, length_s)),
        )

    def flip(self, spins):
        self.designed.append(spins)
        return self.timing(spins)

    def forecast(self, sets):
        """Only roughly right."""
        terms = len(self.pairs) + self.count + 1
        lengths_s = np.full(len(sets), FLIP_S)
        return lengths_s, FLIP_ERROR * sets.sum(1), np.full((len(sets), terms), FLIP_S / 2)

    def setup(self):
        terms = ZTerms.of(self.count, self.pairs, self.j_hz, self.offset_spread_hz)
        groups, channel = np.eye(self.count, dtype=bool), np.ones((1, self.count), bool)
        table = FlipTable(self, self.count, len(terms.rates))
        table.design(np.vstack([groups, channel]))
        return PlannerSetup(
            terms=terms,
            offsets_hz=np.zeros(self.count),
            table=table,
            rotation=lambda index, angles: self.timing(tuple(angles)),
            groups=groups,
            channels=channel,
            wide_sets=channel,
            mode_flips=~channel,
            whole_angle=np.zeros(self.count, bool),
            cost_model=CostModel(
                time_penalty_per_s=2e-3,
                flip_s=FLIP_S,
                flip_error=FLIP_ERROR,
                num_spins=self.count,
                num_groups=self.count,
            ),
            tick_s=1e-7,
            gap_s=self.gap_s,
        )

    def program(self, operations, ground_state=False, z_readout=False):
        program = build_program(operations, self.count, self.pairs_hz, shortest_echo_s=2 * FLIP_S)
        return program, irrelevant_windows(program, self.pairs, ground_state, z_readout)

    def plan(self, operations, **known):
        program, irrelevant = self.program(operations, **known)
        return program, list(plan_echoes(self.setup(), program, irrelevant))

    def one_stage(self, operations, flips):
        """The problem and a start of a program without rotations. `flips` are tuples of spins."""
        masks = [np.isin(np.arange(self.count), spins) for spins in [(), *flips, ()]]
        rows = np.arange(len(masks))
        start = Train(np.array(masks), rows % (len(rows) - 1) == 0, np.zeros((len(rows), 1)))
        setup = self.setup()
        setup.table.design(start.flips)
        return Horizon(setup, *self.program(operations)).problem(start), start

    def walk(self, program, plans):
        """Play the plans event by event.

        Returns the residuals of the pairs' windows modulo pi, the signed times of the spins'
        windows, and each stage's length. The signs at each barrier are checked on the mode.
        """
        turned, drifted_s = np.zeros(len(self.pairs)), np.zeros(self.count)
        residuals, drifts_s, lengths_s = [], [], []

        def evolve(pairs_s, spins_s):
            turned[:] += np.pi * self.j_hz * signs[self.pairs].prod(1) * pairs_s
            drifted_s[:] += signs * spins_s

        rotation = None
        for stage, plan in zip(program.stages, plans, strict=True):
            signs = np.array(plan.start_signs)
            if rotation:
                evolve(rotation.after_s, rotation.offset_times_s[1])
            evolve(plan.delays_s[0], plan.delays_s[0])
            lengths_s.append(sum(plan.delays_s))
            for spins, delay_s in zip(plan.flips, plan.delays_s[1:], strict=True):
                pulse = self.timing(spins)
                evolve(pulse.before_s, pulse.offset_times_s[0])
                signs[list(spins)] *= -1
                evolve(pulse.after_s + delay_s, pulse.offset_times_s[1] + delay_s)
                lengths_s[-1] += pulse.length_s
            rotation = self.timing(tuple(plan.angles)) if plan.angles else None
            if rotation:
                evolve(rotation.before_s, rotation.offset_times_s[0])
            assert all(signs[spin] == sign for spin, sign in stage.barrier_signs.items())
            residuals += modulo_pi(turned - stage.angles)[stage.required].tolist()
            turned[stage.required] = 0
            closing = list(range(self.count) if stage is program.stages[-1] else stage.gates)
            drifts_s += drifted_s[closing].tolist()
            drifted_s[closing] = 0
        return np.array(residuals), np.array(drifts_s), lengths_s


def modulo_pi(angles):
    return np.angle(np.exp(2j * angles)) / 2
