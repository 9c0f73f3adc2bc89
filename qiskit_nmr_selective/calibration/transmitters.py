"""Measures what a real transmitter adds to the hard pulse: its profile, its curves and its role.

It takes two queues. The first has the profile's pulses, and rotary echoes that find the curves
roughly. The second has echoes that are corrected by those curves, and so leave almost no signal.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.blas import one_blas_thread
from ..experiment import Run
from ..export.console import Console, changed, with_linear_amplifiers
from ..numerics.frame import RotatingFrame
from ..numerics.rf_profile import RFProfile
from ..schedule import Pulse, Schedule
from ..simulation import Signal
from .amplifier_fit import AmplifierFit
from .channel_fit import ChannelFit, field_cautions
from .curves import Curve
from .profile_fit import Measurement, ProfileFit
from .result import Calibration
from .rf_runs import Probe, ProbePlanner, probe_of
from .second_channel import best_witness, unobserved_gain, witness_run

# Plays runs with a console in a named step, and gives each one's signal by its name.
Play = Callable[[Sequence[Run], Console, str], Mapping[str, Signal]]

MOST_RUNS = 16  # for each isotope, with the hard pulses before these
_ROUGH_CYCLES, _FINE_CYCLES = 3, 10  # they tell a gain that is a third off, and a tenth
_EXPECTED_DECIMALS = 3  # so that a call which goes on after a break plans the same echoes
_MOST_GAIN_ERROR = 0.01  # robust pulses start to fail here


class _RunPlan(NamedTuple):
    """The fans' quarter turns, and the echoes' amplitudes. The last fan gives way to a witness."""

    fans: tuple[int, ...]
    rough: tuple[float, ...]
    fine: tuple[float, ...]


# The fans' angles have no common measure, or two levels of the field would look alike.
_FULL_PLAN = _RunPlan((7, 12, 19, 29), (0.2, 0.7), (0.06, 0.35, 0.6, 0.78, 0.9))
_SHORT_PLAN = _RunPlan((7, 13, 21), (0.3,), (0.08, 0.45, 0.7, 0.87))  # after the short pulses


class _Probing:
    """The measurement of one channel, of which `runs_so_far` were played."""

    def __init__(self, found: Calibration, channel: ChannelFit, runs_so_far: int) -> None:
        thermal, self.channel = channel.thermal[0], channel
        self.isotope = isotope = thermal.observe
        self.planned_hz = found.console.full_power_hz(isotope)
        self.planner = ProbePlanner(thermal, channel.reader, self.planned_hz)
        self.witness = best_witness(found.molecule, isotope)
        has_room = runs_so_far + sum(map(len, _FULL_PLAN)) <= MOST_RUNS
        self._plan = plan = _FULL_PLAN if has_room else _SHORT_PLAN
        self.fans = list(map(self.planner.fan, plan.fans[: len(plan.fans) - bool(self.witness)]))
        self.echoes = self._trains(plan.rough, _ROUGH_CYCLES, lambda _: 1)
        own = list(thermal.spins)
        couplings_hz = RotatingFrame(found.molecule).j_matrix_hz[np.ix_(own, own)]
        self._coupling_hz = float(np.linalg.norm(couplings_hz, axis=1).max())

    def fit_roughly(self, signals: Mapping[str, Signal]) -> list[Probe]:
        """Returns the echoes that are to follow."""
        model, sense = self.channel.model, self.channel.nutation.sense
        hard = list(map(Measurement, (probe_of(run, sense) for run in model.runs), model.readings))
        hard += self._read(self.fans, signals)
        self.profile = ProfileFit(self.channel.reader, hard, self.planned_hz, self._coupling_hz)
        self._rough = self._read(self.echoes, signals)
        rough = AmplifierFit(self.profile, self._rough)
        self.echoes = self._trains(self._plan.fine, _FINE_CYCLES, rough.factor)
        return self.echoes

    def fit_finely(self, signals: Mapping[str, Signal]) -> None:
        self.amplifier = AmplifierFit(self.profile, self._rough + self._read(self.echoes, signals))

    def _trains(
        self, amplitudes: Sequence[float], cycles: int, factor: Callable[[float], complex]
    ) -> list[Probe]:
        """`factor` is the amplifier's, as far as it is known. Equal trains are played once."""
        usable = (min(max(each, self.planner.weakest), amplitudes[-1]) for each in amplitudes)
        probes = (
            self.planner.rotary_echoes(each, cycles, np.round(factor(each), _EXPECTED_DECIMALS))
            for each in usable
        )
        return list({probe.name: probe for probe in probes}.values())

    def _read(self, probes: Sequence[Probe], signals: Mapping[str, Signal]) -> list[Measurement]:
        return [Measurement(each, self.channel.reader.read(signals[each.name])) for each in probes]


def measure_transmitters(
    found: Calibration, channels: Mapping[str, ChannelFit], runs: Mapping[str, int], play: Play
) -> Calibration:
    """`runs` counts those that each isotope has had."""
    console = with_linear_amplifiers(found.console)
    own = {i: _Probing(found, channel, runs[i]) for i, channel in channels.items()}
    rough = [t.planner.run(probe) for t in own.values() for probe in (*t.fans, *t.echoes)]
    signals = play(rough, console, "rf_profile")
    with one_blas_thread():
        fine = [t.planner.run(probe) for t in own.values() for probe in t.fit_roughly(signals)]
    full_hz, witnessing = {isotope: each.planned_hz for isotope, each in own.items()}, {}
    for isotope, witness in ((i, t.witness) for i, t in own.items() if t.witness):
        thermal = channels[found.molecule.spins[witness.spin].isotope].thermal[0]
        witnessing[isotope] = witness_run(thermal, isotope, witness, full_hz, console.gap_s)
    signals = play([*fine, *witnessing.values()], console, "amplifier")
    with one_blas_thread():
        for each in own.values():
            each.fit_finely(signals)
        ratios = {
            i: _witnessed(found, own, i, run, signals[run.name]) for i, run in witnessing.items()
        }
    return _with_transmitters(found, own, {i: ratio for i, ratio in ratios.items() if ratio})


def _witnessed(
    found: Calibration, own: Mapping[str, _Probing], isotope: str, run: Run, signal: Signal
) -> tuple[float, float] | None:
    """The channel's `unobserved_gain`, and its error."""

    def at_nominal_fields(schedule: Schedule, sense: int) -> Schedule:
        def nominal(pulse: Pulse) -> Pulse:
            ((name, wave),) = pulse.channels.items()
            wave_hz = own[name].profile.full_hz * np.exp(1j * sense * np.angle(wave))
            return Pulse(pulse.dwell_s, {name: wave_hz})

        events = (nominal(e) if isinstance(e, Pulse) else e for e in schedule.events)
        return replace(schedule, molecule=found.molecule, events=tuple(events))

    observed, witness = own[run.observe].channel, own[isotope].witness
    assert witness
    return unobserved_gain(
        at_nominal_fields(run.schedule, 1),
        at_nominal_fields(observed.thermal[0].schedule, observed.nutation.sense),
        witness,
        observed.reader,
        signal,
        RFProfile.of(found.molecule, {name: each.profile.table for name, each in own.items()}),
    )


def _with_transmitters(
    found: Calibration, own: Mapping[str, _Probing], ratios: Mapping[str, tuple[float, float]]
) -> Calibration:
    stated, profiles = found.console, {isotope: each.profile for isotope, each in own.items()}
    errors = {
        "gain": max(each.amplifier.gain.typical_error for each in own.values()),
        "phase_deg": math.degrees(max(each.amplifier.phase.typical_error for each in own.values())),
        "profile": max(profile.width_error for profile in profiles.values()),
    }
    unmeasured = [isotope for isotope in own if isotope not in ratios and len(own) > 1]
    if not unmeasured:
        worst = max(profile.field_error for profile in profiles.values())
        errors["field"] = math.hypot(worst, max((error for _, error in ratios.values()), default=0))
    unobserved = {
        i: stated.unobserved_gain(i) for i in unmeasured if stated.unobserved_gain(i) != 1
    }
    console = changed(
        stated,
        p90_s={isotope: 0.25 / profile.full_hz for isotope, profile in profiles.items()},
        rf_profile={isotope: profile.table for isotope, profile in profiles.items()},
        amplifier_gain={isotope: each.amplifier.gain_table for isotope, each in own.items()},
        amplifier_phase_deg={
            i: t.amplifier.phase_table(stated.phase_sign(i)) for i, t in own.items()
        },
        unobserved_gain=unobserved
        | {isotope: round(ratio, 5) for isotope, (ratio, _) in ratios.items()},
        calibration_errors=errors,
    )
    curves = list[Curve]()
    for isotope, each in own.items():
        remark = f"\n(unobserved: {ratios[isotope][0]:.3f} of it)" if isotope in ratios else ""
        curves += each.profile.curves(isotope, each.channel.nutation.curve)
        curves += each.amplifier.curves(isotope, stated.phase_sign(isotope), remark)
    return replace(
        found,
        console=console,
        p90_errors_s={i: console.p90_s(i) * profile.field_error for i, profile in profiles.items()},
        rf_spreads={i: profile.deviation / profile.mean for i, profile in profiles.items()},
        warnings=(*found.warnings, *_transmitter_cautions(own, unmeasured)),
        curves=tuple(curves),
    )


def _transmitter_cautions(own: Mapping[str, _Probing], unmeasured: list[str]) -> Iterator[str]:
    for isotope, each in own.items():
        yield from field_cautions(isotope, each.profile.misfit, each.profile.field_error)
        error = max(each.amplifier.gain.typical_error, each.amplifier.phase.typical_error)
        if error > _MOST_GAIN_ERROR:
            yield (
                f"the output of the {isotope} amplifier is known only to {error:.1%}. Take more "
                "scans, or use a hard pulse of less power if the amplifier is near saturation."
            )
        if isotope in unmeasured and each.witness:
            yield (
                f"the field of {isotope} while another isotope is observed could not be measured. "
                "Check that it has one power in all the templates, or state unobserved_gain."
            )
