"""Optimal control on five to twelve spins: each block's refined schedule is polished as a whole.

Small changes of a waveform never find an echo, but they do undo RF errors. So the seed is planned
for the offset spread alone, and has none of the long composite pulses that an RF spread needs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basics import progress
from ..basics.arrays import Mask, Reals, Waveform
from ..circuit.blocks import Piece, cut_into_pieces, effect_of
from ..circuit.operations import Coupling, Evolution, Gate, z_gates
from ..numerics import su2
from ..optimal.polish.descent import Polisher, usual_steps
from ..optimal.polish.samples import SampledSchedule, seed_spectrometer
from ..optimal.search import Design
from ..schedule import Schedule
from ..schedule.spectrometer import ceil_ticks
from ..store.keys import key_of
from .assessment import assessed
from .blockwise import BlockwiseCompiler
from .closing import written_off
from .comparison import control_error, index_of_best, optimised_or_refined, survival
from .interface import Compiled, Request, Settings
from .neighbours import matched_pieces
from .refined import RefinedCompiler
from .timeline import Timeline

# The polish removes most of a seed's error. So time counts this many times more in planning a seed,
# and an error up to this one does not rule a plan out.
_TIME_WEIGHT, _HARMLESS_SEED_ERROR = 10, 0.1
# About one echo search in four ends much longer than the others. So it is repeated, up to so many
# times, until a second length lies within this ratio of the shortest.
_MOST_SEARCHES, _AGREEING_RATIO = 4, 1.05
_HARMLESS_ERROR = 0.01  # no longer schedule is sought for a fidelity above this floor
# With an RF spread, refined schedules lose at least this share more to relaxation.
_REFINED_EXTRA_LOSS = 0.2

# A block of rotations needs no time for couplings, so it may be shorter than its seed, or longer
# and refocus them. It is tried at the seed's length times these powers of a ratio, but is never
# lengthened beyond so many periods of the strongest coupling.
_LENGTH_RATIO, _LOWEST_POWER, _HIGHEST_POWER, _LONGEST_CYCLES = 1.5, -2, 4, 0.15

# A point of a sweep starts from its neighbour. Each try has a share of the steps and of their size.
# It succeeds at this ratio times the error of the last seeded point, or at a harmless error.
_WARM_TRIES, _WARM_ERROR_RATIO, _HARMLESS_WARM_ERROR = ((0.3, 0.5), (1.0, 1.0)), 2, 2e-3
_MOST_STRETCHING = 1.25  # the polish undoes the couplings of so much more free evolution
# The same for a start from the store, which must do as well as the seed did, within the scatter.
_STORED_TRIES, _STORED_ERROR_RATIO, _HARMLESS_STORED_ERROR = ((0.15, 0.25), (0.3, 0.5)), 1.15, 1e-4

_Tries = Sequence[tuple[float, float]]


class _Waveform(NamedTuple):
    key: str  # equal for equal blocks
    has_follower: bool
    design: Design
    samples: SampledSchedule | None = None  # None if the block needs no pulse
    seeded_error: float = 0.0  # after the polish of the seed that it descends from


class _StoredWaveform(NamedTuple):
    key: str
    samples: tuple[float, Waveform, Reals, Mask]  # the fields of a `SampledSchedule`, but its frame
    seeded_error: float
    warm_started: bool


class PolishedCompiler(BlockwiseCompiler):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        for_seeds = replace(
            settings,
            correction="refined",
            spectrometer=seed_spectrometer(self.frame, settings.spectrometer),
            inhomogeneity=settings.inhomogeneity.with_rf_spread(0.0),
        )
        self._seeds = RefinedCompiler(
            for_seeds, time_weight=_TIME_WEIGHT, harmless_error=_HARMLESS_SEED_ERROR
        )

    def compile(self, request: Request) -> Compiled:
        # An experiment's many other parts share their refined pulses, and so compile far sooner.
        # They are also more exact, which matters more there than decay: the analysis allows for it.
        if request.as_written or request.auxiliary:
            return self._refined.compile(request)
        pieces = list(cut_into_pieces(request.operations, self.frame.num_spins))
        polished = assessed(self._joined(pieces, request)[0], request, self.settings)
        # The refined schedule takes long to compile, and its composite pulses rule it out unless
        # the polish went badly. But it can play an idle beside other gates, which blocks cannot.
        is_good = control_error(polished) <= max(
            _HARMLESS_ERROR, _REFINED_EXTRA_LOSS * (1 - survival(polished))
        )
        if is_good and self.settings.inhomogeneity.rf_spread and len(pieces) <= 1:
            return Compiled(polished)
        refined = assessed(self._refined.compile(request).schedule, request, self.settings)
        return optimised_or_refined(polished, refined, _HARMLESS_ERROR)

    def compile_sweep(self, requests: Sequence[Request]) -> list[Compiled]:
        """The point with most coupling time is polished from a seed, and the others from it."""
        if any(r.as_written or r.auxiliary for r in requests):
            return super().compile_sweep(requests)
        points = matched_pieces(requests, self.frame.num_spins)
        first = max(range(len(points)), key=lambda index: self._difficulty(points[index]))
        compiled, waveforms = dict[int, Compiled](), dict[int, list[_Waveform]]()
        with progress.bar("points", len(points)) as step:
            for index in (*range(first, len(points)), *reversed(range(first))):
                neighbours = waveforms.get(index - 1 if index > first else index + 1, [])
                schedule, waveforms[index] = self._joined(
                    points[index], requests[index], neighbours
                )
                compiled[index] = Compiled(assessed(schedule, requests[index], self.settings))
                step()
        return [compiled[index] for index in range(len(points))]

    def _difficulty(self, pieces: list[Piece]) -> tuple[float, float]:
        """The coupling time in seconds, and then the sum of the rotations' angles."""
        pairs_hz = self.frame.pairs_hz
        operations = [o for piece in pieces for o in piece.operations]
        times_s = [
            abs(math.remainder(o.angle, math.pi) / (math.pi * pairs_hz[o.pair]))
            for o in operations
            if isinstance(o, Coupling)
        ] + [o.duration_s for o in operations if isinstance(o, Evolution)]
        return sum(times_s), sum(su2.tilt(o.matrix) for o in operations if isinstance(o, Gate))

    def _joined(
        self, pieces: list[Piece], request: Request, neighbours: Sequence[_Waveform] = ()
    ) -> tuple[Schedule, list[_Waveform]]:
        """Each block starts by making up for the z rotations that the spins are behind by.

        `neighbours` and the result hold each block's waveform, for the next point of a sweep.
        """
        spins, is_free = self.frame.num_spins, request.may_owe is None
        if not is_free and all(piece.kind == "pause" for piece in pieces):
            pieces = [*pieces, Piece("block", ())]  # to play the z rotations
        count = sum(piece.kind == "block" for piece in pieces)
        timeline, pauses = Timeline(self.frame), self._pauses(pieces)
        phases: Reals = np.zeros(spins)
        waveforms: list[_Waveform] = []
        with progress.bar("blocks", count) as step:
            for place, piece in enumerate(pieces, 1):
                if piece.kind == "pause":
                    design = pauses[piece]
                    phases = phases + design.final_z_rad
                else:
                    index, is_last = len(waveforms), len(waveforms) == count - 1
                    later = pieces[place:] if is_last and not is_free else []
                    coming = sum((pauses[pause].final_z_rad for pause in later), np.zeros(spins))
                    block = replace(
                        request,
                        operations=[*z_gates(phases), *piece.operations, *z_gates(coming)],
                        global_phase=0.0,
                        ground_state=request.ground_state and index == 0,
                        z_readout=request.z_readout and is_last,
                        may_owe=request.may_owe if is_last else None,
                    )
                    near = neighbours[index] if len(neighbours) == count else None
                    waveforms.append(self._waveform(block, piece, place < len(pieces), near))
                    design = waveforms[-1].design
                    phases = design.final_z_rad - coming
                    step()
                timeline.extend(design)
        schedule = timeline.finish(phases * (not request.z_readout), 0.0)
        return schedule if is_free else written_off(schedule, request.tracked(spins)), waveforms

    def _waveform(
        self, block: Request, piece: Piece, has_follower: bool, near: _Waveform | None
    ) -> _Waveform:
        key = key_of("polish", self.settings.key, block.key, has_follower)
        if near and near.key == key:
            return near
        if near and near.samples and near.has_follower == has_follower:
            target = max(_HARMLESS_WARM_ERROR, _WARM_ERROR_RATIO * near.seeded_error)
            continued = self._continued(key, block, near, _WARM_TRIES, target)
            return continued or self._from_seed(key, block, has_follower, near.samples.count)
        make = partial(self._stored_or_seeded, key, block, piece, has_follower)
        return self.memory.recall_or_make(key, make)

    def _stored_or_seeded(
        self, key: str, block: Request, piece: Piece, has_follower: bool
    ) -> _Waveform:
        """A waveform refocuses its spins' offsets, so it is nearly right after they have moved."""
        gates = replace(block, operations=list(piece.operations)).rough_key(self.frame)
        purpose = "polish", gates, has_follower, self.settings.polish_steps, self._seeds.tick_s
        shelf, waveform = self.setup.shelf(purpose, [_StoredWaveform]), None
        if stored := shelf.nearest():
            samples = SampledSchedule(self.frame, *stored.samples)
            design = _as_design(samples, stored.warm_started or stored.key != key)
            waveform = _Waveform(key, has_follower, design, samples, stored.seeded_error)
            if stored.key == key:
                return waveform
            target = max(_HARMLESS_STORED_ERROR, _STORED_ERROR_RATIO * stored.seeded_error)
            waveform = self._continued(key, block, waveform, _STORED_TRIES, target)
        waveform = waveform or self._from_seed(key, block, has_follower)
        if own := waveform.samples:
            fields = own.dwell_s, own.fields_hz, own.final_z_rad, own.rf_on
            warm_started = waveform.design.warm_started
            shelf.keep(_StoredWaveform(key, fields, waveform.seeded_error, warm_started))
        return waveform

    def _continued(
        self, key: str, block: Request, start: _Waveform, tries: _Tries, target: float
    ) -> _Waveform | None:
        """None if no try reaches the target error."""
        assert start.samples
        polisher, samples = self._polisher(block), start.samples
        for share, rate in tries:
            steps = math.ceil(share * self._steps([samples]))
            samples, error = polisher.polish(samples, steps, rate)
            if error <= target:
                design = _as_design(samples, start.design.warm_started)
                return start._replace(key=key, design=design, samples=samples)
        return None

    def _from_seed(
        self, key: str, block: Request, has_follower: bool, usual_count: int = 0
    ) -> _Waveform:
        """A seed that is a little shorter than `usual_count` samples is given that length."""
        schedule = self._seed(replace(block, may_owe=None))
        if not schedule.events:  # and so there is no field that could be made to turn about z
            schedule = self._seed(block) if block.may_owe is not None else schedule
        if not schedule.events:
            return _Waveform(key, has_follower, Design((), np.array(schedule.final_z_rad)))
        seed = SampledSchedule.of(schedule, self.frame, self._seeds.tick_s)
        spectrometer = self.settings.spectrometer
        margin_s = has_follower * spectrometer.gap_s
        counts = self._sample_counts(seed, block)
        usual_count -= ceil_ticks(margin_s, seed.dwell_s)
        if min(counts) <= usual_count <= _MOST_STRETCHING * max(counts):
            counts = [usual_count]
        tries = [seed.resized(count).with_silences(spectrometer, margin_s) for count in counts]
        polisher, steps = self._polisher(block), self._steps(tries)
        penalty = self._seeds.setup.time_penalty_per_s
        best, error = min(
            (polisher.polish(samples, steps) for samples in tries),
            key=lambda result: result.error + penalty * result.samples.length_s,
        )
        return _Waveform(key, has_follower, _as_design(best), best, error)

    def _polisher(self, block: Request) -> Polisher:
        return Polisher.towards(
            replace(self._seeds.setup, inhomogeneity=self.settings.inhomogeneity),
            effect_of(block.operations, self.frame),
            block.ground_state,
            tracked=block.tracked(self.frame.num_spins),
            z_readout=block.z_readout,
            executor=block.executor,
        )

    def _seed(self, block: Request) -> Schedule:
        plans: list[Schedule] = []
        for seed in range(block.seed, block.seed + _MOST_SEARCHES):
            plans.append(self._seeds.compile(replace(block, seed=seed)).schedule)
            shortest_s, *others_s = sorted(plan.duration for plan in plans)
            if others_s and others_s[0] <= _AGREEING_RATIO * shortest_s:
                break
        return plans[index_of_best(plans, _HARMLESS_SEED_ERROR)]

    def _sample_counts(self, seed: SampledSchedule, block: Request) -> list[int]:
        strongest_hz = abs(self.frame.j_hz).max(initial=0)
        if not (strongest_hz and all(isinstance(item, Gate) for item in block.operations)):
            return [seed.count]
        highest = math.log(_LONGEST_CYCLES / (strongest_hz * seed.length_s), _LENGTH_RATIO)
        powers = range(_LOWEST_POWER, max(0, min(_HIGHEST_POWER, int(highest))) + 1)
        return sorted({math.ceil(seed.count * _LENGTH_RATIO**power) for power in powers})

    def _steps(self, tries: list[SampledSchedule]) -> int:
        return self.settings.polish_steps or usual_steps(tries, self.settings.inhomogeneity)


def _as_design(samples: SampledSchedule, warm_started: bool = False) -> Design:
    return Design(samples.events(), samples.final_z_rad, warm_started)
