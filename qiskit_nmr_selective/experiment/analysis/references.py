"""The thermal references, which calibrate every line of every other run."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ...basics import files
from ...basics.arrays import Amplitudes, Indices, Mask, Matrices, Reals
from ...numerics.operators import spin_z
from ...simulation import Signal, propagator
from ..runs import PSEUDO_PURE, REFERENCE, Run, fingerprint, named
from .attempts import calibrate
from .ideal import thermal_populations
from .lines import Lines
from .outcome import RunFit
from .pictures import reference_picture, run_picture
from .reading import Reading
from .readout_model import ReadoutModel
from .response import Trace
from .search import likely_moves
from .signals import lost_line, require_found, require_in_band

_STARTS_SEARCHED = 2  # lines that are so far off spoil the experiment, so the search is short
# All 4^n products of more qubits would take gigabytes. A multiplet shows one coherence, and traces
# of one more for each strongly coupled partner.
_ALL_FITTED_UP_TO_QUBITS, _STRONGEST_COHERENCES = 7, 16


class References:
    """Their fit. The coupling model is isotropic, unless the schedule's fits better.

    Attributes:
        runs: One for each isotope, in the order of the calibration's traces.
    """

    def __init__(self, runs: Sequence[Run], signals: Sequence[Signal]) -> None:
        own = [(run, s) for run, s in zip(runs, signals, strict=True) if run.role == REFERENCE]
        self.runs, self._molecule = [run for run, _ in own], runs[0].schedule.molecule
        self._indices = {run.observe: index for index, run in enumerate(self.runs)}
        self._propagators: dict[tuple[bytes, str], Matrices] = {}
        self._z = spin_z(self._molecule.num_spins)
        self._thermal = thermal_populations(self._molecule)
        fits = {}
        for model in dict.fromkeys(("isotropic", runs[0].schedule.coupling)):
            traces = [self._trace(run, signal, model) for run, signal in own]
            fits[model] = calibrate(traces, True, _starts_hz(traces))
        self._coupling = min(fits, key=lambda model: sum(fits[model].misfits))
        self.calibration = fits[self._coupling]
        for index, run in enumerate(self.runs):
            advice = (
                "Check that these are its data, that the carrier was at "
                f"{run.schedule.carriers_hz[run.observe]:.1f} Hz on the table's scale, that the "
                "table is up to date, and that the scans are enough."
            )
            with files.naming(named(run)):
                require_found(self.calibration, index, advice, lost_line(self.calibration, index))

    def _trace(self, run: Run, signal: Signal, coupling: str) -> Trace:
        lines = Lines(self._molecule, run.schedule.carriers_hz, run.observe, coupling)
        amplitudes = lines.amplitudes(self._propagator(run, coupling), self._thermal)
        trace = Trace(signal, lines, amplitudes, run.spins, self._molecule)
        with files.naming(named(run)):
            require_in_band(trace, f"Acquire over {1 / run.dwell_s:.0f} Hz.")
        return trace

    def _propagator(self, run: Run, coupling: str) -> Matrices:
        """The pulses as they are played, and not as they were meant."""
        schedule = run.parts.readout
        if (key := (fingerprint(schedule), coupling)) not in self._propagators:
            self._propagators[key] = propagator(schedule, coupling=coupling).data
        return self._propagators[key]

    def run(self, isotope: str) -> Run:
        return self.runs[self._indices[isotope]]

    def covariance(self, phase_error_rad: float) -> Reals:
        """Of the calibration's unknowns, if each reference's phase is off as any run's may be."""
        values, covariance = self.calibration.values, self.calibration.covariance.copy()
        for index in range(len(self.runs)):
            real, turn = self.calibration.unknowns.gain_places(index), np.zeros(len(values))
            turn[real], turn[real + 1] = -values[real + 1], values[real]
            covariance += phase_error_rad**2 * np.outer(turn, turn)
        return covariance

    def coherences_seen(
        self, runs: Sequence[Run], spins: Sequence[int], wanted: Indices
    ) -> Indices:
        """The values of `x` whose products are fitted, in rising order; see `quantities`.

        That is all of them, or on many qubits the wanted ones and those that give most signal.
        """
        if len(spins) <= _ALL_FITTED_UP_TO_QUBITS:
            return np.arange(2 ** len(spins))
        powers = np.zeros(2 ** len(spins))
        for run in runs:
            lines, readout = self._lines(run), self._propagator(run, self._coupling)
            powers += lines.coherence_powers(readout, spins, lines.of_spins(run.spins))
        return np.union1d(np.argsort(-powers, kind="stable")[:_STRONGEST_COHERENCES], wanted)

    def readout_model(self, run: Run, spins: Sequence[int], coherences: Indices) -> ReadoutModel:
        """Its unknowns are Pauli products on `spins`, after the circuit's final z rotations."""
        phases = np.exp(1j * np.array(run.lag_rad) @ self._z[list(spins)])
        lines, readout = self._lines(run), self._propagator(run, self._coupling) * phases
        return self._model(run, lambda chosen: lines.responses(readout, spins, chosen, coherences))

    def _lines(self, run: Run) -> Lines:
        return self.calibration.traces[self._indices[run.observe]].lines

    def _model(self, run: Run, respond: Callable[[Mask], Amplitudes]) -> ReadoutModel:
        return ReadoutModel(self.calibration, self._indices[run.observe], run.spins, respond)

    def known_state_model(
        self, run: Run, prepared: Sequence[int], pure_yield: float
    ) -> ReadoutModel:
        """For a run of a known state. Its unknowns are a complex factor on what it should show."""
        populations = self._thermal
        if run.role == PSEUDO_PURE:
            ground = (self._z[list(prepared)] > 0).all(0)
            populations = pure_yield * (2 ** len(prepared) * ground - 1) / ground.size
        expected = self._lines(run).amplitudes(self._propagator(run, self._coupling), populations)
        return self._model(run, lambda chosen: np.outer(expected[chosen], [1, 1j]))

    @cached_property
    def fits(self) -> dict[str, RunFit]:
        """Of the references themselves."""
        own = enumerate(self.runs)
        return {run.name: reference_picture(self.calibration, index, run) for index, run in own}

    def picture(self, run: Run, reading: Reading, left: Amplitudes) -> RunFit:
        """`left` is what the fit leaves of the spectrum."""
        return run_picture(self.calibration, self._indices[run.observe], run, reading, left)


def _starts_hz(traces: Sequence[Trace]) -> Iterator[Reals | float]:
    """The table's own shifts, and only if those fail a search."""
    yield 0.0
    yield from (moves_hz for _, moves_hz in likely_moves(traces)[:_STARTS_SEARCHED])
