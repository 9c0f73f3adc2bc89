"""The thermal references, which fix the place, shape and gain of every line of every other run."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...basics import files
from ...basics.arrays import Indices, Matrices, Reals
from ...numerics.operators import spin_z
from ...simulation import Signal, propagator
from ...spectra.amplitudes.reading import Reading
from ...spectra.amplitudes.readout_model import ReadoutModel
from ...spectra.fitting.approaches import fit_lineshapes
from ...spectra.fitting.lines import Lines
from ...spectra.fitting.lineshape_fit import FittedTrace
from ...spectra.fitting.multiplet_search import likely_moves
from ...spectra.fitting.refusals import lost_line, require_found, require_in_band
from ...spectra.fitting.response import Trace
from ...spectra.pictures import RunFit, picture
from ..acquired import Data
from ..runs import PSEUDO_PURE, REFERENCE, Run, fingerprint, named
from .ideal import thermal_populations
from .paulis import coherence_powers, product_amplitudes

_STARTS_SEARCHED = 2  # lines that are so far off spoil the experiment, so the search is short
# All 4^n products of more qubits would take gigabytes. A multiplet shows one coherence, and traces
# of one more for each strongly coupled partner.
_ALL_FITTED_UP_TO_QUBITS, _STRONGEST_COHERENCES = 7, 16


class References:
    """Their fit. The coupling model is isotropic, unless the schedule's fits better.

    Attributes:
        runs: One for each isotope, in the order of the traces of `lineshapes`.
    """

    def __init__(self, data: Data) -> None:
        own = [(run, signal) for run, signal in data if run.role == REFERENCE]
        self.runs, self.molecule = [run for run, _ in own], data[0][0].schedule.molecule
        self._indices = {run.observe: index for index, run in enumerate(self.runs)}
        self._propagators: dict[tuple[bytes, str], Matrices] = {}
        self._z = spin_z(self.molecule.num_spins)
        self._thermal = thermal_populations(self.molecule)
        fits = {}
        for model in dict.fromkeys(("isotropic", data[0][0].schedule.coupling)):
            traces = [self._trace(run, signal, model) for run, signal in own]
            fits[model] = fit_lineshapes(traces, True, _starts_hz(traces))
        self.coupling = min(fits, key=lambda model: sum(own.misfit for own in fits[model].fitted))
        self.lineshapes = fits[self.coupling]
        for index, run in enumerate(self.runs):
            advice = (
                "Check that these are its data, that the carrier was at "
                f"{run.schedule.carriers_hz[run.observe]:.1f} Hz on the table's scale, that the "
                "table is up to date, and that the scans are enough."
            )
            with files.naming(named(run)):
                require_found(self.lineshapes, index, advice, lost_line(self.lineshapes, index))

    def _trace(self, run: Run, signal: Signal, coupling: str) -> Trace:
        lines = Lines(self.molecule, run.schedule.carriers_hz, run.observe, coupling)
        amplitudes = lines.amplitudes(self._propagator(run, coupling), self._thermal)
        trace = Trace(signal, lines, amplitudes, run.spins, self.molecule)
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

    def fitted(self, run: Run) -> FittedTrace:
        """The reference of any run."""
        return self.lineshapes.fitted[self._indices[run.observe]]

    def covariance(self, phase_error_rad: float) -> Reals:
        """Of the fit's unknowns, if each reference's phase is off as any run's may be."""
        values, covariance = self.lineshapes.values, self.lineshapes.covariance.copy()
        for index in range(len(self.runs)):
            real, turn = self.lineshapes.unknowns.gain_places(index), np.zeros(len(values))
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
            lines, readout = self.fitted(run).trace.lines, self._propagator(run, self.coupling)
            powers += coherence_powers(lines, readout, spins, lines.of_spins(run.spins))
        return np.union1d(np.argsort(-powers, kind="stable")[:_STRONGEST_COHERENCES], wanted)

    def readout_model(self, run: Run, spins: Sequence[int], coherences: Indices) -> ReadoutModel:
        """Its unknowns are Pauli products on `spins`, after the circuit's final z rotations."""
        phases = np.exp(1j * np.array(run.lag_rad) @ self._z[list(spins)])
        reference, readout = self.fitted(run), self._propagator(run, self.coupling) * phases
        near = reference.lines_near(run.spins)
        amplitudes = product_amplitudes(reference.trace.lines, readout, spins, near, coherences)
        return ReadoutModel(reference, run.spins, amplitudes)

    def known_state_model(
        self, run: Run, prepared: Sequence[int], pure_yield: float
    ) -> ReadoutModel:
        """For a run of a known state. Its unknowns are a complex factor on what it should show."""
        populations = self._thermal
        if run.role == PSEUDO_PURE:
            ground = (self._z[list(prepared)] > 0).all(0)
            populations = pure_yield * (2 ** len(prepared) * ground - 1) / ground.size
        reference, readout = self.fitted(run), self._propagator(run, self.coupling)
        expected = reference.trace.lines.amplitudes(readout, populations)
        amplitudes = np.outer(expected[reference.lines_near(run.spins)], [1, 1j])
        return ReadoutModel(reference, run.spins, amplitudes)

    @cached_property
    def pictures(self) -> dict[str, RunFit]:
        """Of the references themselves."""
        own = zip(self.runs, self.lineshapes.fitted, strict=True)
        return {run.name: picture(run.name, run.schedule, run.spins, fit) for run, fit in own}

    def picture_of(self, run: Run, reading: Reading) -> RunFit:
        return picture(run.name, run.schedule, run.spins, self.fitted(run), reading)


def _starts_hz(traces: Sequence[Trace]) -> Iterator[Reals | float]:
    """The table's own shifts, and only if those fail a search."""
    yield 0.0
    yield from (moves_hz for _, moves_hz in likely_moves(traces)[:_STARTS_SEARCHED])
