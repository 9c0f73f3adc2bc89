"""A spectrometer that exists only in the simulator."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..basics import checks
from ..basics.files import PathLike
from ..experiment import Run
from ..experiment.simulate import POLARIZATION, simulate
from ..export.channel import CORRECTED_KEYWORDS
from ..export.console import (
    Console,
    PerChannel,
    TablePerChannel,
    changed,
    channel_of,
    rf_profiles_of,
)
from ..export.correction import CorrectedRun
from ..export.run_queue import RunQueue
from ..molecule import Molecule, Spin
from ..molecule.equivalence import LINE_WIDTH_HZ
from ..molecule.lookup import find_molecule
from ..molecule.system import gammas_of
from ..numerics.ensemble import LAB_INHOMOGENEITY, Inhomogeneity
from ..numerics.frame import RotatingFrame
from ..numerics.rf_profile import RFProfile
from ..schedule import Pulse, Schedule
from ..schedule.events import Event
from ..simulation import Signal
from ..simulation.dynamics import OffsetErrors, ensemble, offset_errors
from .device import Device
from .driver import Sleep

_USUAL_T1_S, _USUAL_T2_S = 5.0, 1.0  # of a small molecule in a thin liquid
_TIMEOUT_S = 86_400.0  # a run on nine relaxing spins takes far longer to simulate than to play
_DRIFT_MEMORY = 0.8  # the correlation of the drifts of two runs in a row
_TRUE_KEYWORDS = ("p90_s", "phase_sign", *CORRECTED_KEYWORDS)


class SimulatedDevice(Device):
    """For trying everything without hardware. It takes no time to wait for equilibrium.

    The arguments after `console` are the truth, which a calibration has to find.

    Args:
        sample: The molecule in the magnet; by default the first that is played. A spin without T1
            or T2 gets 5 s and 1 s. The coupling is isotropic.
        console: What the device states. Any other console may be played on it too.
        offset_errors_hz: How far the lines lie from the sample's table: one value, one for each
            spin, or {name: value}.
        p90_s: The true 90-degree pulse; one value or {isotope: value}. By default any console
            is right, or with `rf_profile` the first that is played.
        phase_sign: The true phase sign, likewise.
        rf_spread: The RF field is off by this share in two thirds of the sample, half either way.
        rf_profile: Takes the place of `rf_spread`. This and the next three are as in `Console`.
        amplifier_gain: The true curve. By default any console is right about it.
        amplifier_phase_deg: Likewise.
        unobserved_gain: Likewise.
        drift_hz: The standard deviation of the field's drift from run to run, for 1H.
        line_width_hz: The broadening from the shim.
        noise: Of one scan, as in `Experiment.simulate`.
        relaxation: Whether T1 and T2 act.
        seed: Makes the drift and the noise repeatable.
    """

    _saves_unasked = False

    def __init__(
        self,
        sample: Molecule | PathLike | None = None,
        console: Console | str = "json",
        *,
        offset_errors_hz: OffsetErrors = None,
        p90_s: PerChannel = None,
        phase_sign: PerChannel = None,
        rf_spread: float = LAB_INHOMOGENEITY.rf_spread,
        rf_profile: TablePerChannel = None,
        amplifier_gain: TablePerChannel = None,
        amplifier_phase_deg: TablePerChannel = None,
        unobserved_gain: PerChannel = None,
        drift_hz: float = 0.2,
        line_width_hz: float = LINE_WIDTH_HZ,
        noise: float = 1e-4,
        relaxation: bool = True,
        seed: int | None = None,
    ) -> None:
        super().__init__(console, timeout_s=_TIMEOUT_S)
        self._errors_hz, self._relaxation = offset_errors_hz, bool(relaxation)
        self._sample = None if sample is None else self._as_sample(find_molecule(sample))
        self._truth = Console(
            "json",
            p90_s=p90_s,
            phase_sign=phase_sign,
            rf_profile=rf_profile,
            amplifier_gain=amplifier_gain,
            amplifier_phase_deg=amplifier_phase_deg,
            unobserved_gain=unobserved_gain,
        )
        self._rf_scales = Inhomogeneity(rf_spread).rf_scales
        self._drift_hz = checks.non_negative(drift_hz, "drift_hz")
        self._line_width_hz = checks.positive(line_width_hz, "line_width_hz")
        self._noise = checks.non_negative(noise, "noise")
        self._rng = np.random.default_rng(None if seed is None else checks.whole(seed, "seed"))
        self._drift = 0.0  # in standard deviations

    def play(self, queue: RunQueue, wait: Sleep) -> Iterator[Signal]:
        self._sample = sample = self._sample or self._as_sample(queue.molecule)
        if lacking := sorted(set(queue.molecule.channels) - set(sample.channels)):
            raise ValueError(f"the sample {sample.name} has no {' or '.join(lacking)}")
        tables = rf_profiles_of(self._truth, sample)
        if tables:  # a calibration moves the nominal field within the profile, but not the true one
            first_s = {i: self._truth.given("p90_s", i) or queue.console.p90_s(i) for i in tables}
            self._truth = changed(self._truth, p90_s=first_s)
        rf_scale = RFProfile.of(sample, tables) if tables else self._rf_scales
        for run in queue.runs:
            kick = (1 - _DRIFT_MEMORY**2) ** 0.5 * self._rng.normal()
            self._drift = _DRIFT_MEMORY * self._drift + kick
            drifts_hz = self._drift * self._drift_hz * gammas_of(sample)
            members = ensemble(
                sample,
                "isotropic",
                rf_scale,
                list(drifts_hz),
                self._relaxation,
                POLARIZATION,
            )
            noise, seed = self._noise / queue.scans**0.5, int(self._rng.integers(2**32))
            console = run.calibration if isinstance(run, CorrectedRun) else queue.console
            played = self._in_sample(run, sample, console)
            yield from simulate([played], members, self._line_width_hz, noise, seed)

    def _require_suited(self, queue: RunQueue) -> None:
        """Any console will do."""

    def _cautions(self, queue: RunQueue, is_calibration: bool) -> list[str]:
        return []

    def _as_sample(self, table: Molecule) -> Molecule:
        errors_hz = offset_errors(table, self._errors_hz)
        return replace(table, spins=tuple(map(_true_spin, table.spins, errors_hz)))

    def _in_sample(self, run: Run, sample: Molecule, console: Console) -> Run:
        carriers_hz = RotatingFrame(sample).carriers_hz | dict(run.schedule.carriers_hz)
        events = tuple(self._as_felt(event, console, run.observe) for event in run.schedule.events)
        schedule = Schedule(sample, carriers_hz, events)
        return replace(run, schedule=schedule, spins=sample.channels[run.observe])

    def _as_felt(self, event: Event, console: Console, observed: str) -> Event:
        """The field that the spins see, if the pulse is played with this console's calibration."""
        if not isinstance(event, Pulse):
            return event
        channels = {}
        for isotope, wave in event.channels.items():
            stated = channel_of(console, isotope)
            known = {key: self._truth.given(key, isotope) for key in _TRUE_KEYWORDS}
            true = replace(stated, **{key: value for key, value in known.items() if value})
            channels[isotope] = true.field_hz(stated.setting(wave), isotope == observed)
        return replace(event, channels=channels)


def _true_spin(spin: Spin, error_hz: float) -> Spin:
    t1_s = spin.t1_s or max(_USUAL_T1_S, spin.t2_s or 0)
    t2_s = spin.t2_s or min(_USUAL_T2_S, t1_s)
    return replace(spin, shift_hz=spin.shift_hz + error_hz, t1_s=t1_s, t2_s=t2_s)
