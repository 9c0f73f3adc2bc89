"""The runs without the circuit: they calibrate the lines, the yield and the sense of the axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...basics import files
from ...basics.arrays import Amplitudes, Mask, Matrices
from ...basics.messages import either
from ...molecule.isotopes import FREQUENCY_RATIOS
from ...molecule.system import gammas_of
from ...optimal.operators import spin_z
from ...simulation import Signal, propagator
from ..runs import PSEUDO_PURE, REFERENCE, Run, fingerprint, named
from .calibration import calibrate
from .lines import Lines
from .outcome import RunFit, Stretch
from .response import REACH_HZ, Trace
from .setting import Setting, beyond_noise
from .signals import require_found, require_in_band
from .windows import Windows

_STALE_HZ = 2.5  # robust pulses are made for 1 Hz, and start to fail here
_POOR_MISFIT = 0.25  # of a check's signal
_LEAST_SHARE, _MOST_SHARE = 0.3, 1.25  # of the planned signal, for a check to count as itself


class Check(NamedTuple):
    """`share` is the run's signal over the planned one."""

    share: float
    error: float
    fit: RunFit
    caution: str | None


class References:
    """The references' fit. The coupling model is the tube's, unless the schedule's fits better."""

    def __init__(self, runs: Sequence[Run], signals: Sequence[Signal]) -> None:
        own = [(run, s) for run, s in zip(runs, signals, strict=True) if run.role == REFERENCE]
        self._runs, self._molecule = [run for run, _ in own], runs[0].schedule.molecule
        self._indices = {run.observe: index for index, run in enumerate(self._runs)}
        self._readouts: dict[tuple[bytes, str], Matrices] = {}
        self._z = spin_z(self._molecule.num_spins)
        self._thermal = 2 * gammas_of(self._molecule) @ self._z / self._z.shape[1]
        fits = {
            model: calibrate([self._trace(*pair, model) for pair in own], couplings=True)
            for model in dict.fromkeys(("isotropic", runs[0].schedule.coupling))
        }
        self._coupling = min(fits, key=lambda model: sum(fits[model].misfits))
        self.calibration = fits[self._coupling]
        for index, run in enumerate(self._runs):
            advice = (
                "Check that these are its data, that the carrier was at "
                f"{run.schedule.carriers_hz[run.observe]:.1f} Hz on the table's scale, that the "
                f"table is within {REACH_HZ:g} Hz, and that the scans are enough."
            )
            with files.naming(named(run)):
                require_found(self.calibration, index, advice)

    def _trace(self, run: Run, signal: Signal, coupling: str) -> Trace:
        lines = Lines(self._molecule, run.schedule.carriers_hz, run.observe, coupling)
        amplitudes = lines.amplitudes(self._readout(run, coupling), self._thermal)
        trace = Trace(signal, lines, amplitudes, run.spins)
        with files.naming(named(run)):
            require_in_band(trace, f"Acquire over {1 / run.dwell_s:.0f} Hz.")
        return trace

    def _readout(self, run: Run, coupling: str) -> Matrices:
        """The pulses as they are played, and not as they were meant."""
        schedule = run.parts.readout
        if (key := (fingerprint(schedule), coupling)) not in self._readouts:
            self._readouts[key] = propagator(schedule, coupling=coupling).data
        return self._readouts[key]

    def signal(self, isotope: str) -> Signal:
        return self.calibration.traces[self._indices[isotope]].signal

    def noise(self, isotope: str) -> float:
        return self.calibration.noises[self._indices[isotope]]

    def setting(self, run: Run, spins: Sequence[int], lag_rad: Sequence[float]) -> Setting:
        """Its unknowns are the Pauli products of the qubits on `spins`, once the lag is made up."""
        lines = self.calibration.traces[self._indices[run.observe]].lines
        lagging = np.exp(1j * np.array(lag_rad) @ self._z[list(spins)])
        readout = self._readout(run, self._coupling) * lagging
        return self._setting(run, lambda chosen: lines.responses(readout, spins, chosen))

    def _setting(self, run: Run, respond: Callable[[Mask], Amplitudes]) -> Setting:
        return Setting(self.calibration, self._indices[run.observe], run.spins, respond)

    def check(self, run: Run, signal: Signal, prepared: Sequence[int], pure_yield: float) -> Check:
        """Compare a run of a known state with what it should show."""
        populations = self._thermal
        if run.role == PSEUDO_PURE:
            ground = (self._z[list(prepared)] > 0).all(0)
            populations = pure_yield * (2 ** len(prepared) * ground - 1) / ground.size
        lines = self.calibration.traces[self._indices[run.observe]].lines
        expected = lines.amplitudes(self._readout(run, self._coupling), populations)
        # The unknowns are a complex factor on that, so that a wrong phase shows.
        setting = self._setting(run, lambda chosen: np.outer(expected[chosen], [1, 1j]))
        seen = setting.sighting(signal.fid)
        share, quadrature = np.linalg.solve(setting.design, seen.coordinates)
        if not _LEAST_SHARE < share < _MOST_SHARE:
            raise ValueError(
                f"{named(run)} shows {share:.0%} of the signal that "
                f"{named(self._runs[self._indices[run.observe]])} leads one to expect. Check that "
                "these are their data, at one gain; that the axis is not mirrored; and that the "
                "console's phase sign is right."
            )
        errors = np.linalg.solve(
            setting.design, setting.drift_error(np.array([share, 0]), seen.scatter)
        )
        error = np.hypot(seen.scatter / 2**0.5 / setting.unit, errors[0])
        turned = beyond_noise((quadrature * setting.unit) ** 2, seen.noise, 1)
        misfit, caution = np.hypot(seen.stray, turned) / (share * setting.unit), None
        if misfit > _POOR_MISFIT:
            caution = (
                f"{misfit:.0%} of the signal in {named(run)} does not belong there. Check that "
                "these are its data, and calibrate the pulses and the shifts again."
            )
        left = seen.data - setting.spectrum(np.array([share, 0]))
        fit = self.picture(run, setting.windows, seen.raw, left, seen.drift_hz)
        return Check(float(share), float(error), fit, caution)

    def fit(self, run: Run) -> RunFit:
        """Of a reference."""
        windows, model = self.calibration.fitted[self._indices[run.observe]]
        raw = windows.raw(self.signal(run.observe).fid)
        return self.picture(run, windows, raw, windows.levelled(raw) - model, 0.0)

    def picture(
        self, run: Run, windows: Windows, raw: Amplitudes, left: Amplitudes, drift_hz: float
    ) -> RunFit:
        """`left` is what the fit leaves of the spectrum `raw`."""
        index, signal = self._indices[run.observe], self.signal(run.observe)
        lines = self.calibration.traces[index].lines
        own = lines.of_spins(run.spins)
        response = self.calibration.response(index).among(own)
        final_z_rad = np.take(run.schedule.final_z_rad, abs(lines.strengths[:, own]).argmax(0))
        gains = response.gains * np.exp(-1j * final_z_rad)
        nearest = abs(windows.offsets_hz[:, None] - response.frequencies_hz).argmin(1)
        # As in Signal.spectrum, a line's area is its amplitude: 1 for all of a thermal spin's.
        scale = 2 * signal.dwell_s * len(signal.fid) ** 0.5 / FREQUENCY_RATIOS[run.observe]
        measured, fitted = (scale * np.array([raw, raw - left]) / gains[nearest]).real
        shifts_hz = run.schedule.carriers_hz[run.observe] + windows.offsets_hz
        stretches = (Stretch(shifts_hz[k], measured[k], fitted[k]) for k in windows.stretches)
        return RunFit(run.name, run.observe, tuple(stretches), drift_hz)

    def cautions(self) -> list[str]:
        """Of lines that are not where the pulses were aimed."""
        moves = zip(self.calibration.unknowns.shift_sets, self.calibration.values, strict=False)
        spins, move_hz = max(moves, key=lambda move: abs(move[1]))
        if abs(move_hz) < _STALE_HZ:
            return []
        spin = self._molecule.spins[spins[0]]
        return [
            f"in {named(self._runs[self._indices[spin.isotope]])}, {spin.name} lies {move_hz:+.1f} "
            "Hz from the shift that the pulses were made for. Fit the molecule again "
            f"({either('fit_molecule', 'nmr-selective fit')}), and make the experiment anew."
        ]
